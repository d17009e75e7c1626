"""A period's limits as rows of the planning model."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from gridstow import PlanningModel
from gridstow_plugins.holding.checking import Case
from gridstow_plugins.holding.held_period import HeldPeriod
from gridstow_plugins.holding.spares import Reserve
from gridstow_plugins.holding.tangents import LinearLimit
from gridstow_plugins.stress.arrays import Floats
from gridstow_plugins.stress.clock import tick
from gridstow_plugins.stress.rows import PERCENT, LimitRows

TYPICAL = -1  # as a case's day
_CHORDS = 5  # with more sites than that, a spare adds little to the total


@attrs.frozen(eq=False)
class Meaning:
    """What a row stands for."""

    limit: LinearLimit
    case: Case
    hour: int  # of a stress day, or a slot of the typical days
    slot: int | None  # None for a row on sizes alone


def write_rows(block: pyo.Block, model: PlanningModel, held: HeldPeriod) -> Any:
    """Returns a `Meaning` by Pyomo row."""
    rows, meanings, wanted = LimitRows(block, model), pyo.ComponentMap(), []
    is_free = model.given is None  # else the AC flow alone has judged the hard days
    for case, stress in held.stress.items() if is_free else ():
        slots = model.add_stress_day()
        wanted += [(limit, case, slots) for limit in stress.rows]
        if stress.barred is not None:
            rows.bar_discharge(stress.barred, slots)
    typical = range(len(model.slots))
    wanted += [(limit, Case(year, TYPICAL), typical) for year, limit in held.everyday]
    is_on_call = held.task.is_on_call
    switched = [each for each in model.in_use() if is_on_call[each[0]]]
    for limit, case, slots in wanted:
        tick("building the model")
        bases = limit.tangent.base + limit.offset
        for hour in np.flatnonzero(limit.kept).tolist():
            side, effect = 1 if limit.readings[hour].real > 0 else -1, limit.by_measure[:, hour]
            # On a stress day, what is on call is on if it helps. Else its own variables say.
            counts = ~is_on_call | ((side * effect < 0) & (case.day != TYPICAL))
            terms = _by_units(model, effect * counts)
            if case.day == TYPICAL:
                terms += [(effect[m], units) for m, units, is_on in switched if is_on[hour]]
            base = _linear(float(bases[hour].real), terms), float(bases[hour].imag)
            radius = float(limit.radius[hour])
            for row in rows.limit(limit.tangent, hour, slots[hour], base, [side], radius):
                meanings[row] = Meaning(limit, case, hour, slots[hour])
    for reserve in held.reserves if is_free else ():
        relief = _relief(model, reserve)
        meaning = Meaning(reserve.limit, reserve.case, reserve.hour, None)
        for row in _each_out(model, reserve, relief, block.nothing):
            meanings[block.within.add(row)] = meaning
        for row in _by_count(model, reserve, relief, held.spare_sites):
            meanings[block.within.add(row)] = meaning
    return meanings


def _linear(constant: float, terms: Sequence[tuple[float, Any]]) -> Any:
    if not terms:
        return constant
    factors, variables = zip(*terms, strict=True)
    coefs = np.array(factors).tolist()
    return LinearExpression(constant=constant, linear_coefs=coefs, linear_vars=list(variables))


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
    need = _linear(PERCENT * reserve.need, _by_units(model, PERCENT * reserve.by_measure))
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
    helped = _linear(0.0, _by_units(model, -PERCENT * np.minimum(reserve.by_measure, 0)))
    count, total = sum(model.is_open[n] for n in relief), sum(relief.values())
    yield need * count / (spares + 1) + helped >= need
    for sites in range(spares + 1, min(spares + 1 + _CHORDS, len(relief))):
        factor = sites / (sites - spares)
        slope = factor - (sites + 1) / (sites + 1 - spares)
        at_none = factor + slope * sites
        yield total + at_none * helped >= need * (at_none - slope * count)
