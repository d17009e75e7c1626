"""A balanced network as arrays.

Everything is per unit of nominal voltage on a base of 1 kVA, so a power in per unit is in kW and
kvar, and a current is in kVA at nominal voltage. A *bus* is the user's; a *node* is electrical:
fused buses share one, and open line ends and star points have one without a bus.
"""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from gridstow.arrays import Complexes, Floats, Ints, Locked, Sparse


@attrs.frozen(kw_only=True, eq=False)
class Branches(Locked):
    """The energised series elements. Arrays have one entry per branch."""

    table: tuple[str, ...]  # "line", "trafo", "trafo3w" (a branch per winding), "impedance", …
    index: Ints  # the element's index in that pandapower table
    name: tuple[str, ...]  # for messages, such as "line 16"
    from_node: Ints
    to_node: Ints
    resistance_pu: Floats  # of the series impedance
    # Each (branches, nodes), from node voltages to a current.
    series_admittance: Sparse  # through the series impedance, towards to_node, on its side of a tap
    from_admittance: Sparse  # into the branch at from_node
    to_admittance: Sparse  # into the branch at to_node
    # The current at 100 % loading as pandapower counts it; infinite where there is no rating.
    from_rating_kva: Floats
    to_rating_kva: Floats
    max_loading: Floats  # fraction of the rating: the network's own limit, else 1

    def __len__(self) -> int:
        return len(self.index)


@attrs.frozen(kw_only=True, eq=False)
class Devices(Locked):
    """Loads, or generators, at constant power. Arrays have one entry per device."""

    table: tuple[str, ...]
    index: Ints
    name: tuple[str, ...]  # the user's name for it, else such as "sgen 3"
    node: Ints
    power_kva: Complexes  # nominal × scaling; drawn by a load, injected by a generator
    profile: tuple[str | None, ...]  # the series that it follows, if it names one
    # A series for its reactive power alone, where that differs from `profile`.
    reactive_profile: tuple[str | None, ...]

    def __len__(self) -> int:
        return len(self.index)


@attrs.frozen(kw_only=True, eq=False)
class Network(Locked):
    """The supplied part of a network."""

    net: Any  # a private copy of the user's pandapower net, unchanged
    buses: Ints  # the supplied buses, ascending
    node_of: Mapping[int, int]  # by supplied bus
    admittance: Sparse  # (nodes, nodes), complex
    slack_nodes: Ints
    slack_voltage_pu: Complexes  # (slack nodes,)
    # (nodes,): the network's own limits, else 0.95 and 1.05. A node without a bus has 0 and 2.
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    branches: Branches
    loads: Devices
    generators: Devices
    fixed_demand_kva: Complexes  # (nodes,): what follows no series and does not grow
    notices: tuple[str, ...] = ()  # approximations, parts left out and likely slips
    slips: tuple[str, ...] = ()  # those of the notices that doubt a figure

    @property
    def nodes(self) -> int:
        return int(self.admittance.shape[0])

    def incidence(self, nodes: Ints) -> Sparse:
        """The matrix that picks these nodes, (len(nodes), all nodes)."""
        entries = (np.ones(len(nodes)), (np.arange(len(nodes)), nodes))
        return sparse.csr_array(entries, shape=(len(nodes), self.nodes))

    def nominal_demand_kva(self) -> Complexes:
        """The net demand with every device at its nominal power, (nodes, 1)."""
        demand = self.fixed_demand_kva.astype(complex)
        np.add.at(demand, self.loads.node, self.loads.power_kva)
        np.subtract.at(demand, self.generators.node, self.generators.power_kva)
        return demand[:, None]
