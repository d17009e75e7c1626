"""The loss that a plan saves, expanded about the network with some of its wires built."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from gridstow import AcFlow, AcState, Plan, PlanningModel
from gridstow_plugins.criteria.ties import Ties
from gridstow_plugins.losses.years import in_each_year, roughly_in_each_year
from gridstow_plugins.stress.arrays import Bools, Complexes, Floats, Ints

# Wires in a loop draw flow to each other, so several may save this share more than each alone.
_JOINTLY = 0.1
_SCALES = (0.25, 4.0)  # the least and the most that a fit makes of the curvature


def value_per_kw(model: PlanningModel) -> Floats:
    """(slots,): a year's money. A negative price counts as zero."""
    return np.asarray(model.slot_days * np.maximum(model.price_per_kwh, 0), float)


def is_wire(model: PlanningModel) -> Bools:
    return np.array([each.injection is None for each in model.measures], bool)


@attrs.frozen(kw_only=True, eq=False)
class Trial:
    """A plan that was solved, and the present value of the loss that it really saves."""

    wires: Floats  # (measures,): the units of those that are wires
    in_use: list[tuple[int, Floats]]  # the other measures, and their units by slot
    nodes: Ints
    schedule_kva: Complexes  # (nodes, slots)
    squares: Floats  # (branches,): a year's money, at the untouched network's curvature
    relief: Floats  # (branches,): the present value that what is injected saves, likewise
    gain: float

    @classmethod
    def of(cls, model: PlanningModel, plan: Plan, curvature: Floats, gain: float) -> "Trial":
        change = np.array([model.flow_change_kw.solved, model.flow_change_kvar.solved])
        weights = curvature[:, :, None] * value_per_kw(model)
        change, discount = change[..., : len(model.slots)], model.study.horizon.discount
        squares, wires = (weights * change**2).sum(axis=(0, 2)), is_wire(model)
        relief = -discount[model.years].sum() * squares
        for year in model.years if wires.any() and change.any() else ():
            flow = model.flow_kva(year)
            relief -= 2 * discount[year] * (weights * change * [flow.real, flow.imag]).sum((0, 2))
        return cls(
            wires=wires * np.round([each.value for each in model.units]),
            in_use=[(m, units.value * slots) for m, units, slots in model.in_use() if units.value],
            nodes=model.study.network.nodes_of(site.bus for site in plan.sites),
            schedule_kva=(plan.active_kw + 1j * plan.reactive_kvar).reshape(-1, len(model.slots)),
            squares=squares,
            relief=relief,
            gain=gain,
        )


@attrs.frozen(kw_only=True, eq=False)
class Expansion:
    """by_wires + saved · (units − wires) + slope · injection − scale · Σ factor · squares.

    All is money, and the first axis is the period's years. It is exact for its own `wires`, but for
    the squares, and nearly so for one wire more or less.
    """

    wires: Floats  # (measures,)
    by_wires: Floats  # (years,)
    saved: Floats  # (years, measures, slots)
    slope: Complexes  # (years, nodes, slots), per kW + j·per kvar; 0 without a solution
    unsolved: int  # slots, over all years
    factor: Floats  # (branches,): what the wires leave of each resistance
    scale: float = 1.0

    @classmethod
    def about(cls, model: PlanningModel, flow: AcFlow, is_ac: bool, wires: Floats) -> "Expansion":
        """`flow` is that of the untouched network."""
        study, value = model.study, value_per_kw(model)
        values = model.typical.values.reshape(len(model.slots), -1)
        changes: list[Any] = [model.measures[m].effect for m in np.flatnonzero(wires).tolist()]
        built = AcFlow(study.network.changed(changes)) if changes else flow

        def solved(on: AcFlow, demand_kva: Complexes) -> AcState:
            model.tell("building the model")
            return on.replay(demand_kva) if is_ac else AcState.linearised(on.linear, demand_kva)

        def added_kw(year: int, slots: NDArray[np.intp]) -> Complexes:
            """By a kVA at each node, and then by a unit of each measure."""
            demand_kva = study.demand.net_kva(values[slots], year)
            state = solved(built, demand_kva)
            slope = state.sensitivity("loss_kw") if is_ac else built.linear.loss_slopes(demand_kva)
            by_measure = model.effects(state).on_loss_kw() if model.measures else slope[:0]
            for m, each in enumerate(() if is_ac else model.measures):
                if injection := each.injection:
                    (node,) = study.network.nodes_of([injection.bus])
                    kva = injection.kva * abs(flow.linear.no_load_pu[node]) ** (
                        2 * injection.is_shunt
                    )
                    by_measure[m] = (slope[node].conj() * kva).real
            return np.vstack([slope, by_measure])

        def saved_kw(year: int, slots: NDArray[np.intp]) -> Floats:
            demand_kva = study.demand.net_kva(values[slots], year)
            return solved(flow, demand_kva).loss_kw - solved(built, demand_kva).loss_kw

        found = -roughly_in_each_year(study, model.years, values, added_kw)
        slope, saved = np.split(np.nan_to_num(found) * value, [study.network.nodes], axis=1)
        by_wires = np.zeros(len(model.years))
        if changes:
            by_wires = np.nan_to_num(in_each_year(study, model.years, values, saved_kw)) @ value
        return cls(
            wires=wires,
            by_wires=by_wires,
            saved=saved.real + _joint_credit(model, wires)[:, None] * np.abs(saved.real),
            slope=slope,
            unsolved=int(np.isnan(found[:, : study.network.nodes]).any(axis=1).sum()),
            factor=model.resistance_factor(wires),
        )

    def value(self, model: PlanningModel, trial: Trial) -> float:
        """The present value that it gives a plan."""
        by_year = self.by_wires + self.saved.sum(axis=2) @ (trial.wires - self.wires)
        by_year += sum(self.saved[:, m] @ units for m, units in trial.in_use)
        by_year += (self.slope[:, trial.nodes].conj() * trial.schedule_kva).real.sum(axis=(1, 2))
        by_year -= self.scale * self.factor @ trial.squares
        return float(model.study.horizon.discount[model.years] @ by_year)

    def fitted(self, model: PlanningModel, trial: Trial) -> "Expansion":
        """With the scale at which it is exact for a plan that has its wires."""
        squares = model.study.horizon.discount[model.years].sum() * self.factor @ trial.squares
        if squares <= 0:
            return self
        scale = self.scale + (self.value(model, trial) - trial.gain) / squares
        return attrs.evolve(self, scale=float(np.clip(scale, *_SCALES)))

    def without_wires_relieved(self, model: PlanningModel, trial: Trial) -> "Expansion":
        """What a plan injects would save more without each of its wires, so these count for less."""
        saved, annuity = self.saved.copy(), model.study.horizon.discount[model.years].sum()
        for m in np.flatnonzero(self.wires).tolist():
            effect: Any = model.measures[m].effect
            (branch,) = model.study.network.branches_of(effect.table, effect.index)
            relief = (1 - self.factor[branch]) * trial.relief[branch]
            saved[:, m] -= max(relief, 0) / annuity / saved.shape[2]
        return attrs.evolve(self, saved=saved)


def _joint_credit(model: PlanningModel, wires: Floats) -> Floats:
    """(measures,): the share by which a wire in a loop is favoured, to come or to go."""
    credit, network = np.zeros(len(wires)), model.study.network
    if len(offered := np.flatnonzero(is_wire(model))):
        effects: list[Any] = [model.measures[m].effect for m in offered.tolist()]
        branches = [network.branches_of(each.table, each.index)[0] for each in effects]
        is_looped = np.isin(branches, Ties(network).loop_branches((), None))
        credit[offered] = _JOINTLY * is_looped * np.where(wires[offered], -1, 1)
    return credit
