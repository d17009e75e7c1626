"""The voltage and loading limits of a whole network."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from gridstow_plugins.stress.arrays import Complexes, Floats, Ints, Network
from gridstow_plugins.stress.limits import Limit, Limits

KINDS = ("min_voltage_pu", "max_voltage_pu", "max_loading")
_UNBOUNDED_PU = 2.0  # stands for no upper limit


@attrs.frozen(kw_only=True, eq=False)
class NetworkLimits:
    """Each watched bus's voltage, then the current at each end of each watched branch."""

    network: Network
    limits: Limits
    max_loading: dict[int, float]  # by limit, for those of branches

    @classmethod
    def within(cls, network: Network, bounds: Floats) -> "NetworkLimits":
        """`bounds` is (2, rows of `network.limits`), with 0 and ∞ for what is not watched."""
        rows, (lowest, highest) = network.limits, bounds
        is_watched = (lowest > 0) | np.isfinite(highest)
        # Nothing moves the supply's voltage, but a site behind a meter has no other to read.
        if (is_watched & rows.is_voltage & ~rows.at_supply).any() or (
            is_watched & ~rows.is_voltage
        ).any():
            is_watched &= ~(rows.is_voltage & rows.at_supply)
        is_watched[0] |= not is_watched.any()
        highest = np.where(rows.is_voltage, np.minimum(highest, _UNBOUNDED_PU), highest)
        centre = np.where(rows.is_voltage, (lowest + highest) / 2, 0).tolist()
        radius = np.where(rows.is_voltage, (highest - lowest) / 2, highest).tolist()
        each = [
            Limit(
                kind="voltage" if rows.is_voltage[row] else "current",
                place=rows.name[row],
                row=row,
                centre=centre[row],
                radius=radius[row],
                is_real=bool(rows.is_voltage[row]),
            )
            for row in np.flatnonzero(is_watched).tolist()
        ]
        voltages = each[: (is_watched & rows.is_voltage).sum()]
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
        return cls(network=network, limits=Limits(each, neighbours), max_loading=max_loading)

    @cached_property
    def rows(self) -> Ints:
        """By limit: its row of `network.limits`."""
        return np.array([each.row for each in self.limits.each])

    def place(self, limit: int) -> str:
        """The bus or the branch, without the phase."""
        return self.limits.each[limit].place.partition(", phase ")[0]

    def value(self, limit: int, side: int, size: float) -> float:
        """The voltage or the loading at which a reading has this size on this side."""
        each = self.limits.each[limit]
        return float(each.centre + each.radius * size * (side if each.is_real else 1))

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


def places_of(network: Network) -> Ints:
    """By row of `network.limits`: a number that the rows of one bus, or of one branch, share."""
    rows = network.limits
    of_buses = network.node_bus[rows.node]
    return np.asarray(np.where(rows.is_voltage, of_buses, len(network.buses) + rows.branch))
