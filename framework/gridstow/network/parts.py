"""A network as arrays.

Everything is per unit of nominal voltage on a base of 1 kVA, so a power in per unit is in kW and
kvar, and a current is in kVA at nominal voltage. A *bus* is the user's; a *node* is electrical:
fused buses share one, and open line ends and star points have one without a bus. A three-phase
feeder has a node for each bus as a whole, for each of its phases, and for each load and generator.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import attrs
import numpy as np

from gridstow.arrays import Bools, Complexes, Floats, Ints, Locked, read_only
from gridstow.errors import BalancedOnlyError, InputError
from gridstow.network.changes import Change, Closing, NewLine, NewTrafo
from gridstow.network.circuit import Circuit
from gridstow.network.controls.kinds import Control
from gridstow.network.controls.switching import Switching

Bus: TypeAlias = int | str
Point: TypeAlias = tuple[float, float]


class Source(Protocol):
    """The user's own model, which a network was read from."""

    @property
    def net(self) -> Any: ...
    @property
    def export_name(self) -> str: ...
    def export(self, network: "Parts", sites: Iterable[Any], technologies: Iterable[Any]) -> str:
        """The text of that file: the model with the network's changes, and with these sites."""

    def has_bus(self, bus: Any) -> bool:
        """Supplied or not."""

    def indices(self, table: str) -> list[Any]:
        """Of the lines, transformers or switches, in service or not."""

    def bus_names(self) -> Mapping[Any, str]: ...
    def coordinates(self) -> Mapping[Any, Point]: ...
    def bus_pairs(self, network: "Parts") -> list[tuple[Any, Any]]:
        """The buses that a branch or a switch joins. What is open is left out."""

    def reinforced(
        self, network: "Parts", old: "Element", change: NewLine | NewTrafo
    ) -> "Element": ...
    def closed(self, network: "Parts", closings: Sequence[Closing]) -> list["Element"]: ...


@attrs.frozen(kw_only=True, eq=False)
class Branches(Locked):
    """The energised series elements. Arrays have one entry per branch."""

    table: tuple[str, ...]  # "line", "trafo", "trafo3w" (a branch per winding), "impedance", …
    index: Any  # the element's index in that pandapower table, or its name in OpenDSS
    name: tuple[str, ...]  # for messages, such as "line 16"
    from_node: Ints
    to_node: Ints
    from_kv: Floats  # nominal, line to line
    to_kv: Floats
    length_km: Floats  # NaN for what is no line, and where the unit is not known
    replaceable: Bools  # by a `NewLine` or a `NewTrafo`
    resistance_pu: Floats  # of the series impedance
    # The current at 100 % loading as pandapower counts it; infinite where there is no rating.
    from_rating_kva: Floats
    to_rating_kva: Floats
    max_loading: Floats  # fraction of the rating: the network's own limit, else 1

    def __len__(self) -> int:
        return len(self.index)

    @property
    def columns(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)


@attrs.frozen(kw_only=True, eq=False)
class Devices(Locked):
    """Loads, or generators, at constant power. Arrays have one entry per device."""

    table: tuple[str, ...]
    index: Any
    name: tuple[str, ...]  # the user's name for it, else such as "sgen 3"
    node: Ints
    power_kva: Complexes  # nominal × scaling; drawn by a load, injected by a generator
    profile: tuple[str | None, ...]  # the series that it follows, if it names one
    # A series for its reactive power alone, where that differs from `profile`.
    reactive_profile: tuple[str | None, ...]

    def __len__(self) -> int:
        return len(self.index)


@attrs.frozen(kw_only=True, eq=False)
class Parts(Locked):
    """What the supplied part of a network is made of."""

    source: Source
    buses: Any  # the supplied buses: an array of ascending numbers, or of names in lower case
    bus_node: Mapping[Any, int]  # by supplied bus: its node as a whole
    # Of a three-phase feeder: (nodes,) the position in `buses`, and the default candidates.
    _node_bus: Ints | None = None
    primary_buses: tuple[Any, ...] | None = None
    circuit: Circuit
    slack_nodes: Ints
    slack_voltage_pu: Complexes  # (slack nodes,)
    # (nodes,): the network's own limits, else 0.95 and 1.05. A node without a bus has 0 and 2.
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    branches: Branches
    loads: Devices
    generators: Devices
    fixed_demand_kva: Complexes  # (nodes,): what follows no series and does not grow
    controls: tuple[Control, ...] = ()  # those that act
    changes: tuple[Change, ...] = ()  # since it was read
    notices: tuple[str, ...] = ()  # approximations, parts left out and likely slips
    slips: tuple[str, ...] = ()  # those of the notices that doubt a figure

    @property
    def nodes(self) -> int:
        return self.circuit.nodes

    @property
    def net(self) -> Any:
        return self.source.net

    @property
    def node_of(self) -> Mapping[Any, int]:
        return self.bus_node if self.is_balanced else _NoSingleNode(self)

    @property
    def is_balanced(self) -> bool:
        return self.circuit.legs is None

    @cached_property
    def switching(self) -> Switching:
        return Switching(self.circuit, self.controls)

    @cached_property
    def node_bus(self) -> Ints:
        """(nodes,): the position in `buses` of each node's first bus, or −1."""
        if self._node_bus is not None:
            return self._node_bus
        found = np.full(self.nodes, -1)
        nodes, first = np.unique(self.nodes_of(self.buses), return_index=True)
        found[nodes] = first
        return read_only(found)  # type: ignore[no-any-return]

    @cached_property
    def default_candidates(self) -> tuple[Any, ...]:
        """The buses where something may be built, unless the study lists its own."""
        if self.primary_buses is not None:
            return self.primary_buses
        slack, buses = set(self.slack_nodes.tolist()), self.buses.tolist()
        # A site behind a meter has no other bus. Fused buses are then one place.
        at_supply = {self.bus_node[bus]: bus for bus in buses[::-1]}
        others = [bus for bus in buses if self.bus_node[bus] not in slack]
        return tuple(others or sorted(at_supply.values()))

    def bus(self, name: Any) -> Any:
        """A bus as `buses` has it, from its number or its name in any letter case."""
        if not self.is_balanced:
            return str(name).strip().lower()
        is_number = isinstance(name, str) and name.strip().removeprefix("-").isdecimal()
        return int(name) if is_number else name

    def branches_of(self, table: str, index: Any) -> list[int]:
        """The positions in `branches` of an element: none if it is not energised."""
        return self._branches_of.get((table, self.bus(index)), [])

    def indices(self, table: str) -> list[Any]:
        """Those of the user's lines, transformers or switches, in service or not."""
        return self.source.indices(table)

    @cached_property
    def _branches_of(self) -> dict[tuple[str, Any], list[int]]:
        found: dict[tuple[str, Any], list[int]] = {}
        for branch, key in enumerate(
            zip(self.branches.table, self.branches.index.tolist(), strict=True)
        ):
            found.setdefault(key, []).append(branch)
            # A bank is named after its elements, and answers to each.
            for other in self.branches.name[branch].split(" + ")[1:]:
                found[key[0], other] = [branch]
        return found

    def nodes_of(self, buses: Iterable[Any]) -> Ints:
        """The node of each bus as a whole: where a site there injects."""
        try:
            return np.array([self.bus_node[self.bus(bus)] for bus in buses], int)
        except KeyError as error:
            raise InputError(f"bus {error.args[0]} is not a supplied bus of the network") from None

    def at_nodes(self, buses: Iterable[Any], by_bus: Any) -> Any:
        """(nodes, …): the sums of amounts at these buses, which are shaped (len(buses), …)."""
        amounts = np.asarray(by_bus)
        by_node = np.zeros((self.nodes, *amounts.shape[1:]), np.result_type(amounts, float))
        for node, amount in zip(self.nodes_of(buses), amounts, strict=True):
            by_node[node] += amount
        return by_node

    def by_bus(self, by_node: Any) -> dict[Any, Any]:
        """For each bus, the sum over its nodes. Of fused buses the first has it all."""
        amounts = np.asarray(by_node)
        sums = np.zeros((len(self.buses) + 1, *amounts.shape[1:]), amounts.dtype)
        np.add.at(sums, self.node_bus, amounts)
        return dict(zip(self.buses.tolist(), sums[:-1], strict=True))

    def nominal_demand_kva(self) -> Complexes:
        """The net demand with every device at its nominal power, (nodes, 1)."""
        demand = self.fixed_demand_kva.astype(complex)
        np.add.at(demand, self.loads.node, self.loads.power_kva)
        np.subtract.at(demand, self.generators.node, self.generators.power_kva)
        return demand[:, None]


class _NoSingleNode(Mapping[Any, int]):
    """`node_of` on a three-phase feeder, where one node would hide the phases and the loads."""

    def __init__(self, network: Parts) -> None:
        self._network = network

    def __getitem__(self, bus: Any) -> int:
        raise BalancedOnlyError(
            "it reads network.node_of, but a bus of a three-phase feeder has several nodes; use "
            "network.nodes_of for an injection, network.by_bus for the demand and "
            "AcState.bus_voltage_pu for the voltages"
        )

    def __contains__(self, bus: Any) -> bool:
        return self._network.bus(bus) in self._network.bus_node

    def __iter__(self) -> Iterator[Any]:
        return iter(self._network.bus_node)

    def __len__(self) -> int:
        return len(self._network.bus_node)


@attrs.frozen(kw_only=True, eq=False)
class Element:
    """A branch or a shunt by itself. Arrays are by terminal, as in `Terminals`."""

    wire: Ints
    is_to: Bools
    rating_kva: Floats
    primitive: Complexes
    series: Complexes
    row: dict[str, Any] | None = None  # a branch's entries in `Branches`
    replaces: int | None = None  # a branch with as many terminals, in the same order
    beside: int | None = None  # the same, for a branch that stays; it shares that one's taps

    @classmethod
    def of(cls, network: Parts, branch: int) -> "Element":
        """A branch as it stands, as the replacement of itself."""
        terminals = network.circuit.terminals
        own = terminals.of_branch[branch]
        return cls(
            wire=terminals.wire[own],
            is_to=terminals.is_to[own],
            rating_kva=terminals.rating_kva[own],
            primitive=_block(terminals.primitive, own),
            series=_block(terminals.series, own),
            row={name: each[branch] for name, each in network.branches.columns.items()},
            replaces=branch,
        )

    def with_row(self, **entries: Any) -> "Element":
        return attrs.evolve(self, row={**(self.row or {}), **entries})


def _block(matrix: Any, own: Ints) -> Complexes:
    """A branch's rows, which have entries only in its own columns. Slicing takes far longer."""
    block = np.zeros((len(own), len(own)), complex)
    for row, (start, stop) in enumerate(
        zip(matrix.indptr[own], matrix.indptr[own + 1], strict=True)
    ):
        block[row, np.searchsorted(own, matrix.indices[start:stop])] = matrix.data[start:stop]
    return block
