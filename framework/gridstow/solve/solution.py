"""What either solver returns."""

from typing import Any

import attrs

from gridstow.arrays import Floats


@attrs.frozen(kw_only=True, eq=False)
class Solution:
    method: str
    value: float
    bound: float
    sizes: Floats  # (3, sites): battery modules, inverter modules, openness
    operation: Floats  # (4, sites, slots)
    variables: list[Any]  # the plugins' Pyomo variables
    values: Floats
    notices: tuple[str, ...] = ()
