"""A decision as data: year 0, what follows it, and how it stands beside the other choices."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from gridstow.loading.scenarios import Future
from gridstow.output.result import Result
from gridstow.progress import relative_gap
from gridstow.results.result import BoundKind, Status
from gridstow.study.plan import Scheme, Site
from gridstow.sweep.decision.search import Opening, Search


@attrs.frozen(kw_only=True, eq=False)
class Choice:
    """A year 0, with each scenario planned as well as it can be after it."""

    title: str
    result: Result  # one that has this year 0
    regrets: Mapping[str, float | str]  # by scenario; a status where there is no plan to count
    expected_regret: float | None


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Decision:
    """Money is present value."""

    name: str
    currency: str
    status: Status
    sites: tuple[Site, ...]  # of year 0
    investments: tuple[Mapping[str, Any], ...]  # likewise, each at its expected cost
    expected_net_benefit: float
    expected_objective: float
    bound: float | None
    bound_kind: BoundKind
    confirmed: bool  # in every scenario
    gap: float | None
    scenarios: tuple[Mapping[str, Any], ...]  # as in decision.json
    value_of_information: float
    results: Mapping[str, Result]  # by scenario
    futures: Sequence[Future]
    choices: tuple[Choice, ...]  # the decision first
    storage_value: float | None  # None if there is no storage, or no decision without it
    without_storage: str  # how that solve ended; empty if it was not needed
    without_storage_gap: float | None
    notices: tuple[str, ...]
    warnings: tuple[str, ...]
    failures: tuple[str, ...]

    def __repr__(self) -> str:
        return (
            f"<Decision {self.name!r}: {self.status}, {len(self.scenarios)} scenarios, "
            f"expected net benefit {self.expected_net_benefit:,.0f}>"
        )


def decision_of(search: Search) -> Decision:
    chosen, study, futures = search.best, search.study, search.futures
    assert chosen
    results = dict(zip((each.name for each in futures), search.results_of(chosen), strict=True))
    alone = {name: search.best_alone(name).net_benefit for name in results}
    objective = search.expected(each.objective for each in results.values())
    net_benefit = search.expected(each.net_benefit for each in results.values())
    bound = search.bound if math.isfinite(search.bound) else None
    confirmed = all(each.confirmed for each in results.values())
    storage_value, without_gap = _storage_value(search, net_benefit) if confirmed else (None, None)
    return Decision(
        name=study.name,
        currency=study.currency,
        status="optimal" if search.is_proven else "time_limit",
        sites=Scheme(results[futures[0].name].purchases).sites_in(0),
        investments=_investments(search, list(results.values())),
        expected_net_benefit=net_benefit,
        expected_objective=objective,
        bound=bound,
        confirmed=confirmed,
        bound_kind="proven" if search.is_exact else "estimated",
        gap=None if bound is None else relative_gap(objective, bound),
        scenarios=tuple(
            {
                "name": each.name,
                "weight": each.weight,
                "net_benefit": results[each.name].net_benefit,
                "best_net_benefit": alone[each.name],
                "regret": alone[each.name] - results[each.name].net_benefit,
            }
            for each in futures
        ),
        value_of_information=search.expected(alone.values()) - net_benefit,
        results={name: _marked(each, len(futures)) for name, each in results.items()},
        futures=futures,
        choices=tuple(_choices(search, chosen, alone)),
        storage_value=storage_value,
        without_storage=_how_it_ended(search),
        without_storage_gap=without_gap,
        notices=tuple(dict.fromkeys([*search.notices, *_by_scenario(results, "notices")])),
        warnings=(*_doubts(search), *_by_scenario(results, "warnings")),
        failures=(
            *search.failures,
            *(f'In "{k}": {why}' for k, each in results.items() for why in each.failures.values()),
        ),
    )


def _marked(result: Result, scenarios: int) -> Result:
    """Its bound speaks only of the plans that have its year 0."""
    solver = {**result.solver, "year_0_shared": True}
    return attrs.evolve(result, solver=solver) if scenarios > 1 else result


def _investments(search: Search, results: Sequence[Result]) -> tuple[dict[str, Any], ...]:
    def cost_in(result: Result, made: Mapping[str, Any]) -> float:
        same = (e for e in result.investments if {**e, "cost": 0} == {**made, "cost": 0})
        return float(next(same, made)["cost"])

    return tuple(
        {**made, "cost": round(search.expected(cost_in(each, made) for each in results), 6)}
        for made in results[0].investments
        if made["year"] == 0
    )


def _choices(search: Search, chosen: Opening, alone: Mapping[str, float]) -> list[Choice]:
    titled = [("This decision", chosen)]
    titled += [(f"Plan for {k}", search.opening_of(e.results[0])) for k, e in search.own.items()]
    titled += [("Plan for the mean", search.mean)] if search.mean else []
    choices = []
    for title, opening in titled:
        regrets: dict[str, float | str] = {}
        for name, best in alone.items():
            after = opening.after[name]
            if not after.results:
                regrets[name] = after.status
            elif not after.is_confirmed and opening is not chosen:
                regrets[name] = "unsolved"
            else:
                regrets[name] = best - after.results[0].net_benefit
        amounts = [each for each in regrets.values() if not isinstance(each, str)]
        expected = search.expected(amounts) if len(amounts) == len(regrets) else None
        choices.append(
            Choice(title=title, result=opening.first, regrets=regrets, expected_regret=expected)
        )
    return choices


def _how_it_ended(search: Search) -> str:
    if not (without := search.without):
        return ""
    return "unsolved" if without.results and not without.is_confirmed else without.status


def _storage_value(search: Search, net_benefit: float) -> tuple[float | None, float | None]:
    """And the gap of the decision without storage."""
    without = search.without
    if without is None:
        return 0.0 if search.study.technologies else None, None
    if not without.is_confirmed:
        return None, None
    gap = relative_gap(search.expected(each.objective for each in without.results), without.bound)
    value = net_benefit - search.expected(each.net_benefit for each in without.results)
    return value, gap if math.isfinite(gap) else None


def _doubts(search: Search) -> list[str]:
    return [
        f'The search for "{name}" by itself stopped before it reached the gap, so its regrets may '
        "be higher than is shown."
        for name, each in search.own.items()
        if each.status != "optimal"
    ]


def _by_scenario(results: Mapping[str, Result], kind: str) -> list[str]:
    """Each sentence once, with its scenarios unless it is of them all."""
    whose: dict[str, list[str]] = {}
    for name, result in results.items():
        for sentence in dict.fromkeys(getattr(result, kind)):
            whose.setdefault(sentence, []).append(f'"{name}"')
    return [
        sentence if len(names) == len(results) else f"In {', '.join(names)}: {sentence}"
        for sentence, names in whose.items()
    ]
