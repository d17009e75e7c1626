"""The voltage and loading limits of a whole network, as gauges."""

from collections import defaultdict
from itertools import combinations
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from gridstow import InfeasibleError, Study
from gridstow_plugins.stress.arrays import Complexes
from gridstow_plugins.stress.assets import branch_ends
from gridstow_plugins.stress.gauges import Gauge, Gauges


@attrs.frozen(kw_only=True, eq=False)
class Envelope:
    """Every bus's voltage, then the current at each rated branch end."""

    gauges: Gauges
    max_loading: dict[int, float]  # by gauge, for those of branches

    @classmethod
    def of(
        cls, study: Study, lowest_pu: float | None, highest_pu: float | None, loading: float | None
    ) -> "Envelope":
        """None stands for the network's own limits."""
        each, branches = _voltage_gauges(study, lowest_pu, highest_pu), study.network.branches
        of_node = {gauge.node: place for place, gauge in enumerate(each)}
        pairs = zip(branches.from_node.tolist(), branches.to_node.tolist(), strict=True)
        neighbours = [(of_node[a], of_node[b]) for a, b in pairs if a in of_node and b in of_node]
        max_loading, meeting = {}, defaultdict(list)
        for branch in range(len(branches)):
            ends = [end for end in branch_ends(study, branch, loading) if np.isfinite(end.radius)]
            places = range(len(each), len(each) + len(ends))
            each += ends
            neighbours += combinations(places, 2)
            for place, end in zip(places, ends, strict=True):
                max_loading[place] = float(loading or branches.max_loading[branch])
                meeting[end.node].append(place)
        neighbours += [(ends[0], ends[1]) for ends in meeting.values() if len(ends) == 2]
        return cls(gauges=Gauges(study, each, neighbours), max_loading=max_loading)

    def kind(self, gauge: int, reading: complex) -> str:
        """The name of the limit that a reading is nearer to."""
        if gauge in self.max_loading:
            return "max_loading"
        return "max_voltage_pu" if reading.real > 0 else "min_voltage_pu"

    def shortfall(self, gauge: int, reading: complex, excess: float) -> str:
        """A reading that is `excess` past its limit, in a planner's words."""
        each = self.gauges.each[gauge]
        if gauge in self.max_loading:
            limit = 100 * self.max_loading[gauge]
            return (
                f"the loading of {each.place} is about {limit * (1 + excess):.1f} %, "
                f"{limit * excess:.3g} points above its limit of {limit:g} %"
            )
        side, word = (1, "above") if reading.real > 0 else (-1, "below")
        limit, by = each.centre + side * each.radius, excess * each.radius
        return (
            f"the voltage at {each.place} is about {limit + side * by:.4f} pu, "
            f"{by:.2g} pu {word} its limit of {limit:g} pu"
        )

    def margins(self, readings: Complexes) -> dict[str, dict[str, Any]]:
        """For each kind of limit, the place and hour that come closest to it or pass it most."""
        each = self.gauges.each
        is_branch = np.isin(np.arange(len(each)), list(self.max_loading))
        radius = np.array([[self.max_loading.get(k, gauge.radius)] for k, gauge in enumerate(each)])
        found = {}
        for kind, among, side, size in (
            ("min_voltage_pu", ~is_branch, -1, -readings.real),
            ("max_voltage_pu", ~is_branch, 1, readings.real),
            ("max_loading", is_branch, 1, np.abs(readings)),
        ):
            if among.any():
                margin = np.where(among[:, None], (1 - size) * radius, np.inf)
                gauge, hour = map(int, np.unravel_index(margin.argmin(), margin.shape))
                limit = each[gauge].centre + side * float(radius[gauge, 0])
                found[kind] = {
                    "place": each[gauge].place,
                    "hour": hour,
                    "value": limit - side * float(margin[gauge, hour]),
                    "limit": limit,
                    "margin": float(margin[gauge, hour]),
                }
        return found


def voltage_problems(study: Study, lowest_pu: float | None, highest_pu: float | None) -> list[str]:
    """The first bus to which the limits leave no room."""
    return [
        f"min_voltage_pu is {gauge.centre - gauge.radius:g} at {gauge.place}, and "
        f"max_voltage_pu {gauge.centre + gauge.radius:g}; set the first below the second"
        for gauge in _voltage_gauges(study, lowest_pu, highest_pu)
        if gauge.radius <= 0
    ][:1]


def check_supply(study: Study, lowest_pu: float | None, highest_pu: float | None) -> None:
    """Raise an `InfeasibleError` if a grid connection is itself outside these limits."""
    network = study.network
    for node, voltage in zip(network.slack_nodes, np.abs(network.slack_voltage_pu), strict=True):
        for limit, side, word in ((lowest_pu, -1, "below"), (highest_pu, 1, "above")):
            if limit is not None and side * (voltage - limit) > 1e-9:
                bus = next(bus for bus in network.buses if network.node_of[bus] == node)
                raise InfeasibleError(
                    f"No plan meets the grid limits: in every hour the grid connection holds bus "
                    f"{bus} at {voltage:.4f} pu, {abs(voltage - limit):.2g} pu {word} the limit of "
                    f"{limit:g} pu. Change the limit or the connection's voltage."
                )


def _voltage_gauges(study: Study, lowest_pu: float | None, highest_pu: float | None) -> list[Gauge]:
    network, gauges = study.network, []
    bus_of = {network.node_of[bus]: bus for bus in reversed(network.buses.tolist())}
    nothing = sparse.csr_array((1, network.nodes), dtype=complex)
    for node in sorted(bus_of.keys() - set(network.slack_nodes.tolist())):
        low = float(network.min_voltage_pu[node] if lowest_pu is None else lowest_pu)
        high = float(network.max_voltage_pu[node] if highest_pu is None else highest_pu)
        gauge = Gauge(
            kind="voltage",
            place=f"bus {bus_of[node]}",
            node=node,
            admittance=nothing,
            centre=(high + low) / 2,
            radius=(high - low) / 2,
            is_real=True,
        )
        gauges.append(gauge)
    return gauges
