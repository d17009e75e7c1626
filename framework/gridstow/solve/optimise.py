"""From a study to a plan and its proof: build, solve, and let the plugins refine."""

import time
from collections.abc import Callable, Sequence

import attrs
import numpy as np
import pyomo.environ as pyo

from gridstow.arrays import Floats
from gridstow.errors import GridstowError, InfeasibleError, InputError
from gridstow.extension.base import ModelPlugin
from gridstow.extension.calling import blame, estimate, expect, title
from gridstow.extension.evaluation import Evaluation
from gridstow.model.build import Model, build_model
from gridstow.model.values import load_operation, load_variables, read_plan
from gridstow.network.linear import LinearFlow
from gridstow.results.appraisal import checked
from gridstow.results.outcome import Outcome
from gridstow.results.plan import Plan, Site
from gridstow.results.result import Status
from gridstow.solve.at_rest import check_gains_at_rest
from gridstow.solve.compile import Compiled, compile_model
from gridstow.solve.conic import NotConvexError
from gridstow.solve.decomposition import decompose
from gridstow.solve.direct import solve_direct
from gridstow.solve.solution import Solution
from gridstow.solve.watch import Progress, Watch, relative_gap
from gridstow.study.given import departures
from gridstow.study.settings import Storage
from gridstow.study.study import Study

_ROUNDS = 8
_SMALL_FOR_DIRECT = 1500  # sites × slots


def optimise(
    study: Study, sites: Sequence[Site] | None, progress: Callable[[Progress], None] | None = None
) -> Outcome:
    """The best plan, or the best dispatch of the given `sites`."""
    watch = Watch(study.solver.time_limit_s, progress)
    with watch.catching_ctrl_c():
        return _Run(study, sites, watch).outcome()


def check_model(study: Study) -> tuple[str, ...]:
    """Build the model without solving it, so that its faults show. Returns notices."""
    run = _Run(study, None, Watch(np.inf))
    run.prepare(study, first=True)
    return tuple(run.notices)


class _Run:
    def __init__(self, study: Study, sites: Sequence[Site] | None, watch: Watch) -> None:
        self._study, self._watch = study, watch
        self._typical, self._linear = estimate(study), LinearFlow(study.network)
        self._sites = _candidate_sites(study, sites or ())
        self._given = None if sites is None else _sizes(self._sites, sites)
        self._build_s = self._solve_s = 0.0
        self.notices = departures(study, sites or ())

    def outcome(self) -> Outcome:
        study, starts, watch = self._study, [], self._watch
        unsettled: dict[str, ModelPlugin] = {}
        for number in range(1, _ROUNDS + 1):
            try:
                model, solution = self._solve(study, starts)
            except GridstowError as error:
                # Out of time in a later round, the earlier round's plan stands, with a warning.
                if isinstance(error, InfeasibleError) or not (starts and watch.over):
                    raise
                break
            plan, starts = _plan_of(model, solution), [solution.sizes]
            watch.tell("checking the plan")
            unsettled = _refinements(model, plan)
            if not unsettled or watch.over:
                break
            study = attrs.evolve(study, plugins={**study.plugins, **unsettled})
        status = self._status(solution, settled=not unsettled)
        return Outcome(
            plan=plan,
            status=status,
            bound=solution.bound,
            solver={
                "method": solution.method,
                "seconds": self._solve_s,
                "build_seconds": self._build_s,
                "dispatches": watch.dispatches,
                "rounds": number,
                "plan_given": self._given is not None,
            },
            reports=_reports(model, plan),
            notices=tuple(dict.fromkeys([*self.notices, *solution.notices])),
            warnings=tuple(
                f"The {title(study, label)} has not confirmed this plan, after {number} of at most "
                f"{_ROUNDS} rounds. Do not rely on its figures or its limits."
                for label in unsettled
            ),
        )

    def prepare(self, study: Study, first: bool) -> tuple[Model, Compiled | None]:
        start = time.perf_counter()
        self._watch.tell("building the model")
        model = build_model(study, self._typical, self._linear, self._sites)
        compiled = None
        try:
            compiled = compile_model(model)
        except NotConvexError as reason:
            if study.solver.method == "decomposition":
                raise InputError(
                    f'{study.source}: solver.method is "decomposition", which cannot take the '
                    f'{reason}; set it to "auto", or make the plugin convex'
                ) from None
            self.notices.append(
                f"Solved by `direct`, which is slow beyond a few candidates, because of the {reason}."
            )
        if first:
            check_gains_at_rest(model)
        self._build_s += time.perf_counter() - start
        return model, compiled

    def _solve(self, study: Study, starts: list[Floats]) -> tuple[Model, Solution]:
        model, compiled = self.prepare(study, first=not starts)
        watch, start = self._watch, time.perf_counter()
        watch.objective, watch.bound = -np.inf, np.inf
        if compiled and study.solver.method != "direct":
            solution = decompose(model, compiled, self._given, starts, watch)
            is_small = len(self._sites) * model.slot_count <= _SMALL_FOR_DIRECT
            is_open = relative_gap(solution.value, solution.bound) > study.solver.gap
            if is_open and is_small and not watch.over and study.solver.method == "auto":
                solution = self._direct(model, solution)
        else:
            solution = self._direct(model, None)
        self._solve_s += time.perf_counter() - start
        return model, solution

    def _direct(self, model: Model, known: Solution | None) -> Solution:
        """Solve directly. `known` is a solution that stands unless this finds a better one."""
        if known is None and self._given is None:
            known = _nothing_installed(model, self._typical, self._linear, self._sites)
        try:
            found = solve_direct(model, self._given, self._watch)
        except GridstowError:
            if known is None or not self._watch.over:
                raise
            return known
        if known is None:
            return found
        best = found if found.value > known.value else known
        return attrs.evolve(best, bound=min(found.bound, known.bound))

    def _status(self, solution: Solution, settled: bool) -> Status:
        gap = relative_gap(solution.value, solution.bound)
        if gap <= self._study.solver.gap and settled:
            return "optimal"
        if not self._watch.over and settled:
            self.notices.append(
                "The search ended early with its gap open, as more time would not close it. The "
                "bound lets a site charge and discharge in one hour, which the schedule never does."
            )
        return "interrupted" if self._watch.interrupted else "time_limit"


def _nothing_installed(model: Model, *parts: object) -> Solution | None:
    """The empty plan, if the constraints allow it: what stands if SCIP finds nothing in time."""
    fresh = build_model(model.study, *parts)  # type: ignore[arg-type]
    try:
        found = solve_direct(fresh, np.zeros((3, len(fresh.view.site_bus))), Watch(20))
    except GridstowError:
        return None
    variables = [model.root.find_component(pyo.ComponentUID(each)) for each in found.variables]
    return attrs.evolve(found, bound=np.inf, variables=variables)


def _candidate_sites(study: Study, given: Sequence[Site]) -> list[tuple[int, Storage]]:
    sites = []
    for kind in study.technologies:
        buses = {*(kind.candidates or ()), *(s.bus for s in given if s.technology == kind.name)}
        sites += [(bus, kind) for bus in buses]
    return sorted(sites, key=lambda site: site[0])


def _sizes(sites: list[tuple[int, Storage]], given: Sequence[Site]) -> Floats:
    sizes = np.zeros((3, len(sites)))
    by_place = {(site.bus, site.technology): site for site in given}
    for n, (bus, kind) in enumerate(sites):
        if site := by_place.get((bus, kind.name)):
            sizes[:, n] = site.energy_kwh / kind.module_kwh, site.power_kva / kind.module_kva, 1
    return sizes


def _plan_of(model: Model, solution: Solution) -> Plan:
    load_operation(model, solution.sizes, solution.operation)
    load_variables(solution.variables, solution.values)
    plan = read_plan(model, solution.sizes, solution.operation)
    amounts = [*plan.gains.values(), *plan.costs.values()]
    turnover = sum(abs(each.present_value) for each in amounts) + sum(
        map(abs, plan.steering.values())
    )
    objective = plan.net_benefit + sum(plan.steering.values())
    if not abs(objective - solution.value) <= 0.5 + 1e-4 * turnover:
        raise GridstowError(
            f"the terms add up to {objective:,.1f}, but the solver found {solution.value:,.1f}; "
            "no result is written. Check the plugins for very large or very small numbers"
        )
    return plan


def _refinements(model: Model, plan: Plan) -> dict[str, ModelPlugin]:
    refined = {}
    for label, block in model.blocks.items():
        plugin = model.study.plugins[label]
        assert isinstance(plugin, ModelPlugin)
        with blame(model.study, label, "refine"):
            answer = plugin.refine(block, model.view, plan)
        if answer is not None:
            fix = "return a corrected copy of the plugin, or None"
            refined[label] = expect(model.study, label, "refine", answer, type(plugin), fix)
    return refined


def _reports(model: Model, plan: Plan) -> dict[str, Evaluation]:
    reports = {}
    for label, block in model.blocks.items():
        plugin = model.study.plugins[label]
        assert isinstance(plugin, ModelPlugin)
        with blame(model.study, label, "report"):
            answer = plugin.report(block, model.view, plan)
        if answer is not None:
            reports[label] = checked(model.study, label, answer, plan, may_gain=False)
    return reports
