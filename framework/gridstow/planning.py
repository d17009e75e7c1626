"""The whole job: study → typical days → model → solver → plan → post-evaluators → result."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs

from gridstow.loading.fixed_plan import check_sites
from gridstow.loading.investments import check_investments
from gridstow.loading.load import check_plannable
from gridstow.output.result import Result
from gridstow.progress import Progress, Watch
from gridstow.results.appraisal import appraise
from gridstow.results.outcome import result_of
from gridstow.solve.break_even import with_break_even
from gridstow.solve.optimise import optimise
from gridstow.study.plan import Purchase, Scheme, Site
from gridstow.study.study import Study


def plan(study: Study, *, progress: Callable[[Progress], None] | None = None) -> Result:
    """Find the best plan, bound its gap, and value it.

    At the time limit or on Ctrl-C, the result holds the best plan so far. `progress` is called
    with an object that has `phase`, `objective`, `bound`, `gap`, `seconds` and `dispatches`.
    Raises `InfeasibleError` if no plan meets the constraints.
    """
    check_plannable(study)
    return _run(study, None, progress)


def evaluate(
    study: Study,
    sites: Iterable[Site | Purchase | Sequence[float | str]],
    *,
    investments: Iterable[Mapping[str, Any]] = (),
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Dispatch and value a plan of your own.

    Each site is a `Site`, or `(bus, energy_kwh, power_kva)` with the technology's name after it if
    there are several. A `Purchase` is an addition in a later build year. `investments` are like
    those of a result. The bound and the gap speak of this plan's dispatch only.
    """
    check_plannable(study)
    scheme = attrs.evolve(
        check_sites(study, sites), investments=check_investments(study, investments)
    )
    return _run(study, scheme, progress)


def _run(study: Study, sites: Scheme | None, progress: Callable[[Progress], None] | None) -> Result:
    after = Watch(math.inf, progress)
    outcome = optimise(study, sites, progress)
    if sites is None:
        outcome = with_break_even(study, outcome, progress)
    after.objective = outcome.plan.net_benefit + sum(outcome.plan.steering.values())
    after.bound = max(outcome.bound, after.objective)
    after.dispatches = outcome.solver["dispatches"]
    appraisal = appraise(study, outcome.plan, announce=lambda label: after.tell(f"running {label}"))
    return Result.of(result_of(study, outcome, appraisal))
