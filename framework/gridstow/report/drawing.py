"""What all charts share. A chart is Plotly's plain data: building its objects takes seconds."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any, TypeAlias

from gridstow.extension.evaluation import Chart

Figure: TypeAlias = dict[str, Any]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN = "#0072b2", "#d55e00", "#009e73"
COLOURS = (BLUE, ORANGE, GREEN, "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#999999")
INK, GREY, RULE = "#1c2733", "#8a949e", "#e3e7eb"
_DASHES = ("solid", "dash", "dot", "dashdot")  # for black-and-white print


def text(value: Any, width: int = 60) -> str:
    """A user's words for Plotly, which would otherwise read tags, links and templates in them."""
    words = " ".join(str(value).split())
    words = words if len(words) <= width else words[: width - 1] + "…"
    return html.escape(words, quote=False).replace("%{", "&#37;{").replace("$", "&#36;")


def axis(title: str = "", **more: Any) -> dict[str, Any]:
    return {
        "title": {"text": text(title), "standoff": 8, "font": {"size": 12}},
        "gridcolor": RULE,
        "zerolinecolor": GREY,
        "automargin": True,
        "separatethousands": True,
        "exponentformat": "none",
        **more,
    }


def figure(data: list[dict[str, Any]], height: int = 270, **layout: Any) -> Figure:
    base = {
        "height": height,
        "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
    }
    return {"data": data, "layout": base | layout}


def stroke(number: int) -> dict[str, Any]:
    return {"color": COLOURS[number % len(COLOURS)], "dash": _DASHES[number % len(_DASHES)]}


def signed_bars(
    names: Sequence[str], amounts: Sequence[float], colours: Sequence[str], title: str
) -> Figure:
    """Labelled horizontal bars, the first on top."""
    places = list(range(len(names)))
    low, high = min(0, *amounts), max(0, *amounts)
    room = 0.2 * (high - low) or 1
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": list(amounts),
        "y": places,
        "marker": {"color": list(colours)},
        "text": [f"{round(amount):,}" for amount in amounts],
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "text",
    }
    ticks = [f"{text(name, 44)} " for name in names]
    return figure(
        [bars],
        56 + 23 * len(names),
        xaxis=axis(title, range=[low - room * (low < 0), high + room], nticks=6),
        yaxis=axis(tickvals=places, ticktext=ticks, showgrid=False, zeroline=False)
        | {"range": [len(names) - 0.5, -0.5]},
    )


def plugin_chart(chart: Chart) -> Figure:
    """A plugin's chart, whose values are already plain data."""
    numeric = all(isinstance(x, int | float) or x is None for x in chart.x)
    x = list(chart.x) if numeric else list(range(len(chart.x)))
    data = []
    for number, (name, y) in enumerate(chart.series.items()):
        trace: dict[str, Any] = {"name": text(name), "x": x, "y": list(y)}
        if not numeric:
            trace["hovertext"] = [text(each) for each in chart.x]
        if chart.kind == "bar":
            trace |= {"type": "bar", "marker": {"color": stroke(number)["color"]}}
        else:
            mode = "lines+markers" if len(x) <= 30 else "lines"
            trace |= {"type": "scatter", "mode": mode, "line": stroke(number)}
            trace["marker"] = {"size": 5}
        data.append(trace)
    x_axis = axis(chart.x_label, showgrid=False, zeroline=False, separatethousands=False)
    if not numeric:
        shown = x[:: 1 + (len(x) - 1) // 24] if x else []
        x_axis |= {"tickvals": shown, "ticktext": [_wrapped(chart.x[at]) for at in shown]}
    elif len(x) <= 24 and all(each is not None and each == int(each) for each in x):
        x_axis["tickvals"] = x
    return figure(data, xaxis=x_axis, yaxis=axis(chart.y_label), showlegend=len(data) > 1)


def _wrapped(label: Any) -> str:
    return "<br>".join(map(text, textwrap.wrap(str(label), 18, max_lines=3, placeholder="…")))
