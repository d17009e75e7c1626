"""What each measure would do to solved cases of the power flow.

A change of a branch's admittance acts on the rest of the network as currents into its terminals
(the compensation theorem). So one adjoint of the flow prices every measure at once.
"""

import weakref
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from gridstow.arrays import Complexes, Floats, Ints
from gridstow.network.changes import Closing, NewLine, NewTrafo, Outage
from gridstow.network.circuit import picking
from gridstow.network.controls.kinds import TapChanger
from gridstow.network.editing import elements
from gridstow.network.linear import LinearFlow
from gridstow.network.model import Network
from gridstow.network.parts import Element
from gridstow.network.state import AcState, Figure
from gridstow.study.measures import Measure

_FEW_WIRES = 400  # for so many, whole columns of the impedance matrix are the quickest


class Offered:
    """The measures of a study. A *corridor* is a branch with whatever is built in its place."""

    def __init__(self, network: Network, labelled: Sequence[tuple[str, Measure]]) -> None:
        self.network = network
        self.labels = [label for label, _ in labelled]
        self.measures = tuple(measure for _, measure in labelled)
        self.injections = {
            m: each for m, measure in enumerate(self.measures) if (each := measure.injection)
        }
        self.branch: Ints = np.full(len(labelled), -1)  # of a measure that reinforces one
        for m, measure in enumerate(self.measures):
            if isinstance(effect := measure.effect, NewLine | NewTrafo):
                self.branch[m] = (*network.branches_of(effect.table, effect.index), -1)[0]
        self._compensations = weakref.WeakKeyDictionary[LinearFlow, list[_Compensation]]()
        self._closed: dict[tuple[Closing, ...], Offered] = {}

    def on(self, network: Network) -> "Offered":
        """For a changed copy of the network, in which a line that was open may have other ends."""
        own, now, was = self.branch[self.branch >= 0], network.branches, self.network.branches
        if not (
            (now.from_node[own] != was.from_node[own]) | (now.to_node[own] != was.to_node[own])
        ).any():
            return self
        closings = tuple(each for each in network.changes if isinstance(each, Closing))
        if closings not in self._closed:
            labelled = list(zip(self.labels, self.measures, strict=True))
            self._closed[closings] = Offered(self.network.changed(closings), labelled)
        return self._closed[closings]

    @cached_property
    def old(self) -> dict[int, Element]:
        return {b: Element.of(self.network, b) for b in set(self.branch.tolist()) - {-1}}

    @cached_property
    def new(self) -> dict[int, Element]:
        reinforcing = (m for m in range(len(self.measures)) if m not in self.injections)
        return {m: elements(self.network, [self.measures[m].effect])[0] for m in reinforcing}  # type: ignore[list-item]

    def resistance_factor(self, units: Floats) -> Floats:
        factor, resistance = (
            np.ones(len(self.network.branches)),
            self.network.branches.resistance_pu,
        )
        for m in np.flatnonzero((units > 0.5) & (self.branch >= 0)).tolist():
            parts = self._corridor(branch := self.branch[m], self.new[m], is_out=False)
            shares = np.array([np.trace(each.series) for each in parts])
            own = [(each.row or {})["resistance_pu"] for each in parts]
            if resistance[branch] > 0:
                factor[branch] = np.abs(shares / shares.sum()) ** 2 @ own / resistance[branch]
        return factor

    def compensations(self, linear: LinearFlow) -> list["_Compensation"]:
        """For a changed copy of the network: one for each number of terminals."""
        if linear not in self._compensations:
            self._compensations[linear] = list(self._compensate(linear))
        return self._compensations[linear]

    def _corridor(self, branch: int, new: Element | None, is_out: bool) -> list[Element]:
        if new is None or new.beside is None:
            return [] if is_out else [new or self.old[branch]]
        return [new] if is_out else [self.old[branch], new]

    def _compensate(self, linear: LinearFlow) -> Iterator["_Compensation"]:
        built, out = {}, set()
        for change in linear.network.changes:
            if isinstance(change, Outage):
                out.update(self.network.branches_of(change.table, change.index))
            elif isinstance(change, NewLine | NewTrafo):
                (branch,) = self.network.branches_of(change.table, change.index)
                if branch in self.old:
                    (built[branch],) = elements(self.network, [change])
        for measures, choices, wires, added, rated in self._choices:
            branches, added, rated = np.array([b for b, _ in choices]), added.copy(), rated.copy()
            for k in np.flatnonzero(np.isin(branches, [*built, *out])).tolist():
                b, new = choices[k]
                added[k], rated[k] = self._admittances(b, new, built.get(b), b in out)
            yield _Compensation.of(linear, measures, branches, wires, added, rated)

    @cached_property
    def _choices(
        self,
    ) -> list[tuple[Ints, list[tuple[int, Element | None]], Ints, Complexes, Complexes]]:
        """By number of terminals: each measure, and then each of the corridors as it was."""
        found: list[Any] = []
        for size in {len(each.wire) for each in self.old.values()}:
            branches = [b for b, each in self.old.items() if len(each.wire) == size]
            measures = np.flatnonzero(np.isin(self.branch, branches))
            choices: list[tuple[int, Element | None]] = [
                (int(self.branch[m]), self.new[m]) for m in measures.tolist()
            ]
            choices += [(b, None) for b in branches]
            added, rated = zip(
                *(self._admittances(*each, None, False) for each in choices), strict=True
            )
            wires = np.array([self.old[b].wire for b, _ in choices])
            found.append((measures, choices, wires, np.array(added), np.array(rated)))
        return found

    def _admittances(
        self, branch: int, chosen: Element | None, present: Element | None, is_out: bool
    ) -> tuple[Complexes, Complexes]:
        """What a choice adds to what is present; and its elements', over their ratings."""
        parts, others = (self._corridor(branch, each, is_out) for each in (chosen, present))
        rated = np.zeros((2, *self.old[branch].primitive.shape), complex)
        for place, each in enumerate(parts):
            rated[place] = each.primitive / each.rating_kva[:, None]
        added = sum(e.primitive for e in parts) - sum(e.primitive for e in others)
        # A trace stays, since what loses its only supply would have no voltage to speak of.
        return (added + 0 * rated[0]) * (1 if parts else 1 - 1e-9), rated


@attrs.frozen(kw_only=True, eq=False)
class _Compensation:
    """Arrays are by choice. A matrix is from the terminals' voltages as they are."""

    measures: Ints  # of the first choices
    branch: Ints
    untouched: Ints  # by measure: the choice that leaves its branch as it was
    wires: Ints  # (choices, terminals)
    terminals: Ints
    injected: Complexes  # to the currents that stand for the choice
    loading: Complexes  # to the currents over their ratings, of up to two elements
    loss: Complexes  # the quadratic form of what it adds to the loss, beyond the gradient's part
    per_flow: Complexes  # (choices, terminals): `injected`, for a conjugate kVA in the branch

    @classmethod
    def of(
        cls,
        linear: LinearFlow,
        measures: Ints,
        branch: Ints,
        wires: Ints,
        added: Complexes,
        rated: Complexes,
    ) -> "_Compensation":
        count, size = wires.shape
        impedance = _impedances(linear, wires)
        after = np.linalg.inv(np.eye(size) + impedance @ added)
        drawn, terminals = added @ after, linear.network.circuit.terminals.of_branch
        place_of = {b: place for place, b in enumerate(branch.tolist())}
        untouched = np.array([place_of[b] for b in branch.tolist()])
        own = np.array([terminals[b] for b in branch.tolist()])
        across = _across(linear, own[len(measures) :])[untouched - len(measures)]
        return cls(
            measures=measures,
            branch=branch,
            untouched=untouched[: len(measures)],
            wires=wires,
            terminals=own,
            injected=-drawn,
            loading=rated.reshape(count, -1, size) @ after,
            loss=drawn.conj().mT @ impedance @ drawn + after.conj().mT @ drawn,
            per_flow=-(drawn @ across)[..., 0],
        )

    def by_measure(self, by_choice: Any) -> Any:
        return by_choice[: len(self.measures)] - by_choice[self.untouched]


def _across(linear: LinearFlow, own: Ints) -> Complexes:
    """(branches, terminals, 1): the voltages that drive one kVA of balanced flow through each."""
    terminals = linear.network.circuit.terminals
    rows, columns = np.broadcast_arrays(own[:, :, None], own[:, None])
    series = terminals.series[rows.ravel(), columns.ravel()].reshape(rows.shape)
    no_load = linear.wire_no_load_pu[terminals.wire[own]] * terminals.is_to[own, None]
    size = np.maximum((np.abs(no_load) ** 2).sum(axis=1, keepdims=True), 1e-12)
    return np.asarray(np.linalg.pinv(series, 1e-9) @ (no_load / size))


def _impedances(linear: LinearFlow, wires: Ints) -> Complexes:
    """(choices, terminals, terminals): the network's, between each choice's wires."""
    if len(distinct := np.unique(wires)) <= _FEW_WIRES:
        unit = picking(distinct, linear.network.circuit.wires).T.toarray() + 0j
        return linear.impedance(unit)[wires[:, :, None], np.searchsorted(distinct, wires)[:, None]]
    place = np.full(linear.network.circuit.wires, -1)
    place[linear.reduction.nodes] = np.arange(len(linear.reduction.nodes))
    rows, columns = np.broadcast_arrays(place[wires][:, :, None], place[wires][:, None])
    found, is_free = np.zeros(rows.shape, complex), (rows >= 0) & (columns >= 0)
    found[is_free] = linear.reduction.entries(rows[is_free], columns[is_free])
    return found


class Effects:
    """Each answer is (measures, cases), for one unit, against not having the measure."""

    def __init__(self, offered: Offered, state: AcState) -> None:
        self._state, network = state, state._network
        self._offered = offered = offered.on(network)
        self._parts = offered.compensations(state._linear)
        # The admittances are for the taps' first positions, so the voltages are referred there.
        turns = np.ones((len(network.circuit.terminals), len(state.converged)), complex)
        for control, places in zip(network.controls, state._places, strict=True):
            if isinstance(control, TapChanger):
                turns[control.terminals] *= control.ratio[places]
        self._voltages = [state.wire_voltage_pu[p.wires] / turns[p.terminals] for p in self._parts]
        self._currents = [
            part.injected @ voltage / turns[part.terminals].conj()
            for part, voltage in zip(self._parts, self._voltages, strict=True)
        ]
        each = offered.injections.values()
        self._nodes = network.nodes_of(one.bus for one in each)
        is_shunt = np.array([one.is_shunt for one in each], bool)[:, None]
        size = np.where(is_shunt, np.abs(state.voltage_pu[self._nodes]) ** 2, 1.0)
        self._injected_kva = np.array([one.kva for one in each], complex)[:, None] * size

    def on_loss_kw(self) -> Floats:
        found = self._linearly(self._state, "loss_kw", 0, 1)
        for part, voltage in zip(self._parts, self._voltages, strict=True):
            own = np.einsum("atc,atc->ac", voltage.conj(), part.loss @ voltage).real
            found[part.measures] += part.by_measure(own)
        return found

    def on_phasor(self, row: int, along: Any = 1) -> Floats:
        """Of a branch's own reinforcement, this has the loads' response; `on_rating` the rest."""
        found = self._linearly(self._state, "phasors", row, along)
        if (branch := self._corridor_of(row)) >= 0 and (
            own := self._offered.branch == branch
        ).any():
            found[own] -= self._linearly(self._at_fixed_currents, "phasors", row, along)[own]
        return found

    def per_flow(self, row: int, along: Any = 1) -> Complexes:
        """What a wire's `on_phasor` gains per kW + j·per kvar that others add to its branch."""
        found, nodes = self._nothing() + 0j, self._offered.network.nodes
        of_wires = self._state._sensitivity("phasors", row, along)[nodes:]
        for part in self._parts:
            by_choice = np.einsum("at,atc->ac", part.per_flow, of_wires[part.wires])
            found[part.measures] = part.by_measure(by_choice)
        found[self._offered.branch == self._corridor_of(row)] = 0
        return found

    def on_flows(self, branches: Ints) -> tuple[Complexes, Complexes]:
        """What wires send round a loop into these other branches, as kW + j·kvar.

        (branches, measures, cases); and (branches, measures), per kVA that others add to the
        wire's own branch.
        """
        linear, shape = self._state._linear, (len(branches), len(self._offered.measures))
        of_wires = linear.impedance(linear._flow[branches].T.toarray(), transposed=True)
        moved = np.zeros((*shape, len(self._state.converged)), complex)
        per_flow = np.zeros(shape, complex)
        for part, currents in zip(self._parts, self._currents, strict=True):
            at_ends = of_wires[part.wires].mT
            moved[:, part.measures] = part.by_measure(at_ends @ currents).swapaxes(0, 1)
            per_flow[:, part.measures] = part.by_measure(at_ends @ part.per_flow[..., None]).T[0]
        is_other = np.asarray(branches)[:, None] != self._offered.branch
        return moved.conj() * is_other[..., None], per_flow.conj() * is_other

    def on_rating(self, row: int) -> Floats:
        """What is added to the current that a row's branch can carry, as a share of the present."""
        found, branch = self._nothing(), self._corridor_of(row)
        for part, voltage in zip(self._parts, self._voltages, strict=True):
            if (own := part.branch == branch).any():
                loading = np.abs(part.loading[own] @ voltage[own]).max(axis=1)
                capacity = np.zeros((len(own), loading.shape[1]))
                capacity[own] = np.abs(self._state.phasors([row])) / np.maximum(loading, 1e-3)
                found[part.measures] = part.by_measure(capacity)
        return found

    def _nothing(self) -> Floats:
        return np.zeros((len(self._offered.measures), len(self._state.converged)))

    @cached_property
    def _at_fixed_currents(self) -> AcState:
        return at_fixed_currents(self._state)

    def _linearly(self, state: AcState, figure: Figure, row: int, along: Any) -> Floats:
        found, nodes = self._nothing(), self._offered.network.nodes
        prices, of_wires = np.split(state._sensitivity(figure, row, along), [nodes])
        found[list(self._offered.injections)] = (
            prices[self._nodes].conj() * self._injected_kva
        ).real
        for part, currents in zip(self._parts, self._currents, strict=True):
            found[part.measures] = part.by_measure(
                (of_wires[part.wires] * currents).real.sum(axis=1)
            )
        return found

    def _corridor_of(self, row: int) -> int:
        network = self._state._network
        branch, branches = int(network.limits.branch[row]), network.branches
        if branch < 0 or branches.table[branch] != "parallel":
            return branch
        columns = (branches.index, branches.from_node, branches.to_node)
        return int(np.argmax(np.all([each == each[branch] for each in columns], axis=0)))


def at_fixed_currents(state: AcState) -> AcState:
    """The same voltages, but neither the loads nor the controls respond to a change."""
    nothing = np.zeros_like(state._demand_kva)
    return AcState(state._linear, state._solution, nothing, None, state._places, regulated=False)
