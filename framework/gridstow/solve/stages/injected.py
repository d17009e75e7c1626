"""What the measures inject, inside the objective's squares.

With c the measures' part of a network quantity and y the sites', a square is w·(y + c)². For a
dispatch, c is a constant. The master has the square itself, of c plus the mean ȳ over the slots,
and knows of ȳ only that the inverters beyond bound it. So without storage it is exact, and with
storage only the rest is left to cuts. A *term* is one quantity in one class of slots, within which
c does not change; it is counted in *steps*, of which c is mostly a whole number.
"""

from typing import Any

import attrs
import numpy as np
from scipy import sparse

from gridstow.arrays import Floats, Ints, Sparse
from gridstow.solve.bounds.cuts import Cut
from gridstow.solve.formulation.build import Model
from gridstow.solve.program.compile import Compiled
from gridstow.solve.program.decisions import Decisions
from gridstow.solve.program.program import Program
from gridstow.solve.program.topology import Topology
from gridstow.solve.stages.milp import Milp

_BEYOND = 0.05  # a site that moves a flow by more than this for each kVA is taken as beyond it
_FIRST_SECANTS = (0.5, 1.5, 3.5, 7.5, 15.5, 63.5)  # so that the first relaxation is not far off
_REACH = 2  # steps: secants are taken, and kept, this far around one that is needed
_NEIGHBOURS = np.arange(-_REACH, _REACH + 1)


class Injected:
    def __init__(self, model: Model, compiled: Compiled) -> None:
        assert model.injections
        self._of, program = model.injections, compiled.program
        decided = model.design() + compiled.integers
        place = {id(variable): number for number, variable in enumerate(decided)}
        self._units, self._is_built = (
            _picking([place[id(each)] for each in variables], len(decided))
            for variables in (self._of.units, self._of.is_built)
        )
        objective, slots = program.objective, self._of.slots
        self._weight = objective.network_weight @ objective.slot_weight
        patterns, kind = np.unique(slots.T, axis=0, return_inverse=True)
        self._classes = _picking(kind.ravel().tolist(), len(patterns))  # (typical slots, classes)
        self._by_class = [self._of.response.multiply(each[None]).tocsr() for each in patterns]
        self.program = self._with_linear_parts(program)

        weight = self._by_slot_class(self._weight)
        moved = np.array([abs(each).sum(axis=1) for each in self._by_class]).T
        self.kind, self.quantity = np.nonzero((weight * moved).T > 0)
        matrix = sparse.vstack(self._by_class, "csr")[self.kind * len(weight) + self.quantity]
        matrix.eliminate_zeros()
        first = matrix.indptr[:-1]
        self._step = np.minimum.reduceat(np.abs(matrix.data), first) if len(first) else first * 1.0
        self._step *= np.where(matrix.sum(axis=1) < 0, -1, 1)
        steps = sparse.csr_array(sparse.diags_array(1 / self._step) @ matrix)
        off = np.abs(steps.data - steps.data.round())
        self.is_whole = np.maximum.reduceat(off, first) < 1e-9 if len(first) else first > 0
        steps.data = np.where(off < 1e-9, steps.data.round(), steps.data)
        self._steps, self._total = steps, weight[self.quantity, self.kind]
        self.cost = self._total * self._step**2

    def at(self, plan: Decisions) -> Program:
        """The program with this plan's injections in its squares."""
        program, objective = self.program, self.program.objective
        injected = self._of.change(self._units @ plan.vector, program.slots)
        pull = self._weight * injected
        linear = attrs.evolve(objective.linear, network=objective.linear.network - 2 * pull)
        constant = objective.constant - float(np.vdot(pull, injected))
        objective = attrs.evolve(objective, constant=constant, linear=linear)
        return attrs.evolve(program, objective=objective)

    def opened(
        self, cut: Cut, flows: Floats, plan: Decisions, topology: Topology
    ) -> tuple[Cut, Floats]:
        """A cut of `at(plan)`, whose μ is `flows`, without the terms' squares; and their mean μ.

        Any plan is then worth at most that cut + Σ cost · (2·μ·ȳ − (c + ȳ)²).
        """
        injected = self._steps @ (self._units @ plan.vector)
        pull = self._by_slot_class(self._weight * flows)[self.quantity, self.kind]
        of_sites = pull / self._total / self._step
        group = np.where(topology.leaky, -1, topology.group)[self.quantity]
        charged = topology.by_group(self.cost * of_sites**2, group)
        constant = cut.constant + float(self.cost @ injected**2) - charged[-1]
        opened = attrs.evolve(cut, constant=constant, group=cut.group - charged[:-1], kinks=())
        return opened, injected + of_sites

    def sums(self, milp: Milp, columns: Ints) -> tuple[Ints, Ints, list[tuple[Floats, Ints]]]:
        """Columns by term: c, and the measures built that move it; and the most |ȳ|, in parts."""
        injected, built = np.zeros((2, len(self.cost)), int)
        for each in np.unique(self.kind):
            steps = self._steps[own := self.kind == each]
            injected[own] = _sums(milp, steps @ self._units, columns)
            built[own] = _sums(milp, (abs(steps) @ self._is_built).sign(), columns)
        program, linear = self.program, self.program.linear
        quantities, place = np.unique(self.quantity, return_inverse=True)
        unit = np.zeros((linear.network.nodes, program.sites), complex)
        unit[program.site_node, np.arange(program.sites)] = 1
        reach = np.hypot(*(linear.response(each * unit)[quantities] for each in (1, 1j)))
        is_beyond = np.vstack([reach > _BEYOND, np.ones(program.sites, bool)])
        kva = [program.cycles[each].storage.module_kva for each in program.site_cycle]
        inverters = program.lowest.like(columns).inverters
        ratings = _sums(milp, sparse.csr_array(is_beyond * np.divide(kva, max(kva))), inverters)
        per_rating = max(kva) / np.abs(self._step)
        beyond, others = (
            np.max(reach * each, axis=1) for each in (is_beyond[:-1], ~is_beyond[:-1])
        )
        most = [
            (per_rating * beyond[place], ratings[place]),
            (per_rating * others[place], np.full(len(place), ratings[-1])),
        ]
        return injected, built, most

    def _by_slot_class(self, by_slot: Floats) -> Floats:
        return np.asarray(by_slot[:, : self._classes.shape[0]] @ self._classes)

    def _with_linear_parts(self, program: Program) -> Program:
        objective, rows = program.objective, program.rows
        by_class = self._by_slot_class(objective.linear.network)
        worth = sum(each.T @ by_class[:, number] for number, each in enumerate(self._by_class))
        decisions = objective.linear.decisions
        linear = attrs.evolve(
            objective.linear, decisions=decisions + decisions.like(self._units.T @ worth)
        )
        entries = rows.network.tocoo()
        quantity, slot = np.divmod(entries.col, program.slots)
        typical = np.flatnonzero(slot < program.typical_slots)
        moved = self._of.response[quantity[typical]].multiply(self._of.slots.T[slot[typical]])
        places = (entries.row[typical], np.arange(len(typical)))
        sums = sparse.csr_array((entries.data[typical], places), (entries.shape[0], len(typical)))
        return attrs.evolve(
            program,
            objective=attrs.evolve(objective, linear=linear),
            rows=attrs.evolve(rows, decisions=rows.decisions + sums @ moved @ self._units),
        )


class Epigraphs:
    """The terms in a master. A square is held from below by secants between whole steps."""

    def __init__(self, milp: Milp, injected: Injected, columns: Ints, needed: set[Any]) -> None:
        self._milp, self._is_whole, self._needed = milp, injected.is_whole, needed
        self.cost, count = injected.cost, len(injected.cost)
        self._names = list(zip(injected.quantity.tolist(), injected.kind.tolist(), strict=True))
        self.injected, built, most = injected.sums(milp, columns)
        self._built, self._most = built, most
        self.mean, self.square = milp.add_columns(count), milp.add_columns(count, lower=0.0)
        # Whether storage moves the term, and whether anything does.
        self._stored, self._moved = (milp.add_columns(count, 0, 1) for _ in range(2))
        for side, variable in ((1.0, self.mean), (-1.0, self.mean), (0.25, self._stored)):
            milp.add_rows([(side, variable), *((-a, each) for a, each in most)], upper=0.0)
        milp.add_rows([(1.0, self._moved), (-1.0, built), (-1.0, self._stored)], upper=0.0)
        self._taken: dict[tuple[int, float], int] = {}  # the row of each term and place
        term_of = {name: term for term, name in enumerate(self._names)}
        known = [key for key in needed if key[0] in term_of]
        self._take(sorted((term_of[name], at) for name, at in known))
        whole = np.flatnonzero(self._is_whole).tolist()
        self._take([(term, at) for term in whole for at in _FIRST_SECANTS[: 1 if known else None]])

    def separate(self, point: Floats, least_money: float) -> bool:
        """Add rows where a point's squares are too low by more than so much in all."""
        value, stored, moved = self._at(point)
        at = np.where(self._is_whole, np.floor((value / moved).clip(-1e3, 1e3)) + 0.5, value)
        least = 2 * at * value - at**2 * moved + self._is_whole * (moved - stored) / 4
        short = self.cost * np.maximum(least - point[self.square], 0)
        if short.sum() <= least_money:
            return False
        terms = np.flatnonzero(short > least_money / len(short) / 10).tolist()
        around = [
            (t, at[t] + k) for t in terms for k in (_NEIGHBOURS if self._is_whole[t] else [0])
        ]
        return self._take([(term, float(each)) for term, each in around if each * at[term] > 0])

    def forget(self, point: Floats) -> None:
        value, _, moved = self._at(point)
        low, high = np.sort([value, value / moved], axis=0) + np.array(
            [[-_REACH - 0.6], [_REACH + 0.6]]
        )
        far = [(t, at) for t, at in self._taken if self._is_whole[t] and not low[t] < at < high[t]]
        self._needed.difference_update((self._names[term], at) for term, at in far)
        self._milp.drop(np.sort(np.array([self._taken.pop(each) for each in far], int)))

    def _at(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """c + ȳ, and the most that `_stored` and `_moved` can be."""
        stored = np.clip(4 * sum(factor * point[each] for factor, each in self._most), 0, 1)
        moved = np.where(self._is_whole, np.clip(point[self._built] + stored, 1e-6, 1), 1.0)
        return point[self.injected] + point[self.mean], stored, moved

    def _take(self, wanted: list[tuple[int, float]]) -> bool:
        """square ≥ 2·a·(c + ȳ) − a², raised to the secant and in perspective where c is whole."""
        if not (new := [each for each in wanted if each not in self._taken]):
            return False
        self._needed.update((self._names[term], at) for term, at in new)
        terms, at = map(np.array, zip(*new, strict=True))
        is_whole, scale = self._is_whole[terms], 1 / np.maximum(np.abs(at), 1)
        parts = [
            (1.0, self.square),
            (-2 * at, self.injected),
            (-2 * at, self.mean),
            (is_whole * (at**2 - 0.25), self._moved),
            (is_whole * 0.25, self._stored),
        ]
        rows = [(scale * factor, columns[terms]) for factor, columns in parts]
        numbers = self._milp.add_rows(rows, lower=-scale * at**2 * ~is_whole)
        self._taken.update(zip(new, numbers.tolist(), strict=True))
        return True


def _picking(places: list[int], count: int) -> Sparse:
    entries = (np.ones(len(places)), (np.arange(len(places)), places))
    return sparse.csr_array(entries, (len(places), count))


def _sums(milp: Milp, matrix: Sparse, columns: Ints) -> Ints:
    """New columns that equal matrix · columns. On a feeder each is written from those beyond it."""
    matrix, count = sparse.csr_array(matrix), matrix.shape[0]
    largest_with, pairs = np.full(matrix.shape[1], -1), []
    for row in np.argsort(np.diff(matrix.indptr), kind="stable").tolist():
        own = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
        pairs += [(row, each) for each in np.unique(largest_with[own]).tolist() if each >= 0]
        largest_with[own] = row
    places = tuple(np.array(pairs, int).reshape(-1, 2).T)
    beyond = sparse.csr_array((np.ones(len(pairs)), places), (count, count))
    rest = sparse.csr_array(matrix - beyond @ matrix)
    rest.eliminate_zeros()
    is_shorter = np.diff(rest.indptr) + np.diff(beyond.indptr) < np.diff(matrix.indptr)
    beyond = sparse.diags_array(1.0 * is_shorter) @ beyond
    sums = milp.add_columns(count)
    milp.add_rows([(-1.0, sums), (beyond, sums), (matrix - beyond @ matrix, columns)], 0.0, 0.0)
    return sums
