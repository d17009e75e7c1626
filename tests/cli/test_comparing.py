"""`compare`, on one line whose alternatives can be priced by hand.

The line carries 2,078 kVA. The two-hour peak is 2,090 kW in year 1, 2,529 in year 3 and 3,060 in
year 5. The cheapest new line costs 40,000, and 0.64 of that if it can wait until year 2. One module
of storage, for 5,000, lets it wait; 500 kVA are too few for year 5.
"""

import json
import math
import re

import attrs
import pytest

import gridstow
import support
from gridstow.alternatives import solving, verdict
from gridstow.loading.investments import check_investments
from gridstow.solve.program.solution import NoPlanYetError
from gridstow.study.plan import Scheme
from options import judge

STORAGE = support.STORAGE | {"module_kwh": 400, "cost_per_kva": 10, "cycle": "free"}
STORAGE |= {"max_kwh_per_site": 4000, "max_kva_per_site": 500}
LIMITS = {"grid_limits": {"years": "all"}}
WIRES = {"reinforcement": {"lines": judge.TYPES}}


def study(peak_kw=1900, plugins=LIMITS | WIRES, storage=STORAGE, years=4):
    return gridstow.Study.from_pandapower(
        support.feeder([peak_kw], r_ohm=0.01, x_ohm=0.01, max_i_ka=0.12),
        support.days(load=[0.5] * 17 + [1.0] * 2 + [0.5] * 5),
        profiles={"timezone": "UTC"},
        horizon=support.HORIZON
        | {"years": years, "interest": 0.25, "load_growth": 0.1, "build_years": [0, 2]},
        tariff=support.TARIFF,
        solver={"gap": 1e-5},
        plugins=plugins,
        **({"storage": storage} if storage else {}),
    )


def net_benefits(found):
    return [each.result.net_benefit if each.plan else each.result.status for each in found]


def test_the_files_and_the_verdict(run, tmp_path):
    study(years=6).save(tmp_path / "study.toml")
    said = run("compare", "study.toml").stdout
    assert "Storage is worth 9,400 against the best plan without it." in said
    stored = json.loads((tmp_path / "compare/alternatives.json").read_text())
    keys = ("status", "net_benefit", "gap", "bound_kind")
    assert {name: [each[k] for k in keys] for name, each in stored["alternatives"].items()} == {
        "without_storage": ["optimal", -40_000, 0, "estimated"],
        "storage_only": ["infeasible", None, None, "estimated"],
        "everything": ["optimal", pytest.approx(-30_600), 0, "estimated"],
    }
    assert (stored["format"], stored["storage_value"]) == (1, pytest.approx(9400))
    (line,) = stored["need"]["constraints"]
    assert (stored["need"]["first_year"], line["place"], line["relief_bus"]) == (1, "line 0", 1)
    over_kw = [1900 * 1.1**year - 1200 * math.sqrt(3) for year in range(1, 6)]
    assert [each["peak_kw"] for each in line["years"]] == pytest.approx(over_kw, abs=2)
    assert said.index("violates a limit from year 1") < said.index("Storage is worth")
    results = {k: gridstow.load_result(tmp_path / "compare" / k) for k in stored["alternatives"]}
    assert [len(each.sites) for each in results.values()] == [0, 0, 1]
    assert "reinforcement" not in results["storage_only"].settings["plugins"]
    first, *_ = results["everything"].evaluations["grid_limits"]["headroom"]
    assert first["loading"] == pytest.approx(1 - 1900 / (1200 * math.sqrt(3)), abs=1e-3)
    page = (tmp_path / "compare/alternatives.html").read_text()
    assert "Storage is worth 9,400" in page
    assert "the share of the rating that is left" in page
    assert "The gap is an estimate" in page
    assert "proven" not in page.partition("</main>")[0]

    # This growth is too much for every alternative, and the earlier results stay.
    ran = run("compare", "study.toml", "--set", "horizon.load_growth=0.5", status=3)
    assert "are kept" in ran.stderr
    assert json.loads((tmp_path / "compare/alternatives.json").read_text()) == stored


@pytest.mark.long
def test_three_infeasible_alternatives_are_written(run, tmp_path):
    study(9000, years=3).save(tmp_path / "study.toml")
    assert "line 0" in run("compare", "study.toml", "--out", "out", status=3).stderr
    stored = json.loads((tmp_path / "out/alternatives.json").read_text())
    assert {each["status"] for each in stored["alternatives"].values()} == {"infeasible"}
    assert stored["storage_value"] is None
    assert (tmp_path / "out/alternatives.html").exists()


@pytest.mark.parametrize("name", ["alternatives.json", "everything/report.html", "storage_only"])
def test_a_file_of_the_users_is_not_replaced(run, tmp_path, name):
    study().save(tmp_path / "study.toml")
    (own := tmp_path / "compare" / name).parent.mkdir(parents=True)
    own.write_text("mine")
    assert name in run("compare", "study.toml", status=2).stderr
    assert own.read_text() == "mine"


def test_without_options_storage_may_be_needed():
    found = solving.compare(study(plugins=LIMITS, years=3, peak_kw=1750))
    assert net_benefits(found) == pytest.approx(["infeasible", -3200, -3200])
    assert found.storage_value is None
    assert "Storage is needed" in verdict.headline(found)


def test_without_storage_its_worth_is_not_known():
    found = solving.compare(study(storage=None))
    assert net_benefits(found) == pytest.approx([-40_000, "infeasible", -40_000])
    assert "offers no storage" in verdict.headline(found)


@attrs.frozen
class Permits(gridstow.Evaluator):
    """A cost of storage that the optimiser does not see."""

    name = "permits"
    staged = True
    calls = []  # noqa: RUF012

    def evaluate(self, study, plan, flow):
        self.calls.append(plan)
        return gridstow.Evaluation(gain_by_year=[-1e5 * bool(plan.sites), 0, 0, 0])


def test_everything_takes_a_plan_whose_checked_value_is_higher():
    Permits.calls.clear()
    found = solving.compare(study(plugins=LIMITS | WIRES | {"permits": Permits()}))
    best = found.everything.result
    assert (best.net_benefit, best.sites, found.storage_value) == (-40_000, (), 0)
    # The bound stays that of the search with storage.
    assert best.bound == pytest.approx(found.storage_only.result.objective, abs=1)
    assert best.status == "time_limit"
    assert "does not see the gain of permits" in verdict.remarks(found)[0]
    assert len(Permits.calls) == 2  # storage alone is also the best of everything


def test_a_search_that_falls_short_takes_the_plan_of_another(monkeypatch):
    def optimise(study, given, progress, starts):
        if not study.technologies:
            dear = [{"kind": "line", "index": 0, "type": "thick", "action": "replace"}]
            given = Scheme(investments=check_investments(study, dear))
            return attrs.evolve(real(study, given), status="time_limit", bound=0.0)
        if "reinforcement" not in study.plugins:
            raise NoPlanYetError(False)
        return real(study, None, progress, starts)

    real = solving.optimise
    monkeypatch.setattr(solving, "optimise", optimise)
    found = solving.compare(study(storage=STORAGE | {"cost_per_kwh": 1000}))
    assert net_benefits(found) == pytest.approx([-40_000, "time_limit", -40_000])
    assert found.storage_value == 0
    assert found.without_storage.result.gap == pytest.approx(1)


@pytest.mark.long
def test_ctrl_c_skips_the_searches_that_are_left(monkeypatch):
    real, calls = solving.optimise, []

    def optimise(*arguments):
        calls.append(arguments)
        return attrs.evolve(real(*arguments), status="interrupted")

    monkeypatch.setattr(solving, "optimise", optimise)
    found = solving.compare(study())
    assert (len(calls), net_benefits(found)) == (1, [-40_000, "interrupted", -40_000])
    assert (found.everything.result.status, found.everything.result.gap) == ("interrupted", None)
    assert "does not pay" not in verdict.headline(found)


@pytest.mark.long
@pytest.mark.parametrize("name", ["starter", "island"])
def test_the_readme_gives_the_figures_of_its_examples(run, tmp_path, name):
    run("example", name, "s")
    assert "Warnings" not in run("compare", "s/study.toml").stdout
    stored = json.loads((tmp_path / "s/compare/alternatives.json").read_text())
    found = [each["net_benefit"] for each in stored["alternatives"].values()]
    row = re.search(rf"^\| `{name}` (.*)", (support.ROOT / "README.md").read_text("utf-8"), re.M)[1]
    shown = [int(each.replace(",", "")) for each in re.findall(r"-?[\d,]+", row)]
    assert shown == pytest.approx([*found, stored["storage_value"]], rel=0.01, abs=1000)
    # The network holds its limits as it is for the first five years, and not to the end.
    bought = gridstow.load_result("s/compare/storage_only").purchases
    assert min(each.year for each in bought) == 5
