"""The limits as rows: tangents of the AC flow, with each wire's effect going with its flow."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from gridstow import AcState, InputError, PlanningModel
from gridstow_plugins.holding.flows import SplitFlows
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
# Shares of a current's angle to its active part. Its rows in these directions keep capacitors from
# seeming to remove more than the reactive part.
_ANGLES = (1.0, 0.5, 0.0)
# A tangent errs by the square of how far the voltages move. So a row credits other plans with a
# share more: the least, more for each unit of the state's worst excess, and the most.
_CREDIT = 0.01, 0.15, 0.3


@attrs.frozen(kw_only=True, eq=False)
class LinearLimit:
    """A tangent that must stay within `radius` in the hours that are `kept`.

    A unit of each measure adds `by_measure` to it, and `offset` takes out those that were in use.
    A wire of `flows` adds `per_flow` more for each kVA by which its branch's flow has changed.
    """

    standing: Standing  # whose limit it is
    tangent: Tangent
    readings: Complexes  # (hours,): where the tangent was taken
    kept: Bools
    radius: Floats
    by_measure: Floats  # (measures, hours)
    in_use: Floats  # (measures, hours): the units that stood, or were on
    luck: float = 0.0  # added to the radius for other plans, as `taps` explains
    flows: SplitFlows | None = None
    per_flow: Any = None  # (the wires of `flows`, hours), per kW + j·per kvar

    @property
    def offset(self) -> Floats:
        return np.asarray(-(self.by_measure * self.in_use).sum(axis=0))

    @property
    def is_split(self) -> Bools:
        """(measures,): the wires whose effect goes with their flow."""
        wires = self.flows.wires[self.per_flow.any(axis=1)] if self.flows else []
        return np.isin(range(len(self.by_measure)), wires)

    def relaxed_in(self, wires: Bools) -> "LinearLimit":
        """A copy that no change of these wires makes any harder to meet, whatever their flows."""
        side, branch = np.sign(self.readings.real), self.standing.task.branch
        effect = side * self.by_measure
        for m in np.flatnonzero(wires & (self.standing.units > 0)).tolist():
            effect[branch == branch[m]] -= np.minimum(effect[m].copy(), 0)
        is_new = wires & (self.standing.units == 0)
        effect[is_new] = np.minimum(effect[is_new], 0)
        per_flow = self.per_flow * ~wires[self.flows.wires, None] if self.flows else self.per_flow
        return attrs.evolve(self, by_measure=side * effect, per_flow=per_flow)

    def without(self, is_out: Bools) -> "LinearLimit":
        """A copy in which some sites can do nothing."""
        tangent, works = self.tangent, ~is_out[:, None]
        slopes = {"per_kw": tangent.per_kw * works, "per_kvar": tangent.per_kvar * works}
        flows = self.flows and self.flows.without(is_out)
        return attrs.evolve(self, tangent=attrs.evolve(tangent, **slopes), flows=flows)  # type: ignore[arg-type]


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
        self._model, self._effects = model, model.effects(state) if model.measures else None
        self._nodes = site_nodes(model)
        self.readings = standing.limits.read(state)
        worst = np.nan_to_num(np.abs(self.readings)).max(axis=0) - 1
        self._credit = np.minimum(_CREDIT[0] + _CREDIT[1] * np.maximum(worst, 0), _CREDIT[2])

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
        if not (effects := self._effects):
            yield row
            return

        def by_measures(along: Complexes | complex) -> Complexes:
            both = effects.on_phasor(each.row, along), effects.per_flow(each.row, along)
            return np.array(both) / each.radius

        if is_real:
            yield self._with(row, by_measures(limits.direction(self._state, limit)))
            return
        moved, rating = [by_measures(part) for part in (1, 1j)], effects.on_rating(each.row)
        active = per_kw[np.abs(per_kw).sum(axis=1).argmax()]
        angle = np.angle(readings * active.conj())
        angle -= np.pi * np.round(angle / np.pi)
        # Off the loops a wire moves another branch's current only through the loads' voltages.
        branch, is_own = self._standing.task.branch, np.abs(rating).sum(axis=1) > 0
        is_apart = (branch >= 0) & ~np.isin(branch, self._standing.loop_branches)
        for share in _ANGLES:
            turn = np.exp(-1j * (np.angle(readings) - (1 - share) * angle))
            is_kept = kept & ((share == 1) | ((np.abs(readings) > 1) & (np.abs(angle) > 0.05)))
            parts = {
                k: (getattr(tangent, k) * turn).real + 0j for k in ("base", "per_kw", "per_kvar")
            }
            turned = attrs.evolve(
                row,
                tangent=Tangent(limit=limit, is_real=True, **parts),
                readings=np.abs(readings) + 0j,
                kept=is_kept,
            )
            if is_kept.any():
                moves = moved[0] * turn.real - moved[1] * turn.imag
                moves[0] -= rating
                yield self._with(turned, moves, is_own).relaxed_in(is_apart & ~is_own)

    def of_day(self, every_hour: Ints, hours: Bools) -> list[LinearLimit]:
        """Rows for each broken limit in its worst of these hours, and some in `every_hour`."""
        readings, rows = self.readings * hours, list[LinearLimit]()
        size, is_real = np.abs(readings), self._standing.limits.is_real
        broken = self._broken(readings) if self._effects else every_hour
        for limit in np.union1d(broken, every_hour).astype(int).tolist():
            kept = size[limit] > 1 - NEAR
            if limit not in every_hour:
                signed = readings[limit].real if is_real[limit] else size[limit]
                kept = np.isin(range(len(kept)), [signed.argmax(), signed.argmin()])
                kept &= (size[limit] > 1 - _NEARLY) & ((signed < 0) | (signed == signed.max()))
            rows += self.of(limit, kept)
        return rows

    @cached_property
    def _storage_kva(self) -> Complexes:
        fleet, dispatch = self._run
        return -fleet.net_kva(np.zeros(self._state.voltage_pu.shape, complex), dispatch)

    @cached_property
    def _flows(self) -> SplitFlows:
        given = self._model, self._standing, self._state, self._effects
        return SplitFlows.of(*given, self._storage_kva, self._in_use)

    @cached_property
    def _injected_kva(self) -> Complexes:
        """(measures, hours): what the state's storage and banks add to each wire's branch."""
        task, injection = self._standing.task, self._storage_kva.copy()
        np.add.at(injection, task.node, task.unit_kva[:, None] * self._in_use)
        return np.asarray(self._standing.flow.linear.flow_change_kva(injection)[task.branch])

    def _with(
        self, row: LinearLimit, moves: Complexes, is_own: Bools | bool = False
    ) -> LinearLimit:
        """`moves` has `by_measure` and `per_flow`. `is_own` has the wires on a current's branch."""
        standing, side, flows = self._standing, np.sign(row.readings.real), self._flows
        task, effect, per_flow = standing.task, side * moves[0].real, moves[1]
        effect[standing.on_lost_branch], per_flow[standing.on_lost_branch] = 0, 0
        # A wire whose flow is not split may also get the flow that it has with nothing injected.
        alone = effect - side * (per_flow.conj() * self._injected_kva).real
        effect = np.where(
            np.isin(task.branch, flows.branches)[:, None], effect, np.minimum(effect, alone)
        )
        change = np.where(self._in_use == 0, 1, -1 * task.is_single[:, None])
        credit = np.where(is_own, _CREDIT[0], self._credit[:, None]).T
        effect = effect - change * credit * np.abs(effect)
        return attrs.evolve(
            row,
            radius=1 + self._credit * np.maximum(np.abs(row.readings) - 1, 0),
            by_measure=np.where(np.abs(effect) < _NEGLIGIBLE, 0, side * effect),
            flows=flows,
            per_flow=per_flow[flows.wires],
        )

    def _broken(self, readings: Complexes) -> Ints:
        """Wires mend one branch each, so every branch that is past its limit needs a row."""
        standing, worst = self._standing, np.abs(readings).max(axis=1)
        branch = standing.flow.network.limits.branch[standing.network_limits.rows]
        order = np.argsort(-worst, kind="stable")
        ends = order[np.unique(branch[order], return_index=True)[1]]
        voltages = watched(standing.limits, readings * (branch < 0)[:, None])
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
