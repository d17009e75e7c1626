"""What either solver returns."""

from collections.abc import Sequence
from typing import Any

import attrs

from gridstow.arrays import Floats
from gridstow.errors import GridstowError


@attrs.frozen(kw_only=True, eq=False)
class Solution:
    method: str
    value: float
    bound: float
    sizes: Floats  # (3, sites): battery modules, inverter modules, openness
    operation: Floats  # (4, sites, slots)
    variables: list[Any]  # the plugins' Pyomo variables
    values: Floats


@attrs.frozen(eq=False)
class StagedSolution:
    """A solution for each stage; or none, if there is only a bound to tell."""

    stages: tuple[Solution, ...]
    value: float
    bound: float


class NoPlanYetError(GridstowError):
    def __init__(self, interrupted: bool, left: Sequence[str] = ()) -> None:
        """`left` has a line for each constraint that the nearest plan violates."""
        said = (
            "interrupted before any plan that meets the constraints was found"
            if interrupted
            else "no plan that meets the constraints was found in time, though there may be one; "
            "raise solver.time_limit_s, or loosen the constraints"
        )
        super().__init__("\n".join([said + ". The nearest violates this:" * bool(left), *left]))
        self.interrupted = interrupted
