"""alternatives.html."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridstow.alternatives import verdict
from gridstow.alternatives.comparison import Comparison
from gridstow.needs.asking import Findings
from gridstow.needs.page import curves, opening
from gridstow.report import build_out, drawing, summary
from gridstow.report.cells import Grid
from gridstow.report.drawing import BLUE, GREEN, INK, ORANGE, Figure, axis, figure
from gridstow.report.network_drawing import network_chart
from gridstow.report.page import render

LEADING = 4  # the constraints that a comparison shows
# A wide line under a thin one, so that two alternatives with one plan both show.
_STROKES: dict[str, dict[str, Any]] = {
    "without_storage": {"color": ORANGE, "width": 5},
    "storage_only": {"color": GREEN, "width": 2, "dash": "dot"},
    "everything": {"color": BLUE, "width": 2},
}
_HEADROOM = {
    "voltage_pu": ("Voltage: the distance to the nearer limit", "pu", 1),
    "loading": ("Loading: the share of the rating that is left", "%", 100),
}


def alternatives_html(found: Comparison, need: Findings | str) -> str:
    heading, *rows = verdict.table(found)
    known = need if isinstance(need, Findings) else None
    return render(
        "alternatives.html",
        name=found.everything.result.name,
        headline=verdict.headline(found),
        certainty=verdict.certainty(found),
        remarks=verdict.remarks(found),
        warnings=warnings(found, need),
        need=known and opening(known, LEADING),
        curves=curves(known, LEADING) if known else {},
        notices=notices(found, need),
        overview=Grid(columns=heading, rows=rows, numeric=[False, True, True, True], total=True),
        has_residual=found.everything.result.settings["horizon"]["residual_value"],
        money=_money_charts(found),
        headroom=_headroom_charts(found),
        plans=_plans(found),
    )


def warnings(found: Comparison, need: Findings | str) -> list[str]:
    return _joined(verdict.warnings(found), need.warnings if isinstance(need, Findings) else [need])


def notices(found: Comparison, need: Findings | str) -> list[str]:
    return _joined(verdict.notices(found), need.notices if isinstance(need, Findings) else [])


def _joined(said: list[str], of_need: Sequence[str]) -> list[str]:
    """A plugin may say the same of the need as of a plan."""
    new = [each for each in of_need if not any(other.endswith(each) for other in said)]
    return said + [f"The need: {each}" for each in new]


def _plans(found: Comparison) -> list[dict[str, Any]]:
    plans: list[dict[str, Any]] = []
    for each in found:
        result, builds = each.result, build_out.builds(each.result)
        columns, rows, words = build_out.table(result)
        twin = next((p["title"] for p in plans if builds and p["orders"].rows == rows), "")
        network = result.context and result.context.map
        numeric = [place >= words for place in range(len(columns))]
        plans.append(
            {
                "name": each.name,
                "title": each.title,
                "what": verdict.what(each),
                "twin": twin,
                "builds": builds,
                "orders": Grid(columns=columns, rows=rows, numeric=numeric, total=len(rows) > 1),
                "network": network and builds and network_chart(result, network),
                "findings": [*result.findings, summary.proof(result)] if each.plan else [],
            }
        )
    return plans


def _money_charts(found: Comparison) -> dict[str, Figure]:
    plans = {each.name: each.plan for each in found if each.plan}
    if all(plan.builds_nothing for plan in plans.values()):
        return {}
    spent, net = {}, {}
    for name, plan in plans.items():
        costs = np.sum([each.by_year for each in plan.costs.values()], axis=0)
        gains = np.sum([each.by_year for each in plan.gains.values()], axis=0)
        spent[name] = dict(enumerate(costs))
        net[name] = dict(enumerate(np.cumsum((gains - costs) * found.discount)))
    unit = found.everything.result.currency
    return {
        "Costs of each year, in year-0 money": _by_year(found, spent, unit, is_bar=True),
        "Net benefit up to the end of each year, in present value": _by_year(found, net, unit),
    }


def _headroom_charts(found: Comparison) -> dict[str, Figure]:
    charts = {}
    for key, (title, unit, scale) in _HEADROOM.items():
        series = {each.name: _headroom(each.result.evaluations, key, scale) for each in found}
        if any(series.values()):
            charts[title] = _by_year(found, {k: own for k, own in series.items() if own}, unit)
    return charts


def _headroom(
    evaluations: Mapping[str, Mapping[str, Any]], key: str, scale: float
) -> dict[int, float]:
    """By year, the least that any plugin gives in its figure `headroom`."""
    least: dict[int, float] = {}
    for figures in evaluations.values():
        listed = figures.get("headroom")
        for entry in listed if isinstance(listed, Sequence) else ():
            if isinstance(entry, Mapping) and entry.get(key) is not None and "year" in entry:
                least[entry["year"]] = min(scale * entry[key], least.get(entry["year"], np.inf))
    return dict(sorted(least.items()))


def _by_year(
    found: Comparison, series: Mapping[str, Mapping[int, float]], unit: str, is_bar: bool = False
) -> Figure:
    data = []
    for each in (each for each in found if each.name in series):
        stroke, values = _STROKES[each.name], series[each.name]
        trace = {"name": drawing.text(each.title), "x": list(values)}
        trace["y"] = [round(float(value), 5) for value in values.values()]
        marker = {"color": stroke["color"]}
        line = {"type": "scatter", "mode": "lines+markers", "line": stroke}
        line["marker"] = marker | {"size": 3 + stroke["width"]}
        data.append(trace | ({"type": "bar", "marker": marker} if is_bar else line))
    years = len(found.discount)
    x_axis = axis("Year", range=[-0.6, years - 0.4], dtick=1 + years // 26, showgrid=False)
    y_axis = axis(unit, rangemode="tozero", zerolinecolor=INK)
    return figure(data, 240, xaxis=x_axis | {"zeroline": False}, yaxis=y_axis, showlegend=True)
