"""A period's limits as rows of the planning model."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
import pyomo.environ as pyo

from gridstow import PlanningModel
from gridstow_plugins.holding.checking import Case
from gridstow_plugins.holding.flows import SplitFlows
from gridstow_plugins.holding.security import SecurityRows, StressDay
from gridstow_plugins.holding.spares import Reserve
from gridstow_plugins.holding.standing import Standing
from gridstow_plugins.holding.tangents import LinearLimit
from gridstow_plugins.stress.arrays import Bools, Floats
from gridstow_plugins.stress.clock import tick
from gridstow_plugins.stress.rows import PERCENT, LimitRows, linear_sum

TYPICAL = -1  # as a case's day
_LEAST_LUCK = 1e-3  # of a limit; less is not worth its variables
_CHORDS = 5  # with more sites than that, a spare adds little to the total


@attrs.frozen(eq=False)
class Meaning:
    """What a row stands for."""

    limit: LinearLimit
    case: Case
    hour: int  # of a stress day, or a slot of the typical days
    slot: int | None  # None for a row on sizes alone


def write_rows(block: pyo.Block, model: PlanningModel, held: SecurityRows) -> Any:
    """Returns a `Meaning` by Pyomo row."""
    writer, held.uses = _Writer(block, model, held), {}
    is_free = model.given is None  # else the AC flow alone has judged the hard days
    for case, stress in held.stress.items() if is_free else ():
        writer.stress_day(case, stress)
    for units in held.excluded.values() if is_free else ():
        writer.exclude(units)
    for year, limit in held.everyday:
        writer.everyday(year, limit)
    for reserve in held.reserves if is_free else ():
        relief = _relief(model, reserve)
        meaning = Meaning(reserve.limit, reserve.case, reserve.hour, None)
        for row in _each_out(model, reserve, relief, block.nothing):
            writer.meanings[block.within.add(row)] = meaning
        for row in _by_count(model, reserve, relief, held.spare_sites):
            writer.meanings[block.within.add(row)] = meaning
    return writer.meanings


class _Writer:
    def __init__(self, block: pyo.Block, model: PlanningModel, held: SecurityRows) -> None:
        self._block, self._model, self._held = block, model, held
        self._rows, self.meanings = LimitRows(block, model), pyo.ComponentMap()
        block.flow, block.split = pyo.VarList(), pyo.ConstraintList()
        block.choice = pyo.Block(pyo.Any)
        self._is_on_call = held.task.is_on_call
        self._others: dict[bytes, Any] = {}  # by units, as `_is_other_than`
        self._counts: dict[tuple[int, int], Any] = {}  # by measure and count, as `_has`
        self._ties: dict[int, dict[Any, Any]] = {}  # by outage and closings

    def stress_day(self, case: Case, stress: StressDay) -> None:
        slots = self._model.add_stress_day()
        if stress.barred is not None:
            self._rows.bar_discharge(stress.barred, slots)
        for hour, slot in enumerate(slots):
            if not (limits := [each for each in stress.rows if each.kept[hour]]):
                continue
            tick("building the model")
            uses, is_exact = self._uses(limits, hour, stress.switched)
            self._held.uses[case, hour], products = uses, dict[SplitFlows, Any]()
            for limit in limits:
                effect, before = limit.by_measure[:, hour], len(self._block.split)
                # What is on call is on in each row that it helps, until its setting is a choice.
                counts = is_exact | (effect * limit.readings[hour].real < 0)
                terms = [
                    (effect[m], uses[m] if is_exact[m] else self._model.units[m])
                    for m in np.flatnonzero(effect * counts).tolist()
                ]
                if (flows := limit.flows) and (per_flow := limit.per_flow[:, hour].conj()).any():
                    if flows not in products:
                        products[flows] = flows.products(self._block, self._model, hour, slot, uses)
                    terms += [((per_flow[k] * kva).real, each) for k, kva, each in products[flows]]
                meaning = Meaning(limit, case, hour, slot)
                self._add(meaning, terms, self._differs(case.outage, limit.standing))
                for number in range(before, len(self._block.split)):
                    self.meanings[self._block.split[number + 1]] = meaning

    def everyday(self, year: int, limit: LinearLimit) -> None:
        tick("building the model")
        switched = [each for each in self._model.in_use() if self._is_on_call[each[0]]]
        for slot in np.flatnonzero(limit.kept).tolist():
            effect = limit.by_measure[:, slot]
            terms = _by_units(self._model, effect * ~self._is_on_call)
            terms += [(effect[m], units) for m, units, is_on in switched if is_on[slot]]
            self._add(Meaning(limit, Case(year, TYPICAL), slot, slot), terms, 0)

    def _add(self, meaning: Meaning, terms: Sequence[tuple[float, Any]], is_void: Any) -> None:
        limit, hour = meaning.limit, meaning.hour
        assert meaning.slot is not None
        reading, side = limit.readings[hour], 1 if limit.readings[hour].real > 0 else -1
        start = limit.tangent.base[hour] - limit.by_measure[:, hour] @ limit.in_use[:, hour]
        base = linear_sum(float(start.real), terms), float(start.imag)
        radius = float(limit.radius[hour]) + (1 + float(abs(reading) + abs(start))) * is_void
        if limit.luck > _LEAST_LUCK:
            radius = radius + limit.luck * self._is_other_than(limit.standing.units)
        for row in self._rows.limit(limit.tangent, hour, meaning.slot, base, [side], radius):
            self.meanings[row] = meaning

    def _uses(
        self, limits: Sequence[LinearLimit], hour: int, switched: frozenset[int]
    ) -> tuple[list[Any], Bools]:
        """Each measure's units that are in use in an hour, or None; and where that is exact."""
        harm = np.array([each.by_measure[:, hour] * each.readings[hour].real for each in limits])
        worst = np.argmax([abs(each.readings[hour]) for each in limits])
        is_off, is_exact = self._is_on_call & (harm[worst] >= 0), ~self._is_on_call
        uses: list[Any] = [
            None if off else each for off, each in zip(is_off, self._model.units, strict=True)
        ]
        for m in sorted(switched):
            if harm[:, m].min() < 0 < harm[:, m].max():
                units, most = self._model.units[m], self._model.measures[m].most_units
                is_on, uses[m], is_exact[m] = self._choice(), self._block.flow.add(), True
                for row in (
                    uses[m] >= 0,
                    uses[m] <= units,
                    uses[m] <= most * is_on,
                    units - uses[m] <= most * (1 - is_on),
                ):
                    self._block.split.add(row)
        return uses, is_exact

    def _differs(self, outage: int, standing: Standing) -> Any:
        """0 if the plan meets the outage as `standing` does, and else at least 1."""
        contingency, units = standing.contingency, self._model.units
        parallels = sum(units[m] for m in standing.beside)
        if contingency.of_parallel:
            return 1 - parallels
        if kept := [m for m in standing.beside if standing.units[m]]:
            differs = 1 - units[kept[0]]
        else:
            differs = parallels
        if len(contingency.restorations) == 1 or (kept and contingency.is_auto):
            return differs
        if outage not in self._ties:
            self._ties[outage] = {each: self._choice() for each in contingency.restorations}
            self._block.split.add(sum(self._ties[outage].values()) == 1)
        return differs + 1 - self._ties[outage][standing.closings]

    def exclude(self, units: Floats) -> None:
        sites = pyo.quicksum(self._model.is_open.values())
        self._block.split.add(self._changes_from(units) + sites >= 1)

    def _is_other_than(self, units: Floats) -> Any:
        """A variable that may be 1 if the plan's measures are not these."""
        if (key := units.tobytes()) not in self._others:
            self._others[key] = is_other = self._block.flow.add()
            self._block.split.add(is_other <= self._changes_from(units))
            self._block.split.add(pyo.inequality(0, is_other, 1))
        return self._others[key]

    def _changes_from(self, units: Floats) -> Any:
        """0 for these units of the measures, and else at least 1."""
        changes = [each for m, each in enumerate(self._model.is_built) if not units[m]]
        for m in np.flatnonzero(units).tolist():
            changes.append(1 - self._has(m, int(units[m])) + self._has(m, int(units[m]) + 1))
        return pyo.quicksum(changes)

    def _has(self, m: int, count: int) -> Any:
        """1 if at least so many units of a measure stand, else 0."""
        units, most = self._model.units[m], self._model.measures[m].most_units
        if count == 1 or count > most:
            return self._model.is_built[m] if count == 1 else 0
        if (m, count) not in self._counts:
            self._counts[m, count] = has = self._choice()
            self._block.split.add(units >= count * has)
            self._block.split.add(units <= count - 1 + (most - count + 1) * has)
        return self._counts[m, count]

    def _choice(self) -> Any:
        own = self._block.choice[len(self._block.choice)]
        own.is_taken = pyo.Var(within=pyo.Binary)
        return own.is_taken


def _by_units(model: PlanningModel, factors: Floats) -> list[tuple[float, Any]]:
    return [(factors[m], model.units[m]) for m in np.flatnonzero(factors).tolist()]


def _relief(model: PlanningModel, reserve: Reserve) -> dict[int, Any]:
    """By site that gives any: the most, in per cent of the limit."""
    per_kwh, per_kva = (PERCENT * reserve.per_kwh).tolist(), (PERCENT * reserve.per_kva).tolist()
    return {
        n: per_kwh[n] * model.energy_kwh[n] + per_kva[n] * model.power_kva[n]
        for n in model.sites
        if per_kwh[n] or per_kva[n]
    }


def _each_out(
    model: PlanningModel, reserve: Reserve, relief: dict[int, Any], nothing: Any
) -> Iterator[Any]:
    need = linear_sum(PERCENT * reserve.need, _by_units(model, PERCENT * reserve.by_measure))
    for site in reserve.out_in_turn.tolist():
        out = {site, *reserve.always_out.tolist()}
        yield need <= sum([each for n, each in relief.items() if n not in out] or [nothing])


def _by_count(
    model: PlanningModel, reserve: Reserve, relief: dict[int, Any], spares: int
) -> Iterator[Any]:
    """With n sites, of which any k may be out, all together must give n / (n − k) times the need.

    Without these chords of that curve, a relaxation spreads slivers over every candidate and needs
    almost no spare.
    """
    if (need := PERCENT * reserve.need) <= 0 or not relief:
        return
    helped = linear_sum(0.0, _by_units(model, -PERCENT * np.minimum(reserve.by_measure, 0)))
    count, total = sum(model.is_open[n] for n in relief), sum(relief.values())
    yield need * count / (spares + 1) + helped >= need
    for sites in range(spares + 1, min(spares + 1 + _CHORDS, len(relief))):
        factor = sites / (sites - spares)
        slope = factor - (sites + 1) / (sites + 1 - spares)
        at_none = factor + slope * sites
        yield total + at_none * helped >= need * (at_none - slope * count)
