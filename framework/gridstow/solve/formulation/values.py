"""Putting a solution into the Pyomo model, and reading the plan out of it."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pyomo.environ as pyo

from gridstow.arrays import Floats
from gridstow.extension.base import Option
from gridstow.extension.calling import blame
from gridstow.extension.gain import Gain
from gridstow.model.families import ACTIVE, REACTIVE, STORED
from gridstow.solve.formulation.build import Model
from gridstow.study.costs import COST_KINDS
from gridstow.study.horizon import Horizon
from gridstow.study.measures import Investment, Measure, OnCall
from gridstow.study.plan import Amount, Plan, Site


def load_operation(model: Model, sizes: Floats, operation: Floats) -> None:
    """Set the core's variables from sizes (3, sites) and operation (4, sites, slots).

    What follows from them is worked out afresh, so the reported terms owe nothing to a solver.
    """
    view = model.view
    for variable, size in zip(model.design(), sizes.ravel().tolist(), strict=True):
        variable.set_value(size, skip_validation=True)
    injection = view.linear.network.at_nodes(
        view.site_bus, operation[ACTIVE] + 1j * operation[REACTIVE]
    )
    spaces = {
        "site": operation.reshape(-1, model.slot_count),
        "fleet": operation.sum(axis=1),
        "network": view.linear.response(injection),
    }
    for variable in model.stock()[sizes.size :]:
        variable.set_value(variable.value or 0.0, skip_validation=True)
    if model.injections:
        units = np.array([variable.value or 0.0 for variable in model.injections.units])
        spaces["network"] += model.injections.change(units, model.slot_count)
    for family in model.families:
        family.load(spaces[family.space])
    for block in model.blocks.values():
        for variable in block.component_data_objects(pyo.Var):
            if variable.value is None:  # no row or term may use it, so that no solver sets it
                variable.set_value(min(max(0.0, variable.lb or 0.0), variable.ub or 0.0), True)
    for bulk in model.bulks:
        values = spaces[bulk.family.space][bulk.rows, bulk.slots]
        bulk.stand_in.set_value(float(np.vdot(bulk.weights, values**2 if bulk.squared else values)))
        bulk.expression.set_value(bulk.stand_in)


def load_variables(variables: Sequence[pyo.Var | None], values: Floats) -> None:
    for variable, value in zip(variables, values.tolist(), strict=True):
        if variable is not None:
            value = value if abs(value) > 1e-9 else 0.0  # the solver's dust
            lower, upper = variable.bounds
            value = value if lower is None else max(value, lower)
            variable.set_value(value if upper is None else min(value, upper), skip_validation=True)


def read_plan(model: Model, sizes: Floats, operation: Floats) -> Plan:
    """The plan of a solution that is loaded, valued as if it stood from year 0 to the end."""
    view, horizon = model.view, model.study.horizon
    built, sites = np.flatnonzero(sizes[1]), []
    for n in built.tolist():
        kind = view.site_technology[n]
        energy_kwh = round(float(sizes[0, n] * kind.module_kwh), 9)
        power_kva = round(float(sizes[1, n] * kind.module_kva), 9)
        sites.append(Site(view.site_bus.item(n), energy_kwh, power_kva, kind.name))
    amounts = {}
    for label, gain in model.gains.items():
        with blame(model.study, label, "build"):
            amounts[label] = amount_of(gain, horizon)
    steering = {label for label, gain in model.gains.items() if gain.basis == "steering"}
    segments = len(view.typical.values)
    schedule = operation[:, built, : 24 * segments].reshape(4, len(built), segments, 24)
    # Rounding clears the solver's dust, such as a charge of −1e-12 kW in a peak hour.
    schedule = schedule.round(6) + 0.0
    switched_on: dict[Measure, Floats] = {}
    for m, units, slots in view.in_use():
        if isinstance((measure := view.measures[m]).effect, OnCall) and units.value > 0.5:
            switched_on[measure] = switched_on.get(measure, 0.0) + round(units.value) * 1.0 * slots
    return Plan(
        sites=tuple(sites),
        typical=view.typical,
        years=view.years,
        active_kw=schedule[ACTIVE],
        reactive_kvar=schedule[REACTIVE],
        stored_kwh=np.maximum(schedule[STORED], 0),
        gains={label: amount for label, amount in amounts.items() if label not in steering},
        steering={label: amounts[label].present_value for label in sorted(steering)},
        costs=_costs(model, {0: read_stock(model)}),
        investments=_investments(model, {0: read_stock(model)}),
        switched_on=switched_on,
    )


def read_stock(model: Model) -> Floats:
    """What stands in a solution that is loaded."""
    return np.array([variable.value for variable in model.stock()], float)


def in_stages(model: Model, periods: Sequence[Plan], stocks: Sequence[Floats]) -> Plan:
    """One plan from those of the periods, each of which counts for its own years."""
    horizon = model.study.horizon
    shares = [horizon.discount[period.years].sum() / horizon.annuity for period in periods]
    steps = np.diff([np.zeros_like(stocks[0]), *stocks], axis=0)
    added = {period.years.start: step for period, step in zip(periods, steps, strict=True)}

    def joined(amounts: Sequence[Amount | None]) -> Amount:
        if names := dict.fromkeys(name for each in amounts if each for name in each.parts):
            parts = {k: joined([each and each.parts.get(k) for each in amounts]) for k in names}
            return Amount.of_parts(parts, horizon.years)
        by_year = np.zeros(horizon.years)
        for period, amount in zip(periods, amounts, strict=True):
            by_year[period.years] = amount.by_year[period.years] if amount else 0
        return Amount.of_years(by_year, horizon.discount)

    totals: dict[str, Any] = {
        "gains": {k: joined([period.gains[k] for period in periods]) for k in periods[0].gains},
        "steering": {
            label: float(np.dot(shares, [period.steering[label] for period in periods]))
            for label in periods[0].steering
        },
        "costs": _costs(model, added),
    }
    plans, investments = list[Plan](), _investments(model, added)
    for period in periods:
        made = tuple(each for each in investments if each.year <= period.years.start)
        plans.append(attrs.evolve(period, **totals, investments=made, earlier=tuple(plans)))
    return plans[-1]


def _investments(model: Model, added: Mapping[int, Floats]) -> tuple[Investment, ...]:
    offered, found = model.view._offered, []
    for year, stock in added.items():
        units, opens = stock[len(model.design()) :].reshape(2, -1).round().astype(int).tolist()
        found += [
            Investment(plugin=label, measure=measure, year=year, units=count, opens=bool(first))
            for label, measure, count, first in zip(
                offered.labels, offered.measures, units, opens, strict=True
            )
            if count
        ]
    return tuple(found)


def _costs(model: Model, added: Mapping[int, Floats]) -> dict[str, Amount]:
    """Storage's by kind of cost, then each option's, from what each build year adds."""
    study, horizon = model.study, model.study.horizon
    options = [label for label, plugin in study.plugins.items() if isinstance(plugin, Option)]
    owners = [""] * len(model.design()) + 2 * model.view._offered.labels
    costs = {owner: np.zeros((len(COST_KINDS), horizon.years)) for owner in ["", *options]}
    for year, units in added.items():
        for place in np.flatnonzero(units):
            price = model.view._stock[place][1]
            costs[owners[place]] += units[place] * price.by_year(year, horizon)

    def by_kind(owner: str) -> dict[str, Amount]:
        pairs = zip(COST_KINDS, costs[owner] + 0.0, strict=True)
        return {kind: Amount.of_years(by_year, horizon.discount) for kind, by_year in pairs}

    is_listed = {
        "later": len(horizon.periods) > 1,
        "fade": any(kind.fade_per_year for kind in study.technologies),
        "residual": horizon.residual_value,
    }
    of_storage = {kind: each for kind, each in by_kind("").items() if is_listed.get(kind, True)}
    return of_storage | {label: Amount.of_parts(by_kind(label), horizon.years) for label in options}


def amount_of(gain: Gain, horizon: Horizon) -> Amount:
    if gain.basis == "parts":
        parts = {name: amount_of(part, horizon) for name, part in gain.amount.items()}
        return Amount.of_parts(parts, horizon.years)
    if gain.basis == "by_year":
        return Amount.of_years([pyo.value(each) for each in gain.amount], horizon.discount)
    yearly = pyo.value(gain.amount) / (1 if gain.basis == "yearly" else horizon.annuity)
    return Amount.of_years(np.full(horizon.years, yearly), horizon.discount)
