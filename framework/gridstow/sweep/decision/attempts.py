"""The solves that a decision is made of. A worker does each, and answers in plain data."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs

from gridstow.errors import InfeasibleError, InputError
from gridstow.fields import unstructure
from gridstow.loading.fixed_plan import check_sites
from gridstow.loading.investments import check_investments
from gridstow.output import stored
from gridstow.output.result import Result
from gridstow.progress import relative_gap
from gridstow.results.appraisal import appraise
from gridstow.results.outcome import Outcome, result_of
from gridstow.solve.break_even import with_break_even
from gridstow.solve.optimise import optimise, optimise_scenarios
from gridstow.solve.program.solution import NoPlanYetError
from gridstow.study.measures import Investment, key_of, standing
from gridstow.study.plan import Purchase, Scheme
from gridstow.study.study import Study
from gridstow.sweep.tasks import brought_home

# A result's purchases and investments, without the prices, which differ between scenarios.
Bought: TypeAlias = Mapping[str, Sequence[Mapping[str, Any]]]


@attrs.frozen(kw_only=True, eq=False)
class Attempt:
    """A result for each scenario of a solve; or none, and why."""

    status: str  # a result's, or "unsolved" if time ran out first, or "failed"
    results: tuple[Result, ...] = ()
    bound: float = math.inf
    is_confirmed: bool = False  # by every plugin that checks plans
    reason: str = ""
    is_exact: bool = True  # false if "infeasible" rests on a linearisation

    @classmethod
    def of(cls, answer: Mapping[str, Any], studies: Sequence[Study]) -> "Attempt":
        results = tuple(map(_unpacked, answer.get("results", ()), studies))
        return cls(**{**answer, "results": results})


def bought(result: Result, until_year: float = math.inf) -> Bought:
    lists = {"purchases": unstructure(result.purchases), "investments": result.investments}
    return {
        name: [
            {key: value for key, value in each.items() if key != "cost"}
            for each in entries
            if each["year"] < until_year
        ]
        for name, entries in lists.items()
    }


def is_whole(answer: Mapping[str, Any]) -> bool:
    """Whether nothing failed that another try might mend."""
    return not any(e["result"]["failures"] or e["problems"] for e in answer.get("results", ()))


def plan_alone(study: Study, wants_break_even: bool = False) -> dict[str, Any]:
    def solve() -> list[Outcome]:
        outcome = optimise(study, None)
        return [with_break_even(study, outcome) if wants_break_even else outcome]

    return _answer([study], solve)


def plan_after(study: Study, now: Bought, starts: Sequence[Bought]) -> dict[str, Any]:
    """The best plan that builds `now` in year 0."""
    try:
        given = attrs.evolve(_scheme(study, now), until_year=1)
    except InputError as error:
        return {"status": "infeasible", "reason": str(error)}
    hints = [_on_top(study, given, _scheme(study, each)) for each in starts]
    return _answer([study], lambda: [optimise(study, given, None, hints)])


def plan_together(
    first: Study, weights: Sequence[float], starts: Sequence[Sequence[Bought]], *others: Study
) -> dict[str, Any]:
    """The best plans that share their year 0. A start has a plan for each scenario."""
    studies = [first, *others]
    hints = [list(map(_scheme, studies, each)) for each in starts]
    solver = attrs.evolve(first.solver, time_limit_s=first.solver.time_limit_s * len(studies))
    longer = [attrs.evolve(each, solver=solver) for each in studies]

    def solve() -> list[Outcome]:
        return optimise_scenarios(longer, weights, None, hints)

    return _answer(studies, solve, weights)


def _answer(
    studies: Sequence[Study], solve: Callable[[], list[Outcome]], weights: Sequence[float] = (1.0,)
) -> dict[str, Any]:
    try:
        outcomes = solve()
    except InfeasibleError as error:
        return {"status": "infeasible", "reason": str(error), "is_exact": error.is_proven}
    except NoPlanYetError as error:
        if error.interrupted:
            raise KeyboardInterrupt from None
        return {"status": "unsolved", "reason": str(error)}
    first = outcomes[0]
    if first.status == "interrupted":
        raise KeyboardInterrupt
    values = [each.plan.net_benefit + sum(each.plan.steering.values()) for each in outcomes]
    room = first.bound - sum(w * value for w, value in zip(weights, values, strict=True))
    results = []
    for study, outcome, weight, value in zip(studies, outcomes, weights, values, strict=True):
        if len(studies) > 1:
            # With this year 0, all the room under the joint bound may be one scenario's.
            bound = value + room / weight
            is_proven = outcome.is_confirmed and relative_gap(value, bound) <= study.solver.gap
            status = "optimal" if is_proven else "time_limit"
            outcome = attrs.evolve(outcome, bound=bound, status=status)  # type: ignore[arg-type]
        results.append(_packed(study, outcome))
    return {
        "status": first.status,
        "results": results,
        "bound": first.bound,
        "is_confirmed": all(each.is_confirmed for each in outcomes),
    }


def _packed(study: Study, outcome: Outcome) -> dict[str, Any]:
    appraisal = appraise(study, outcome.plan)
    if appraisal.is_interrupted:
        raise KeyboardInterrupt
    result = result_of(study, outcome, appraisal)
    context = result.context
    assert context
    return {
        "result": stored.to_document(result, [context.network_file]),
        "network": context.network_json,
        "networks": context.networks,
        "problems": context.problems,
    }


def _unpacked(packed: Mapping[str, Any], study: Study) -> Result:
    result = stored.from_document(packed["result"], packed["network"])
    assert result.context
    context = attrs.evolve(
        result.context, networks=packed["networks"], problems=tuple(packed["problems"])
    )
    return brought_home(Result.of(attrs.evolve(result, context=context)), study)


def _scheme(study: Study, plan: Bought) -> Scheme:
    investments = check_investments(study, plan["investments"])
    return attrs.evolve(check_sites(study, plan["purchases"]), investments=investments)


def _on_top(study: Study, now: Scheme, other: Scheme) -> Scheme:
    """`now`, and in each later period whatever `other` has beyond it."""
    purchases, investments = list(now.purchases), list(now.investments)
    for year in (period.start for period in study.horizon.periods[1:]):
        sites = {(s.bus, s.technology): s for s in Scheme(tuple(purchases)).sites_in(year)}
        for site in other.sites_in(year):
            had = sites.get((site.bus, site.technology))
            kwh = max(site.energy_kwh - (had.energy_kwh if had else 0), 0)
            kva = max(site.power_kva - (had.power_kva if had else 0), 0)
            purchases.append(Purchase(year, site.bus, kwh, kva, site.technology))
        wanted = [each for each in other.investments if each.year <= year]
        labels = {each.measure: each.plugin for each in wanted}
        for measure, units in standing(wanted).items():
            key = key_of(labels[measure], measure)
            units -= sum(e.units for e in investments if key_of(e.plugin, e.measure) == key)
            if units > 0:
                more = Investment(plugin=labels[measure], measure=measure, year=year, units=units)
                investments.append(more)
    return Scheme(tuple(purchases), tuple(investments))
