"""The comparison in words, for the terminal and the page."""

import math
from collections.abc import Callable, Iterable

from gridstow.alternatives.comparison import Alternative, Comparison
from gridstow.extension.evaluation import in_words
from gridstow.report import build_out, summary
from gridstow.report.words import count, listed, money, percent

_MOST_YEARS_NAMED = 3
_STATUSES = {"time_limit": "gap still open"}


def headline(found: Comparison) -> str:
    """What storage is worth against the best plan without it."""
    without, best, value = found.without_storage, found.everything, found.storage_value
    if found.is_infeasible:
        return f"{summary.headline(best.result)[:-1]}, with or without storage."
    if not best.plan:
        return "No confirmed plan was found, so the worth of storage is not known."
    if not found.has_storage:
        return "The study offers no storage, so its worth is not known."
    if value is None:
        if without.result.status == "infeasible" and without.result.bound_kind == "proven":
            return "Storage is needed here: no plan without it meets the constraints."
        if without.result.status == "infeasible":
            return "Storage is needed here: no plan without it was found to meet the constraints."
        return (
            "The worth of storage is not known: the search without it ended with no confirmed plan."
        )
    rival = "the best plan without it" if found.has_options else "building nothing"
    is_closed = without.result.status == best.result.status == "optimal"
    if not best.result.sites:
        if is_closed:
            why = f": it adds nothing to {rival}" if found.has_options else ""
            return f"Storage does not pay here{why}."
        return f"No plan with storage was found that beats {rival}."
    opening = "Storage is" if is_closed else "By the plans found so far, storage is"
    return f"{opening} worth {_amount(best, value)} against {rival}."


def certainty(found: Comparison) -> str:
    """What the two gaps leave open."""
    without, best, value = found.without_storage, found.everything, found.storage_value
    if value is None or not found.has_storage:
        return ""
    years = count(best.result.settings["horizon"]["years"], "year")
    said = f"Money is present value over {years}."
    if math.isinf(best.room) or math.isinf(without.room):
        return f"{said} A search has no bound, so the true worth may be far from this."
    low, high = max(value - without.room, 0), value + best.room
    kind = "proven" if without.result.bound_kind == best.result.bound_kind == "proven" else ""
    gaps = f"The {kind or 'estimated'} gaps"
    if high >= 1 and not best.result.sites:
        said += f" {gaps} leave room for a worth of {_amount(best, high)} at most."
    elif high - low >= 1:
        said += f" {gaps} leave room for a worth of {money(low)} to {_amount(best, high)}"
        said += ", so storage may not pay." if low <= 0 else "."
    elif not kind:
        said += " The gaps are estimates, so a better plan may exist on either side."
    if any(abs(each.result.objective - each.result.net_benefit) >= 1 for each in (without, best)):
        said += " The gaps are those of the optimiser's objective, not of the net benefit."
    return said


def remarks(found: Comparison) -> list[str]:
    said, best = [summary.break_even(found.storage_only.result)], found.everything.result
    unseen = [label for label in best.gains if label not in best.terms]
    if unseen and found.has_storage and not best.sites:
        said.append(
            f"The search does not see the gain of {listed(unseen)}, which is valued afterwards, so "
            "storage that it passed over may pay by that. `gridstow evaluate` values any plan."
        )
    if not found.has_options:
        said.append(
            "The study has no option beside storage, so no wire or capacitor competes with it. "
            "`gridstow plugins` lists the options."
        )
    if not found.has_storage:
        said.append("Add [storage] to the study to see what it is worth.")
    return list(filter(None, said))


def warnings(found: Comparison) -> list[str]:
    def own(each: Alternative) -> Iterable[str]:
        # Without a plan, the first is the reason for that.
        failures = each.result.failures.values() if each.plan else ()
        return *each.result.warnings[not each.plan :], *failures

    return _once(found, own)


def notices(found: Comparison) -> list[str]:
    return _once(found, lambda each: each.result.notices)


def _once(found: Comparison, own: Callable[[Alternative], Iterable[str]]) -> list[str]:
    """Each with the alternatives that it speaks of, unless that is all that have a plan."""
    about: dict[str, list[str]] = {}
    for each in found:
        for sentence in dict.fromkeys(own(each)):
            about.setdefault(sentence, []).append(each.title)
    planned = {each.title for each in found if each.plan}
    return [
        sentence if planned <= set(titles) else f"{listed(titles).capitalize()}: {sentence}"
        for sentence, titles in about.items()
    ]


def what(alternative: Alternative) -> str:
    """All that it builds, or why there is no plan."""
    result = alternative.result
    if not alternative.plan:
        return " ".join(result.warnings[0].split()).removesuffix(".") + "."
    years = sorted({order.year for order in build_out.orders(result)})
    spans = [range(year, year + 1) for year in years]
    if len(spans) > _MOST_YEARS_NAMED:
        spans[1:] = [range(years[1], years[-1] + 1)]
    said = [f"In {in_words(span)}, {build_out.in_words(result, span)}." for span in spans]
    return " ".join(said) or "Nothing is built."


def table(found: Comparison) -> list[list[str]]:
    """A column for each alternative. The first row is the heading, the last the net benefit."""
    currency = found.everything.result.currency
    names = ["Status", "Gap", "Spent in year 0", "Gains", "Costs", "Net benefit"]
    columns = [[currency, *names], *([each.title, *_figures(each)] for each in found)]
    return [list(row) for row in zip(*columns, strict=True)]


def _figures(alternative: Alternative) -> list[str]:
    result = alternative.result
    if not alternative.plan:
        return ["infeasible" if result.status == "infeasible" else "no plan found", *"–" * 5]
    now = sum(order.cost for order in build_out.orders(result) if order.year == 0)
    amounts = now, sum(result.gains.values()), sum(result.costs.values()), result.net_benefit
    return [_STATUSES.get(result.status, result.status), percent(result.gap), *map(money, amounts)]


def _amount(alternative: Alternative, amount: float) -> str:
    return f"{money(amount)} {alternative.result.currency}".strip()
