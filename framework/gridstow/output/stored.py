"""result.json, format 1: a whole `Result` as strict JSON, and back."""

import json
import math
from collections.abc import Container, Mapping, Sequence
from typing import Any

import attrs
import pandas as pd

from gridstow.extension.evaluation import Chart, Section, Table, plain_section
from gridstow.fields import unstructure
from gridstow.results.context import NetworkMap, ReportContext, Segment
from gridstow.results.result import BoundKind, ResultData
from gridstow.study.costs import COST_KINDS
from gridstow.study.plan import Purchase, Site

FORMAT = 1
SCHEDULE_COLUMNS = ["bus", "segment", "hour", "p_kw", "q_kvar", "stored_kwh", "technology"]
# In the order of the file: the answer first, the bulk last.
_PLAIN = (
    "name", "currency", "status", "objective", "bound", "gap", "net_benefit", "sites",
    "terms", "steering", "costs", "gains", "parts", "findings", "warnings", "notices", "failures",
    "solver", "evaluations", "settings", "versions", "inputs",
)  # fmt: skip


def to_document(result: ResultData, files: Sequence[str]) -> dict[str, Any]:
    """Plain data, with null for whatever is not a finite number."""
    schedule = {
        name: unstructure(result.schedule[name]) for name in schedule_columns(result.schedule)
    }
    return {
        "format": FORMAT,
        **{name: unstructure(getattr(result, name)) for name in _PLAIN},
        "confirmed": result.confirmed,
        "bound_kind": result.bound_kind,
        "purchases": unstructure(result.purchases),
        "investments": unstructure(result.investments),
        "waiting_saves": result.waiting_saves,
        "break_even_cost_factor": result.break_even_cost_factor,
        "break_even_sites": unstructure(result.break_even_sites),
        "files": list(files),
        "sections": [unstructure(plain_section(section)) for section in result.sections],
        "context": result.context and _context_document(result.context),
        "schedule": schedule,
    }


def from_document(document: Mapping[str, Any], network_json: str | None) -> ResultData:
    """Keys that a later release added to the same format are passed over."""
    values = {name: document[name] for name in _PLAIN}
    for name in ("objective", "net_benefit"):
        values[name] = math.nan if values[name] is None else float(values[name])
    for name in ("steering", "findings", "warnings", "notices"):
        values[name] = tuple(values[name])
    values["sites"] = tuple(_make(Site, site) for site in values["sites"])
    context = document["context"]
    return ResultData(
        **values,
        confirmed=document.get("confirmed", _was_confirmed(document)),
        bound_kind=document.get("bound_kind") or _earlier_bound_kind(document),
        purchases=tuple(
            _make(Purchase, {"year": 0, **each})
            for each in document.get("purchases", document["sites"])
        ),
        investments=tuple(document.get("investments", ())),
        waiting_saves=document.get("waiting_saves"),
        break_even_cost_factor=document.get("break_even_cost_factor"),
        break_even_sites=tuple(_make(Site, site) for site in document.get("break_even_sites", ())),
        sections=tuple(map(_section, document["sections"])),
        context=context and _context(context, network_json, network_file(document)),
        schedule=pd.DataFrame(document["schedule"], columns=schedule_columns(document["schedule"])),
    )


def _was_confirmed(document: Mapping[str, Any]) -> bool:
    """Of a result from before that key, which had only a warning."""
    is_refused = any("has not confirmed this plan" in each for each in document["warnings"])
    return document["objective"] is not None and not is_refused


def _earlier_bound_kind(document: Mapping[str, Any]) -> BoundKind:
    """Of a result from before that key. It was linearised if it had options or was corrected."""
    has_options = not set(document["costs"]) <= set(COST_KINDS)
    return "estimated" if has_options or document["solver"].get("rounds", 1) > 1 else "proven"


def network_file(document: Mapping[str, Any]) -> str:
    return "plan.dss" if "plan.dss" in document["files"] else "network.json"


def schedule_columns(schedule: Container[str]) -> list[str]:
    """Only a plan in stages says from which year each schedule runs."""
    return SCHEDULE_COLUMNS + ["from_year"] * ("from_year" in schedule)


def dumps(value: Any, depth: int = 0) -> str:
    """Indented JSON that keeps each list of numbers or short texts on one line."""
    if isinstance(value, dict) and value:
        lines = [f"{json.dumps(key)}: {dumps(each, depth + 1)}" for key, each in value.items()]
        opening, closing = "{}"
    elif isinstance(value, list) and any(map(_needs_a_line, value)):
        lines = [dumps(each, depth + 1) for each in value]
        opening, closing = "[]"
    else:
        return json.dumps(value, allow_nan=False)
    indent = "\n" + "  " * depth
    return opening + ",".join(f"{indent}  {line}" for line in lines) + indent + closing


def _needs_a_line(value: Any) -> bool:
    return isinstance(value, dict | list) or (isinstance(value, str) and len(value) > 60)


def _make(kind: type[Any], table: Mapping[str, Any], **changes: Any) -> Any:
    known = attrs.fields_dict(kind)
    return kind(**{key: value for key, value in table.items() if key in known} | changes)


def _section(table: Mapping[str, Any]) -> Any:
    tables = [_make(Table, each) for each in table["tables"]]
    charts = [_make(Chart, each) for each in table["charts"]]
    return _make(Section, table, tables=tables, charts=charts)


def _context_document(context: ReportContext) -> dict[str, Any]:
    stored = ("meanings", "segments", "map")
    return {name: unstructure(getattr(context, name)) for name in stored}


def _context(table: Mapping[str, Any], network_json: str | None, name: str) -> ReportContext:
    return ReportContext(
        meanings=table["meanings"],
        segments=tuple(_make(Segment, each) for each in table["segments"]),
        map=table["map"] and _make(NetworkMap, table["map"]),
        network_json=network_json,
        network_file=name,
    )
