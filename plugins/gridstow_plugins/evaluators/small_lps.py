"""Thousands of small linear programs at once, by the dual simplex method with bound flipping.

A general solver takes far longer to set up one of these than all its pivots take here.
"""

import attrs
import numpy as np

from gridstow_plugins.evaluators.hours import Bools, Floats, Ints

_FEASIBLE = 1e-9
_SMALLEST_PIVOT = 1e-9


def cover(
    cost: Floats, matrix: Floats, need: Floats, upper: Floats, penalty: float
) -> tuple[Floats, Floats]:
    """Minimise cost·x + penalty·Σ shortfall, with matrix·x + shortfall ≥ need and 0 ≤ x ≤ upper.

    `cost` is (columns,) and not negative; `matrix` is (cases, rows, columns), with entries of
    about 1 at most. Returns x, (cases, columns), and the shortfall, (cases, rows).
    """
    cases, rows, columns = matrix.shape
    reduced = np.r_[cost, np.full(rows, penalty), np.zeros(rows)]
    state = _Simplex(
        case=np.arange(cases),
        matrix=matrix,
        need=need,
        upper=np.hstack([upper, np.full((cases, 2 * rows), np.inf)]),
        reduced=np.tile(reduced, (cases, 1)),
        at_upper=np.zeros((cases, len(reduced)), bool),
        basis=np.tile(columns + rows + np.arange(rows), (cases, 1)),
        inverse=np.tile(-np.eye(rows), (cases, 1, 1)),
        basic=-need,
    )
    solution = np.zeros((cases, len(reduced)))
    # The limit only guards against cycling; a case that meets it keeps its last point.
    for left in reversed(range(50 + 20 * rows)):
        done = (state.infeasibility().max(axis=1) <= _FEASIBLE) | (left == 0)
        if done.any():
            solution[state.case[done]] = state.values(done)
            state = state.only(~done)
        if not len(state.case):
            break
        state.pivot()
    return solution[:, :columns], solution[:, columns : columns + rows]


@attrs.define(kw_only=True)
class _Simplex:
    """matrix·x + shortfall − surplus = need. Every array has a case on its first axis."""

    case: Ints
    matrix: Floats
    need: Floats
    # Each (cases, variables): x, then the shortfalls, then the surpluses.
    upper: Floats
    reduced: Floats
    at_upper: Bools
    basis: Ints  # (cases, rows)
    inverse: Floats  # (cases, rows, rows), of the basis
    basic: Floats  # (cases, rows): the basic variables' values

    def only(self, kept: Bools) -> "_Simplex":
        return _Simplex(**{k: each[kept] for k, each in attrs.asdict(self, recurse=False).items()})

    def infeasibility(self) -> Floats:
        return np.maximum(-self.basic, self.basic - np.take_along_axis(self.upper, self.basis, 1))

    def values(self, cases: Bools) -> Floats:
        upper = self.upper[cases]
        values = np.where(self.at_upper[cases], upper, 0.0)
        np.put_along_axis(values, self.basis[cases], self.basic[cases], 1)
        return np.clip(values, 0, upper)

    def pivot(self) -> None:
        cases, rows, columns = self.matrix.shape
        each, infeasibility = np.arange(cases), self.infeasibility()
        row = infeasibility.argmax(axis=1)
        too_high, of_inverse = self.basic[each, row] > 0, self.inverse[each, row]
        of_matrix = (of_inverse[:, None] @ self.matrix)[:, 0]
        slope = np.hstack([of_matrix, of_inverse, -of_inverse])
        entering, flipped = self._ratio_test(slope, too_high, infeasibility[each, row])

        self.at_upper ^= flipped
        self.at_upper[each, self.basis[each, row]] = too_high
        self.at_upper[each, entering] = False
        self.reduced -= (self.reduced[each, entering] / slope[each, entering])[:, None] * slope
        self.basis[each, row] = entering

        own = self.matrix[each, :, np.minimum(entering, columns - 1)]
        unit = np.vstack([np.eye(rows), -np.eye(rows)])[np.maximum(entering - columns, 0)]
        column = np.where((entering < columns)[:, None], own, unit)
        new_row = of_inverse / slope[each, entering][:, None]
        self.inverse -= (self.inverse @ column[..., None]) * new_row[:, None]
        self.inverse[each, row] = new_row
        fixed = self.upper[:, :columns] * self.at_upper[:, :columns]
        left = self.need[..., None] - self.matrix @ fixed[..., None]
        self.basic = (self.inverse @ left)[..., 0]

    def _ratio_test(self, slope: Floats, too_high: Bools, missing: Floats) -> tuple[Ints, Bools]:
        """Use up the cheapest variables that help, until one makes up what is missing."""
        helps = np.where(self.at_upper == too_high[:, None], -slope, slope)
        np.put_along_axis(helps, self.basis, 0, 1)
        useful = helps > _SMALLEST_PIVOT
        price = np.divide(np.abs(self.reduced), helps, np.full(helps.shape, np.inf), where=useful)
        order = price.argsort(axis=1)
        offered = np.multiply(helps, self.upper, np.zeros(helps.shape), where=useful)
        too_little = np.take_along_axis(offered, order, 1).cumsum(axis=1) < missing[:, None]
        # Rounding can leave the last useful variable a hair short; it enters all the same.
        last = np.minimum(too_little.sum(axis=1), useful.sum(axis=1) - 1)[:, None]
        flipped = np.zeros(helps.shape, bool)
        np.put_along_axis(flipped, order, np.arange(order.shape[1]) < last, 1)
        return np.take_along_axis(order, last, 1)[:, 0], flipped
