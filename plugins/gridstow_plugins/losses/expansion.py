"""The loss that a plan saves, expanded about the network with some of its wires built."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from gridstow import AcFlow, AcState, OnCall, Plan, PlanningModel
from gridstow_plugins.criteria.ties import Ties
from gridstow_plugins.losses.years import in_each_year, roughly_in_each_year
from gridstow_plugins.stress.arrays import Bools, Complexes, Floats, Ints
from gridstow_plugins.stress.rows import linear_sum

# Wires in a loop draw flow to each other, so several may save this share more than each alone.
_JOINTLY = 0.1
_AFAR = 4  # times that again, in an expansion about wires that the search has left
_DRAWN = 0.5  # of the squares, the least that a wire in a loop leaves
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
    change: Floats  # (2, branches, slots): what it adds to the flows, in kW and in kvar
    relief: Floats  # (branches,): a year's money that this saves, with no wire built
    gain: float

    @property
    def key(self) -> tuple[Any, ...]:
        """The same for plans that build and switch the same, whatever storage does."""
        return self.wires.tobytes(), *((m, units.tobytes()) for m, units in self.in_use)

    @classmethod
    def of(cls, model: PlanningModel, plan: Plan, gain: float) -> "Trial":
        change = np.array([model.flow_change_kw.solved, model.flow_change_kvar.solved])
        change, wires = change[..., : len(model.slots)], is_wire(model)
        relief = np.zeros(change.shape[1])
        if wires.any() and change.any():
            discount = model.study.horizon.discount[model.years]
            flow = np.average([model.flow_kva(year) for year in model.years], 0, discount)
            added = (change * (change + 2 * np.array([flow.real, flow.imag]))).sum(axis=0)
            relief = -model.linear.loss_kw_per_kva2 * (added @ value_per_kw(model))
        return cls(
            wires=wires * np.round([each.value for each in model.units]),
            in_use=[(m, units.value * slots) for m, units, slots in model.in_use() if units.value],
            nodes=model.study.network.nodes_of(site.bus for site in plan.sites),
            schedule_kva=(plan.active_kw + 1j * plan.reactive_kvar).reshape(-1, len(model.slots)),
            change=change,
            relief=relief,
            gain=gain,
        )


@attrs.frozen(kw_only=True, eq=False)
class Expansion:
    """by_wires + saved · (units − wires) + slope · injection − Σ weights · change².

    All is money, and the first axis is the period's years. It is exact for its own `wires`, but for
    the squares, and nearly so for one wire more or less.
    """

    wires: Floats  # (measures,)
    by_wires: Floats  # (years,)
    saved: Floats  # (years, measures, slots)
    alone: Floats  # the same on the untouched network
    slope: Complexes  # (years, nodes, slots), per kW + j·per kvar; 0 without a solution
    joint: Floats  # (measures,): the share that `saved` adds for a wire in a loop
    unsolved: int  # slots, over all years
    factor: Floats  # (branches,): what the wires leave of each resistance
    curvature: Floats  # (2, branches), with no wire built, in kW per kW² and per kvar²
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
            slope = state.sensitivity("loss_kw") if is_ac else _loss_slopes(built, demand_kva)
            by_measure = model.effects(state).on_loss_kw() if model.measures else slope[:0]
            if not is_ac:
                by_measure = np.where(is_wire(model)[:, None], by_measure, _by_unit(model, slope))
            return np.vstack([slope, by_measure])

        def saved_kw(year: int, slots: NDArray[np.intp]) -> Floats:
            demand_kva = study.demand.net_kva(values[slots], year)
            return solved(flow, demand_kva).loss_kw - solved(built, demand_kva).loss_kw

        found = -roughly_in_each_year(study, model.years, values, added_kw)
        slope, saved = np.split(np.nan_to_num(found) * value, [study.network.nodes], axis=1)
        by_wires = np.zeros(len(model.years))
        if changes:
            by_wires = np.nan_to_num(in_each_year(study, model.years, values, saved_kw)) @ value
        joint = _joint_credit(model, wires)
        saved = saved.real + joint[:, None] * np.abs(saved.real)
        return cls(
            wires=wires,
            by_wires=by_wires,
            saved=saved,
            alone=saved,
            slope=slope,
            joint=joint,
            unsolved=int(np.isnan(found[:, : study.network.nodes]).any(axis=1).sum()),
            factor=model.resistance_factor(wires),
            curvature=np.array([flow.linear.loss_kw_per_kva2] * 2),
        )

    def weights(self, model: PlanningModel) -> Floats:
        """(2, branches, slots)"""
        return self.scale * (self.factor * self.curvature)[..., None] * value_per_kw(model)

    def value(self, model: PlanningModel, trial: Trial) -> float:
        """The present value that it gives a plan."""
        by_year = self.by_wires + self.saved.sum(axis=2) @ (trial.wires - self.wires)
        by_year += sum(self.saved[:, m] @ units for m, units in trial.in_use)
        by_year += (self.slope[:, trial.nodes].conj() * trial.schedule_kva).real.sum(axis=(1, 2))
        by_year -= np.vdot(self.weights(model), trial.change**2)
        return float(model.study.horizon.discount[model.years] @ by_year)

    def fitted(self, model: PlanningModel, trial: Trial) -> "Expansion":
        """With the scale at which it is exact for a plan that has its wires."""
        annuity = model.study.horizon.discount[model.years].sum()
        if (squares := annuity * np.vdot(self.weights(model), trial.change**2)) <= 0:
            return self
        scale = self.scale * (1 + (self.value(model, trial) - trial.gain) / squares)
        return attrs.evolve(self, scale=float(np.clip(scale, *_SCALES)))

    def after(self, last: "Expansion", model: PlanningModel, relief: Floats) -> "Expansion":
        """With the last one's curvature, and as a bound on plans with other wires.

        A new wire saves most where no other takes its flow. One that goes leaves more for banks
        and batteries to save, which is at most their `relief` without it.
        """
        is_new = is_wire(model) & (self.wires == 0)
        is_more = last.alone.sum(axis=(0, 2)) > self.saved.sum(axis=(0, 2))
        saved = np.where((is_new & is_more)[:, None], last.alone, self.saved)
        for m in np.flatnonzero(self.wires).tolist():
            branch = _branch_of(model, m)
            saved[:, m] -= max((1 - self.factor[branch]) * relief[branch], 0) / len(model.slots)
        kept = {"alone": last.alone, "curvature": last.curvature, "scale": last.scale}
        return attrs.evolve(self, saved=saved, **kept)  # type: ignore[arg-type]

    def relaxed(self, tried: Iterable["Expansion"]) -> "Expansion":
        """With squares that are too high for no plan tried.

        A wire in a loop draws the injections' flows to itself, which the squares do not see.
        """
        factor = np.min([self.factor, *(each.factor for each in tried)], axis=0)
        is_drawing = (self.joint < 0).any()
        if not is_drawing and (factor == self.factor).all():
            return self
        return attrs.evolve(self, factor=factor, scale=self.scale * (_DRAWN if is_drawing else 1))

    def above(self, other: "Expansion", model: PlanningModel, trial: Trial) -> Any:
        """What it gives more than `other`, as a tangent at the trial which that one fits."""
        discount, wires = model.study.horizon.discount[model.years], is_wire(model)
        slope = np.tensordot(discount, self.slope - other.slope, 1)
        own, theirs = (np.tensordot(discount, each.saved, 1) for each in (self, other))
        pull = 2 * discount.sum() * (other.weights(model) - self.weights(model)) * trial.change
        pushed = model.linear.flow_prices(pull[0] + 1j * pull[1])
        is_new = ~wires & ~np.isin(range(len(wires)), [m for m, _ in trial.in_use])
        saved = own - theirs + _by_unit(model, pushed) - _JOINTLY * is_new[:, None] * np.abs(theirs)
        slope = slope + pushed
        at_sites = slope[model.study.network.nodes_of(model.site_bus)]
        start = self.value(model, trial) - trial.gain
        start -= np.vdot(slope[trial.nodes], trial.schedule_kva).real
        start -= sum(saved[m] @ units for m, units in trial.in_use)
        credit = _AFAR * other.joint.clip(0) * np.abs(theirs.sum(axis=1))
        by_wire = saved.sum(axis=1) * wires - credit
        terms = [(saved[m] @ slots, units) for m, units, slots in model.in_use()]
        terms += zip(by_wire, model.units, strict=True)
        return (
            linear_sum(float(start - by_wire @ trial.wires), terms)
            + model.weighted_sum(model.active_kw, at_sites.real)
            + model.weighted_sum(model.reactive_kvar, at_sites.imag)
        )


def unit_injections(model: PlanningModel) -> tuple[Ints, Complexes]:
    """By measure: its node, and the kVA that a unit injects in the linear flow."""
    network = model.study.network
    each = [one.injection or OnCall(bus=network.buses[0], kva=0) for one in model.measures]
    nodes = network.nodes_of(one.bus for one in each)
    squared_pu = (
        np.where([one.is_shunt for one in each], abs(model.linear.no_load_pu[nodes]), 1) ** 2
    )
    return nodes, np.array([one.kva for one in each], complex) * squared_pu


def _by_unit(model: PlanningModel, prices: Complexes) -> Floats:
    """(measures, slots), from prices at the nodes."""
    nodes, kva = unit_injections(model)
    return np.asarray((prices[nodes].conj() * kva[:, None]).real)


def _loss_slopes(flow: AcFlow, demand_kva: Complexes) -> Complexes:
    linear = flow.linear
    return linear.flow_prices(2 * linear.loss_kw_per_kva2[:, None] * linear.flow_kva(demand_kva))


def _branch_of(model: PlanningModel, m: int) -> int:
    effect: Any = model.measures[m].effect
    return int(model.study.network.branches_of(effect.table, effect.index)[0])


def _joint_credit(model: PlanningModel, wires: Floats) -> Floats:
    """(measures,): the share by which a wire in a loop is favoured, to come or to go."""
    credit, network = np.zeros(len(wires)), model.study.network
    if len(offered := np.flatnonzero(is_wire(model))):
        branches = [_branch_of(model, m) for m in offered.tolist()]
        is_looped = np.isin(branches, Ties(network).loop_branches((), None))
        credit[offered] = _JOINTLY * is_looped * np.where(wires[offered], -1, 1)
    return credit
