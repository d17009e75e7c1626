"""Lines and transformers, with pandapower as the judge."""

import functools
import itertools
import json

import numpy as np
import pandapower as pp
import pytest

import gridstow
import support
from gridstow.cli import main
from gridstow.solve.scenario import Scenario
from gridstow.testing import small_study
from options import judge

HORIZON = {"years": 6, "interest": 0.25, "load_growth": 0.1, "build_years": [0, 2, 4]}
TRAFO = {"name": "large", "sn_mva": 8, "vk_percent": 7, "vkr_percent": 0.5, "pfe_kw": 5, "cost": 9}


def three_lines(seed):
    rng = np.random.default_rng(seed)
    net = support.feeder(rng.uniform(400, 700, 3) * (1 + 0.4j), [0, 1, 1 + seed % 2], **judge.THIN)
    net.line["length_km"] = rng.uniform(0.6, 1.4, 3)
    return net


def study(net, frame=None, storage=None, horizon=HORIZON, plugins=(), **limits):
    return gridstow.Study.from_pandapower(
        net,
        support.days(load=1.0) if frame is None else frame,
        profiles={"timezone": "UTC"},
        horizon=support.HORIZON | horizon,
        tariff=support.TARIFF,
        solver={"gap": 1e-5},
        plugins={"reinforcement": {"lines": judge.TYPES}, "grid_limits": {"years": "all"} | limits}
        | dict(plugins),
        **({"storage": support.STORAGE | storage} if storage else {}),
    )


def cheapest(net, lowest_pu):
    """The least present cost over every choice of type, action and year for each line."""
    choices = [None, *itertools.product(judge.TYPES, ("replace", "parallel"))]

    @functools.cache
    def holds(state, year):
        investments = [
            {"kind": "line", "index": line, "type": choices[k][0]["name"], "action": choices[k][1]}
            for line, k in enumerate(state)
            if k
        ]
        return judge.holds(judge.solved(judge.built(net, investments), 1.1**year), lowest_pu)

    timed = [(0, 0), *itertools.product(range(1, len(choices)), HORIZON["build_years"])]

    def cost(plan):
        pairs = zip(plan, net.line.length_km, strict=True)
        return sum(choices[k][0]["cost_per_km"] * km * 0.8**year for (k, year), km in pairs if k)

    for plan in sorted(itertools.product(timed, repeat=3), key=cost):
        states = ((tuple(k * (at <= year) for k, at in plan), year) for year in (5, 3, 1))
        if all(holds(*each) for each in states):
            return cost(plan)
    return None


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 8))]
)
def test_the_choice_of_lines_types_and_years_is_the_cheapest(seed):
    net = three_lines(seed)
    result = gridstow.plan(study(net, min_voltage_pu=0.96))
    assert result.status == "optimal"
    assert -result.net_benefit == pytest.approx(cheapest(net, 0.96))


def test_storage_puts_a_line_off_until_the_peak_outgrows_it(tmp_path):
    # The line carries 2,078 kVA. The two-hour peak is 2,090 kW in year 1, 2,529 in year 3 and
    # 3,060 in year 5. Each period's wait saves 36 % of the line, and storage costs 300 a kVA.
    net = support.feeder([1900], r_ohm=0.01, x_ohm=0.01, max_i_ka=0.12)
    frame = support.days(load=[0.5] * 17 + [1.0] * 2 + [0.5] * 5)
    storage = {"module_kwh": 400, "cost_per_kwh": 10, "cost_per_kva": 10, "cycle": "free"}
    storage |= {"max_kwh_per_site": 4000, "max_kva_per_site": 500}
    result = gridstow.plan(study(net, frame, storage))
    (line,) = result.investments
    assert (line["year"], line["type"]) == (2, "medium")
    assert result.purchases == (gridstow.Purchase(0, 1, 400, 100, "storage"),)
    assert result.net_benefit == pytest.approx(-5000 - 40_000 * 0.64)
    result.write(tmp_path)
    days = result.evaluations["grid_limits"]["stress_days"]
    assert {day["year"] for day in days} == set(range(6))
    for day in days[:3]:
        written = pp.from_json(tmp_path / f"networks/year-{2 * (day['year'] >= 2)}.json")
        (site,) = day["dispatch"]
        kva = np.array(site["p_kw"]) + 1j * np.array(site["q_kvar"])
        for hour in (int(kva.real.argmin()), 17, 18):
            load = frame.load.iloc[hour] * 1.1 ** day["year"]
            assert judge.holds(judge.solved(written, load, [(1, kva[hour])]), 0.95)


def test_if_no_plan_holds_the_first_year_the_place_and_a_remedy_are_named():
    # With the thick line beside it, the pair carries about 7,700 kVA: 5,500 × 1.1⁴ is more.
    net = support.feeder([5500], r_ohm=1.2, x_ohm=0.6, max_i_ka=0.12)
    best = judge.built(net, [{"kind": "line", "index": 0, "type": "thick", "action": "parallel"}])
    first = next(y for y in range(6) if not judge.holds(judge.solved(best, 1.1**y), 0.9))
    with pytest.raises(gridstow.InfeasibleError) as error:
        gridstow.plan(study(net, min_voltage_pu=0.9))
    assert f"in year {first}," in str(error.value)
    assert "line 0" in str(error.value)
    assert "reinforcement of that branch with a higher rating" in str(error.value)


@pytest.mark.parametrize("model", ["linear", "ac"])
def test_the_loss_term_counts_wires_and_capacitors_together(model):
    net = three_lines(1)
    banks = {"module_kvar": 300, "max_kvar_per_site": 900, "cost_per_kvar": 1}
    plugins = {"loss": {"model": model}, "capacitors": banks, "grid_limits": {"enabled": False}}
    given = [
        {"kind": "line", "index": 0, "type": "thick", "action": "parallel"},
        {"kind": "line", "index": 1, "type": "medium", "action": "replace"},
        {"kind": "capacitor", "bus": 3, "kvar": 600},
    ]
    result = gridstow.evaluate(study(net, horizon={}, plugins=plugins), [], investments=given)
    saved_kw = judge.loss_kw(judge.solved(net)) - judge.loss_kw(
        judge.solved(judge.built(net, given))
    )
    value_per_kw = 365 * (4 * 0.3 + 20 * 0.1)
    if model == "ac":
        assert result.terms["loss"] == pytest.approx(saved_kw * value_per_kw, rel=0.015)
    else:
        loads = 1000 * (net.load.p_mw + 1j * net.load.q_mvar).to_numpy()
        flows, km = np.cumsum(loads[::-1])[::-1], net.line.length_km.to_numpy()
        pair = (1 / (1 / (1.2 + 0.6j) + 1 / (0.2 + 0.3j))).real
        after = (km * [pair, 0.6, 1.2]) @ np.abs(flows - 600j) ** 2
        by_hand = 1e-5 * (1.2 * km @ np.abs(flows) ** 2 - after) * value_per_kw
        assert result.terms["loss"] == pytest.approx(by_hand)


def test_each_measure_does_to_a_meshed_network_what_building_it_does():
    banks = {"module_kvar": 30, "max_kvar_per_site": 30, "cost_per_kvar": 1}
    plugins = {"reinforcement": {"lines": judge.TYPES[:1], "transformers": [TRAFO]}}
    meshed = small_study("meshed", plugins=plugins | {"capacitors": banks})
    (period,) = Scenario(meshed, None).periods
    model, demand = period.build().view, 2 * meshed.network.nominal_demand_kva()
    wire = next(m.effect for m in model.measures if m.kind == "line" and m.place["index"] == 2)

    stands = [each.effect for each in model.measures].index(wire)

    def solved(changes):
        return gridstow.AcFlow(meshed.network.changed(changes)).solve(demand)

    state, limits = solved([wire]), meshed.network.limits
    effects, voltage, current = model.effects(state), 4, int(np.flatnonzero(limits.branch == 2)[0])
    along = {row: np.exp(1j * np.angle(state.phasors([row])[0])) for row in (voltage, current)}
    for m, measure in enumerate(model.measures):
        is_rival = measure.kind == "line" and measure.place["index"] == 2
        others = [] if is_rival else [wire]
        before, after = solved(others), solved([*others, measure.effect])
        loss = after.loss_kw - before.loss_kw
        assert effects.on_loss_kw()[m] == pytest.approx(loss, rel=0.12, abs=0.01)
        for row in (voltage, current)[: 2 - is_rival]:
            change = (after.phasors([row]) - before.phasors([row]))[0] * along[row].conj()
            assert effects.on_phasor(row, along[row])[m] == pytest.approx(change.real, 0.06, 1e-5)
        if is_rival:
            moved, rating = effects.on_phasor(current, along[current]), effects.on_rating(current)
            present = abs(state.phasors([current])[0]) + moved[m] - moved[stands]
            corridor = [2, -1] if measure.effect.parallel else [2]
            predicted = present / (1 + rating[m] - rating[stands])
            assert predicted == pytest.approx(after.loading[corridor].max(), rel=0.01)


def test_evaluate_takes_an_earlier_result_or_a_file_of_ones_own(tmp_path, capsys, monkeypatch):
    (path, *_) = study(three_lines(1), min_voltage_pu=0.96).save(tmp_path / "study.toml")
    path, planned = (
        tmp_path / "study.toml",
        gridstow.plan(gridstow.load_study(tmp_path / "study.toml")),
    )
    planned.write(tmp_path / "first")

    def evaluate(file):
        monkeypatch.setattr("sys.argv", ["gridstow", "evaluate", str(path), "--plan", str(file)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, " ".join(capsys.readouterr().err.split())

    assert evaluate(tmp_path / "first" / "result.json")[0] == 0
    again = gridstow.load_result(tmp_path / "results")
    assert (again.investments, again.costs) == (planned.investments, planned.costs)
    own = tmp_path / "own.json"
    own.write_text(json.dumps({"investments": planned.investments[:1]}))
    assert evaluate(own)[0] == 3
    own.write_text(json.dumps({"investments": [dict(planned.investments[0], type="thik")]}))
    status, said = evaluate(own)
    assert status == 2
    assert "own.json: investment 1:" in said
    assert "thick" in said


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([{"kind": "line", "index": 0, "type": "thick"}], "add action"),
        ([{"kind": "line", "index": 9}], "no such thing with index = 9"),
        ([{"kind": "line", "year": 1}], "year 1 is no build year"),
        (
            [
                {"kind": "line", "index": 0, "type": t, "action": "replace"}
                for t in ("medium", "thick")
            ],
            "line 0 is reinforced more than once",
        ),
    ],
)
def test_bad_investments(given, message):
    with pytest.raises(gridstow.InputError, match=message):
        gridstow.evaluate(study(three_lines(1)), [], investments=given)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "lines and transformers are both missing"),
        ({"lines": [{"name": "a", "cost_per_km": 1}]}, r"lines\[1\]\.r_ohm_per_km is missing"),
        ({"lines": [{"name": "a", "cost_per_km": 1, "std_type": "NAYY 4x150"}]}, "NAYY 4x150 SE"),
        ({"lines": [{"name": "a", "cost_per_km": 1, "std_type": "NAYY 4x150 SE"}]}, "fits no line"),
        ({"lines": [judge.TYPES[0] | {"max_i_ka": 360}]}, r"did you mean 0\.36"),
        ({"lines": [judge.TYPES[0] | {"voltage_kv": 20}]}, "it is at 10 kV"),
        ({"lines": [judge.TYPES[0] | {"candidates": [5]}]}, "candidates has line 5"),
        ({"transformers": [TRAFO]}, "fits no trafo"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(gridstow.InputError, match=message):
        study(three_lines(1), plugins={"reinforcement": settings})


def test_an_open_tie_is_no_candidate():
    net = three_lines(1)
    tie = pp.create_line_from_parameters(net, 1, 3, 1, 0.1, 0.1, 0, 0.1)
    pp.create_switches(net, [1, 3], [tie, tie], "l", closed=False)
    settings = {"lines": [judge.TYPES[0] | {"candidates": [tie]}]}
    with pytest.raises(gridstow.InputError, match="an open tie cannot be reinforced"):
        study(net, plugins={"reinforcement": settings})


def test_an_asset_is_not_both_reinforced_and_deferred():
    deferral = {"upgrade_deferral": {"assets": [{"name": "trunk", "line": 0, "cost": 1}]}}
    with pytest.raises(gridstow.InputError, match="would count twice"):
        study(three_lines(1), plugins=deferral)
    others = {"reinforcement": {"lines": [judge.TYPES[0] | {"candidates": [1, 2]}]}}
    assert "upgrade_deferral" in study(three_lines(1), plugins=deferral | others).plugins
