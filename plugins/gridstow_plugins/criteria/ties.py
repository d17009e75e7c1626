"""What a branch's loss cuts off, and the open switches and lines that restore it."""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components

from gridstow import Closing, InputError, Outage
from gridstow_plugins.stress.arrays import Ints, Network
from gridstow_plugins.stress.clock import tick

Closings = tuple[Closing, ...]


class Ties:
    def __init__(self, network: Network) -> None:
        self.network, self._closed = network, dict[Closings, Network]({(): network})
        # The grid connections are one point, and so are the phases of a bus.
        self._point = np.arange(network.nodes) if network.is_balanced else network.node_bus.copy()
        supplies = self._point[network.slack_nodes]
        self._point[np.isin(self._point, supplies)] = self._supply = supplies[0]
        self._ends = self._point[[network.branches.from_node, network.branches.to_node]]
        used = network.loads.node, network.generators.node, *network.fixed_demand_kva.nonzero()
        self._used = self._point[np.concatenate(used)]
        self._loops: dict[tuple[Closings, Outage | None], Ints] = {}

    def closed(self, closings: Closings) -> Network:
        if closings not in self._closed:
            self._closed[closings] = self.network.changed(closings)
        return self._closed[closings]

    def parts(self, outage: Outage) -> Ints:
        """By point: 0 where the supply stays, and else the number of the part that is cut off."""
        ends = np.delete(self._ends, self.network.branches_of(outage.table, outage.index), axis=1)
        graph = sparse.coo_array((np.ones(ends.shape[1]), ends), (len(self._point),) * 2)
        part = connected_components(graph, directed=False)[1]
        return np.asarray(np.where(part == part[self._supply], 0, part + 1))

    def is_in_a_loop(self, outage: Outage) -> bool:
        own = self._ends[:, self.network.branches_of(outage.table, outage.index)]
        has_star = outage.table == "trafo3w"  # its own point, which its loss always leaves dead
        is_kept = not self.parts(outage)[self._used if has_star else own].any()
        return is_kept and (self.network.is_balanced or self._supplies_all(outage, ()))

    def loop_branches(self, closings: Closings, outage: Outage | None) -> Ints:
        """The branches that are in a loop with these closed and that out."""
        if (closings, outage) not in self._loops:
            branches = self.closed(closings).branches
            lost = self.network.branches_of(outage.table, outage.index) if outage else ()
            ends = self._point[[branches.from_node, branches.to_node]].T.tolist()
            kept = {b: (*pair,) for b, pair in enumerate(ends) if b not in lost}
            bridges = {*map(frozenset, nx.bridges(nx.MultiGraph(list(kept.values()))))}
            looped = [b for b, pair in kept.items() if frozenset(pair) not in bridges]
            self._loops[closings, outage] = np.array(looped, int)
        return self._loops[closings, outage]

    def cuts_off(self, outage: Outage) -> bool:
        """Whether a load or a generator is lost, with nothing closed."""
        is_lost = self.parts(outage)[self._used].any()
        return is_lost or not (self.network.is_balanced or self._supplies_all(outage, ()))

    def restorations(self, outage: Outage) -> list[Closings]:
        """Each way to supply all again with one tie for each part, and so with no new loop."""
        part = self.parts(outage)
        lost = {*part[self._used].tolist()} - {0}
        joining = [
            (closings, {*part[ends].tolist()})
            for closings, ends in self._ties
            if len({*part[ends]}) == 2 and {*part[ends]} <= {0, *lost}
        ]
        found = []
        for chosen in combinations(joining, len(lost)) if lost else ():
            reached = {0}
            for _ in chosen:
                reached.update(*(parts for _, parts in chosen if parts & reached))
            closings = tuple(each for tie, _ in chosen for each in tie)
            if lost <= reached and (
                self.network.is_balanced or self._supplies_all(outage, closings)
            ):
                found.append(closings)
        return found

    def _supplies_all(self, outage: Outage, closings: Closings) -> bool:
        """On a three-phase feeder, the other path may lack a phase."""
        try:
            self.closed(closings).changed([outage])
        except InputError:
            return False
        return True

    @cached_property
    def _ties(self) -> list[tuple[Closings, Ints]]:
        """Each with the two points that it joins."""
        found, was = [], self.network.branches
        for closings in _open(self.network):
            tick("finding the ties")
            try:
                now = self.closed(closings).branches
            except InputError:  # it runs through a bus that has no node
                continue
            ends, count = np.array([now.from_node, now.to_node]), len(was.name)
            is_new = np.ones(ends.shape[1], bool)
            is_new[:count] = (ends[:, :count] != [was.from_node, was.to_node]).any(axis=0)
            if is_new.sum() == 1:
                found.append((closings, self._point[ends[:, is_new.argmax()]]))
        return found


def _open(network: Network) -> Iterator[Closings]:
    """What it takes to put each open line, transformer or coupler into service."""
    if not network.is_balanced:
        lines = (each for each in network.indices("line") if not network.branches_of("line", each))
        yield from ((Closing("line", each),) for each in lines)
        return
    net = network.net
    idle = net.line.index[~net.line["in_service"].astype(bool)].tolist()
    gaps = {("l", each): [Closing("line", each)] for each in idle}
    buses = {("l", k): {*ends} for k, *ends in net.line[["from_bus", "to_bus"]].itertuples()}
    columns = net.switch[["et", "bus", "element", "closed"]]
    for index, kind, bus, element, is_closed in columns.itertuples():
        key = kind, index if kind == "b" else element
        if kind == "b":
            buses[key] = {bus, element}
        if not is_closed and (kind != "l" or element not in idle):
            gaps.setdefault(key, []).append(Closing("switch", index))
    yield from map(tuple, gaps.values())
    # A tie on buses of its own is unsupplied, and takes a closing at each end.
    dead = {key: ends - network.node_of.keys() for key, ends in buses.items()}
    parts = DisjointSet({bus for ends in dead.values() for bus in ends})
    for ends in dead.values():
        if len(ends) == 2:
            parts.merge(*ends)
    for part in parts.subsets():
        own = [key for key in gaps if key in dead and dead[key] & part]
        inner = [key for key in own if len(dead[key]) == 2]
        for one, other in combinations([key for key in own if key not in inner], 2):
            yield tuple(each for key in (one, *inner, other) for each in gaps[key])
