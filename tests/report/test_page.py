"""The pages, in a real browser."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from gridstow import Chart, Evaluation, Section, Site, Table
from gridstow.output.result import Result
from gridstow.results.outcome import infeasible_result
from gridstow.sweep.files import write_summary
from gridstow.sweep.runs import Row, combinations
from results.made import in_stages, made_result, one_site, small_study
from support import days, feeder

HOSTILE = '</script><img src=x onerror="alert(1)"><a href="#x">{{7*7}}</a> %{y} $a$ & [b]'


def report(visit, result, folder):
    result.write(folder)
    page = visit(folder / "report.html")
    stored = json.loads((folder / "result.json").read_text())
    for element in page.locator("[data-figure]").all():
        value = stored
        for key in element.get_attribute("data-figure").split("/"):
            value = value[key]
        assert element.inner_text() == f"{value:,.0f}"
    return page


def traces(page, section):
    return page.locator(f"{section} .chart").first.evaluate("chart => chart.data")


def test_the_verdict_comes_first_and_the_figures_are_the_results(visit, tmp_path):
    page = report(visit, one_site(), tmp_path)
    verdict = page.locator("section").first.inner_text()
    for words in ("at bus 2", "2,500 EUR", "nearly full", "moves by a year", "0.54 %", "grid side"):
        assert words in verdict
    assert page.locator("h2").all_inner_texts() == [
        "Gains against costs",
        "The sites in the network",
        "How the storage runs",
        "Upgrades",
        "How close to the best",
        "Assumptions",
    ]
    shown = page.locator("[data-figure]").evaluate_all("all => all.map(e => e.dataset.figure)")
    assert {"parts/loss/reactive", "gains/checked", "terms/peak_shaving", "bound"} <= set(shown)
    assert traces(page, "#money")[0]["x"] == [3000.25, 500, 700, -1500, 0, -200, 2500.25]
    assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True))) <= 7


def test_the_build_out_is_on_a_timeline_and_on_the_network(visit, tmp_path):
    page = report(visit, in_stages(), tmp_path)
    assert "Waiting saves 440 EUR" in page.locator("#verdict").inner_text()
    bars = {
        each["name"]: dict(zip(each["x"], each["y"], strict=True))
        for each in traces(page, "#timeline")
    }
    assert bars == {
        "Storage": {0: 800, 2: pytest.approx(810)},
        "Capacitor": {0: 600},
        "Contract": {2: 50},
        "Line": {4: 8000},
    }
    drawn = {each.get("name"): each.get("text") for each in traces(page, "#network")}
    assert (drawn["Line"], drawn["Storage site"]) == ([" y4 "], ["<b> 2</b> y0, 2 "])


def test_no_storage(visit, tmp_path):
    page = report(visit, made_result(small_study(), []), tmp_path)
    assert page.locator("h1").inner_text() == "Install nothing."


def test_no_feasible_plan(visit, tmp_path):
    page = report(
        visit, Result.of(infeasible_result(small_study(), "Bus 2 is 0.01 pu low.")), tmp_path
    )
    assert "Bus 2 is 0.01 pu low." in page.locator("#verdict").inner_text()
    assert "nan" not in page.locator("main").inner_text().lower().split()


def test_68_sites_of_two_technologies_on_1200_buses(visit, tmp_path):
    parents = np.maximum(np.arange(1199) - np.random.default_rng(1).integers(0, 30, 1199), 0)
    study = small_study(
        feeder([2] * 1199, parents, r_ohm=0.01, x_ohm=0.01),
        days(load=np.resize(np.linspace(0.5, 1, 24), 8760)),
        horizon={"segments": 12},
        storage=[{"name": "lithium"}, {"name": "flow"}],
    )
    sites = [Site(17 * n + 1, 100, 100, ("lithium", "flow")[n % 2]) for n in range(68)]
    page = report(visit, made_result(study, sites), tmp_path)
    counts = {trace.get("name"): len(trace["x"]) for trace in traces(page, "#network")}
    assert (counts["Bus"], counts["lithium"], counts["flow"]) == (1200, 34, 34)
    assert page.locator("#network tbody tr").count() == 68 + 1
    assert page.locator("#verdict").bounding_box()["height"] < 1000


def test_names_stay_text(visit, tmp_path):
    net = feeder([100, 200])
    net.bus["name"] = [HOSTILE, "W" * 200, HOSTILE]
    study = small_study(net, name=HOSTILE, currency="<b>", storage=[{"name": HOSTILE}, {}])
    section = Section(
        title=HOSTILE,
        text=HOSTILE,
        tables=[Table(title=HOSTILE, columns=[HOSTILE], rows=[[HOSTILE]])],
        charts=[Chart(kind="bar", x=[HOSTILE], series={"<b>a</b> & %{y}": [1], HOSTILE: [2]})],
    )
    evaluation = Evaluation(warnings=[HOSTILE], sections=[section])
    sites = [Site(1, 100, 100, "storage"), Site(2, 100, 100, HOSTILE)]
    page = report(visit, made_result(study, sites, evaluation), tmp_path)
    assert page.title() == f"Storage plan: {HOSTILE}"
    assert page.locator("main img, main a, main b").count() == 0
    assert page.locator("#verdict td").all_inner_texts().count(HOSTILE) == 2
    assert page.locator(".added .legendtext").first.text_content() == "<b>a</b> & %{y}"


def test_the_comparison_page(visit, tmp_path):
    runs = combinations([Path("a.toml")], {"horizon.years": [10, 20], "name": ["x", HOSTILE]})
    rows = [Row.of(run, one_site()) for run in runs[:2]]
    rows.append(Row(run=runs[2], status="optimal", net_benefit=9000.0, sites=0, currency="EUR"))
    rows.append(Row(run=runs[3], status="failed", problems=(HOSTILE,)))
    write_summary(tmp_path, rows)
    page = visit(tmp_path / "comparison.html")
    assert page.locator("h1").inner_text() == "The highest net benefit is 9,000 EUR."
    assert traces(page, "#verdict")[0]["x"] == [9000, 2500.25, 2500.25]
    assert traces(page, "#sensitivity")[0]["y"] == [2500.25, 9000]
    assert page.locator("#ranking a").first.get_attribute("href") == f"{runs[2].name}/report.html"
    assert HOSTILE in page.locator("#problems").inner_text()
    assert page.locator("main img").count() == 0
