"""Three searches, after which each alternative takes the best of the plans that it allows."""

import logging
import math
from collections.abc import Mapping

import attrs

from gridstow.alternatives.comparison import TITLES, Alternative, Comparison
from gridstow.errors import GridstowError, InfeasibleError, InputError
from gridstow.extension.base import Option
from gridstow.output.result import Result
from gridstow.progress import Progress, Watch, relative_gap
from gridstow.results.appraisal import Appraisal, appraise, with_gains
from gridstow.results.outcome import Outcome, infeasible_result, result_of
from gridstow.results.result import Status
from gridstow.solve.break_even import with_break_even
from gridstow.solve.optimise import Listener, optimise
from gridstow.solve.program.solution import NoPlanYetError
from gridstow.study.costs import COST_KINDS
from gridstow.study.plan import Amount, Plan, Scheme
from gridstow.study.study import Study

_MISSES_TOLD = 2


@attrs.frozen
class _NoPlan:
    status: Status
    reason: str
    is_proven: bool = False
    is_failure: bool = False


@attrs.frozen(eq=False)
class _Valued:
    """A plan, by the alternative whose search found it."""

    finder: str
    outcome: Outcome
    appraisal: Appraisal
    net_benefit: float


def compare(study: Study, progress: Listener = None) -> Comparison:
    """Each search has the study's time limit. Ctrl-C ends one, and skips those after it."""
    options = _options(study)
    kept = {label: each for label, each in study.plugins.items() if label not in options}
    packages = {label: study.packages[label] for label in kept}
    no_storage = attrs.evolve(study, technologies=()) if study.technologies else study
    no_options = attrs.evolve(study, plugins=kept, packages=packages) if options else study
    studies = dict(zip(TITLES, (no_storage, no_options, study), strict=True))
    found = _searched(studies, progress)
    plans = _valued(studies, found, progress)
    best = {name: _best(name, own, plans) for name, own in studies.items()}
    outcomes = {
        name: _adopted(studies[name], name, found[name], each)
        for name, each in best.items()
        if each
    }
    # How far storage is from paying says something only if nothing else is worth building.
    if len(outcomes) == 3 and outcomes["everything"].plan.builds_nothing:
        even = with_break_even(no_options, outcomes["storage_only"], progress)
        outcomes |= {name: even for name, own in studies.items() if own is no_options}
    alternatives = {}
    for name, own in studies.items():
        if chosen := best[name]:
            result = result_of(own, outcomes[name], chosen.appraisal)
            if isinstance(ended := found[name], _NoPlan) and ended.is_failure:
                result = attrs.evolve(result, warnings=(*result.warnings, ended.reason))
            plan = with_gains(own, outcomes[name].plan, chosen.appraisal.evaluations)
            alternatives[name] = Alternative(name, Result.of(result), plan)
        else:
            missed = found[name]
            assert isinstance(missed, _NoPlan)
            result = infeasible_result(own, missed.reason, missed.is_proven)
            failures = {"the search": missed.reason} if missed.is_failure else {}
            result = attrs.evolve(result, status=missed.status, failures=failures)
            alternatives[name] = Alternative(name, Result.of(result), None)
    return Comparison(
        **alternatives,
        has_storage=bool(study.technologies),
        has_options=bool(options),
        discount=study.horizon.discount,
    )


def _searched(studies: Mapping[str, Study], progress: Listener) -> dict[str, Outcome | _NoPlan]:
    found: dict[str, Outcome | _NoPlan] = {}
    for name, study in studies.items():
        if same := [other for other in found if studies[other] is study]:
            found[name] = found[same[0]]
        elif any(each.status == "interrupted" for each in found.values()):
            found[name] = _NoPlan("interrupted", "The run was interrupted before this search.")
        else:
            plans = [each.plan for each in found.values() if isinstance(each, Outcome)]
            starts = [Scheme(p.purchases, p.investments) for p in plans if _allows(study, p)]
            try:
                found[name] = _if_confirmed(optimise(study, None, _named(name, progress), starts))
            except InfeasibleError as error:
                found[name] = _NoPlan("infeasible", str(error), error.is_proven)
            except NoPlanYetError as error:
                said = f"{str(error)[0].upper()}{str(error)[1:]}."
                found[name] = _NoPlan("interrupted" if error.interrupted else "time_limit", said)
            except InputError:
                raise
            except Exception as error:  # the other alternatives are worth having all the same
                logging.getLogger("gridstow").debug("%s failed", name, exc_info=True)
                cause = (
                    error
                    if isinstance(error, GridstowError)
                    else f"{type(error).__name__}: {error}"
                )
                said = f"The search for {name} failed: {cause}"
                found[name] = _NoPlan("time_limit", said, is_failure=True)
    return found


def _if_confirmed(outcome: Outcome) -> Outcome | _NoPlan:
    """A plan that a plugin refuses is not compared. Only what it misses is told."""
    if outcome.is_confirmed:
        return outcome
    missed = [said for each in outcome.reports.values() for said in each.warnings]
    told = outcome.left or (*missed[:_MISSES_TOLD], *outcome.warnings)
    return _NoPlan(outcome.status, " ".join(["No confirmed plan was found.", *told]))


def _valued(
    studies: Mapping[str, Study], found: Mapping[str, Outcome | _NoPlan], progress: Listener
) -> list[_Valued]:
    """A plan that several searches found is appraised once, with its best schedule."""
    outcomes = {name: each for name, each in found.items() if isinstance(each, Outcome)}
    plans: list[_Valued] = []
    for name in sorted(outcomes, key=lambda k: -_aim(outcomes[k])):
        study, plan = studies[name], outcomes[name].plan
        if any(_bought(each.outcome.plan) == _bought(plan) for each in plans):
            continue
        watch = Watch(math.inf, _named(name, progress))
        appraisal = appraise(study, plan, announce=lambda k, w=watch: w.tell(f"running {k}"))  # type: ignore[misc]
        net_benefit = with_gains(study, plan, appraisal.evaluations).net_benefit
        plans.append(_Valued(name, outcomes[name], appraisal, net_benefit))
    return plans


def _best(name: str, study: Study, plans: list[_Valued]) -> _Valued | None:
    """By net benefit, since that is what is compared."""
    return max(
        (each for each in plans if _allows(study, each.outcome.plan)),
        key=lambda each: (each.net_benefit, each.finder == name),
        default=None,
    )


def _adopted(study: Study, name: str, own: Outcome | _NoPlan, chosen: _Valued) -> Outcome:
    """A plan under the bound of this alternative's own search."""
    theirs = chosen.outcome
    if theirs is own:
        return own
    nothing = Amount.of_years([0.0] * study.horizon.years, study.horizon.discount)
    costs = {kind: each for kind, each in theirs.plan.costs.items() if kind in COST_KINDS}
    costs |= {label: theirs.plan.costs.get(label, nothing) for label in _options(study)}
    plan = attrs.evolve(theirs.plan, costs=costs)
    said = f"This plan comes from the search for {chosen.finder}"
    if isinstance(own, _NoPlan):
        status: Status = "interrupted" if own.status == "interrupted" else "time_limit"
        notices = (*theirs.notices, f"{said}; that for {name} found none.")
        theirs = attrs.evolve(theirs, bound=math.inf, bound_kind="estimated")
        return attrs.evolve(theirs, plan=plan, status=status, notices=notices)
    notices, status = own.notices, own.status
    if _bought(own.plan) != _bought(plan):
        notices += (f"{said}. Its net benefit is no lower than that of the search for {name}.",)
    if relative_gap(_aim(theirs), own.bound) <= study.solver.gap:
        status = "optimal"
    elif status == "optimal":
        status = "time_limit"
        notices += (
            "The gap is open because it is that of the objective, by which another plan is "
            "better. Steering terms and post-evaluators set the net benefit apart from that.",
        )
    theirs = attrs.evolve(theirs, bound=own.bound, bound_kind=own.bound_kind)
    return attrs.evolve(theirs, plan=plan, status=status, solver=own.solver, notices=notices)


def _options(study: Study) -> list[str]:
    return [label for label, plugin in study.plugins.items() if isinstance(plugin, Option)]


def _allows(study: Study, plan: Plan) -> bool:
    has_storage = bool(study.technologies) or not plan.sites
    return has_storage and all(each.plugin in study.plugins for each in plan.investments)


def _bought(plan: Plan) -> object:
    return plan.purchases, [each.figures for each in plan.investments]


def _aim(outcome: Outcome) -> float:
    """The objective."""
    return outcome.plan.net_benefit + sum(outcome.plan.steering.values())


def _named(name: str, progress: Listener) -> Listener:
    def tell(state: Progress) -> None:
        if progress:
            progress(attrs.evolve(state, phase=f"{TITLES[name].lower()}: {state.phase}"))

    return tell
