"""The [profiles] table of a study."""

import attrs

from gridstow.fields import setting


@attrs.frozen(kw_only=True)
class ProfileSettings:
    """Where the time series are, and how to read them."""

    file: str | None = setting(None, doc="A table of a time column and one column per series.")
    timezone: str | None = setting(None, doc="The study's clock, such as Europe/Berlin.")
