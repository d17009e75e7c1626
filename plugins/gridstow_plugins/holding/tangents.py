"""The limits as rows: linear in the sites' injections and in the measures' units."""

from collections.abc import Iterator

import attrs
import numpy as np

from gridstow import AcState, InputError, PlanningModel
from gridstow_plugins.holding.standing import Standing
from gridstow_plugins.stress.arrays import Bools, Complexes, Floats, Ints
from gridstow_plugins.stress.batteries import Batteries
from gridstow_plugins.stress.clock import tick
from gridstow_plugins.stress.limits import NEAR, TOLERANCE, Limits
from gridstow_plugins.stress.linearisation import Tangent, for_sites
from gridstow_plugins.stress.rows import site_nodes

_MOST_SHRINKS = 40  # of a demand without a power flow, by a tenth each
_SPREAD = 16  # broken limits that get rows, beside the locally worst
_NEARLY = 0.03  # a reading this close to its limit gets a row, though no site needs the room
_NEGLIGIBLE = 1e-6  # of a reading, for one unit of a measure
_SHARING = 0.05  # of a current, that a wire elsewhere must take to count as sharing it
# Shares of a current's angle to its active part. Its rows in these directions keep capacitors from
# seeming to remove more than the reactive part.
_ANGLES = (1.0, 0.5, 0.0)


@attrs.frozen(kw_only=True, eq=False)
class LinearLimit:
    """A tangent that must stay within `radius` in the hours that are `kept`.

    A unit of each measure adds `by_measure` to it, and `offset` takes out those that were in use.
    """

    standing: Standing  # whose limit it is
    tangent: Tangent
    readings: Complexes  # (hours,): where the tangent was taken
    kept: Bools
    radius: Floats
    by_measure: Floats  # (measures, hours)
    in_use: Floats  # (measures, hours or 1): the units that stood, or were on

    @property
    def offset(self) -> Floats:
        return np.asarray(-(self.by_measure * self.in_use).sum(axis=0))

    def hoping(self, hope: float, is_single: Bools) -> "LinearLimit":
        """A copy that is as exact where it was taken, and gives other plans this share more."""
        helps = self.by_measure * np.sign(self.readings.real) < 0
        is_new = self.in_use == 0
        change = np.where(is_new, 1, -1 * is_single[:, None]) * np.where(helps, hope, -hope)
        return attrs.evolve(self, by_measure=self.by_measure * (1 + change))

    def without(self, is_out: Bools) -> "LinearLimit":
        """A copy in which some sites can do nothing."""
        tangent, works = self.tangent, ~is_out[:, None]
        slopes = {"per_kw": tangent.per_kw * works, "per_kvar": tangent.per_kvar * works}
        return attrs.evolve(self, tangent=attrs.evolve(tangent, **slopes))  # type: ignore[arg-type]


class Tangents:
    """Of one state of the flow, in which a fleet ran a dispatch and some measures were in use."""

    def __init__(
        self,
        model: PlanningModel,
        standing: Standing,
        state: AcState,
        run: tuple[Batteries, Complexes],
        in_use: Floats,
    ) -> None:
        self._standing, self._state, self._run, self._in_use = standing, state, run, in_use
        self._effects = model.effects(state) if model.measures else None
        self._nodes = site_nodes(model)
        self.readings = standing.limits.read(state)

    def of(self, limit: int, kept: Bools) -> Iterator[LinearLimit]:
        """With measures a current gets rows in a few directions, as the master takes no cones."""
        tick("taking the limits' tangents")
        limits, readings = self._standing.limits, self.readings[limit]
        per_kw, per_kvar = limits.slopes(self._state, limit)
        is_real, each = bool(limits.is_real[limit]), limits.each[limit]
        at_nodes = Tangent(
            limit=limit, is_real=is_real, base=readings, per_kw=per_kw, per_kvar=per_kvar
        )
        tangent = for_sites(at_nodes, self._nodes, *self._run)
        row = LinearLimit(
            standing=self._standing,
            tangent=tangent,
            readings=readings,
            kept=kept,
            radius=np.ones(len(kept)),
            by_measure=np.zeros((0, len(kept))),
            in_use=self._in_use,
        )
        if not self._effects:
            yield row
        elif is_real:
            along = np.exp(1j * np.angle(self._state.phasors([each.row])[0]))
            yield self._with(row, self._effects.on_phasor(each.row, along) / each.radius)
        else:
            moved = [self._effects.on_phasor(each.row, part) / each.radius for part in (1, 1j)]
            rating = self._effects.on_rating(each.row)
            active = per_kw[np.abs(per_kw).sum(axis=1).argmax()]
            angle = np.angle(readings * active.conj())
            angle -= np.pi * np.round(angle / np.pi)
            for share in _ANGLES:
                turn = np.exp(-1j * (np.angle(readings) - (1 - share) * angle))
                is_kept = kept & ((share == 1) | ((np.abs(readings) > 1) & (np.abs(angle) > 0.05)))
                parts = {
                    k: (getattr(tangent, k) * turn).real + 0j
                    for k in ("base", "per_kw", "per_kvar")
                }
                turned = attrs.evolve(
                    row,
                    tangent=Tangent(limit=limit, is_real=True, **parts),
                    readings=np.abs(readings) + 0j,
                    kept=is_kept,
                )
                if is_kept.any():
                    moves = ((moved[0] + 1j * moved[1]) * turn).real
                    yield self._with(turned, moves - rating, np.abs(rating).sum(axis=1) > 0)

    def of_day(self, every_hour: Ints) -> list[LinearLimit]:
        """Rows for each broken limit in its worst hour, and for some limits in `every_hour`."""
        size, rows = np.abs(self.readings), list[LinearLimit]()
        broken = self._broken() if self._effects else every_hour
        for limit in np.union1d(broken, every_hour).astype(int).tolist():
            kept = size[limit] > 1 - NEAR
            if limit not in every_hour:
                signed = (
                    self.readings[limit].real
                    if self._standing.limits.is_real[limit]
                    else size[limit]
                )
                kept = np.isin(range(len(kept)), [signed.argmax(), signed.argmin()])
                kept &= (size[limit] > 1 - _NEARLY) & ((signed < 0) | (signed == signed.max()))
            rows += self.of(limit, kept)
        return rows

    def _with(self, row: LinearLimit, effect: Floats, is_own: Bools | None = None) -> LinearLimit:
        """A wire that takes a share of the flow also takes that share of what all else does.

        A row taken with it would ask too much of plans without it, so they keep its relief.
        `is_own` has the measures on a current's own branch, for which the row is exact.
        """
        standing, side = self._standing, np.sign(row.readings.real)
        branch, effect = standing.task.branch, effect * ~standing.lost[:, None]
        for m in np.flatnonzero((standing.units > 0) & (branch >= 0)).tolist():
            is_sharing = branch[m] == standing.contingency.branch
            if is_own is not None:
                relief = -effect[m] - _SHARING * np.abs(row.readings)
                is_sharing = not is_own[m] and relief[row.kept].max() > 0
            if is_sharing and (side * effect[m])[row.kept].sum() < 0:
                rivals = branch == branch[m]
                effect[rivals] = side * np.minimum(side * (effect[rivals] - effect[m]), 0)
        return attrs.evolve(row, by_measure=np.where(np.abs(effect) < _NEGLIGIBLE, 0, effect))

    def _broken(self) -> Ints:
        """Wires mend one branch each, so every branch that is past its limit needs a row."""
        standing, worst = self._standing, np.abs(self.readings).max(axis=1)
        branch = standing.flow.network.limits.branch[[each.row for each in standing.limits.each]]
        order = np.argsort(-worst, kind="stable")
        ends = order[np.unique(branch[order], return_index=True)[1]]
        voltages = watched(standing.limits, self.readings * (branch < 0)[:, None])
        chosen = np.union1d(ends[branch[ends] >= 0], voltages[branch[voltages] < 0])
        return np.asarray(chosen[worst[chosen] > 1 - _NEARLY])


def solvable(standing: Standing, net_kva: Complexes, is_on: Bools) -> AcState:
    """Where the flow has no solution, a plan must at least hold the most demand that has one."""
    net_kva = net_kva.copy()
    for _ in range(_MOST_SHRINKS):
        if (state := standing.flow.solve_with(net_kva, is_on)).converged.all():
            return state
        net_kva[:, ~state.converged] *= 0.9
    where = standing.figures["name"] if standing.figures else "everything in service"
    raise InputError(f"the AC power flow has no solution at any load with {where}")


def watched(limits: Limits, readings: Complexes) -> Ints:
    """The locally worst limits, and an even spread of the others that are broken."""
    worst = limits.to_watch(readings)
    others = np.setdiff1d(np.flatnonzero((np.abs(readings) > 1 + TOLERANCE).any(axis=1)), worst)
    return np.union1d(worst, others[:: len(others) // _SPREAD + 1])
