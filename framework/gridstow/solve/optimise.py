"""From a study to a plan and its proof: build, solve, and let the plugins refine."""

import math
import time
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from gridstow.arrays import Floats
from gridstow.errors import GridstowError, InfeasibleError, InputError, PluginError, Problems
from gridstow.extension.base import SecurityConstraint
from gridstow.extension.calling import blame, title
from gridstow.model.view import Stock
from gridstow.progress import OutOfTimeError, Progress, Watch, relative_gap
from gridstow.results.outcome import Outcome
from gridstow.results.result import Status
from gridstow.solve.decomposition import Decomposition
from gridstow.solve.direct.whole_model import nothing_installed, solve_direct
from gridstow.solve.formulation.stage import Stage
from gridstow.solve.joint import Joint
from gridstow.solve.program.compile import Compiled
from gridstow.solve.program.scip import SolverError
from gridstow.solve.program.solution import NoPlanYetError, StagedSolution
from gridstow.solve.review import Review, read, review, whole_plan, whole_reports
from gridstow.solve.scenario import PeriodModel, Scenario, refines
from gridstow.study.plan import Plan, Scheme, Site
from gridstow.study.study import Study

_ROUNDS = 20  # of corrections; twice as many with several stages, and five times with measures
_GRACE_S = 10  # for constructing a first plan, however short the time limit
_VALUING_S = 3600  # the same, for valuing it
_BUILDS_TO_START = 2
_AFTERWARDS_S = 1  # a model that takes longer to build gets no extras once the time is up
_SMALL_FOR_DIRECT = 1500  # sites × slots

Listener = Callable[[Progress], None] | None


def optimise(
    study: Study,
    given: Scheme | Sequence[Site] | None,
    progress: Listener = None,
    starts: Sequence[Scheme] = (),
) -> Outcome:
    """The best plan, or the best dispatch of what is `given`. `starts` are tried first."""
    watch = Watch(study.solver.time_limit_s, progress)
    scheme = given if given is None or isinstance(given, Scheme) else Scheme.of_sites(given)
    with watch.catching_ctrl_c():
        return _Run([Scenario(study, scheme)], watch, [[each] for each in starts]).outcomes()[0]


def optimise_scenarios(
    studies: Sequence[Study],
    weights: Sequence[float],
    progress: Listener = None,
    starts: Sequence[Sequence[Scheme]] = (),
) -> list[Outcome]:
    """The plans with the highest weighted objective that all build the same in year 0.

    Each outcome has the bound on that weighted objective. A start is a scheme for each study.
    """
    watch = Watch(studies[0].solver.time_limit_s, progress)
    with watch.catching_ctrl_c():
        scenarios = [Scenario(s, None, weight) for s, weight in zip(studies, weights, strict=True)]
        return _Run(scenarios, watch, starts).outcomes()


def check_model(study: Study, progress: Listener = None) -> tuple[list[str], list[str]]:
    """Build the model without solving it, so that its faults show. Returns notices and warnings."""
    tell, warnings, problems = Watch(math.inf, progress).mention, list[str](), Problems()
    for label, plugin in study.plugins.items():
        if isinstance(plugin, SecurityConstraint):
            with (
                problems.collect(f"{study.source}: plugins.{label}."),
                blame(study, label, "doubts"),
            ):
                warnings += plugin.doubts(study, tell)
    problems.raise_if_any()
    scenario = Scenario(study, None)
    for period in scenario.periods:
        period.state.tell, period.state.is_dry_run = tell, True
    scenario.prepare()
    return list(dict.fromkeys(scenario.notices)), warnings


@attrs.frozen(eq=False)
class _Reviewed:
    value: float
    stages: list[Review]

    @property
    def is_refused(self) -> bool:
        return any(each.refined for each in self.stages)


class _Run:
    def __init__(
        self, scenarios: Sequence[Scenario], watch: Watch, starts: Sequence[Sequence[Scheme]]
    ) -> None:
        self._scenarios, self._watch = scenarios, watch
        self._starts = [
            [
                p.stock_of(one)
                for each, one in zip(scenarios, start, strict=True)
                for p in each.periods
            ]
            for start in starts
        ]
        self._solver = scenarios[0].study.solver
        self._periods = [period for each in scenarios for period in each.periods]
        self._most_rounds = _ROUNDS * min(len(self._periods), 2)
        self._most_rounds *= 5 if scenarios[0].offered.measures else 1
        self._alone: Decomposition | None = None
        self._joint = Joint(watch)
        self._build_s, self._rounds, self._last_build_s = 0.0, 0, 0.0
        self._last: _Reviewed | None = None
        self._accepted: _Reviewed | None = None  # by every plugin
        self._bound = self._first_plan_s = math.inf
        plugins = sorted(scenarios[0].study.plugins.items())
        self._proposers = {k: each for k, each in plugins if isinstance(each, SecurityConstraint)}
        self._left: list[str] = []  # what no constructed plan could mend
        self._refusal: list[str] = []  # why the last of them was not accepted
        self._is_refuted = False  # the model allows no plan, but one is accepted
        self._has_candidate = False  # a plan that is being valued or checked
        for period in self._periods:
            period.state.tell = self._tell

    def _tell(self, doing: str) -> None:
        """A plugin's progress. Once the time is up its step ends, unless a plan hangs on it."""
        self._watch.mention(doing)
        has_grace = self._watch.seconds < _GRACE_S and not self._watch.interrupted
        may_bring_plan = has_grace or self._has_candidate or not self._proposers
        if self._watch.is_up and (self._accepted or not may_bring_plan):
            raise OutOfTimeError

    def _first_plans(self) -> None:
        """Value the starts and what the constraints propose, so that a plan is soon in hand."""
        study, periods = self._scenarios[0].study, self._periods
        if not self._proposers or all(period.given for period in periods):
            return
        for stocks in self._starts:
            self._value(stocks)
        views = [period.bare_view() for period in periods]
        # Scenarios share their year 0, which no proposal for one of them would heed.
        for label, plugin in self._proposers.items() if len(self._scenarios) == 1 else ():
            proposals = iter(plugin.propose(views))
            while True:
                for period in periods:
                    period.state.given, period.state.label = period.given, label
                problems, found = Problems(), None
                with (
                    problems.collect(f"{study.source}: plugins.{label}."),
                    blame(study, label, "propose"),
                ):
                    found = next(proposals, None)
                problems.raise_if_any()
                if found is None:
                    break
                if isinstance(found, str):
                    self._left.append(f"  {label}: {found}")
                else:
                    self._left.clear()
                    self._value(found)

    def _value(self, stocks: Sequence[Stock]) -> None:
        """Dispatch a plan, and keep it if it is the best that every plugin has accepted."""
        pairs, watch = list(zip(self._periods, stocks, strict=True)), self._watch
        if self._accepted and all(
            np.array_equal(period.as_vector(stock), each.stock)
            for (period, stock), each in zip(pairs, self._accepted.stages, strict=True)
        ):
            return
        for period, stock in pairs:
            period.try_out(stock)
        try:
            # A plan that holds is worth more than the time limit.
            with watch.overtime(0 if self._accepted else _VALUING_S):
                self._correct()
        except InfeasibleError as error:  # another constraint forbids it, or it has no schedule
            self._refusal = str(error).splitlines()[1:]
        except NoPlanYetError:
            pass
        except (InputError, PluginError):
            raise
        except GridstowError as error:
            watch.solver_errors.append(str(error))
        finally:
            for period in self._periods:
                period.try_out(None)
            self._has_candidate = False
            self._alone, self._joint, self._rounds = None, Joint(watch), 0
            self._last, self._bound, watch.bound = self._accepted, math.inf, math.inf

    def _correct(self) -> None:
        """Solve, and again after each correction by the plugins."""
        while (refused := self._round()) and not self._watch.over:
            if self._rounds == self._most_rounds:
                break
            for period, each in zip(self._periods, refused.stages, strict=True):
                period.correct(each.refined)

    def _search(self) -> None:
        """Whatever goes wrong once a plan is accepted, that plan stands."""
        watch = self._watch
        try:
            try:
                self._first_plans()
            except (InputError, PluginError, InfeasibleError):
                raise
            except GridstowError as error:
                watch.solver_errors.append(str(error))
            # A search takes several times as long to get going as its model takes to build.
            if self._accepted and watch.left_s <= _BUILDS_TO_START * self._last_build_s:
                watch.end()
            else:
                self._correct()
        except SolverError as error:
            if not self._last:
                raise SolverError("\n".join([str(error), *self._left])) from error
            watch.solver_errors.append(str(error))
        except (NoPlanYetError, OutOfTimeError):
            if not self._last:
                raise NoPlanYetError(watch.interrupted, self._left or self._refusal) from None
        except InfeasibleError as error:
            if self._accepted:  # so the model is wrong, and has no bound to give
                self._bound, self._is_refuted = math.inf, True
                return
            if self._left:
                heading = "No plan was found that meets the constraints."
                raise InfeasibleError("\n".join([heading, *self._left])) from None
            error.is_proven = self._is_exact
            raise
        except (InputError, PluginError):
            raise
        except GridstowError as error:
            if not self._accepted:
                raise GridstowError("\n".join([str(error), *self._left])) from error
            watch.solver_errors.append(str(error))

    def outcomes(self) -> list[Outcome]:
        watch, start = self._watch, time.perf_counter()
        self._search()
        chosen = self._accepted or self._last
        assert chosen
        status, notices = self._status(chosen)
        outcomes = []
        for scenario in self._scenarios:
            periods = [chosen.stages[self._periods.index(each)] for each in scenario.periods]
            plan, refusing = whole_plan(periods), {k: 0 for each in periods for k in each.refined}
            left = tuple(f"What is left for{each[1:]}." for each in self._left if refusing)
            outcomes.append(
                Outcome(
                    plan=plan,
                    status=status,
                    bound=self._bound,
                    bound_kind="proven" if self._is_exact else "estimated",
                    is_confirmed=not refusing,
                    left=left,
                    waiting_saves=self._waiting_saves(plan, periods[-1].stock),
                    solver={
                        "method": periods[0].solution.method,
                        "seconds": time.perf_counter() - start - self._build_s,
                        "build_seconds": self._build_s,
                        "first_plan_seconds": self._first_plan_s if self._accepted else None,
                        "dispatches": watch.dispatches,
                        "failed_dispatches": watch.failed_dispatches,
                        "rounds": self._rounds,
                        "plan_given": bool(
                            scenario.given and scenario.given.until_year == math.inf
                        ),
                    },
                    reports=whole_reports(periods, plan),
                    notices=tuple(dict.fromkeys([*scenario.notices, *notices])),
                    warnings=tuple(
                        f"The {title(scenario.study, label)} has not confirmed this plan, after "
                        f"{self._rounds} rounds of corrections. Do not rely on its figures or its "
                        "limits."
                        for label in refusing
                    )
                    + left
                    + (() if status == "optimal" else self._failures()),
                )
            )
        return outcomes

    def _failures(self) -> tuple[str, ...]:
        """Why the gap may be open."""
        errors = list(dict.fromkeys(self._watch.solver_errors))
        if failed := self._watch.failed_dispatches:
            errors.append(f"{failed} of {self._watch.dispatches} dispatches had no checked answer")
        return tuple(
            f"A solver failed: {each}. The best plan until then stands." for each in errors
        )

    def _stages(self) -> list[Stage]:
        return [
            Stage(
                model=period.model,
                weight=period.scenario.weight,
                before=number - 1 if period.years.start else None,
                twin=0 if number and not period.years.start else None,
                fixed=period.fixed,
            )
            for number, period in enumerate(self._periods)
        ]

    def _round(self) -> _Reviewed | None:
        """Solve the models, until they are done or a plugin refuses a plan, which is returned."""
        watch, start = self._watch, time.perf_counter()
        watch.tell("building the model")
        self._has_candidate = all(period.given for period in self._periods)
        for scenario in self._scenarios:
            scenario.prepare()
        self._last_build_s = time.perf_counter() - start
        self._build_s += self._last_build_s
        self._rounds += 1
        watch.objective, watch.bound = self._floor, math.inf
        is_checked = any(map(refines, self._periods[0].model.plugins.values()))
        if is_checked:  # until a review is timed: it takes about a third of a first guess
            watch.keep_back(self._last_build_s / 3)
        seen: float | None = None
        for found, is_final in self._solutions(self._stages()):
            # A corrected model that ran out of time at once leaves the earlier bound standing.
            if not (watch.over and seen is None and self._last):
                self._bound = found.bound
            # A review can be dear, so on the way only a clearly better plan gets one.
            # With measures, a proof is dearer still, and is wasted on a plan that is then refused.
            least = 0.0 if self._scenarios[0].offered.measures else self._solver.gap
            is_news = seen is None or relative_gap(seen, found.value) > least
            if found.value <= self._floor:
                continue
            if (is_final and found.value != seen) or (is_checked and is_news):
                seen = found.value
                watch.tell("checking the plan")
                pairs = zip(self._periods, found.stages, strict=True)
                before_s, self._has_candidate = watch.seconds, True
                self._last = _Reviewed(seen, [review(p.model, each) for p, each in pairs])
                watch.keep_back(watch.seconds - before_s)
                if self._last.is_refused:
                    return self._last
                self._accepted = self._last
                self._first_plan_s = min(self._first_plan_s, watch.seconds)
        return None

    @property
    def _is_exact(self) -> bool:
        return all(period.builds and period.model.is_exact for period in self._periods)

    @property
    def _is_joint(self) -> bool:
        first = self._scenarios[0]
        has_options = bool(first.offered.measures) or not first.study.technologies
        return len(self._periods) > 1 or has_options

    @property
    def _floor(self) -> float:
        """A plan that the plugins have accepted stands through corrections."""
        return self._accepted.value if self._accepted else -math.inf

    def _solutions(self, stages: list[Stage]) -> Iterator[tuple[StagedSolution, bool]]:
        """Ever better solutions, each with whether it is the last."""
        solver, known = self._solver, None
        compiled = [period.compiled for period in self._periods if period.compiled]
        if len(compiled) == len(stages) and solver.method != "direct":
            for known in self._decomposed(stages, compiled):
                yield known, False
            assert known
            size = sum(len(s.model.view.site_bus) * s.model.slot_count for s in stages)
            is_open = relative_gap(max(known.value, self._floor), known.bound) > solver.gap
            is_small = size <= _SMALL_FOR_DIRECT and solver.method == "auto"
            if not (is_open and is_small) or self._watch.over:
                yield known, True
                return
        elif all(stage.fixed is None for stage in stages):
            pairs = zip(stages, self._periods, strict=True)
            known = nothing_installed([attrs.evolve(s, model=p.build()) for s, p in pairs], stages)
        for period in self._periods:
            period.is_stale = True  # `direct` writes into the models
        try:
            found = solve_direct(stages, self._watch)
        except NoPlanYetError:
            if known is None:
                raise
            found = known
        best = known if known and known.value >= found.value else found
        yield attrs.evolve(best, bound=min(found.bound, (known or found).bound)), True

    def _decomposed(
        self, stages: list[Stage], compiled: list[Compiled]
    ) -> Iterator[StagedSolution]:
        tried = [each for each in dict.fromkeys([self._accepted, self._last]) if each]
        given = () if self._rounds > 1 and self._accepted else self._starts
        starts = [list(map(PeriodModel.as_vector, self._periods, stocks)) for stocks in given]
        starts += [[each.stock for each in plan.stages] for plan in tried]
        if self._is_joint:
            yield from self._joint.solve(stages, compiled, starts, self._floor)
            return
        self._alone = self._alone or Decomposition(stages[0].fixed_sizes, self._watch)
        sizes = [start[0].reshape(3, -1) for start in starts]
        for each in self._alone.solve(stages[0].model, compiled[0], sizes):
            yield StagedSolution((each,), each.value, each.bound)

    def _waiting_saves(self, plan: Plan, stock: Floats) -> float | None:
        """The net benefit less that of the same plan built in year 0, if the rows allow that."""
        is_put_off = any(
            [each.year for each in plan.purchases] + [e.year for e in plan.investments]
        )
        if not is_put_off or len(self._scenarios) > 1 or self._watch.interrupted:
            return None
        if self._watch.over and self._last_build_s > _AFTERWARDS_S:
            return None
        at_once = self._joint.dispatch([stock] * len(self._periods))
        periods = [read(model, each) for model, each in at_once]
        return plan.net_benefit - whole_plan(periods).net_benefit if periods else None

    def _status(self, chosen: _Reviewed) -> tuple[Status, list[str]]:
        """And notices."""
        watch, notices = self._watch, []
        if relative_gap(chosen.value, self._bound) <= self._solver.gap and not chosen.is_refused:
            return "optimal", []
        if not watch.over and self._rounds == self._most_rounds:
            notices.append(
                f"The search ended after {self._rounds} rounds of corrections by plugins."
            )
        elif self._is_refuted:
            notices.append(
                "The search's model of the constraints allows no plan, though this one is "
                "confirmed. So the search gives no bound."
            )
        elif not watch.over and not self._failures():
            notices.append(
                "The search ended early with its gap open, as more time would not close it. That "
                "happens when the bound gains from charging and discharging in one hour, which no "
                "schedule does, or when the gap asked for is finer than the solvers' precision."
            )
        return "interrupted" if watch.interrupted else "time_limit", notices
