"""The [network] table of a study."""

import attrs

from gridstow.fields import setting


@attrs.frozen(kw_only=True)
class NetworkSettings:
    """Where the network is, and the series for devices that name none."""

    file: str | None = setting(None, doc="The network file.")
    load_profile: str | None = setting(None, doc="The series for loads that name none.")
    generation_profile: str | None = setting(None, doc="The series for generators that name none.")
