"""The flows through reinforced branches, split by the choice of wire.

A voltage drop is an impedance times a current, so what a wire does to a limit goes with the flow in
its branch, which banks, batteries and other wires of a loop change. The product of the choice and
that change is exact in the model, by a disjunction for each branch.
"""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pyomo.environ as pyo

from gridstow import AcState, PlanningModel
from gridstow_plugins.holding.standing import Standing
from gridstow_plugins.stress.arrays import Bools, Complexes, Floats, Ints
from gridstow_plugins.stress.rows import linear_sum, site_nodes

_LOOP_BRANCHES = 12  # that are split beside the reinforced ones, those that lose most first
_STRAY = 0.02  # of an injection, that line charging and shunts pass on to a branch
# Wires in series send more round a loop together than the sum of what each does alone.
_JOINTLY = 5.0
_MOST_FLOW = 2.0  # times the largest flow of the day; no plan needs to change a flow by more


@attrs.frozen(kw_only=True, eq=False)
class SplitFlows:
    """How some branches' flows differ from those of one AC state, in kW + j·kvar."""

    branches: Ints
    wires: Ints  # the measures on them
    place: Ints  # by wire, in `branches`
    in_use: Floats  # (measures, hours): in that state
    slopes: Complexes  # (branches, nodes)
    node: Ints  # (measures,)
    unit_kva: Complexes  # (measures, hours): what each injects at its node
    per_site: Floats  # (sites, hours): the current of a kVA, over that at no load
    by_storage: Complexes  # (branches, hours): what the state's own dispatch adds
    in_loops: Ints  # wires
    by_wire: Complexes  # (branches, in_loops, hours)
    per_flow: Complexes  # (branches, wires): what that gains per kVA in the wire's own branch
    most_kva: float

    @classmethod
    def of(
        cls,
        model: PlanningModel,
        standing: Standing,
        state: AcState,
        effects: Any,
        storage_kva: Complexes,
        in_use: Floats,
    ) -> "SplitFlows":
        """`storage_kva` is (nodes, hours)."""
        task, linear = standing.task, standing.flow.linear
        is_wire = (task.branch >= 0) & ~standing.on_lost_branch
        in_loops = np.flatnonzero(is_wire & np.isin(task.branch, standing.loop_branches))
        loss_kw = state.branch_loss_kw[task.branch[in_loops]].max(axis=1)
        largest = task.branch[in_loops[np.argsort(-loss_kw, kind="stable")]]
        chosen = [*dict.fromkeys(largest.tolist())][:_LOOP_BRANCHES]
        branches = np.union1d(task.branch[is_wire & (standing.units > 0)], chosen).astype(int)
        wires, looped = np.flatnonzero(np.isin(task.branch, branches)), task.branch[in_loops]
        by_wire = np.zeros((len(branches), len(in_loops), in_use.shape[1]), complex)
        per_flow = np.zeros((len(branches), len(wires)), complex)
        if (is_looped := np.isin(branches, looped)).any():
            moved, more = effects.on_flows(branches[is_looped])
            by_wire[is_looped], per_flow[is_looped] = moved[:, in_loops], more[:, wires]
            per_flow[:, ~np.isin(wires, in_loops)] = 0
        size_pu = np.abs(state.voltage_pu)
        per_kva = np.abs(linear.no_load_pu)[:, None] / size_pu
        shunted = np.where(task.is_shunt[:, None], size_pu[task.node] ** 2, 1)
        slopes = _without_stray(linear.flow_slopes(branches))
        injected_kva = np.abs(storage_kva).sum(axis=0) + np.abs(task.unit_kva) @ in_use
        return cls(
            branches=branches,
            wires=wires,
            place=np.searchsorted(branches, task.branch[wires]),
            in_use=in_use,
            slopes=slopes,
            node=task.node,
            unit_kva=task.unit_kva[:, None] * shunted * per_kva[task.node],
            per_site=per_kva[site_nodes(model)] * bool(model.study.technologies),
            by_storage=slopes @ (storage_kva * per_kva),
            in_loops=in_loops,
            by_wire=by_wire,
            per_flow=per_flow,
            most_kva=_MOST_FLOW * (np.abs(state.from_kva).max(axis=0) + injected_kva).max(),
        )

    def without(self, is_out: Bools) -> "SplitFlows":
        return attrs.evolve(self, per_site=self.per_site * ~is_out[:, None])

    def products(
        self, block: pyo.Block, model: PlanningModel, hour: int, slot: int, uses: Sequence[Any]
    ) -> list[tuple[int, complex, Any]]:
        """Terms that sum, for each wire, to (its units − those in the state) · its flow's change.

        Each is the wire's place in `wires`, the kVA of a unit of a variable, and the variable.
        `uses` has each measure's units that are in use in this hour, or None if it is off.
        """
        in_use, most = self.in_use[:, hour], np.array([m.most_units for m in model.measures])
        by_measure = self.slopes[:, self.node] * self.unit_kva[:, hour]
        by_measure[:, self.in_loops] = self.by_wire[..., hour]
        by_measure[:, [each is None for each in uses]] = 0
        by_site = self.slopes[:, site_nodes(model)] * self.per_site[:, hour]
        site_kva = np.abs(by_site) @ [each.max_kva_per_site for each in model.site_technology]
        constant = -by_measure @ in_use - self.by_storage[:, hour]
        is_looped = np.count_nonzero(self.by_wire[..., hour], axis=1) > 0
        changes, parts, terms = {}, dict[tuple[int, complex], Any](), []
        for b, along in ((b, along) for b in range(len(self.branches)) for along in (1, 1j)):
            factors, start = (by_measure[b] / along).real * most, (constant[b] / along).real
            low = start + np.minimum(factors, 0).sum() - site_kva[b]
            high = start + np.maximum(factors, 0).sum() + site_kva[b]
            if is_looped[b]:
                low = -(high := _JOINTLY * max(high, -low))
            if high - low < 1e-4 * self.most_kva:
                continue
            low, high = np.clip([low / self.most_kva, high / self.most_kva], -1, 1).tolist()
            changes[b, along] = rest = block.flow.add()
            free: Any = 1
            for k in np.flatnonzero(self.place == b).tolist():
                units, parts[k, along] = model.units[self.wires[k]], block.flow.add()
                block.split.add(parts[k, along] <= high * units)
                block.split.add(parts[k, along] >= low * units)
                rest, free = rest - parts[k, along], free - units
                terms.append((k, along * self.most_kva, parts[k, along]))
                if in_use[self.wires[k]]:
                    terms.append((k, -along * self.most_kva, changes[b, along]))
            block.split.add(rest <= high * free)
            block.split.add(rest >= low * free)
        for (b, along), change in changes.items():
            factors, turned = (by_measure[b] / along).real, by_site[b] / along
            moved = [(factors[m], uses[m]) for m in np.flatnonzero(factors).tolist()]
            moved += [((self.per_flow[b, k] * kva / along).real, each) for k, kva, each in terms]
            flow = linear_sum(float((constant[b] / along).real), moved)
            for family, weights in (
                (model.active_kw, turned.real),
                (model.reactive_kvar, -turned.imag),
            ):
                flow = flow + (model.weighted_sum(family, weights, slot) if weights.any() else 0)
            block.split.add(change == flow / self.most_kva)
        return terms


def _without_stray(slopes: Complexes) -> Complexes:
    real, imaginary = (
        np.where(np.abs(each) < _STRAY, 0, each) for each in (slopes.real, slopes.imag)
    )
    return np.asarray(real + 1j * imaginary)
