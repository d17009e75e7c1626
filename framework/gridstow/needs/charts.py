"""The charts of one constraint, each half a page wide."""

import calendar
from collections.abc import Sequence
from typing import Any

from gridstow.needs.asking import Entry
from gridstow.network.model import Network
from gridstow.report.drawing import BLUE, GREY, INK, ORANGE, RULE, Figure, axis, figure
from gridstow.report.network_drawing import locator_chart
from gridstow.results.context import NetworkMap

Values = Sequence[float | None]

_HEIGHT = 240
_NEED = "Need, kW"
# The least need stands out from none.
_SHADES = [[0, "#f4f6f8"], [1e-9, "#cfe5f3"], [1, "#003f66"]]


def yearly_chart(constraint: Entry, years: Sequence[int]) -> Figure:
    """The do-nothing curve. With no value to draw, as in a collapse, the hours."""
    curve = {each["year"]: each for each in constraint["curve"]}
    needs = {each["year"]: each for each in constraint["years"]}
    years = sorted({*years, *curve, *needs})
    worst, limit = ([curve.get(y, {}).get(key) for y in years] for key in ("worst", "limit"))
    has_power = any(each["peak_kw"] is not None for each in needs.values())
    key, unit = ("peak_kw", _NEED) if has_power else ("hours", "Hours")
    bars = [needs[year][key] if year in needs else 0 for year in years]
    span = years[-1] - years[0]
    x_axis = axis("Year", range=[years[0] - 0.6, years[-1] + 0.6], dtick=1 + span // 11)
    return _against_limit(constraint["kind"], years, worst, limit, bars, unit, x_axis)


def day_chart(constraint: Entry) -> Figure | None:
    day = constraint["worst_day"]
    if not day or not _has_any(day.get("value")):
        return None
    x_axis = axis("Hour", range=[-0.6, 23.6], dtick=3)
    limit, need_kw = [day.get("limit")] * 24, day.get("need_kw") or ()
    kind = constraint["kind"]
    return _against_limit(kind, range(24), day["value"], limit, need_kw, _NEED, x_axis)


def month_chart(constraint: Entry) -> tuple[str, Figure] | None:
    """With what it shows: the need, or how often there is one if no active power meets it."""
    given = constraint["by_month_and_hour"] or {}
    peak_kw, share = (given.get(key) or [[None] * 24] * 12 for key in ("peak_kw", "share"))
    crosses = [
        (h, m) for m in range(12) for h in range(24) if share[m][h] and peak_kw[m][h] is None
    ]
    if any(map(any, peak_kw)):
        what, unit, cells = "Highest need", "kW", [_rounded(month) for month in peak_kw]
    elif any(map(any, share)):
        what, unit, cells, crosses = "Days affected", "%", [_rounded(m, 100) for m in share], []
    else:
        return None
    shades = {
        "type": "heatmap",
        "z": cells,
        "zmin": 0,
        "zmax": max(each or 0 for month in cells for each in month),
        "colorscale": _SHADES,
        "colorbar": {"title": {"text": unit}, "thickness": 10, "outlinewidth": 0, "xpad": 2}
        | {"separatethousands": True, "exponentformat": "none"},
        "hoverongaps": False,
        "hovertemplate": f"%{{y}}, hour %{{x}}: %{{z:,}} {unit}<extra></extra>",
    }
    plain: dict[str, Any] = {"showgrid": False, "zeroline": False}
    plain |= {"showline": True, "mirror": True, "linecolor": RULE}
    names = list(calendar.month_abbr)[1:]
    return f"{what} by month and hour, year {given['year']}", figure(
        [shades, _crosses(crosses)] if crosses else [shades],
        _HEIGHT,
        xaxis=axis("Hour", range=[-0.5, 23.5], dtick=3, **plain),
        yaxis=axis(range=[11.5, -0.5], tickvals=list(range(12)), ticktext=names, **plain),
        showlegend=bool(crosses),
    )


def place_chart(constraint: Entry, network: Network, drawn: NetworkMap) -> Figure | None:
    if not constraint["buses"]:
        return None
    ring = {"color": BLUE, "size": 15, "symbol": "circle-open", "line": {"width": 2.5}}
    cross = {"color": INK, "size": 10, "symbol": "x"}
    relief = [] if constraint["relief_bus"] is None else [constraint["relief_bus"]]
    marks = {
        "Relief bus": (relief, ring),
        "Outage": (_ends(constraint["outage"] or {}, network), cross),
    }
    return locator_chart(drawn, constraint["buses"], "Violation", marks, _HEIGHT)


def _ends(outage: Entry, network: Network) -> list[Any]:
    """The buses of the branch that is out."""
    branches = network.branches
    nodes = [
        node
        for at, (table, index) in enumerate(zip(branches.table, branches.index, strict=True))
        if outage.get(table) == index
        for node in (branches.from_node[at], branches.to_node[at])
    ]
    return [network.buses[at] for at in network.node_bus[nodes] if at >= 0]


def _against_limit(
    kind: str,
    x: Sequence[int],
    values: Values,
    limits: Values,
    bars: Values,
    bar_unit: str,
    x_axis: dict[str, Any],
) -> Figure:
    """A value and its limit, over bars of the need. Either half is left out if it is empty."""
    unit, scale = ("Loading, %", 100) if kind == "loading" else ("Voltage, pu", 1)
    unit = unit if kind == "loading" or "voltage" in kind else ""
    has_line, has_bars = _has_any(values), any(bars)
    data: list[dict[str, Any]] = []
    layout = {}
    if has_line:
        line = {"type": "scatter", "yaxis": "y2" if has_bars else "y"}
        worst = {"mode": "lines+markers", "line": {"color": ORANGE}, "marker": {"size": 5}}
        data.append(line | worst | {"name": "Worst", "x": list(x), "y": _rounded(values, scale)})
        # In steps, so that a limit that changes, or that of a single year, shows.
        steps = {
            "x": [at + side for at in x for side in (-0.5, 0.5)],
            "y": [each for each in _rounded(limits, scale) for _ in range(2)],
            "line": {"color": INK, "dash": "dash", "width": 1.2},
        }
        data.append(line | steps | {"name": "Limit", "mode": "lines", "hoverinfo": "y"})
        layout["yaxis2" if has_bars else "yaxis"] = axis(
            unit, domain=[0.44 * has_bars, 1], zeroline=False, nticks=5
        )
    if has_bars:
        bar = {"type": "bar", "name": bar_unit, "x": list(x), "y": _rounded(bars), "width": 0.7}
        colour = BLUE if bar_unit == _NEED else GREY
        data.append(bar | {"marker": {"color": colour}, "showlegend": False})
        layout["yaxis"] = axis(bar_unit, domain=[0, 0.36 if has_line else 1], nticks=4)
        triples = zip(x, values, bars, strict=False)
        if unmet := [(at, 0) for at, value, kw in triples if kw is None and value is not None]:
            data.append(_crosses(unmet))
    x_axis |= {"showgrid": False, "zeroline": False}
    return figure(data, _HEIGHT, xaxis=x_axis, showlegend=has_line, **layout)


def _crosses(points: Sequence[tuple[int, int]]) -> dict[str, Any]:
    """Where there is a violation that no active power relieves."""
    return {
        "type": "scatter",
        "mode": "markers",
        "name": "No relief",
        "x": [x for x, _ in points],
        "y": [y for _, y in points],
        "marker": {"symbol": "x-thin", "size": 6, "line": {"color": ORANGE, "width": 1.5}},
        "hoverinfo": "name",
        "cliponaxis": False,
    }


def _has_any(values: Values | None) -> bool:
    return any(each is not None for each in values or ())


def _rounded(values: Values, scale: float = 1) -> list[float | None]:
    return [None if each is None else float(f"{scale * each:.5g}") for each in values]
