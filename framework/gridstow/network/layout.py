"""Where to draw the buses, and which to join."""

from collections import defaultdict, deque
from collections.abc import Iterable
from typing import Any

from gridstow.network.model import Network
from gridstow.network.parts import Point


def coordinates(network: Network) -> dict[Any, Point]:
    """(x, y) of every supplied bus: the net's own, else a tree that hangs from the supply."""
    own = own_coordinates(network)
    neighbours: dict[Any, list[Any]] = defaultdict(list)
    for one, other in bus_pairs(network):
        neighbours[one].append(other)
        neighbours[other].append(one)
    buses = network.buses.tolist()
    if own:
        for bus, parent in _spread(own, neighbours).items():
            if parent is not None:
                own[bus] = own[parent]
        if len(own) == len(buses):
            return {bus: own[bus] for bus in buses}
    roots = network.buses[network.node_bus[network.slack_nodes]].tolist()
    parents = _spread(sorted(roots), neighbours)
    return _tree(parents | {bus: None for bus in buses if bus not in parents})


def own_coordinates(network: Network) -> dict[Any, Point]:
    """The model's coordinates; none unless most buses have them and they are not all one point."""
    given = network.source.coordinates()
    points = {bus: given[bus] for bus in network.buses.tolist() if bus in given}
    # A feeder's secondaries seldom have any, and can be most of its buses.
    counted = network.primary_buses or network.buses.tolist()
    enough = 2 * len(points.keys() & counted) > len(counted) and len(set(points.values())) > 1
    return points if enough else {}


def bus_pairs(network: Network) -> list[tuple[Any, Any]]:
    """The pairs of buses that a branch or a switch joins. What is open is left out."""
    pairs = network.source.bus_pairs(network)
    return sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})


def _spread(roots: Iterable[Any], neighbours: dict[Any, list[Any]]) -> dict[Any, Any]:
    """Each bus's parent in a breadth-first search; parents come before their children."""
    parents: dict[Any, Any] = dict.fromkeys(roots)
    queue = deque(parents)
    while queue:
        bus = queue.popleft()
        for other in neighbours[bus]:
            if other not in parents:
                parents[other] = bus
                queue.append(other)
    return parents


def _tree(parents: dict[Any, Any]) -> dict[Any, Point]:
    """A column for each leaf, a row for each depth. A bus stands over its longest branch."""
    children: dict[Any, list[Any]] = defaultdict(list)
    width: dict[Any, int] = {}
    height: dict[Any, int] = {}
    for bus in reversed(parents):
        below = children[bus]
        below.sort(key=lambda child: (-height[child], child))
        width[bus] = sum(width[child] for child in below) or 1
        height[bus] = 1 + height[below[0]] if below else 0
        children[parents[bus]].append(bus)
    children[None].sort()
    points: dict[Any, Point] = {}
    for parent in (None, *parents):
        x, y = (0.0, 1.0) if parent is None else points[parent]
        for child in children[parent]:
            points[child] = (x, y - 1)
            x += width[child]
    return dict(sorted(points.items()))
