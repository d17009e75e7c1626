"""need.html, the view that a notebook shows, and the need's part of alternatives.html."""

from collections.abc import Sequence
from typing import Any

from gridstow.needs import charts, summary
from gridstow.needs.asking import Entry, Findings
from gridstow.report.drawing import Figure
from gridstow.report.page import render
from gridstow.report.words import listed
from gridstow.results.context import NetworkMap, network_map

_IN_FULL = 12
_MOST_ROWS = 500
_MOST_PLACES, _MOST_BRANCHES = 8, 60  # that are named


def need_html(found: Findings) -> str:
    leading, others = found.constraints[:_IN_FULL], found.constraints[_IN_FULL:_MOST_ROWS]
    drawn = network_map(found.study) if any(each["buses"] for each in leading) else None
    return render(
        "need.html",
        name=found.study.name,
        need=opening(found, _IN_FULL),
        details=[_detail(found, each, drawn) for each in leading],
        others=summary.table(others, _IN_FULL + 1),
        unlisted=len(found.constraints[_MOST_ROWS:]),
        existing=summary.existing_tables(found),
        not_secured=_some(found.not_secured, _MOST_BRANCHES),
        warnings=[*found.study.warnings, *found.warnings],
        notices=[*found.study.notices, *found.notices],
    )


def notebook_html(found: Findings) -> str:
    return render(
        "need_notebook.html",
        name=found.study.name,
        need=opening(found, _IN_FULL),
        warnings=[*found.study.warnings, *found.warnings],
    )


def opening(found: Findings, rows: int) -> dict[str, Any]:
    """The sentences, and the table of the first constraints."""
    return {
        "headline": summary.headline(found),
        "lead": summary.lead(found),
        "remarks": summary.remarks(found),
        "table": summary.table(found.constraints[:rows]),
        "more": len(found.constraints[rows:]),
    }


def curves(found: Findings, most: int) -> dict[str, Figure]:
    """The do-nothing curves of the first constraints, by title."""
    return {
        f"{number}. {summary.title(each)}": charts.yearly_chart(each, found.years)
        for number, each in enumerate(found.constraints[:most], start=1)
    }


def _detail(found: Findings, constraint: Entry, drawn: NetworkMap | None) -> dict[str, Any]:
    figures = {"Worst hour of each year": charts.yearly_chart(constraint, found.years)}
    if by_month := charts.month_chart(constraint):
        figures[by_month[0]] = by_month[1]
    if by_hour := charts.day_chart(constraint):
        day = constraint["worst_day"]
        figures[f"Worst day of year {day['year']}, as on {day['date']}"] = by_hour
    if drawn and (place := charts.place_chart(constraint, found.study.network, drawn)):
        figures["Place in the network"] = place
    others = [each for each in constraint["places"] if each != constraint["place"]]
    return {
        "title": summary.title(constraint),
        "story": summary.story(constraint),
        "others": _some(others, _MOST_PLACES),
        "figures": figures,
    }


def _some(names: Sequence[str], most: int) -> str:
    rest = [f"{len(names) - most:,} more"] * (len(names) > most)
    return listed([*map(str, names[:most]), *rest])
