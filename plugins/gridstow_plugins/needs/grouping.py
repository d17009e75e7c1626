"""The violated places of one outage, joined into constraints that one injection relieves."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from gridstow_plugins.holding.standing import Standing
from gridstow_plugins.stress.arrays import Bools, Floats, Ints
from gridstow_plugins.stress.clock import tick
from gridstow_plugins.stress.limits import TOLERANCE
from gridstow_plugins.stress.sample import Sample
from gridstow_plugins.stress.screen import Band, worst_sizes

_IN_SERIES = 0.5  # of an injection, that a branch must carry to lie on its path
_LEAST_REACH = 0.3  # of its own, that another bus must have on the worst voltage to relieve it
_AS_WELL = 1.02  # a bus joins the worst one if this much of that one's need relieves it too
_CANDIDATES = 300  # buses, evenly from those of the violated places
_SPARE_BUSES = 4  # that are tried if the first does not relieve every hour
_SAME_PHASE = 0.8  # the cosine between two voltages; a transformer may turn one by 30°


@attrs.frozen(kw_only=True, eq=False)
class Violation:
    """Of a place's limit, on the side to which its voltage or its active current has gone."""

    place: str
    is_voltage: bool
    side: int
    excess: float
    value: float
    limit: int  # the row that is worst


class Part:
    """One network, in some years and months."""

    def __init__(self, standing: Standing) -> None:
        self.standing, self.words, self.network = (
            standing,
            standing.network_limits,
            standing.flow.network,
        )
        self.sample: Sample = standing.days.sample()
        self.cases = standing.days.cases
        self.rows_of: dict[str, list[int]] = {}
        for limit in range(len(standing.limits.each)):
            self.rows_of.setdefault(self.words.place(limit), []).append(limit)
        # A current that flows in at one end flows out at the other, so count it from `from_node`.
        rows, branches = self.network.limits, self.network.branches
        branch, bus = rows.branch[self.words.rows], self.network.node_bus
        node, start = (
            rows.node[self.words.rows],
            branches.from_node[np.maximum(branch, 0)] if len(branches.name) else 0,
        )
        is_far = node != start if self.network.is_balanced else bus[node] != bus[start]
        self.forward: Ints = np.where((branch >= 0) & is_far, -1, 1)

    def violations(self) -> Iterator[Violation]:
        band = Band.by_side(self.standing.limits.is_real)
        sizes, cases = worst_sizes(self.sample, self.cases, band)
        other = np.roll(sizes, len(sizes) // 2)
        for k in np.flatnonzero(sizes > 1 + TOLERANCE).tolist():
            limit, side = int(band.rows[k]), int(band.side[k])
            # Reactive current alone can be too much, and is then counted on its active side only.
            reading = self.sample.readings(cases[[k]], band.rows[[k]])[0, 0]
            if side * reading.real >= 0 or sizes[k] >= other[k]:
                yield Violation(
                    place=self.words.place(limit),
                    is_voltage=bool(band.is_real[k]),
                    side=side * int(self.forward[limit]),
                    excess=float(sizes[k]) - 1,
                    value=self.words.value(limit, side, sizes[k]),
                    limit=limit,
                )

    def band(self, violations: Sequence[Violation]) -> Band:
        """Every phase and end of these places that this network watches."""
        pairs = [(k, each.side) for each in violations for k in self.rows_of.get(each.place, ())]
        rows, sides = np.array(pairs, int).reshape(-1, 2).T
        is_real = self.standing.limits.is_real[rows]
        return Band(rows, sides * self.forward[rows], np.ones(len(rows)), is_real)

    def buses(self, place: str) -> list[Any]:
        """A bus, or the two at the ends of a branch."""
        rows = self.words.rows[self.rows_of.get(place, [])]
        return [bus for bus in dict.fromkeys(self.network.limits.bus[rows]) if bus is not None]

    def relief_per_kw(self, band: Band, buses: Sequence[Any]) -> Floats:
        """(rows, buses): by how much an injection lowers each size, while the taps stand still."""
        injection = self.network.at_nodes(buses, np.eye(len(buses), dtype=complex))
        change = self.standing.flow.linear.phasor_change(injection, self.words.rows[band.rows])
        radius = np.array([self.standing.limits.each[k].radius for k in band.rows])
        turn = self.standing.days.along[band.rows].conj() * band.side / radius
        return np.asarray(-(change * turn[:, None]).real)

    def has_phase(self, limits: Ints, buses: Sequence[Any]) -> Bools:
        """(limits, buses): whether the bus has the phase of that limit."""
        rows, bus_of = self.network.limits, self.network.node_bus
        if self.network.is_balanced:
            return np.ones((len(limits), len(buses)), bool)
        wanted, nodes = bus_of[self.network.nodes_of(buses)], rows.node[rows.is_voltage]
        nodes = nodes[np.isin(bus_of[nodes], wanted)]
        phases = np.angle(self.standing.flow.linear.no_load_pu[nodes])
        apart = np.angle(self.standing.days.along[limits])[:, None] - phases
        is_same = (np.abs(np.cos(apart)) > _SAME_PHASE).astype(np.float32)
        return np.asarray(is_same @ (bus_of[nodes][:, None] == wanted) > 0)


@attrs.frozen(kw_only=True, eq=False)
class Group:
    violations: list[Violation]  # the worst first
    bus: Any
    sign: int  # 1 to inject, −1 to absorb
    spare_buses: list[Any]  # that reach all the places too

    @property
    def kind(self) -> str:
        worst = self.violations[0]
        return ("min_voltage", "max_voltage")[worst.side > 0] if worst.is_voltage else "loading"


def groups(found: Sequence[tuple[Violation, Part]]) -> Iterator[Group]:
    """The worst place that is left takes in the others that its relief serves."""
    rows: dict[tuple[str, int], dict[int, Violation]] = {}
    homes: dict[tuple[str, int], Part] = {}
    for each, part in sorted(found, key=lambda pair: -pair[0].excess):
        homes.setdefault(key := (each.place, each.side), part)
        rows.setdefault(key, {}).setdefault(each.limit if part is homes[key] else -1, each)
    left = {key: [each for k, each in own.items() if k >= 0] for key, own in rows.items()}
    while left:
        tick("grouping the violations")
        key = next(iter(left))
        part, worst = homes[key], left[key][0]
        peers = [k for k, own in left.items() if own[0].is_voltage == worst.is_voltage]
        peers = [k for k in peers if k[0] in part.rows_of]
        joined, (bus, *spare), sign = _joined(
            part, [left[k] for k in peers], [homes[k] is part for k in peers]
        )
        violations = [left.pop(peers[n])[0] for n in joined]
        yield Group(violations=violations, bus=bus, sign=sign, spare_buses=spare)


def _joined(
    part: Part, places: Sequence[Sequence[Violation]], is_own: Sequence[bool]
) -> tuple[list[int], list[Any], int]:
    """Which places join the first, the buses that may relieve them, and the injection's sign."""
    owner = np.repeat(np.arange(len(places)), [len(each) for each in places])
    flat = [each for own in places for each in own]
    rows = np.array(
        [
            each.limit
            if is_own[n] or each.limit in part.rows_of[each.place]
            else part.rows_of[each.place][0]
            for n, each in zip(owner.tolist(), flat, strict=True)
        ]
    )
    sides, excess = np.array([each.side for each in flat]), np.array([each.excess for each in flat])
    band = Band(
        rows, sides * part.forward[rows], np.ones(len(rows)), part.standing.limits.is_real[rows]
    )
    ends = part.buses(flat[0].place) or part.network.default_candidates[:1]
    at_ends = part.relief_per_kw(band.only([0]), ends)[0]
    sign, buses = 1 if at_ends[best := np.abs(at_ends).argmax()] >= 0 else -1, [ends[best]]
    others = list(dict.fromkeys(bus for own in places for bus in part.buses(own[0].place)))
    reach = part.standing.flow.linear.phasor_slopes(part.words.rows[rows[:1]])[0]
    reach = (reach / part.standing.days.along[rows[0]]).real[part.network.nodes_of(buses + others)]
    reach = reach[1:] / (reach[0] or 1)
    # Of buses that serve as many, the first is taken: for a voltage, the one that needs least.
    order = np.argsort(-reach, kind="stable") if flat[0].is_voltage else np.arange(len(others))
    near = [
        others[k] for k in order if reach[k] >= (_LEAST_REACH if flat[0].is_voltage else _IN_SERIES)
    ]
    buses += near[:: len(near) // _CANDIDATES + 1]
    slope = sign * part.relief_per_kw(band, buses)
    with np.errstate(divide="ignore"):
        needed_kw = np.where(slope > 0, excess[:, None] / slope, np.inf)
    if flat[0].is_voltage:
        # One phase moves the others a little, but what lifts one of them lowers the other.
        is_reached = part.has_phase(rows, buses) & (sides == sides[0])[:, None]
        is_reached &= slope > _LEAST_REACH * np.maximum(slope[0], 0)
        is_served = is_reached & (needed_kw <= _AS_WELL * needed_kw[owner == 0].max(axis=0))
    else:
        is_reached = slope * _rating_kva(part, rows)[:, None] >= _IN_SERIES
        # A large injection may overload a thin section the other way.
        most_kw = np.where(is_reached, (1.8 + excess[:, None]) / np.maximum(slope, 1e-300), np.inf)
        is_served = is_reached & (needed_kw <= most_kw.min(axis=0))
    served = np.array([is_served[owner == n].all(axis=0) for n in range(len(places))])
    chosen = int((served.sum(axis=0) * served[0]).argmax())
    joined = sorted({0, *np.flatnonzero(served[:, chosen]).tolist()})
    able = np.flatnonzero(is_reached[np.isin(owner, joined)].all(axis=0))
    spare = [bus for bus in dict.fromkeys(buses[k] for k in able) if bus != buses[chosen]]
    return joined, [buses[chosen], *spare[:: (len(spare) - 1) // _SPARE_BUSES + 1 or 1]], sign


def _rating_kva(part: Part, limits: Ints) -> Floats:
    """The power through the whole branch, on all its phases, that takes each to its limit."""
    branch = part.network.limits.branch[part.words.rows[limits]]
    radius = np.array([part.standing.limits.each[k].radius for k in limits])
    return np.asarray(radius * part.network.branches.from_rating_kva[branch])
