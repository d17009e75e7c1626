"""The voltage and loading limits of a whole network."""

from collections import defaultdict
from typing import Any

import attrs
import numpy as np

from gridstow import InfeasibleError
from gridstow_plugins.stress.arrays import Complexes, Network
from gridstow_plugins.stress.limits import Limit, Limits, currents


@attrs.frozen(kw_only=True, eq=False)
class NetworkLimits:
    """Every bus's voltage, then the current at each rated branch end."""

    limits: Limits
    max_loading: dict[int, float]  # by limit, for those of branches

    @classmethod
    def of(
        cls,
        network: Network,
        lowest_pu: float | None,
        highest_pu: float | None,
        loading: float | None,
    ) -> "NetworkLimits":
        """None stands for the network's own limits."""
        rows, voltages = network.limits, _voltage_limits(network, lowest_pu, highest_pu)
        each = voltages + currents(network, range(len(rows.name)), loading)
        place_of = {limit.row: place for place, limit in enumerate(each)}
        of_node = {rows.node[limit.row]: place for place, limit in enumerate(voltages)}
        pairs = zip(rows.node.tolist(), rows.node[rows.other_end].tolist(), strict=True)
        neighbours = [
            (of_node[a], of_node[b]) for a, b in pairs if a < b and {a, b} <= of_node.keys()
        ]
        max_loading, meeting = {}, defaultdict(list)
        for place, end in enumerate(each[len(voltages) :], len(voltages)):
            neighbours.append((place, place_of.get(rows.other_end[end.row], place)))
            max_loading[place] = end.radius
            meeting[rows.node[end.row]].append(place)
        neighbours += [(ends[0], ends[1]) for ends in meeting.values() if len(ends) == 2]
        return cls(limits=Limits(each, neighbours), max_loading=max_loading)

    def kind(self, limit: int, reading: complex) -> str:
        """The name of the limit that a reading is nearer to."""
        if limit in self.max_loading:
            return "max_loading"
        return "max_voltage_pu" if reading.real > 0 else "min_voltage_pu"

    def shortfall(self, limit: int, reading: complex, excess: float) -> str:
        """A reading that is `excess` past its limit, in a planner's words."""
        each = self.limits.each[limit]
        if limit in self.max_loading:
            allowed = 100 * self.max_loading[limit]
            return (
                f"the loading of {each.place} is about {allowed * (1 + excess):.1f} %, "
                f"{allowed * excess:.3g} points above its limit of {allowed:g} %"
            )
        side, word = (1, "above") if reading.real > 0 else (-1, "below")
        allowed, by = each.centre + side * each.radius, excess * each.radius
        return (
            f"the voltage at {each.place} is about {allowed + side * by:.4f} pu, "
            f"{by:.2g} pu {word} its limit of {allowed:g} pu"
        )

    def margins(self, readings: Complexes) -> dict[str, dict[str, Any]]:
        """For each kind of limit, the place and hour that come closest to it or pass it most."""
        each = self.limits.each
        is_branch = np.isin(np.arange(len(each)), list(self.max_loading))
        radius = np.array([[self.max_loading.get(k, limit.radius)] for k, limit in enumerate(each)])
        found = {}
        for kind, among, side, size in (
            ("min_voltage_pu", ~is_branch, -1, -readings.real),
            ("max_voltage_pu", ~is_branch, 1, readings.real),
            ("max_loading", is_branch, 1, np.abs(readings)),
        ):
            if among.any():
                margin = np.where(among[:, None], (1 - size) * radius, np.inf)
                limit, hour = map(int, np.unravel_index(margin.argmin(), margin.shape))
                allowed = each[limit].centre + side * float(radius[limit, 0])
                found[kind] = {
                    "place": each[limit].place,
                    "hour": hour,
                    "value": allowed - side * float(margin[limit, hour]),
                    "limit": allowed,
                    "margin": float(margin[limit, hour]),
                }
        return found


def voltage_problems(
    network: Network, lowest_pu: float | None, highest_pu: float | None
) -> list[str]:
    """The first bus to which the limits leave no room."""
    return [
        f"min_voltage_pu is {limit.centre - limit.radius:g} at {limit.place}, and "
        f"max_voltage_pu {limit.centre + limit.radius:g}; set the first below the second"
        for limit in _voltage_limits(network, lowest_pu, highest_pu)
        if limit.radius <= 0
    ][:1]


def check_supply(network: Network, lowest_pu: float | None, highest_pu: float | None) -> None:
    """Raise an `InfeasibleError` if a grid connection is itself outside these limits."""
    for node, voltage in zip(network.slack_nodes, np.abs(network.slack_voltage_pu), strict=True):
        for allowed, side, word in ((lowest_pu, -1, "below"), (highest_pu, 1, "above")):
            if allowed is not None and side * (voltage - allowed) > 1e-9:
                bus = network.buses[network.node_bus[node]]
                raise InfeasibleError(
                    f"The grid limits cannot be held: in every hour the grid connection holds bus "
                    f"{bus} at {voltage:.4f} pu, {abs(voltage - allowed):.2g} pu {word} the limit "
                    f"of {allowed:g} pu. Change the limit or the connection's voltage."
                )


def _voltage_limits(
    network: Network, lowest_pu: float | None, highest_pu: float | None
) -> list[Limit]:
    limits, rows = [], network.limits
    held_pu = np.abs(network.slack_voltage_pu)
    # A site behind a meter has only its supply to read, which the network's limits do not bind.
    free = rows.is_voltage & ~rows.at_supply
    for row in np.flatnonzero(free if free.any() else rows.is_voltage).tolist():
        own = rows.lowest[row], rows.highest[row]
        if rows.at_supply[row]:
            own = min(own[0], held_pu.min()), max(own[1], held_pu.max())
        low = float(own[0] if lowest_pu is None else lowest_pu)
        high = float(own[1] if highest_pu is None else highest_pu)
        limit = Limit(
            kind="voltage",
            place=rows.name[row],
            row=row,
            centre=(high + low) / 2,
            radius=(high - low) / 2,
            is_real=True,
        )
        limits.append(limit)
    return limits
