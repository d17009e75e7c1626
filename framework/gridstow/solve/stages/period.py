"""Dispatching one period's plans, for their value and for cuts."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from gridstow.arrays import Floats
from gridstow.progress import Watch
from gridstow.solve.bounds.cuts import Cut, Market, Pricer
from gridstow.solve.dispatch.clusters import fleet_of
from gridstow.solve.dispatch.dispatch import Dispatch, Task, dispatch
from gridstow.solve.formulation.build import Model
from gridstow.solve.program.compile import Compiled
from gridstow.solve.program.decisions import Decisions
from gridstow.solve.program.program import AT_MOST
from gridstow.solve.program.tightening import only_tightens
from gridstow.solve.search.state import Incumbent, SearchState
from gridstow.solve.stages.injected import Injected
from gridstow.solve.stages.projection import master_rows


class PartWatch(Watch):
    """The clock for a part of the search, whose own objective and bound are not shown."""

    def __init__(self, whole: Watch, limit_s: float = math.inf) -> None:
        super().__init__(limit_s)
        self._whole, self.solver_errors = whole, whole.solver_errors

    @property
    def left_s(self) -> float:
        return min(super().left_s, self._whole.left_s)

    def tell(self, phase: str) -> None:
        self._whole.dispatches += self.dispatches
        self._whole.failed_dispatches += self.failed_dispatches
        self.dispatches = self.failed_dispatches = 0
        self._whole.tell(phase)


@attrs.frozen(eq=False)
class PeriodCut:
    cut: Cut
    pull: Floats | None = None  # the μ of the terms of `Injected`, if it lacks their squares


class _Pricer(Pricer):
    """It keeps the μ of its last cut, and guesses none where flows leak."""

    flows: Floats

    def cut_with_flows(self, market: Market, found: Dispatch, charge: bool) -> tuple[Cut, Floats]:
        charge &= self.topology.leak is None
        cut, self.flows = super().cut_with_flows(market, found, charge)
        return cut, self.flows


class Period(SearchState):
    """What is known of one period. It lasts while the plugins only add rows to its program."""

    def __init__(self, model: Model, compiled: Compiled, watch: Watch) -> None:
        self._compiled, self.injected = compiled, model.injections and Injected(model, compiled)
        self._stock = len(model.stock())
        self.learnt: list[PeriodCut] = []
        self.needed: set[Any] = set()  # of the rows that a master takes only when it must
        # The things, by their place in the stock, that a good plan or relaxation has had.
        self.promising: set[int] = set()
        self.dives = 0
        self._best_of: dict[bytes, Incumbent | None] = {}
        program = self.injected.program if self.injected else compiled.program
        super().__init__(program, 0.0, PartWatch(watch))

    def following(self, model: Model, compiled: Compiled, watch: Watch) -> "Period":
        """This period after a correction."""
        if compiled is self._compiled:
            return self
        period = Period(model, compiled, watch)
        period.needed, period.promising, period.dives = self.needed, self.promising, self.dives
        if only_tightens(self.program, period.program):
            period.learnt = self.learnt
        return period

    def dispatched(self, plan: Decisions, *, again: bool = False) -> Incumbent | None:
        """A plan's best dispatch, if it has one. Doing it `again` is more exact, once."""
        if self.visits(plan) < 1 + again:
            self.best = self._best_of.get(plan.key)
            with self._at(plan):
                self.visit(plan)
            self._best_of[plan.key] = self.best
        return self._best_of[plan.key]

    def learn_worth(self, plan: Decisions) -> None:
        """Bound the gains from a plan, though it may break rows. A cut holds for any duals."""
        with self._at(plan):
            rows, fleet = self.program.rows, fleet_of(self.program, self.topology, plan, False)
            has_own = np.diff(rows.own.indptr) > 0
            eased = np.maximum(rows.limit, rows.decisions @ plan.vector + np.where(has_own, 1e4, 1))
            is_unpaid = (self.program.objective.linear.own != 0) @ abs(rows.own).T == 0
            is_plain = ~has_own | (master_rows(self.program, self._stock)[0] & is_unpaid)
            is_eased = is_plain & (rows.cone == AT_MOST)
            rows = attrs.evolve(rows, limit=np.where(is_eased, eased, rows.limit))
            task = Task(fleet=fleet, objective=self.program.objective, fixed=plan)
            found = dispatch(attrs.evolve(self.program, rows=rows), task, self.watch)
            if found.status == "solved":
                self.learn(found)

    @contextmanager
    def _at(self, plan: Decisions) -> Iterator[None]:
        plain = self.program, self.pricer
        if self.injected:
            self.program = self.injected.at(plan)
            self.pricer = _Pricer(self.program, self.topology, self.watch)
        try:
            yield
        finally:
            self.program, self.pricer = plain

    def learn(self, found: Dispatch, *, charge: bool = True) -> Cut | None:
        cut = super().learn(found, charge=charge)
        if cut and self.injected and isinstance(self.pricer, _Pricer) and not cut.is_feasibility:
            opened = self.injected.opened(cut, self.pricer.flows, found.task.fixed, self.topology)
            self.learnt.append(PeriodCut(*opened))
        elif cut:
            self.learnt.append(PeriodCut(cut))
        return cut

    def prove(self, bound: float) -> None:
        """Bounds are the master's business."""
