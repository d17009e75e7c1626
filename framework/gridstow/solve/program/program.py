"""The model as arrays. It holds the core's sites, and rows and terms of no particular plugin.

Variables come in four groups. *Site* quantities, shaped (4 × sites, slots), and *network*
quantities, shaped as `LinearFlow.response`, follow from the dispatch. The `Decisions` are whole
numbers. *Own* variables are the plugins' continuous ones.
"""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from gridstow.arrays import Bools, Floats, Ints, Sparse
from gridstow.network.linear import LinearFlow
from gridstow.solve.program.cycle import Cycle
from gridstow.solve.program.decisions import Decisions

EQUAL, AT_MOST = -2, -1  # values of `ConicRows.cone`; the others are positions in `ConicRows.cones`
SHARED = -1  # the site of a row or variable that belongs to no single one


@attrs.frozen(kw_only=True, eq=False)
class Point:
    """A value for every variable, or a coefficient."""

    site: Floats
    network: Floats
    decisions: Decisions
    own: Floats

    def dot(self, other: "Point") -> float:
        return self.decisions.dot(other.decisions) + float(
            np.vdot(self.site, other.site)
            + np.vdot(self.network, other.network)
            + self.own @ other.own
        )


@attrs.frozen(kw_only=True, eq=False)
class ConicRows:
    """limit − Σ matrix·variables lies in a cone. Equalities come first, then inequalities."""

    site: Sparse
    network: Sparse
    # On the squares of the network's quantities, in inequalities only. They are kept out of the
    # cones so that the bounds can price them as they do the objective's.
    squares: Sparse
    decisions: Sparse
    own: Sparse
    limit: Floats
    cone: Ints
    cones: Sequence[Any]  # Clarabel's
    source: Sequence[tuple[str, Any]]  # the plugin's label and its Pyomo row, if it has one

    def slack(self, point: Point) -> Floats:
        used = self.site @ point.site.ravel() + self.network @ point.network.ravel()
        used += self.squares @ point.network.ravel() ** 2
        used += self.decisions @ point.decisions.vector + self.own @ point.own
        slack: Floats = self.limit - used
        return slack


@attrs.frozen(kw_only=True, eq=False)
class Objective:
    """constant + linear·x − Σ weight·x², to be maximised."""

    constant: float
    linear: Point
    site_weight: Floats | None
    own_weight: Floats
    # The weights of the network's squares are `network_weight` @ `slot_weight`, of low rank.
    network_weight: Floats
    slot_weight: Floats

    def value(self, point: Point) -> float:
        squares = self.own_weight @ point.own**2
        squares += np.vdot(self.network_weight, point.network**2 @ self.slot_weight.T)
        if self.site_weight is not None:
            squares += np.vdot(self.site_weight, point.site**2)
        return self.constant + self.linear.dot(point) - float(squares)

    def with_duals(self, rows: ConicRows, duals: Floats) -> "Objective":
        """The Lagrangian: with duals in the dual cone, at least the objective where rows hold.

        It leaves out the rows' squares, which only lower it.
        """
        linear, used = self.linear, np.flatnonzero(duals)

        def less(coefficients: Floats, matrix: Sparse) -> Floats:
            if not matrix.nnz:
                return coefficients
            charge: Floats = matrix[used].T @ duals[used]
            return coefficients - charge.reshape(coefficients.shape)

        return attrs.evolve(
            self,
            constant=self.constant + float(duals @ rows.limit),
            linear=Point(
                site=less(linear.site, rows.site),
                network=less(linear.network, rows.network),
                decisions=linear.decisions.like(less(linear.decisions.vector, rows.decisions)),
                own=less(linear.own, rows.own),
            ),
        )

    def zero(self) -> "Objective":
        return Objective(
            constant=0.0,
            linear=Point(
                site=np.zeros_like(self.linear.site),
                network=np.zeros_like(self.linear.network),
                decisions=self.linear.decisions.zeros(),
                own=np.zeros_like(self.linear.own),
            ),
            site_weight=None,
            own_weight=np.zeros_like(self.own_weight),
            network_weight=self.network_weight[:, :0],
            slot_weight=self.slot_weight[:0],
        )


@attrs.frozen(kw_only=True, eq=False)
class Locality:
    """Which rows and own variables belong to one site alone."""

    row_site: Ints
    own_site: Ints
    # (sites,): a closed site's own rows hold all its own variables at 0, so both can be left out.
    idle: Bools
    # (sites,): sites of one class have the same rows; -1 where a site has no rows or squares.
    likeness: Ints
    # (sites,): sites of one kind can share a unit, as they differ in nothing but their bus.
    kind: Ints
    rows_of: Sequence[Ints]  # by site
    own_of: Sequence[Ints]


@attrs.frozen(kw_only=True, eq=False)
class Program:
    linear: LinearFlow
    site_node: Ints
    site_cycle: Ints  # a position in `cycles`: one for each technology
    cycles: Sequence[Cycle]
    typical_slots: int
    has_storage: bool  # else its one site stays closed
    objective: Objective
    rows: ConicRows
    locality: Locality
    own_scale: Floats  # about what each own variable comes to for one module
    lowest: Decisions
    highest: Decisions

    @property
    def sites(self) -> int:
        return len(self.site_node)

    @property
    def slots(self) -> int:
        return int(self.objective.linear.site.shape[1])

    @property
    def integers(self) -> int:
        """How many the plugins have."""
        return len(self.lowest.integers)

    @property
    def money(self) -> float:
        """The unit in which SCIP counts money, as its tolerances are absolute."""
        costs = np.abs(self.objective.linear.decisions.modules).sum(axis=0)
        # Where modules cost nothing, what one could earn sets the scale.
        module_kva = max(cycle.storage.module_kva for cycle in self.cycles)
        earnings = np.abs(self.objective.linear.site).sum() / self.sites * module_kva
        return float(max(costs.mean(), earnings / 1000, 1.0)) / 100

    @property
    def largest_site(self) -> Floats:
        """(3, sites): what each site's technology allows."""
        kinds = [cycle.storage for cycle in self.cycles]
        sizes = np.array([(each.max_energy_modules, each.max_power_modules, 1.0) for each in kinds])
        return sizes[self.site_cycle].T

    def nothing(self) -> Decisions:
        return self.lowest.zeros()

    def charged(self, extra: Decisions) -> "Program":
        """With an extra cost, of either sign, on each decision."""
        linear = self.objective.linear
        linear = attrs.evolve(linear, decisions=linear.decisions - extra)
        return attrs.evolve(self, objective=attrs.evolve(self.objective, linear=linear))

    def within(self, lowest: Decisions, highest: Decisions) -> "Program":
        """With these bounds on the decisions too, and those that follow by the size rules."""
        low = lowest.like(np.maximum(self.lowest.vector, np.ceil(lowest.vector)))
        high = highest.like(np.minimum(self.highest.vector, np.floor(highest.vector)))
        for number, cycle in enumerate(self.cycles):
            sites = self.site_cycle == number
            low.sizes[:, sites] = cycle.at_least(low.sizes[:, sites])
            high.sizes[:, sites] = cycle.at_most(high.sizes[:, sites])
        return attrs.evolve(self, lowest=low, highest=high)

    def up_to(self, modules: int) -> "Program":
        """With at most so many modules of either kind at any site."""
        highest = self.highest.copy()
        highest.modules[:] = np.minimum(highest.modules, modules)
        cycles = [cycle.up_to(modules) for cycle in self.cycles]
        return attrs.evolve(self, cycles=cycles, highest=highest)

    def contains(self, plan: Decisions) -> bool:
        """Whether a plan is within the bounds."""
        return bool(
            ((self.lowest.vector <= plan.vector) & (plan.vector <= self.highest.vector)).all()
        )

    def nearest(self, plan: Decisions) -> Decisions:
        """A plan of whole numbers, moved within the bounds and the size rules."""
        moved = plan.like(np.clip(plan.vector, self.lowest.vector, self.highest.vector))
        for number, cycle in enumerate(self.cycles):
            sites = self.site_cycle == number
            moved.sizes[:, sites] = np.minimum(
                cycle.at_least(moved.sizes[:, sites]), self.highest.sizes[:, sites]
            )
        return moved

    def most(self, slopes: Decisions) -> float:
        """No plan within the bounds has a higher slopes·x."""
        lowest, highest = self.lowest, self.highest
        fewest = np.maximum(lowest.modules, [[0], [1]])
        if_open = np.maximum(slopes.modules * fewest, slopes.modules * highest.modules).sum(axis=0)
        if_open = (if_open + slopes.is_open) * highest.is_open
        sites = np.where(lowest.is_open, if_open, np.maximum(if_open, 0))
        ends = np.where(slopes.integers > 0, highest.integers, lowest.integers)
        used = slopes.integers != 0
        return float(sites.sum() + slopes.integers[used] @ ends[used])

    def decision_rows(self) -> Bools:
        """The linear rows that hold decisions only."""
        rows = self.rows
        matrices = (rows.site, rows.network, rows.squares, rows.own)
        others = sum(np.diff(matrix.indptr) for matrix in matrices)
        only: Bools = (others == 0) & (rows.cone < 0)
        return only
