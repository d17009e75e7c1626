"""Options with each kind of effect, written against release 0.2.0."""

from collections.abc import Iterator
from typing import Any

import attrs
import pyomo.environ as pyo

from gridstow import (
    Evaluation,
    InputError,
    Measure,
    NewCapacitor,
    NewLine,
    NewTrafo,
    OnCall,
    Option,
    Plan,
    PlanningModel,
    Study,
    hookimpl,
    setting,
)


@attrs.frozen(kw_only=True)
class Standby(Option):
    """Generators on call, which also run in the peak hours of every day."""

    name = "standby"

    bus: int = setting(doc="Where they stand.")
    module_kw: float = setting(doc="One generator.", unit="kW", above=0)
    price_per_kw: float = setting(doc="Their price.", unit="money/kW", minimum=0)

    def check(self, study: Study) -> None:
        if self.bus not in study.network.default_candidates:
            raise InputError(f"bus is {self.bus}, where nothing may be built")

    def measures(self, study: Study) -> Iterator[Measure]:
        yield Measure(
            kind="generator",
            place={"bus": self.bus},
            effect=OnCall(bus=self.bus, kva=self.module_kw),
            price=self.price_per_kw * self.module_kw,
            most_units=3,
            size={"kw": self.module_kw},
            price_to_open=1000,
            upkeep_per_year=100,
            life_years=10,
            about={"fuel": "biogas"},
        )

    def build(self, block: Any, model: PlanningModel) -> None:
        (m,) = model.own_measures
        block.running = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 3))
        block.all_run = pyo.Constraint(expr=block.running == model.units[m])
        model.switch_on(m, block.running, model.is_peak)

    def report(self, block: Any, model: PlanningModel, plan: Plan) -> Evaluation:
        (m,) = model.own_measures
        running = plan.switched_on.get(model.measures[m], [0])
        return Evaluation(figures={"kwh_per_day": float(sum(running)) * self.module_kw})


@attrs.frozen(kw_only=True)
class Works(Option):
    """Banks, second lines and second transformers, of which a crew builds so many at a time."""

    name = "works"

    most_at_a_time: int = setting(2, doc="Places in a build year.", minimum=0)

    def measures(self, study: Study) -> list[Measure]:
        offered = [
            Measure(kind="bank", place={"bus": bus}, effect=NewCapacitor(bus, 400), price=3000)
            for bus in study.network.default_candidates
        ]
        branches = study.network.branches
        for at, index in enumerate(map(int, branches.index)):
            if not branches.replaceable[at]:
                continue
            if branches.table[at] == "line":
                line = NewLine(
                    index=index, r_ohm_per_km=0.2, x_ohm_per_km=0.1, max_i_ka=0.06, parallel=True
                )
                price = 5000 * float(branches.length_km[at])
                offered.append(
                    Measure(kind="twin", place={"line": index}, effect=line, price=price)
                )
            else:
                trafo = NewTrafo(index=index, sn_mva=2, vk_percent=6, vkr_percent=1, parallel=True)
                offered.append(
                    Measure(kind="twin", place={"trafo": index}, effect=trafo, price=9e4)
                )
        return offered

    def build(self, block: Any, model: PlanningModel) -> None:
        built = sum(model.is_built[m] for m in model.own_measures)
        block.crew = pyo.Constraint(expr=built - model.earlier(built) <= self.most_at_a_time)


@hookimpl
def gridstow_options() -> list[type[Option]]:
    return [Standby, Works]
