"""Tangents as rows of the planning model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from gridstow import PlanningModel
from gridstow_plugins.stress.arrays import Bools, Complexes, Floats, Ints
from gridstow_plugins.stress.curvature import Curvature
from gridstow_plugins.stress.linearisation import Tangent

PERCENT = 100.0  # rows are in per cent of a reading's limit
_HOPE = 0.1  # more than the AC flow can add to a tangent's relief from absorbing power


def site_nodes(model: PlanningModel) -> Ints:
    return model.study.network.nodes_of(model.site_bus)


def linear_sum(constant: float, terms: Sequence[tuple[float, Any]]) -> Any:
    """Of factors and variables."""
    if not (used := [(float(factor), each) for factor, each in terms if factor]):
        return constant
    factors, variables = map(list, zip(*used, strict=True))
    return LinearExpression(constant=constant, linear_coefs=factors, linear_vars=variables)


def solved_kva(model: PlanningModel, slot: int) -> Complexes:
    """(sites,): the injections of the loaded solution; zero for those that are in no row."""
    families = (model.active_kw, model.reactive_kvar)
    active, reactive = np.array(
        [[each[n, slot].value or 0 for n in model.sites] for each in families]
    )
    return np.asarray(active + 1j * reactive, complex)


def worsened(tangent: Tangent, base: Complexes) -> Bools:
    """(sites, hours): where the reading is past its limit, and discharging takes it further."""
    return np.asarray(((tangent.per_kw * base.conj()).real > 0) & (np.abs(base) > 1))


def absorbing(tangent: Tangent, base: Complexes) -> Bools:
    """(sites, hours): where the active part of a flow is past its limit, so sites must charge."""
    return np.asarray((tangent.per_kw * base.conj()).real > np.abs(tangent.per_kw))


def with_excess(base: Complexes, factor: Floats | float) -> Complexes:
    """The readings with their distance from the limit multiplied by `factor`."""
    size = np.maximum(np.abs(base), 1e-12)
    return np.asarray(base / size * np.maximum(1 + (size - 1) * factor, 0))


def hopeful(tangent: Tangent, base: Complexes) -> Complexes:
    """A first base that rules out no plan which the AC flow would accept.

    Against too much load a tangent is too hopeful already. Against too much generation it is a
    little too strict.
    """
    return with_excess(base, np.where(worsened(tangent, base).any(axis=0), 1 - _HOPE, 1.0))


class LimitRows:
    """Writes limits on readings into a plugin's block."""

    def __init__(self, block: pyo.Block, model: PlanningModel) -> None:
        self.block, self.model = block, model
        block.part = pyo.VarList()  # of readings: real and imaginary
        block.within = pyo.ConstraintList()
        block.nothing = pyo.Var(bounds=(0, 0))  # keeps a row that no site can move

    def limit(
        self,
        tangent: Tangent,
        hour: int,
        slot: int,
        base: tuple[Any, Any],
        sides: Sequence[int] = (1, -1),
        radius: Any = 1.0,
    ) -> list[Any]:
        """Add |base + the tangent's change| ≤ radius, and return its rows.

        `base` is the real and the imaginary part. A real reading gets a row for each of `sides`.
        """
        add = self.block.within.add
        real, change = PERCENT * base[0], self._change(tangent, hour, slot, np.real)
        if change is not self.block.nothing or isinstance(real, float):
            real = real + change
        if tangent.is_real:
            return [add(side * real <= PERCENT * radius) for side in sides]
        imaginary = PERCENT * base[1] + self._change(tangent, hour, slot, np.imag)
        x, y = self.block.part.add(), self.block.part.add()
        cone = pyo.sqrt(x**2 + y**2) <= PERCENT * radius
        return [add(x == real), add(y == imaginary), add(cone)]

    def added_by(self, curvature: Curvature, hour: int, slot: int) -> Any:
        """What a curvature adds to the reading's size, less what it adds without storage."""
        model, weights = self.model, curvature.weights[:, hour]
        pull = -2 * weights * curvature.around_kva[:, hour]
        parts = ((model.flow_change_kw, pull.real), (model.flow_change_kvar, pull.imag))
        return sum(
            model.weighted_squares(family, weights, slot) + model.weighted_sum(family, slopes, slot)
            for family, slopes in (parts if weights.any() else ())
        )

    def bar_discharge(self, barred: Bools, slots: Sequence[int], when: Any = 1) -> None:
        """Stop (sites, hours) from getting rid of energy by discharging while they charge."""
        model = self.model
        for hour in np.flatnonzero(barred.any(axis=0)).tolist():
            sites = np.flatnonzero(barred[:, hour]).tolist()
            most_kw = sum(model.site_technology[n].max_kva_per_site for n in sites)
            discharge = pyo.quicksum(model.discharge_kw[n, slots[hour]] for n in sites)
            self.block.within.add(discharge <= most_kw * (1 - when))

    def _change(self, tangent: Tangent, hour: int, slot: int, part: Any) -> Any:
        families = (self.model.active_kw, self.model.reactive_kvar)
        slopes = PERCENT * part(np.array([tangent.per_kw[:, hour], tangent.per_kvar[:, hour]]))
        slopes[np.abs(slopes) <= 1e-6 * np.abs(slopes).max() + 1e-12] = 0
        if not slopes.any():
            return self.block.nothing
        pairs = zip(families, slopes, strict=True)
        return sum(self.model.weighted_sum(family, each, slot) for family, each in pairs)
