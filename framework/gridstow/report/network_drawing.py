"""The network, with what the plan builds in it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

from gridstow.report import build_out, drawing
from gridstow.report.charts import kind_colours
from gridstow.report.drawing import GREY, INK, ORANGE, Figure, figure, text
from gridstow.report.summary import installations
from gridstow.report.words import in_words, size
from gridstow.results.context import NetworkMap
from gridstow.results.result import ResultData

_MAX_LABELS = 12
_MAX_DOTS = 200  # in a small drawing; each one is slow to draw
# All but the first are outlines, so that two technologies at one bus both show.
_SYMBOLS = ("circle", "diamond-open", "square-open", "triangle-up-open")


def network_chart(result: ResultData, network: NetworkMap) -> Figure:
    at = dict(zip(network.buses, zip(network.x, network.y, strict=True), strict=True))
    labels = [
        f"bus {bus} {text(name)}" for bus, name in zip(network.buses, network.names, strict=True)
    ]
    dot = 5 if len(at) <= 200 else 2.5
    data = [
        _branches(network, at, line={"color": GREY, "width": 1}),
        _points(at.values(), labels, name="Bus", marker={"color": GREY, "size": dot}),
        _supplies(network, at),
        *_investment_traces(result, at, network.to_scale),
        *_site_traces(result, at),
    ]
    height = 240 if len(at) <= 12 else 480 if network.to_scale or len(at) > 200 else 330
    return _framed(network, data, height)


def locator_chart(
    network: NetworkMap,
    buses: Iterable[int | str],
    name: str,
    marks: Mapping[str, tuple[Sequence[int | str], Mapping[str, Any]]],
    height: int,
) -> Figure:
    """A small drawing in which some buses stand out. Each mark is at the middle of its buses.

    It is only as exact as its pixels, since a page may hold many of a large network.
    """
    extent = max(max(network.x) - min(network.x), max(network.y) - min(network.y)) or 1
    digits = math.ceil(math.log10(500 / extent)) if network.to_scale else None
    at: dict[int | str, tuple[float, float]] = {
        bus: (round(x, digits), round(y, digits))
        for bus, x, y in zip(network.buses, network.x, network.y, strict=True)
    }
    own = {bus: at[bus] for bus in buses if bus in at}
    dots = {"color": ORANGE, "size": 7 if len(own) <= _MAX_LABELS else 3}
    data = [
        _branches(network, at, line={"color": GREY, "width": 1 if len(at) <= 200 else 0.6}),
        _supplies(network, at) | {"name": "Supply"},
        _branches(network, own, line={"color": ORANGE, "width": 3}),
        _points(list(own.values())[:: 1 + len(own) // _MAX_DOTS], name=name, marker=dots),
    ]
    for label, (ends, marker) in marks.items():
        if points := [at[bus] for bus in ends if bus in at]:
            middle = _middle(*_route(points[0], points[-1], network.to_scale)[-2:])
            data.append(_points([middle], name=label, marker=marker))
    return _framed(network, data, height, legend={"x": 1, "y": 1})


def _branches(
    network: NetworkMap, at: Mapping[int | str, tuple[float, float]], line: Mapping[str, Any]
) -> dict[str, Any]:
    """Those between the buses of `at`, walked out and back: Plotly is slow with many strokes."""
    onward: dict[tuple[float, float], dict[tuple[float, float], None]] = {}
    for one, other in zip(network.from_bus, network.to_bus, strict=True):
        route = _route(at[one], at[other], network.to_scale) if one in at and other in at else ()
        for start, end in pairwise(dict.fromkeys(route)):
            onward.setdefault(start, {})[end] = onward.setdefault(end, {})[start] = None
    path: list[tuple[float | None, float | None]] = []
    for first in (point for point, left in onward.items() if left):
        trail = [first]
        while trail:
            path.append(here := trail[-1])
            if onward[here]:
                trail.append(onward[here].popitem()[0])
                del onward[trail[-1]][here]
            else:
                trail.pop()
        path.append((None, None))
    return _points(path, mode="lines", line={**line, "simplify": False}, showlegend=False)


def _supplies(network: NetworkMap, at: Mapping[int | str, tuple[float, float]]) -> dict[str, Any]:
    return _points(
        [at[bus] for bus in network.supplies],
        [f"bus {text(bus)}" for bus in network.supplies],
        name="Grid supply",
        marker={"color": INK, "size": 11, "symbol": "square"},
    )


def _framed(network: NetworkMap, data: list[dict[str, Any]], height: int, **more: Any) -> Figure:
    y_axis: dict[str, Any] = {"visible": False}
    if network.to_scale:
        y_axis |= {"scaleanchor": "x", "scaleratio": _stretch(network)}
    return figure(data, height, xaxis={"visible": False}, yaxis=y_axis, hovermode="closest", **more)


def _site_traces(
    result: ResultData, at: Mapping[int | str, tuple[float, float]]
) -> list[dict[str, Any]]:
    sites, kinds, traces = installations(result), build_out.technologies(result), []
    largest_kva = max((site.power_kva for site in sites), default=1)
    few = len(sites) <= _MAX_LABELS
    labelled: set[int | str] = set()
    years: dict[int | str, list[int]] = {}
    for each in result.purchases:
        years.setdefault(each.bus, []).append(each.year)
    for number, kind in enumerate(kinds):
        own = [site for site in sites if site.technology == kind["name"]]
        if not own:
            continue
        marker = {
            "color": drawing.stroke(number)["color"],
            "symbol": _SYMBOLS[number % 4],
            "opacity": 1,
            "size": [6 + (12 if few else 6) * (s.power_kva / largest_kva) ** 0.5 for s in own],
            "line": {"color": "white", "width": 2 if number % 4 else 1},
        }
        trace = _points(
            [at[site.bus] for site in own],
            [
                f"bus {text(s.bus)}: {size(s.energy_kwh)} kWh, {size(s.power_kva)} kVA"
                + _when(result, years[s.bus])
                for s in own
            ],
            name=text(kind["name"]) if len(kinds) > 1 else "Storage site",
            marker=marker,
        )
        if few:
            labels = [
                ""
                if site.bus in labelled
                else f"<b> {text(site.bus)}</b>{_when(result, years[site.bus])}"
                for site in own
            ]
            labelled.update(site.bus for site in own)
            trace |= {"mode": "markers+text", "text": labels}
            trace |= {"textposition": "middle right", "cliponaxis": False}
        traces.append(trace)
    return traces


def _investment_traces(
    result: ResultData, at: Mapping[int | str, tuple[float, float]], to_scale: bool
) -> Iterator[dict[str, Any]]:
    """A thick stroke for what joins two buses, and a mark for what stands at one."""
    few = len(result.investments) <= _MAX_LABELS
    colours = kind_colours(result)
    for kind in dict.fromkeys(each["kind"] for each in result.investments):
        own = [each for each in result.investments if each["kind"] == kind]
        colour, name = colours[build_out.kind_name(kind)], text(in_words(build_out.kind_name(kind)))
        routes = [
            (each, _route(at[each["from_bus"]], at[each["to_bus"]], to_scale))
            for each in own
            if each.get("from_bus") in at and each.get("to_bus") in at
        ]
        marks = [(each, at[each["bus"]]) for each in own if each.get("bus") in at]
        marker = {"color": colour, "size": 11, "symbol": "triangle-down"}
        if routes:
            path = [point for _, route in routes for point in (*route, (None, None))]
            line = {"color": colour, "width": 5}
            yield _points(path, mode="lines", line=line, name=name, legendgroup=name)
            marker["opacity"] = 0
            marks += [(each, _middle(*route[-2:])) for each, route in routes]
        by_point: dict[tuple[float, float], list[Mapping[str, Any]]] = {}
        for each, point in marks:
            by_point.setdefault(point, []).append(each)
        whens = [_when(result, [each["year"] for each in made]) for made in by_point.values()]
        notes = [
            "<br>".join(text(": ".join(build_out.described(each))) for each in made) + when
            for made, when in zip(by_point.values(), whens, strict=True)
        ]
        trace = _points(by_point, notes, name=name, legendgroup=name, marker=marker)
        if few:
            trace |= {"mode": "markers+text", "text": whens, "textposition": "middle left"}
            trace |= {"textfont": {"color": colour}, "cliponaxis": False}
        if marks:
            yield trace | {"showlegend": not routes}


def _when(result: ResultData, years: Sequence[int]) -> str:
    """Nothing if all is built in year 0."""
    is_staged = any(each.year for each in result.purchases) or any(
        each["year"] for each in result.investments
    )
    return f" y{', '.join(map(str, sorted(set(years))))} " if is_staged else ""


def _middle(one: tuple[float, float], other: tuple[float, float]) -> tuple[float, float]:
    return (one[0] + other[0]) / 2, (one[1] + other[1]) / 2


def _points(points: Any, labels: Sequence[str] = (), **more: Any) -> dict[str, Any]:
    trace = {"type": "scatter", "mode": "markers", "hoverinfo": "text" if labels else "skip"}
    place = {"x": [x for x, _ in points], "y": [y for _, y in points]}
    return trace | place | {"hovertext": list(labels)} | more


def _route(
    one: tuple[float, float], other: tuple[float, float], to_scale: bool
) -> list[tuple[float, float]]:
    """A straight line on a map; in a diagram, across and then down."""
    if to_scale or one[0] == other[0]:
        return [one, other]
    upper, lower = sorted((one, other), key=lambda point: -point[1])
    return [upper, (lower[0], upper[1]), lower]


def _stretch(network: NetworkMap) -> float:
    """A degree of latitude over one of longitude, if the coordinates look like degrees."""
    low, high = min(network.y), max(network.y)
    in_degrees = high - low < 2 and max(network.x) - min(network.x) < 4 and abs(low) < 80
    return 1 / math.cos(math.radians(low)) if in_degrees else 1.0
