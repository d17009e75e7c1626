"""Another bus, or smaller groups, for places that their first relief bus does not relieve."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from gridstow_plugins.needs.grouping import Group, Part, Violation, groups
from gridstow_plugins.needs.relief import need_kw
from gridstow_plugins.stress.arrays import Ints

_SPLITS = 2  # times that a group, and then its parts, are split
_MOST_PARTS = 6


def regrouped(
    group: Group,
    found: Sequence[tuple[Violation, Part]],
    hours: Mapping[Part, Ints],
    splits: int = _SPLITS,
) -> list[Group]:
    """The same places, some or all of them relieved in these hours; empty if that fails.

    `found` is what `groups` made the group from.
    """
    is_relieved, held = _tried(group, hours)
    if is_relieved:
        return [group]
    for bus in group.spare_buses:
        if _tried(moved := attrs.evolve(group, bus=bus), hours)[0]:
            return [moved]
    keys = [(each.place, each.side) for each in group.violations]
    if not splits or len(keys) == 1:
        return []
    # What a regulator holds is set apart from the rest, or else the worst place is.
    apart = {key for key in keys if key[0] in held}
    apart = apart if 0 < len(apart) < len(keys) else {keys[0]}
    parts = [
        each
        for own in (apart, set(keys) - apart)
        for each in groups([pair for pair in found if (pair[0].place, pair[0].side) in own])
    ]
    better = [
        regrouped(each, found, hours, splits - 1) if k < _MOST_PARTS else []
        for k, each in enumerate(parts)
    ]
    together = [new for old, own in zip(parts, better, strict=True) for new in own or [old]]
    return together if any(better) else []


def _tried(group: Group, hours: Mapping[Part, Ints]) -> tuple[bool, Mapping[str, str]]:
    """Whether its bus relieves all those hours; and if not, the places that a regulator holds."""
    for part, cases in hours.items():
        if len((band := part.band(group.violations)).rows):
            kw, held_by = need_kw(part, group, band, cases)
            if np.isnan(kw).any():
                return False, held_by
    return True, {}
