"""A network: its parts, their limits, and changed copies of it."""

from collections.abc import Iterable
from functools import cached_property

import attrs

from gridstow.network import editing
from gridstow.network.changes import Change
from gridstow.network.limits import Limits
from gridstow.network.parts import Parts


@attrs.frozen(kw_only=True, eq=False)
class Network(Parts):
    """The supplied part of a network."""

    @cached_property
    def limits(self) -> Limits:
        return Limits.of(self)

    def changed(self, changes: Iterable[Change]) -> "Network":
        """A copy in which nodes, branches and limits keep their places, and new ones follow."""
        made = tuple(changes)
        return editing.changed(self, made) if made else self
