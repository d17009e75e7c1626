"""The dispatch of one day that keeps linearised readings furthest within their limits."""

from collections.abc import Sequence
from typing import Any

import attrs
import clarabel
import numpy as np
from scipy import sparse

from gridstow_plugins.stress.arrays import Bools, Complexes, Floats, Ints
from gridstow_plugins.stress.batteries import Batteries
from gridstow_plugins.stress.limits import TOLERANCE
from gridstow_plugins.stress.linearisation import Tangent

_AIM = 0.1  # no more margin than this is sought
_EFFORT = 1e-5  # the price of using a site, beside the relief that it can give
_ACCURACY = 1e-5  # of the residuals and the duality gap, in ratings and in shares of a limit
_ROUGH_ACCURACY = 1e-3  # if no setting reaches that; the AC flow judges the dispatch either way
_CHARGE, _DISCHARGE, _REACTIVE, _STORED = range(4)


@attrs.frozen(kw_only=True, eq=False)
class Estimate:
    """The AC readings near one dispatch.

    A limit's excess is its tangent's, plus its curvature × the distance from that dispatch.
    """

    fleet: Batteries
    around_kva: Complexes
    tangents: Sequence[Tangent]
    curvatures: Sequence[float]

    def excess(self, dispatch_kva: Complexes) -> float:
        distance = self.fleet.distance(dispatch_kva - self.around_kva)
        return max(
            float((tangent.excess(dispatch_kva) + curvature * distance).max())
            for tangent, curvature in zip(self.tangents, self.curvatures, strict=True)
        )


def least_excess(estimate: Estimate) -> tuple[Complexes, str | None]:
    """The dispatch with the least estimated excess; and the solver's status, if that is in doubt.

    The store is cyclic over the hours. A single hour is a snapshot, in which energy is no limit.
    """
    problem = _Problem(estimate)
    dispatch, asked_kw, relaxed = problem.solve(_AIM)
    if estimate.excess(dispatch) > max(relaxed + TOLERANCE, -_AIM / 2):
        # The relaxation got rid of energy by charging and discharging at once. Give each hour the
        # one direction that it takes when the limit is only just held.
        needed_kw = problem.solve(0.0)[1]
        is_needed = np.abs(needed_kw) > 1e-4 * problem.rating
        directed = problem.solve(_AIM, np.where(is_needed, needed_kw, asked_kw) < 0)[0]
        dispatch = min(dispatch, directed, key=estimate.excess)
    return dispatch, problem.doubt


def stored_kwh(fleet: Batteries, dispatch_kva: Complexes) -> Floats:
    """(sites, hours): the usable energy at the end of each hour, starting as low as it can."""
    pairs = zip(fleet.technology, dispatch_kva.real, strict=True)
    changes = [kind.stored_change_kwh(active_kw) for kind, active_kw in pairs]
    gained = np.reshape(changes, dispatch_kva.shape).cumsum(axis=1)
    return np.asarray(gained - gained.min(axis=1, keepdims=True), float)


class _Cones:
    """Rows `constant + Σ weight · variable`, each run of which lies in a cone."""

    def __init__(self) -> None:
        self.cones: list[Any] = []
        self.count = 0
        self.constants: list[Floats] = []
        self.entries: list[list[Any]] = []

    def add(self, cones: list[Any], constant: Floats, *terms: tuple[Any, Any, Any]) -> None:
        """Each term is (rows counted from the first new one, variables, weights), broadcast."""
        for row, variable, weight in terms:
            arrays = np.broadcast_arrays(row + self.count, variable, weight)
            self.entries.append([array.ravel() for array in arrays])
        self.cones += cones
        self.constants.append(constant.ravel())
        self.count += constant.size

    def at_least_zero(self, constant: Any, variables: Ints, weight: float) -> None:
        row = np.arange(variables.size).reshape(variables.shape)
        cone = clarabel.NonnegativeConeT(row.size)
        self.add([cone], constant + np.zeros(row.shape), (row, variables, weight))

    def matrix(self, variables: int) -> Any:
        row, column, weight = (np.concatenate(each) for each in zip(*self.entries, strict=True))
        matrix = sparse.csc_matrix((-weight, (row, column)), shape=(self.count, variables))
        matrix.eliminate_zeros()
        return matrix


class _Problem:
    """The variables: the sites' quantities over their ratings, distances, the worst excess."""

    def __init__(self, estimate: Estimate) -> None:
        self.estimate, self.fleet, self.tangents = estimate, estimate.fleet, estimate.tangents
        sites, self.hours = estimate.around_kva.shape
        self.doubt: str | None = None
        self.rating = self.fleet.power_kva[:, None]
        self.at = np.arange(4 * sites * self.hours).reshape(4, sites, self.hours)
        self.distance = self.at.size + np.arange(self.hours)
        self.worst = self.at.size + self.hours
        by_kind = {kind.name: kind for kind in self.fleet.technology}
        rules = {name: _rules(kind, self.hours) for name, kind in by_kind.items()}
        self._rules = [rules[kind.name] for kind in self.fleet.technology]

    def solve(self, aim: float, charging: Bools | None = None) -> tuple[Complexes, Floats, float]:
        """A dispatch that the sites can follow, the net kW that was asked for, and its excess."""
        rows = _Cones()
        rows.at_least_zero(aim, np.array([self.worst]), 1.0)
        self._add_sites(rows, charging)
        self._add_distance(rows)
        for tangent, curvature in zip(self.tangents, self.estimate.curvatures, strict=True):
            self._add_limit(rows, tangent, curvature)
        solution = self._minimise(rows)
        charge, discharge, reactive, stored = solution[self.at] * self.rating
        active = asked = discharge - charge
        if self.hours > 1:
            pairs = zip(self.fleet.technology, stored - np.roll(stored, 1, axis=1), strict=True)
            active = np.array([kind.active_kw_for(change_kwh) for kind, change_kwh in pairs])
        return active + 1j * reactive, asked, float(solution[self.worst])

    def _add_sites(self, rows: _Cones, charging: Bools | None) -> None:
        fleet, hours = self.fleet, self.hours
        for site, rules in enumerate(self._rules):
            circles = [clarabel.SecondOrderConeT(3)] * hours
            cones = [[clarabel.ZeroConeT(hours)], [clarabel.NonnegativeConeT(4 * hours)], circles]
            sizes = np.array([fleet.usable_kwh[site] / fleet.power_kva[site], 1.0])
            for cone, (matrix, on_sizes) in list(zip(cones, rules, strict=True))[hours == 1 :]:
                variables = self.at[:, site].ravel()[matrix.col]
                rows.add(cone, on_sizes @ sizes, (matrix.row, variables, matrix.data))
        barred = np.zeros((2, len(fleet), hours), bool)
        barred[:, fleet.usable_kwh == 0] = True
        if charging is not None:
            barred |= np.array([~charging, charging])
        if barred.any():
            rows.at_least_zero(0.0, self.at[[_CHARGE, _DISCHARGE]][barred], -1.0)

    def _add_distance(self, rows: _Cones) -> None:
        if not any(self.estimate.curvatures):
            rows.add(
                [clarabel.ZeroConeT(self.hours)],
                np.zeros(self.hours),
                (np.arange(self.hours), self.distance, 1.0),
            )
            return
        # ‖x‖² ≤ distance, as ‖(2x, distance − 1)‖ ≤ distance + 1.
        sites = len(self.fleet)
        weight = 2 * np.sqrt(self.rating / self.rating.sum())
        around = weight * self.estimate.around_kva / self.rating
        first = (2 + 2 * sites) * np.arange(self.hours)
        active = first + 2 + np.arange(sites)[:, None]
        ones = np.ones(self.hours)
        rows.add(
            [clarabel.SecondOrderConeT(2 + 2 * sites)] * self.hours,
            np.vstack([ones, -ones, -around.real, -around.imag]).T,
            (first, self.distance, 1.0),
            (first + 1, self.distance, 1.0),
            (active, self.at[_CHARGE], -weight),
            (active, self.at[_DISCHARGE], weight),
            (active + sites, self.at[_REACTIVE], weight),
        )

    def _add_limit(self, rows: _Cones, tangent: Tangent, curvature: float) -> None:
        parts = (np.real,) if tangent.is_real else (np.real, np.imag)
        size = 1 + len(parts)
        first = size * np.arange(self.hours)
        terms: list[tuple[Any, Any, Any]] = [
            (first, self.worst, 1.0),
            (first, self.distance, -curvature),
        ]
        for place, part in enumerate(parts, start=1):
            per_kw = part(tangent.per_kw) * self.rating
            terms += [
                (first + place, self.at[_CHARGE], -per_kw),
                (first + place, self.at[_DISCHARGE], per_kw),
                (first + place, self.at[_REACTIVE], part(tangent.per_kvar) * self.rating),
            ]
        constant = np.column_stack([np.ones(self.hours), *(part(tangent.base) for part in parts)])
        rows.add([clarabel.SecondOrderConeT(size)] * self.hours, constant, *terms)

    def _minimise(self, rows: _Cones) -> Floats:
        reach = np.max([np.abs(each.per_kw).max(axis=1) for each in self.tangents], axis=0)
        effort = _EFFORT * np.minimum(reach[:, None] * self.rating, 1) / self.hours
        linear, squared = np.zeros((2, self.worst + 1))
        linear[self.worst] = 1
        linear[self.at[[_CHARGE, _DISCHARGE]]] = effort
        linear[self.distance] = effort.sum()
        squared[self.at[_REACTIVE]] = effort
        problem = (
            sparse.diags(squared, format="csc"),
            linear,
            rows.matrix(self.worst + 1),
            np.concatenate(rows.constants),
            rows.cones,
        )
        rough = None
        for equilibrate in (True, False):
            settings = clarabel.DefaultSettings()
            settings.verbose, settings.equilibrate_enable = False, equilibrate
            settings.direct_solve_method = "qdldl"
            solution = clarabel.DefaultSolver(*problem, settings).solve()
            if _is_optimal(solution, *problem[:4]):
                return np.array(solution.x)
            if _is_optimal(solution, *problem[:4], _ROUGH_ACCURACY):
                rough = np.array(solution.x)
        if rough is None:
            self.doubt = str(solution.status)
        return np.zeros(self.worst + 1) if rough is None else rough


def _rules(technology: Any, hours: int) -> list[tuple[Any, Floats]]:
    """A site's balance, limits and circles: over its quantities here, and over its two sizes."""
    rules = technology.free_cycle(hours)
    # Active, reactive, discharge and stored, from charge, discharge, reactive and stored.
    theirs = [[-1, 1, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]]
    change = sparse.kron(np.array(theirs), sparse.eye_array(hours), "csr")
    return [((each[:, :-2] @ change).tocoo(), each[:, -2:].toarray()) for each in rules]


def _is_optimal(
    solution: Any,
    squared: Any,
    linear: Floats,
    matrix: Any,
    limit: Floats,
    accuracy: float = _ACCURACY,
) -> bool:
    """Whether the point and its duals prove each other. A poor point would call a day not held."""
    if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        return False
    x, slack, dual = map(np.array, (solution.x, solution.s, solution.z))
    slope = squared @ x + linear
    errors = (matrix @ x + slack - limit, slope + matrix.T @ dual, x @ slope + limit @ dual)
    size = 1 + np.abs(x).max()
    return all(np.abs(error).max() <= accuracy * size for error in errors)
