"""A decision in words and tables, for its page and for the terminal."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import quote

import attrs

from gridstow.output.result import Result
from gridstow.report import build_out, drawing
from gridstow.report.cells import Grid, value_text
from gridstow.report.network_drawing import network_chart
from gridstow.report.page import render
from gridstow.report.summary import CONVENTIONS, gap_in_words
from gridstow.report.words import money, percent
from gridstow.study.plan import Scheme
from gridstow.sweep.decision.verdict import Choice, Decision

_NO_PLAN = {"infeasible": "infeasible", "unsolved": "no plan found", "failed": "failed"}


@attrs.frozen(kw_only=True)
class Branch:
    """A build year that some scenarios reach with the same purchases; or a scenario's end."""

    year: int | None = None
    what: str = ""
    scenario: Mapping[str, Any] | None = None
    branches: Sequence["Branch"] = ()


def decision_html(decision: Decision, folders: Mapping[str, str]) -> str:
    now, rated = _year_0(decision), [c for c in decision.choices if c.expected_regret is not None]
    columns, rows, words = order_table(decision)
    unit = decision.currency and f", {decision.currency}"
    is_drawn = build_out.builds(now) and now.context and now.context.map
    return render(
        "decision.html",
        decision=decision,
        headline=headline(decision),
        hedge=hedge(decision),
        storage=storage_worth(decision),
        proof=proof(decision),
        spent_now=_spent_now(decision),
        orders=_grid([columns, *rows], words, total=len(rows) > 1) if rows else None,
        note=CONVENTIONS if decision.sites else "",
        network=network_chart(now, now.context.map) if is_drawn else None,  # type: ignore[union-attr, arg-type]
        tree=list(_branches(decision, decision.scenarios, 0)),
        links={name: f"{quote(folder)}/report.html" for name, folder in folders.items()},
        regrets=_grid(regret_table(decision), 1),
        has_no_plan=len(rated) < len(decision.choices),
        bars=drawing.signed_bars(
            [each.title for each in rated],
            [each.expected_regret or 0 for each in rated],
            [drawing.GREEN] + [drawing.GREY] * (len(rated) - 1),
            f"Expected regret{unit}",
        ),
        openings=_grid(
            [["", "In year 0"], *([c.title, _opening(c) or "nothing"] for c in decision.choices)], 2
        ),
        changes={
            each.name: "; ".join(f"{k} = {value_text(v)}" for k, v in each.changes.items())
            for each in decision.futures
        },
    )


def headline(decision: Decision) -> str:
    if not decision.confirmed:
        return "No confirmed decision was found. Order nothing on this result."
    now = _opening(decision.choices[0])
    return f"Order now: {now}." if now else "Order nothing now."


def hedge(decision: Decision) -> str:
    """How the decision stands to planning for one future."""
    chosen, *others = decision.choices
    if len(decision.scenarios) == 1:
        return "With one scenario, this is that scenario's own plan."
    own = others[: len(decision.scenarios)]
    alike = [
        each["name"]
        for each, choice in zip(decision.scenarios, own, strict=True)
        if choice.result is chosen.result
    ]
    if len(alike) == len(own):
        return "Every scenario's own plan starts this way."
    said = "No scenario's own plan starts this way: it is a hedge."
    if alike:
        said = f"This is how the plan for {' and '.join(alike)} starts."
    worth = _amount(decision, decision.value_of_information)
    return f"{said} Knowing today which scenario will come true would be worth {worth}."


def storage_worth(decision: Decision) -> str:
    """Empty if the study has no storage."""
    value, ended = decision.storage_value, decision.without_storage
    if ended == "infeasible":
        return "Storage is needed: without it, no year 0 lets every scenario meet its constraints."
    if value is None:
        return ended and "No decision without storage was found, so its worth is not known."
    if not ended:
        return "Storage adds nothing here: the decision builds none, in any scenario."
    without = _amount(decision, decision.expected_net_benefit - value)
    said = (
        f"Having storage among the options {'is worth' if value > -0.5 else 'costs'} "
        f"{_amount(decision, abs(value))}: the best decision without it has an expected net "
        f"benefit of {without}."
    )
    gap = decision.without_storage_gap
    if ended != "optimal":
        left = "with no bound" if gap is None else f"at a gap of {percent(gap)}"
        return f"{said} That search stopped {left}, so storage may be worth less."
    room = (gap or 0) * abs(decision.expected_net_benefit - value)
    return f"{said} That is within the gap of its search." if 0 < value < room else said


def proof(decision: Decision) -> str:
    stopped = "The search stopped before it reached the gap asked for. "
    stopped *= decision.status != "optimal"
    if decision.bound is None:
        return f"{stopped}There is no bound, so a much better decision may exist."
    room = money(decision.bound - decision.expected_objective)
    gap, kind = decision.gap or 0.0, decision.bound_kind
    return stopped + gap_in_words(gap, kind, room, "decision", "expected objective")


def order_table(decision: Decision) -> tuple[list[str], list[list[str]], int]:
    """Headings, rows of text, and how many of the columns hold words. Prices are expected ones."""
    rows = [[what, where, money(cost)] for (what, where), cost in _orders(decision)]
    total = [["Total", "", money(_spent_now(decision))]] * (len(rows) > 1)
    return ["Build", "Where", "Price"], rows + total, 2


def scenario_table(decision: Decision) -> list[list[str]]:
    """The first row is the heading."""
    amounts = ("net_benefit", "best_net_benefit", "regret")
    expected, regret = decision.expected_net_benefit, decision.value_of_information
    return [
        ["Scenario", "Weight", "Net benefit", "By itself", "Regret"],
        *(
            [each["name"], percent(each["weight"]), *(money(each[key]) for key in amounts)]
            for each in decision.scenarios
        ),
        ["Expected", "", *map(money, (expected, expected + regret, regret))],
    ]


def regret_table(decision: Decision) -> list[list[str]]:
    """The first row is the heading."""
    rows = [["Year 0 of", *(each["name"] for each in decision.scenarios), "Expected"]]
    for choice in decision.choices:
        cells = [_NO_PLAN[r] if isinstance(r, str) else money(r) for r in choice.regrets.values()]
        rows.append([choice.title, *cells, money(choice.expected_regret)])
    return rows


def _branches(
    decision: Decision, scenarios: Sequence[Mapping[str, Any]], after_year: int
) -> Iterator[Branch]:
    """Scenarios share a branch for as long as they buy the same."""
    groups: dict[tuple[Any, ...], list[Mapping[str, Any]]] = {}
    for each in scenarios:
        later = [o for o in build_out.orders(decision.results[each["name"]]) if o.year > after_year]
        step = sorted((o.year, o.what, o.where) for o in later if o.year == later[0].year)
        groups.setdefault(tuple(step), []).append(each)
    for same, group in groups.items():
        if not same:
            yield from (Branch(scenario=each) for each in group)
            continue
        year = same[0][0]
        what = build_out.in_words(decision.results[group[0]["name"]], range(year, year + 1))
        yield Branch(year=year, what=what, branches=list(_branches(decision, group, year)))


def _orders(decision: Decision) -> list[tuple[tuple[str, str], float]]:
    costs: dict[tuple[str, str], float] = {}
    for each in decision.scenarios:
        for order in build_out.orders(decision.results[each["name"]]):
            if order.year == 0:
                key = order.what, order.where
                costs[key] = costs.get(key, 0.0) + each["weight"] * order.cost
    return list(costs.items())


def _spent_now(decision: Decision) -> float:
    return sum(cost for _, cost in _orders(decision))


def _year_0(decision: Decision) -> Result:
    result = next(iter(decision.results.values()))
    purchases = tuple(each for each in result.purchases if each.year == 0)
    sites = Scheme(purchases).sites_in(0)
    return attrs.evolve(result, sites=sites, purchases=purchases, investments=decision.investments)


def _opening(choice: Choice) -> str:
    return build_out.in_words(choice.result, range(1))


def _amount(decision: Decision, amount: float) -> str:
    return f"{money(amount)} {decision.currency}".strip()


def _grid(rows: Sequence[list[str]], words: int, total: bool = False) -> Grid:
    numeric = [place >= words for place in range(len(rows[0]))]
    return Grid(columns=rows[0], rows=list(rows[1:]), numeric=numeric, total=total)
