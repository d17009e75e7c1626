"""The need's pages, in a real browser."""

import numpy as np
import pytest

import gridstow
import support
from gridstow.alternatives.files import write_comparison
from gridstow.alternatives.solving import compare
from gridstow.needs.asking import find_need
from needs.stated import collapse, constraint, existing, outage, stating, study, without_relief
from report.test_page import HOSTILE

LOADING = pytest.approx([100 * kw / 1150 for kw in (1000, 1100, 1200, 1300)], abs=0.01)


def page_of(visit, folder, own):
    gridstow.need(own).write(folder)
    return visit(folder / "need.html")


def charts(page, section):
    """Each chart's traces, by name."""
    drawn = page.locator(f"{section} .chart").evaluate_all("all => all.map(chart => chart.data)")
    return [{trace.get("name"): trace for trace in data} for data in drawn]


def test_the_table_comes_first_and_the_charts_have_the_figures(visit, tmp_path):
    plugin = stating(constraint(), without_relief(outage=outage(2), buses=[3]), collapse())
    page = page_of(visit, tmp_path, study(plugin))
    assert page.locator("h1").inner_text().endswith("violates a limit from year 2.")
    assert page.locator("#need tbody tr").first.locator("td").all_inner_texts() == [
        *(
            "1",
            "line 0 and 1 more",
            "overload",
            "none",
            "inject at 2",
            "2",
            "3",
            "113.0 %",
            "150",
            "1,460",
        )
    ]
    years, months, day, place = charts(page, "#constraint-1")
    assert (years["Worst"]["y"], set(years["Limit"]["y"])) == (LOADING, {100})
    assert years["Need, kW"]["y"] == [0, 0, 50, 150]
    assert months[None]["z"][0] == day["Need, kW"]["y"] == [0] * 17 + [150] * 4 + [0] * 3
    # The chain hangs straight down from the supply, a step for each bus.
    assert (place["Violation"]["y"], place["Relief bus"]["y"]) == ([0, -1, -2], [-2])
    assert place[None]["y"] == [0, -1, -2, -1, 0, None]
    assert charts(page, "#constraint-2")[-1]["Outage"]["y"] == [-2.5]
    assert "No active power" in page.locator("#constraint-2").inner_text()
    assert charts(page, "#constraint-3")[0]["Hours"]["y"] == [0, 0, 1460, 1460]
    assert not {"none", "nan"} & set(page.locator("#constraint-3").inner_text().lower().split())


def test_a_year_without_relief_is_not_drawn_as_one_without_need(visit, tmp_path):
    mixed = constraint()
    mixed["years"][1] |= dict.fromkeys(("peak_kw", "worst_day_kwh", "energy_kwh"))
    mixed["by_month_and_hour"]["peak_kw"][0, 18] = np.nan
    years, months, *_ = charts(page_of(visit, tmp_path, study(stating(mixed))), "#constraint-1")
    assert years["No relief"]["x"] == [3]
    assert (months["No relief"]["x"], months["No relief"]["y"]) == ([18], [0])


def test_300_constraints_on_3000_buses(visit, tmp_path):
    parents = np.maximum(np.arange(2999) - np.random.default_rng(1).integers(0, 30, 2999), 0)
    wide = {"places": [f"bus {n}" for n in range(2000)], "buses": np.arange(1000, 3000)}
    plugin = stating(
        *(constraint(f"line {n}", outage=outage(n), **wide if n < 12 else {}) for n in range(300)),
        existing=[existing(f"trafo {n}", 1 + n / 1000) for n in range(1, 3001)],
        not_secured=[f"line {n}" for n in range(1000)],
    )
    page = page_of(
        visit,
        tmp_path,
        study(plugin, net=support.feeder([2] * 2999, parents, r_ohm=0.01, x_ohm=0.01)),
    )
    assert page.locator("#need tbody tr, #others tbody tr").count() == 300
    assert page.locator("#need").bounding_box()["height"] < 1000
    worst = page.locator("#existing tbody tr").first.locator("td").all_inner_texts()
    assert worst == ["trafo 3000", "400.0 %", "100.0 %"]
    assert "and 940 more" in page.locator("#not-secured").inner_text()
    assert page.locator("main *").count() < 20_000
    assert (tmp_path / "need.html").stat().st_size < 8e6  # of which Plotly is 5 MB


def test_names_stay_text(visit, tmp_path):
    named = constraint(HOSTILE, places=[HOSTILE, "W" * 200], outage={"name": HOSTILE})
    plugin = stating(
        named | {"relief_bus": HOSTILE},
        existing=[existing(HOSTILE)],
        **{key: [HOSTILE] for key in ("not_secured", "notices", "warnings")},
    )
    own = study(plugin, name=HOSTILE)
    page = page_of(visit, tmp_path, own)
    assert page.title() == f"Need: {HOSTILE}"
    assert page.locator("main img, main a").count() == 0
    assert HOSTILE in page.locator("#need td").all_inner_texts()
    assert "<img" not in gridstow.need(own)._repr_html_()


def test_the_comparison_opens_with_the_need(visit, tmp_path):
    own = study(stating(constraint()), storage=support.STORAGE, tariff=support.TARIFF)
    assert write_comparison(compare(own), tmp_path, find_need(own)) == []
    page = visit(tmp_path / "alternatives.html")
    need, verdict = page.locator("#verdict table").all_inner_texts()
    assert "line 0" in need
    assert "Net benefit" in verdict
    assert charts(page, "#do-nothing")[0]["Worst"]["y"] == LOADING
