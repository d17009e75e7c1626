"""A script written against release 0.2.0. It runs in its own folder, and prints JSON."""

import json
import tempfile
from pathlib import Path

import attrs
import own_options
import pandas as pd

import gridstow
from gridstow import (
    AcFlow,
    Closing,
    Evaluation,
    Evaluator,
    InfeasibleError,
    NewCapacitor,
    NewLine,
    NewTrafo,
    Outage,
    Plan,
    Purchase,
    Result,
    Study,
    testing,
)


@attrs.frozen
class Onlooker(Evaluator):
    """Says what stands in each year."""

    name = "onlooker"
    staged = True

    def evaluate(self, study: Study, plan: Plan, flow: AcFlow) -> Evaluation:
        years = [plan.in_year(year) for year in range(study.horizon.years)]
        demand = study.demand.net_kva(study.record.values, year=3)
        afresh = gridstow.dispatch_recorded_days(study, years[0])
        figures = {
            "afresh": [len(afresh.days), len(afresh.unmet_days), len(afresh.plan.sites)],
            "periods": [list(each.years) for each in plan.periods],
            "kwh": [sum(site.energy_kwh for site in each.sites) for each in years],
            "changes": [sorted(type(one).__name__ for one in each.changes) for each in years],
            "on_call_kw": [sum(one.kva.real for one in each.on_call) for each in years],
            "bought": sorted([each.plugin, each.year, each.units] for each in plan.investments),
            "loss_kwh": float(plan.flow(flow).solve(demand).loss_kw.sum()),
        }
        return Evaluation(figures=figures)


def told(result: Result) -> dict[str, object]:
    return {
        "status": result.status,
        "purchases": [[p.year, p.bus, p.energy_kwh, p.power_kva] for p in result.purchases],
        "investments": sorted(result.investments, key=lambda each: (each["year"], each["cost"])),
        "costs": dict(result.costs),
        "net_benefit": result.net_benefit,
    }


study = gridstow.load_study("study.toml", plugins=[own_options])
stored = gridstow.load_result("result")
given = gridstow.evaluate(
    study.with_plugins(Onlooker()), [Purchase(0, 2, 200, 100)], investments=stored.investments
)

spur = gridstow.load_study("base.toml").with_settings({"storage.cost_per_kwh": 200})
spur = spur.with_plugins(own_options.Works(), reinforcement=None)
with tempfile.TemporaryDirectory() as folder:
    saved = [path.name for path in spur.save(Path(folder, "saved.toml"))]
    planned = gridstow.plan(gridstow.load_study(Path(folder, "saved.toml"), plugins=[own_options]))
try:
    gridstow.evaluate(spur, [Purchase(2, 2, 100, 50)])
except InfeasibleError:
    pass
else:
    raise AssertionError("one module holds the line")

futures = gridstow.load_study("futures.toml", {"horizon.build_years": [0]})
decision = gridstow.decide(futures)
assert decision.bound is not None
assert decision.gap is not None
assert not decision.failures

changes: list[Outage | Closing | NewCapacitor | NewLine] = [
    Outage("line", 4),
    Closing("line", 5),
    NewCapacitor(3, 200),
    NewLine(index=3, r_ohm_per_km=0.1, x_ohm_per_km=0.1, max_i_ka=0.12),
]
network = study.network.changed(changes)
assert set(network.changes) == set(changes)
state = AcFlow(network).replay(study.demand.net_kva(study.record.values))
(branch,) = network.branches_of("line", 3)
(node,) = network.nodes_of([5])

hours = pd.date_range("2021-01-01", periods=24, freq="h", tz="UTC")
day = pd.DataFrame({"load": 0.5, "generation": 0.0}, index=hours)
small = testing.small_study("meshed", day, horizon={"years": 2})
trafo = NewTrafo(index=0, sn_mva=2, vk_percent=6, vkr_percent=1, parallel=True)
twinned = AcFlow(small.network.changed([trafo])).solve(small.demand.net_kva(small.record.values))
testing.check_option(own_options.Standby(bus=4, module_kw=50, price_per_kw=60), small)

answers = {
    "given": told(given),
    "onlooker": given.evaluations["onlooker"],
    "saved": saved,
    "planned": told(planned),
    "decision": {
        "status": decision.status,
        "sites": len(decision.sites),
        "investments": list(decision.investments),
        "expected": [decision.expected_net_benefit, decision.expected_objective],
        "value_of_information": decision.value_of_information,
        "storage_value": decision.storage_value,
        "results": {name: told(result) for name, result in decision.results.items()},
    },
    "outage": {
        "lowest_pu": state.bus_voltage_pu[0].min(axis=1).tolist(),
        "loading": state.loading[branch].max(),
        "loss_per_kw": state.sensitivity("loss_kw")[node, 17].real,
    },
    "twinned_loss_kw": twinned.loss_kw[0],
    "periods": [list(years) for years in study.horizon.periods],
}
print(json.dumps(answers, indent=2))
