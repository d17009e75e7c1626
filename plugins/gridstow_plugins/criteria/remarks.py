"""What the criteria leave out, and what is violated today, in words."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from gridstow import Table
from gridstow_plugins.words import counted, listed

_NAMED, _SHOWN = 5, 20
_KINDS = {
    "loading": ("line or transformer", "lines or transformers", "overloaded"),
    "min_voltage": ("bus", "buses", "under the voltage limit"),
    "max_voltage": ("bus", "buses", "over the voltage limit"),
}
Entries = Sequence[Mapping[str, Any]]


def violated_today(existing: Entries, primary_kv: float) -> Iterator[str]:
    """A sentence for each voltage level."""

    def level(each: Mapping[str, Any]) -> float:
        return -float(each["nominal_kv"])

    for minus_kv, group in groupby(sorted(existing, key=level), level):
        entries, said = list(group), []
        for kind, (one, many, state) in _KINDS.items():
            if own := [each for each in entries if each["kind"] == kind]:
                count = len({each["place"] for each in own})
                what = f"1 {one} is" if count == 1 else f"{count:,} {many} are"
                said.append(f"{what} {state} (the worst is {own[0]['place']}, {_value(own[0])})")
        scope = 'set existing = "waive" or "no_worse" in [plugins.grid_limits]'
        if -minus_kv < 0.9 * primary_kv:
            below = 1 if -minus_kv < 1 else round(-1.1 * minus_kv, 1)
            rule = f"[[plugins.grid_limits.rules]] with below_kv = {below:g} and watch = false"
            scope = f"add {rule}, or {scope}"
        yield (
            f"At {-minus_kv:g} kV, already in year 0 and with nothing built, {listed(said)}. "
            f"A plan must mend that. If it is not this study's concern, {scope}."
        )


def excused(existing: Entries) -> Iterator[str]:
    if existing and existing[0]["treatment"] != "mend":
        done = "not watched" if existing[0]["treatment"] == "waive" else "held at their worst value"
        count = counted(len({(each["place"], each["kind"]) for each in existing}), "limit")
        yield (
            f"Violated already in year 0, and so {done}: {count}. The worst is at "
            f"{existing[0]['place']}, {_value(existing[0])}."
        )


def existing_table(existing: Entries) -> Table:
    rows = [
        [each["place"], _KINDS[each["kind"]][2], _value(each), each["treatment"].replace("_", " ")]
        for each in existing[:_SHOWN]
    ]
    more = f": the worst {_SHOWN} of {len(existing):,}" * (len(existing) > _SHOWN)
    columns = ["Where", "Violation", "Worst", "Treatment"]
    return Table(title=f"Violated in year 0 with nothing built{more}", columns=columns, rows=rows)


def not_secured(names: Sequence[str]) -> Iterator[str]:
    if names:
        yield f"Not secured, since no tie can restore the supply after their loss: {_some(names)}."


def lost_whole(names: Sequence[str]) -> Iterator[str]:
    if names:
        yield (
            f"The loss of a single circuit is not checked for {_some(names)}: an outage takes out "
            "all circuits of a branch whose `parallel` is above 1. To check it, enter each circuit "
            "in the network as a line or transformer of its own."
        )


def guessed(hours: int) -> str:
    return (
        f"The taps make the voltages jump, and {counted(hours, 'hour')} near a limit were too many "
        "to solve. Each took the result of the solved hour whose demand is nearest."
    )


def _some(names: Sequence[str]) -> str:
    return listed([*names[:_NAMED], *[f"{len(names) - _NAMED:,} more"] * (len(names) > _NAMED)])


def _value(entry: Mapping[str, Any]) -> str:
    if entry["kind"] == "loading":
        return f"at {100 * entry['worst']:.1f} % against {100 * entry['limit']:.4g} %"
    return f"at {entry['worst']:.4f} pu against {entry['limit']:g} pu"
