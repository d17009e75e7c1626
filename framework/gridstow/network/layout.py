"""Where to draw the buses, and which to join."""

import json
import math
from collections import defaultdict, deque
from collections.abc import Iterable
from typing import Any

from gridstow.network.model import Network

Point = tuple[float, float]

_ENDS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}


def coordinates(network: Network) -> dict[int, Point]:
    """(x, y) of every supplied bus: the net's own, else a tree that hangs from the supply."""
    own = own_coordinates(network)
    neighbours: dict[int, list[int]] = defaultdict(list)
    for one, other in bus_pairs(network):
        neighbours[one].append(other)
        neighbours[other].append(one)
    slack = set(network.slack_nodes.tolist())
    buses = network.buses.tolist()
    if own:
        for bus, parent in _spread(own, neighbours).items():
            if parent is not None:
                own[bus] = own[parent]
        if len(own) == len(buses):
            return {bus: own[bus] for bus in buses}
    roots = {network.node_of[bus]: bus for bus in reversed(buses) if network.node_of[bus] in slack}
    parents = _spread(sorted(roots.values()), neighbours)
    return _tree(parents | {bus: None for bus in buses if bus not in parents})


def own_coordinates(network: Network) -> dict[int, Point]:
    """The net's coordinates; none unless most buses have them and they are not all one point."""
    table = network.net.bus
    cells = table["geo"].loc[network.buses] if "geo" in table else {}
    points = {int(bus): point for bus, cell in cells.items() if (point := _point(cell))}
    enough = 2 * len(points) > len(network.buses) and len(set(points.values())) > 1
    return points if enough else {}


def bus_pairs(network: Network) -> list[tuple[int, int]]:
    """The pairs of buses that a branch or a switch joins. What is open is left out."""
    net, branches = network.net, network.branches
    nodes: dict[tuple[str, int], set[int]] = defaultdict(set)
    for table, index, *ends in zip(
        branches.table, branches.index.tolist(), branches.from_node, branches.to_node, strict=True
    ):
        nodes[table, index].update(ends)
    pairs: list[tuple[int, int]] = []
    for table, columns in _ENDS.items():
        for index, *buses in zip(net[table].index, *(net[table][c] for c in columns), strict=True):
            joined = [int(bus) for bus in buses if network.node_of.get(bus) in nodes[table, index]]
            pairs += [(joined[0], bus) for bus in joined[1:]]
    closed = net.switch[(net.switch["et"] == "b") & net.switch["closed"].astype(bool)]
    for one, other in zip(closed["bus"], closed["element"], strict=True):
        if one in network.node_of and other in network.node_of:
            pairs.append((int(one), int(other)))
    return sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})


def _point(cell: Any) -> Point | None:
    try:
        x, y = map(float, (json.loads(cell) if isinstance(cell, str) else cell)["coordinates"][:2])
    except (TypeError, ValueError, LookupError):
        return None
    return (x, y) if math.isfinite(x) and math.isfinite(y) else None


def _spread(roots: Iterable[int], neighbours: dict[int, list[int]]) -> dict[int, int | None]:
    """Each bus's parent in a breadth-first search; parents come before their children."""
    parents: dict[int, int | None] = dict.fromkeys(roots)
    queue = deque(parents)
    while queue:
        bus = queue.popleft()
        for other in neighbours[bus]:
            if other not in parents:
                parents[other] = bus
                queue.append(other)
    return parents


def _tree(parents: dict[int, int | None]) -> dict[int, Point]:
    """A column for each leaf, a row for each depth. A bus stands over its longest branch."""
    children: dict[int | None, list[int]] = defaultdict(list)
    width: dict[int, int] = {}
    height: dict[int, int] = {}
    for bus in reversed(parents):
        below = children[bus]
        below.sort(key=lambda child: (-height[child], child))
        width[bus] = sum(width[child] for child in below) or 1
        height[bus] = 1 + height[below[0]] if below else 0
        children[parents[bus]].append(bus)
    children[None].sort()
    points: dict[int, Point] = {}
    for parent in (None, *parents):
        x, y = (0.0, 1.0) if parent is None else points[parent]
        for child in children[parent]:
            points[child] = (x, y - 1)
            x += width[child]
    return dict(sorted(points.items()))
