"""`inspect`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridstow.cli.keys import SHARED_KEYS, Keys, advising
from gridstow.cli.terminal import aligned, bullets, say
from gridstow.errors import InputError
from gridstow.fields import structure, unstructure
from gridstow.readers.inspect import inspect_network, is_network_file

_HEADINGS = {
    "controls": "Controls that act",
    "load_kw": "Load, kW",
    "load_kvar": "Load, kvar",
    "generation_kw": "Generation, kW",
    "ac_loss_kw": "AC loss, kW",
    "linear_loss_kw": "Linear loss, kW",
    "min_voltage_pu": "Lowest voltage, pu",
    "min_voltage_bus": "  at bus",
    "max_voltage_pu": "Highest voltage, pu",
    "series": "Series named",
    "own_series": "Carries its own series",
    "columns": "All columns",
    "stamps": "Stamps mark the",
    "first_utc": "First interval starts, UTC",
    "last_utc": "Last interval starts, UTC",
    "step_minutes": "Step, minutes",
}
_MAX_NAMES = 30
# By kind of violation: the key of the level's total, and what is said of those that have it.
_VIOLATIONS = {
    "under_voltage": ("buses", "under the voltage limit"),
    "over_voltage": ("buses", "over the voltage limit"),
    "overloaded_lines": ("lines", "overloaded"),
    "overloaded_transformers": ("transformers", "overloaded"),
}


def show(file: Path, column: str | None, keys: Keys, as_json: bool) -> None:
    is_network, settings = bool(keys.network) or is_network_file(file), dict(keys.profiles)
    column = str(settings.pop("column")) if "column" in settings else column
    if is_network:
        unused = [key for key in settings if key not in SHARED_KEYS] + ["column"] * bool(column)
        if unused:
            raise InputError(f"{file}: this is a network; drop {' and '.join(unused)}")
        with advising():
            found = inspect_network(keys.shared().network_settings(file))
    else:
        from gridstow.series.inspect import inspect_series
        from gridstow.series.settings import ProfileSettings

        structure(ProfileSettings, settings, "")
        found = inspect_series(file, column=column, **settings)
    if as_json:
        say(json.dumps(unstructure(found), indent=2, allow_nan=False))
        return
    notices, violations = found.pop("notices", []), found.pop("violations", None)
    say(f"{file}: {'a network, at nominal power' if is_network else 'a time series'}", "bold")
    rows = [
        (_HEADINGS.get(key, key.replace("_", " ").capitalize()), _shown(key, value))
        for key, value in found.items()
    ]
    say("\n".join(aligned(rows, 2)))
    bullets("Notices", notices)
    if violations:
        _show_violations(violations, found["generation_kw"] != 0)


def _show_violations(violations: dict[str, Any], generates: bool) -> None:
    when, lines = _when(violations, generates), list(_violated(violations["levels"]))
    if diverged := violations["diverged_cases"]:
        lines.append(f"In {diverged:,} of these hours the AC power flow does not converge.")
    if not lines:
        say(f"\nIt holds its own limits {when}.")
        return
    bullets(f"Warnings: it violates its own limits {when}", lines, "yellow")
    bullets(
        "With [plugins.grid_limits], a plan must mend each violation that the study's hours have",
        _keys(violations["below_kv"]),
    )


def _when(violations: dict[str, Any], generates: bool) -> str:
    cases, recorded = violations["cases"], violations["recorded_hours"]
    if violations["basis"] == "snapshot":
        return "in its snapshot"
    if violations["basis"] == "nominal_power":
        return (
            "with all load and generation at nominal power at once"
            if generates
            else "at nominal power"
        )
    if cases < recorded:
        return f"in the {cases:,} hours of its own series with the highest and the lowest net load"
    return f"during its own series of {cases:,} hours"


def _violated(levels: list[dict[str, Any]]) -> Iterator[str]:
    for level in levels:
        for kind, (total, what) in _VIOLATIONS.items():
            if each := level[kind]:
                worst, limit = each["worst"], each["limit"]
                figures = (
                    f"{worst:.4f} pu against {limit:g}"
                    if total == "buses"
                    else f"{100 * worst:,.1f} % against {100 * limit:g} %"
                )
                yield (
                    f"{level['nominal_kv']:g} kV, {total} {what}: {each['count']:,} of "
                    f"{level[total]:,}. The worst is {each['place']}, at {figures}."
                )


def _keys(below_kv: float | None) -> Iterator[str]:
    rule = "add a [[plugins.grid_limits.rules]] with"
    if below_kv is None:
        yield f"To leave places out, {rule} their buses, lines or trafos, and watch = false."
    else:
        yield f"To leave the lower levels out, {rule} below_kv = {below_kv} and watch = false."
    yield (
        "To leave out the limits that are violated in year 0, set plugins.grid_limits.existing = "
        '"waive". With "no_worse", those places may get no worse than they are then.'
    )


def _shown(key: str, value: Any) -> str:
    if isinstance(value, list):
        more = f" and {len(value) - _MAX_NAMES:,} more" if len(value) > _MAX_NAMES else ""
        return (", ".join(map(str, value[:_MAX_NAMES])) or "none") + more
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"
    if value is None:
        return "not stated" if key == "unit" else "none: the AC power flow does not converge"
    return str(value)
