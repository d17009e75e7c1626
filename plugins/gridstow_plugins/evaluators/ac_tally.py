"""What the replayed hours of each year come to: extremes, hours outside limits, and switching."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from gridstow import AcState, Study
from gridstow_plugins.hours import Bools, Floats, Ints, Operation
from gridstow_plugins.limits_in_force import LimitsInForce

TOLERANCE = 1e-7  # a value that sits on its limit is inside
STATES = ("under_voltage", "over_voltage", "outside_voltage", "overloaded", "outside_limits")
_WORST = {"min_voltage_pu": np.fmin, "max_voltage_pu": np.fmax, "max_loading": np.fmax}


@attrs.frozen(kw_only=True, eq=False)
class Reading:
    """A run of hours in one year. The last axis of each array is the hour."""

    converged: Bools
    season: Ints
    values: Mapping[str, Floats]  # of each kind of limit: by bus or branch, in its worst phase
    flags: Bools  # by state, and then whether it does not converge
    moves: Floats  # by control: the steps taken in the hour
    loss_kw: Floats
    linear_loss_kw: Floats

    @classmethod
    def of(
        cls,
        state: AcState,
        limits: Mapping[str, Floats],
        season: Ints,
        before: Floats | None,
        linear_loss_kw: Floats,
    ) -> "Reading":
        """`before` is where the controls stood before the first hour, if there was one."""
        positions = state.positions
        values = dict(zip(_WORST, (*state.bus_voltage_pu, state.loading), strict=True))
        at = season if np.ptp(season) else season[:1]
        under, over, full = (
            outside(values[kind], (limits[kind] + side * TOLERANCE).T[:, at]).any(axis=0)
            for kind, outside, side in zip(
                _WORST, (np.less, np.greater, np.greater), (-1, 1, 1), strict=True
            )
        )
        first = positions[:, :1] if before is None else before[:, None]
        return cls(
            converged=state.converged,
            season=season,
            values=values,
            flags=np.array(
                [under, over, under | over, full, under | over | full, ~state.converged]
            ),
            moves=np.nan_to_num(np.abs(np.diff(positions, prepend=first))),
            loss_kw=state.loss_kw,
            linear_loss_kw=linear_loss_kw,
        )


class Tally:
    """What the hours of each year came to, either with or without the plan.

    `limits`, `extremes` and `shared` have an array (years, seasons, buses or branches) for each
    kind of limit. It is NaN for a branch not built yet, for a limit that is not watched, and for
    an extreme until an hour converges.
    """

    def __init__(
        self,
        study: Study,
        in_force: LimitsInForce,
        operations: Sequence[Operation],
        branch_names: Sequence[str],
    ) -> None:
        """`branch_names` are the network's own, and then all that the plan lays beside them."""
        network, years, own = study.network, study.horizon.years, len(study.network.branches)
        self.branch_names = branch_names
        sizes = dict.fromkeys(_WORST, len(network.buses)) | {"max_loading": len(branch_names)}
        # `shared` is over only those hours that converge with and without the plan.
        self.limits, self.extremes, self.shared = (
            {kind: np.full((years, len(in_force.seasons), n), np.nan) for kind, n in sizes.items()}
            for _ in range(3)
        )
        self._places: dict[int, dict[str, Ints]] = {}  # by year: where its network's go
        for each in operations:
            added = [
                branch_names.index(name, own) for name in each.flow.network.branches.name[own:]
            ]
            places: dict[str, Ints] = {kind: np.arange(size) for kind, size in sizes.items()}
            places["max_loading"] = np.array([*range(own), *added], int)
            self._places |= dict.fromkeys(each.years, places)
            for kind, limit in in_force.by_place(each.flow.network).items():
                self.limits[kind][each.years.start : each.years.stop, :, places[kind]] = limit
        self.shared_hours = {state: np.zeros(years) for state in STATES}
        self.hours = {state: np.zeros(years) for state in (*STATES, "not_converged")}  # a year
        self.recorded_hours = {state: np.zeros(years, int) for state in self.hours}
        self.moves = np.zeros((years, len(network.controls)))  # steps a year

    def add(self, years: Ints, reading: Reading, weight_h: Floats, shared: Bools) -> None:
        for season in np.unique(reading.season).tolist():
            own = reading.season == season
            for kind, pick in _WORST.items():
                at = years[:, None], season, self._places[years[0]][kind]
                worst = _worst(pick, reading.values[kind], own)
                self.extremes[kind][at] = pick(self.extremes[kind][at], worst)
                if not shared.all():
                    worst = _worst(pick, reading.values[kind], own & shared)
                self.shared[kind][at] = pick(self.shared[kind][at], worst)
        self.moves[years] += reading.moves @ weight_h
        for key, flag in zip(self.hours, reading.flags, strict=True):
            self.hours[key][years] += weight_h @ flag
            self.recorded_hours[key][years] += flag.sum()
            if key in self.shared_hours:
                self.shared_hours[key][years] += weight_h @ (flag & shared)

    def watched(self, kind: str, seasons: list[int] | slice = slice(None)) -> Floats:
        """(years, buses or branches): the worst of those seasons in which each is watched."""
        values = np.where(np.isnan(self.limits[kind]), np.nan, self.extremes[kind])
        return np.asarray(_WORST[kind].reduce(values[:, seasons], axis=1))

    def worst(self, kind: str) -> Floats:
        """(years,): of all that is watched."""
        return np.asarray(_WORST[kind].reduce(self.watched(kind), axis=1, initial=np.nan))


def _worst(pick: np.ufunc, values: Floats, hours: Bools) -> Floats:
    chosen = values if hours.all() else values[:, hours]
    return np.asarray(pick.reduce(chosen, axis=1, initial=np.nan))
