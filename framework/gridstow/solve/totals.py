"""A small master over the fleet's totals and the plugins' integers, with no sites in it."""

import itertools

import attrs
import numpy as np
from pyscipopt import quicksum

from gridstow.arrays import Floats
from gridstow.solve.cuts import Cut
from gridstow.solve.program import EQUAL
from gridstow.solve.scip import finite, lean_scip, run_scip
from gridstow.solve.site_tables import NONE
from gridstow.solve.tree_bound import CountBound
from gridstow.solve.trials import Trials


@attrs.frozen
class Target:
    """The totals that the bounds so far favour."""

    bound: float = attrs.field(eq=False)
    count: int
    batteries: tuple[int, ...]  # by technology
    integers: tuple[float, ...]


class Totals:
    """Each row of the program holds here with its most favourable site's coefficients."""

    def __init__(self, trials: Trials, counts: int, batteries_told: int) -> None:
        self._trials, self._program = trials, trials.program
        program, self._scip = trials.program, lean_scip()
        scip, self._money = self._scip, program.money
        self._kinds = [program.site_cycle == number for number in range(len(program.cycles))]
        self._sizes = [[scip.addVar(vtype="I") for _ in self._kinds] for _ in range(3)]
        self._integers = [
            scip.addVar(vtype="I", lb=finite(program.lowest[k]), ub=finite(program.highest[k]))
            for k in program.integers
        ]
        self._count = 0
        for cycle, sites, (battery, inverter, opened) in zip(
            program.cycles, self._kinds, zip(*self._sizes, strict=True), strict=True
        ):
            scip.addCons(opened <= int(sites.sum()))
            for row in cycle.size_rows(battery, inverter, opened):
                scip.addCons(row)
            self._count += int(trials.pricer.step[sites][0]) * inverter
        # One of these marks the two counts; the last of an axis stands for all higher ones too.
        cells = np.ndindex(counts + 1, batteries_told + 1)
        self._is_cell = {cell: scip.addVar(vtype="B") for cell in cells}
        self._counts = counts
        scip.addCons(quicksum(self._is_cell.values()) == 1)
        most = program.sizes(program.highest)
        for axis, total, last, capacity in (
            (0, self._count, counts, float(most[1] @ trials.pricer.step)),
            (1, quicksum(self._sizes[0]), batteries_told, float(most[0].sum())),
        ):
            marked = quicksum(cell[axis] * each for cell, each in self._is_cell.items())
            beyond = quicksum(each for cell, each in self._is_cell.items() if cell[axis] == last)
            scip.addCons(total >= marked)
            scip.addCons(total <= marked + capacity * beyond)
        self._value = scip.addVar(lb=None, ub=1e12)
        rows = program.rows
        for row in np.flatnonzero(program.master_rows()):
            for sign in (1, -1)[: 1 + (rows.cone[row] == EQUAL)]:
                self._at_least(0, sign * rows.limit[row], -sign * rows.master[[row]].toarray()[0])
        self._taught = 0

    def add(self, bound: CountBound) -> None:
        self._scip.freeTransform()
        peak, terms = float(bound.by_count.max()), []
        for (count, batteries), marked in self._is_cell.items():
            first = min(count, len(bound.by_count) - 1)
            value = bound.by_count[
                first : None if count == self._counts else first + 1, batteries
            ].max()
            if value < NONE / 2:
                self._scip.chgVarUb(marked, 0)
            else:
                terms.append((value - peak) / self._money * marked)
        below_peak = quicksum(terms)
        self._at_least(self._value - below_peak, peak / self._money, bound.master / self._money)

    def solve(self, near: Floats) -> Target | None:
        """Of the totals near the top of the bounds, those most like the sizes `near`.

        The very top jumps about, as many totals nearly tie. None if there is none, or no time.
        """
        scip, trials = self._scip, self._trials
        scip.freeTransform()
        for cut in trials.cuts[self._taught :]:
            self._add_cut(cut)
        self._taught = len(trials.cuts)
        scip.chgVarLb(self._value, None)
        scip.setObjective(self._value, "maximize")
        run_scip(scip, trials.watch, seconds=5)
        if scip.getStatus() != "optimal" or scip.getDualbound() > 1e11:
            return None
        top = self._target(scip.getDualbound() * self._money)
        room = top.bound - trials.value - trials.allowance if trials.best else 0.0
        if room <= 0:
            return top
        scip.freeTransform()
        scip.chgVarLb(self._value, (top.bound - 0.3 * room) / self._money)
        count = max(trials.pricer.count(near), 1e-3)
        batteries = [self._program.sizes(near)[0, sites].sum() for sites in self._kinds]
        offsets = [self._count - count] + [
            total - each / count * self._count
            for total, each in zip(self._sizes[0], batteries, strict=True)
        ]
        own = near[self._program.integers].tolist()
        offsets += [3 * (each - at) for each, at in zip(self._integers, own, strict=True)]
        distances = [scip.addVar() for _ in offsets]
        for offset, distance in zip(offsets, distances, strict=True):
            scip.addCons(offset <= distance)
            scip.addCons(-offset <= distance)
        scip.setObjective(quicksum(distances), "minimize")
        run_scip(scip, trials.watch, seconds=5)
        return self._target(top.bound) if scip.getNSols() else top

    def window(self) -> list[tuple[float, Floats]]:
        """Rows constant + master·x ≥ 0 on the totals, which every plan worth finding keeps."""
        scip, trials, program = self._scip, self._trials, self._program
        scip.freeTransform()
        scip.chgVarLb(self._value, (trials.value + trials.allowance) / self._money)
        rows: list[tuple[float, Floats]] = []
        for size, sign in itertools.product((0, 1), (1, -1)):
            for total, sites in zip(self._sizes[size], self._kinds, strict=True):
                scip.freeTransform()
                scip.setObjective(sign * total, "minimize")
                run_scip(scip, trials.watch, seconds=1)
                if scip.getStatus() == "optimal":
                    master = np.zeros(len(program.lowest))
                    program.sizes(master)[size, sites] = sign
                    rows.append((-round(scip.getObjVal()), master))
        return rows

    def _target(self, bound: float) -> Target:
        best = self._scip.getBestSol()
        return Target(
            bound=bound,
            count=round(best[self._count]),
            batteries=tuple(round(best[each]) for each in self._sizes[0]),
            integers=tuple(float(round(best[each])) for each in self._integers),
        )

    def _add_cut(self, cut: Cut) -> None:
        scale = max(float(np.abs(cut.master).max()), 1e-300) if cut.demands else self._money
        # Any group may be open, unless nothing is.
        groups = float(cut.group.sum()) / scale * (1 - self._is_cell[0, 0])
        value = 0 if cut.demands else self._value
        self._at_least(value - groups, cut.constant / scale, cut.master / scale)

    def _at_least(self, value: object, constant: float, master: Floats) -> None:
        """Add constant + master·x ≥ value."""
        terms = list(zip(master[self._program.integers].tolist(), self._integers, strict=True))
        for by_site, totals in zip(self._program.sizes(master), self._sizes, strict=True):
            terms += zip([float(by_site[k].max()) for k in self._kinds], totals, strict=True)
        self._scip.addCons(quicksum(w * each for w, each in terms) - value >= -constant)
