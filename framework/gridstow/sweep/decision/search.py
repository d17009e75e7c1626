"""From the scenarios' own plans to the best year 0 for them all, one batch of solves at a time."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import attrs

from gridstow.errors import GridstowError, InfeasibleError, InputError
from gridstow.loading.mean_scenario import mean_study
from gridstow.loading.scenarios import Future
from gridstow.output.result import Result
from gridstow.progress import relative_gap
from gridstow.study.study import Study
from gridstow.sweep.batch import Answer, Question, answers
from gridstow.sweep.decision import attempts
from gridstow.sweep.decision.attempts import Attempt, Bought, bought
from gridstow.sweep.runs import digest
from gridstow.sweep.tasks import Failure
from gridstow.sweep.workers import Workers

MEAN = "the mean"
_TOGETHER, _WITHOUT = "all scenarios together", "all scenarios without storage"

# Hears of each solve as it ends: its title, what it found, and whether that was stored.
Listener = Callable[[str, Attempt, bool], None]


@attrs.define(eq=False)
class Opening:
    """What is built in year 0, and the best that is known to follow it in each scenario."""

    now: Bought
    title: str
    first: Result  # the first that was found to build it
    after: dict[str, Attempt] = attrs.field(factory=dict)  # by scenario

    def offer(self, name: str, attempt: Attempt) -> None:
        known = self.after.get(name)
        if known and known.results and attempt.results:
            # Either solve's bound holds for every plan with this year 0.
            attempt = _with_bound(max(attempt, known, key=merit), min(known.bound, attempt.bound))
        if attempt.results or not (known and known.results):
            self.after[name] = attempt


def merit(attempt: Attempt) -> tuple[bool, float]:
    """A plan that the plugins have not confirmed counts only where there is no other."""
    return attempt.is_confirmed, attempt.results[0].objective if attempt.results else -math.inf


def _is_alike(one: Study, other: Study) -> bool:
    return {**one.settings, "name": ""} == {**other.settings, "name": ""}


def _leaves_room(known: Attempt, start: Result) -> bool:
    return known.status != "optimal" or known.results[0].objective < start.objective


def _with_bound(attempt: Attempt, bound: float) -> Attempt:
    (result,) = attempt.results
    if not math.isfinite(bound := max(bound, result.objective)):
        return attempt
    gap = relative_gap(result.objective, bound)
    is_proven = attempt.is_confirmed and gap <= result.settings["solver"]["gap"]
    status = "optimal" if is_proven else result.status
    result = attrs.evolve(result, bound=bound, gap=gap, status=status)
    return attrs.evolve(attempt, results=(result,), bound=bound, status=status)


class Search:
    """Every solve is stored by what was asked, so running it again resumes it."""

    def __init__(
        self,
        study: Study,
        futures: Sequence[Future],
        folder: Path,
        workers: Workers,
        listener: Listener,
    ) -> None:
        self.study, self.futures = study, futures
        self._folder, self._workers, self._listener = folder, workers, listener
        self._openings: dict[str, Opening] = {}
        self.own: dict[str, Attempt] = {}  # by scenario
        self.mean: Opening | None = None
        self.together: Attempt | None = None
        self.without: Attempt | None = None  # None if the decision builds no storage
        self.notices: list[str] = []
        self.failures: list[str] = []

    def run(self) -> None:
        self._plan_each_alone()
        self._follow(self._openings.values())
        # More time on the larger problem will not prove what the smaller ones did not.
        is_worth_it = len(self._openings) > 1 or all(
            each.status == "optimal" for each in self.own.values()
        )
        if not self.is_proven and is_worth_it and len(self.futures) > 1:
            self._plan_together()
        if not self.best:
            why = self.together.reason if self.together else "; ".join(self.failures)
            raise GridstowError(f"no year 0 was found that suits every scenario: {why}")
        if self._has_storage:
            self._plan_without_storage()
        if not self._has_storage:
            self.without = None

    def opening_of(self, result: Result, title: str = "") -> Opening:
        now = bought(result, until_year=1)
        key = digest({name: sorted(map(digest, entries)) for name, entries in now.items()})
        return self._openings.setdefault(key, Opening(now, title, result))

    def results_of(self, opening: Opening) -> list[Result]:
        """One for each scenario; or none, if some scenario has no plan after it."""
        found = [opening.after.get(each.name) for each in self.futures]
        results = [each.results[0] for each in found if each and each.results]
        return results if len(results) == len(found) else []

    def expected(self, amounts: Iterable[float]) -> float:
        return sum(f.weight * each for f, each in zip(self.futures, amounts, strict=True))

    def best_alone(self, name: str) -> Result:
        """A scenario's own plan, unless within its gap a better one has turned up since."""
        tried = [each.after[name] for each in self._openings.values() if name in each.after]
        return max([self.own[name], *tried], key=merit).results[0]

    @property
    def best(self) -> Opening | None:
        return max(filter(self.results_of, self._openings.values()), key=self._merit, default=None)

    @property
    def bound(self) -> float:
        """On the expected objective. No year 0 beats knowing the future."""
        apart = self.expected(
            max(self.own[each.name].bound, self.best_alone(each.name).objective)
            for each in self.futures
        )
        bound = min(apart, self.together.bound if self.together else math.inf)
        return max(bound, self._merit(self.best)[1]) if self.best else bound

    @property
    def is_proven(self) -> bool:
        is_confirmed, value = self._merit(self.best) if self.best else (False, -math.inf)
        return is_confirmed and relative_gap(value, self.bound) <= self.study.solver.gap

    @property
    def is_exact(self) -> bool:
        """Whether the bound, or the lack of any decision, rests on no linearisation."""
        solves = [*self.own.values(), *filter(None, [self.together])]
        kinds = {result.bound_kind for each in solves for result in each.results}
        return "estimated" not in kinds and all(each.is_exact for each in solves)

    def _merit(self, opening: Opening) -> tuple[bool, float]:
        is_confirmed = all(each.is_confirmed for each in opening.after.values())
        return is_confirmed, self.expected(each.objective for each in self.results_of(opening))

    @property
    def _has_storage(self) -> bool:
        return bool(self.best and any(each.sites for each in self.results_of(self.best)))

    def _plan_each_alone(self) -> None:
        is_single = len(self.futures) == 1
        questions = {
            f'"{each.name}" by itself': Question(attempts.plan_alone, each.study, (is_single,))
            for each in self.futures
        }
        mean = None if is_single else self._mean_study()
        same = [each.name for each in self.futures if mean and _is_alike(each.study, mean)]
        if mean and not same:
            questions[MEAN] = Question(attempts.plan_alone, mean)
        found = self._ask(questions, needed=questions.keys() - {MEAN})
        self.own = dict(zip((each.name for each in self.futures), found.values(), strict=False))
        for status, error in (("infeasible", InfeasibleError), ("unsolved", GridstowError)):
            lost = [(k, each.reason) for k, each in self.own.items() if each.status == status]
            if lost:
                raise error("\n".join(f'In the scenario "{k}": {why}' for k, why in lost))
        for name, attempt in self.own.items():
            self.opening_of(attempt.results[0], f'the year 0 of "{name}"').offer(name, attempt)
        of_mean = self.own[same[0]] if same else found.get(MEAN)
        if of_mean and of_mean.results:
            self.mean = self.opening_of(of_mean.results[0], f"the year 0 of {MEAN}")
        elif of_mean:
            self.notices.append(f"There is no plan for the mean: {of_mean.reason}")

    def _mean_study(self) -> Study | None:
        try:
            mean, kept = mean_study(self.study, self.futures)
        except InputError as error:
            self.notices.append(f"The scenarios' mean is no valid study: {error.problems[0]}.")
            return None
        if kept:
            self.notices.append(
                f"The plan for the mean takes {', '.join(kept)} from the study itself, as the "
                "scenarios' values have no mean."
            )
        return mean

    def _follow(self, openings: Iterable[Opening], starts: Sequence[Result] = ()) -> None:
        """Plan each scenario after each of these, where `starts` or the gap leave room."""
        asked, questions = [], {}
        for opening in openings:
            for number, future in enumerate(self.futures):
                known = opening.after.get(future.name)
                if known and not (starts and _leaves_room(known, starts[number])):
                    continue
                start = starts[number] if starts else self.own[future.name].results[0]
                asked.append((opening, future.name))
                questions[f'"{future.name}" after {opening.title}'] = Question(
                    attempts.plan_after, future.study, (opening.now, [bought(start)])
                )
        for (opening, name), attempt in zip(asked, self._ask(questions).values(), strict=True):
            opening.offer(name, attempt)

    def _plan_together(self) -> None:
        starts = [[bought(each) for each in self.results_of(self.best)]] if self.best else []
        questions = {_TOGETHER: self._joint([each.study for each in self.futures], starts)}
        if self._has_storage:
            questions |= self._without_storage()  # a second worker may as well start on it
        answered = self._ask(questions)
        found = self.together = answered[_TOGETHER]
        self.without = answered.get(_WITHOUT)
        if found.status == "infeasible" and not self.best:
            raise InfeasibleError(
                "Each scenario has a plan of its own, but no year 0 suits them all; a second "
                f"build year soon after it may help.\n{found.reason}"
            )
        if not found.results:
            return
        opening = self.opening_of(found.results[0], "the joint year 0")
        for future, result in zip(self.futures, found.results, strict=True):
            bound = math.inf if result.bound is None else result.bound
            part = attrs.evolve(found, status=result.status, results=(result,), bound=bound)
            opening.offer(future.name, part)
        if opening is self.best:
            self._follow([opening], found.results)

    def _plan_without_storage(self) -> None:
        self.without = found = self.without or self._ask(self._without_storage())[_WITHOUT]
        assert self.best
        if found.results and found.is_confirmed:
            value = self.expected(each.objective for each in found.results)
            # Within the gap, it may have found what the search with storage did not.
            if (True, value) > self._merit(self.best):
                opening = self.opening_of(found.results[0], "the year 0 without storage")
                self._follow([opening], found.results)

    def _without_storage(self) -> dict[str, Question]:
        studies = [attrs.evolve(each.study, technologies=()) for each in self.futures]
        return {_WITHOUT: self._joint(studies, [])}

    def _joint(self, studies: Sequence[Study], starts: Sequence[Sequence[Bought]]) -> Question:
        weights = [each.weight for each in self.futures]
        return Question(attempts.plan_together, studies[0], (weights, starts, *studies[1:]))

    def _ask(
        self, questions: Mapping[str, Question], needed: Iterable[str] = ()
    ) -> dict[str, Attempt]:
        """In the order asked. If one that is `needed` fails, that is raised once all have ended."""
        # Titles hold users' words, so they are no names for folders.
        titles = {f"answers/{number}": title for number, title in enumerate(questions)}
        asked = {k: attrs.evolve(questions[t], keeps=attempts.is_whole) for k, t in titles.items()}
        found: dict[str, Attempt] = {}
        failed: dict[str, Failure] = {}
        for key, answer in answers(asked, self._folder, self._workers):
            title = titles[key]
            if isinstance(answer, Failure):
                failed[title] = answer
                found[title] = Attempt(status="failed", reason="; ".join(answer.problems))
            else:
                found[title] = Attempt.of(answer.value, questions[title].studies)
            self._listener(title, found[title], isinstance(answer, Answer) and answer.resumed)
        said = {title: f"Planning {title} failed: {found[title].reason}" for title in failed}
        if fatal := [title for title in questions if title in failed and title in set(needed)]:
            if all(failed[title].bad_input for title in fatal):
                raise InputError(*(said[title] for title in fatal))
            raise GridstowError("\n".join(said[title] for title in fatal))
        self.failures += [each for each in said.values() if each not in self.failures]
        return {title: found[title] for title in questions}
