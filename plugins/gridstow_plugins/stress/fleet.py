"""Sites as arrays, and the AC flow linearised in their injections."""

from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np

from gridstow import AcFlow, Site, Study
from gridstow_plugins.stress.arrays import Bools, Complexes, Floats, Ints
from gridstow_plugins.stress.gauges import Gauges


@attrs.frozen(kw_only=True, eq=False)
class Fleet:
    """Each array has an entry per site. A *dispatch* is their injections, (sites, hours)."""

    node: Ints
    power_kva: Floats
    usable_kwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats

    @classmethod
    def of(cls, study: Study, sites: Sequence[Site]) -> "Fleet":
        kinds = [
            study.technology(site.technology) if site.technology else study.technologies[0]
            for site in sites
        ]
        depth = np.array([kind.depth_of_discharge for kind in kinds])
        return cls(
            node=np.array([study.network.node_of[site.bus] for site in sites], int),
            power_kva=np.array([site.power_kva for site in sites], float),
            usable_kwh=depth * [site.energy_kwh for site in sites],
            charge_efficiency=np.array([kind.charge_efficiency for kind in kinds]),
            discharge_efficiency=np.array([kind.discharge_efficiency for kind in kinds]),
        )

    def __len__(self) -> int:
        return len(self.node)

    def is_same(self, other: "Fleet") -> bool:
        return all(map(np.array_equal, attrs.astuple(self), attrs.astuple(other)))

    def only(self, kept: Bools) -> "Fleet":
        return Fleet(**{name: array[kept] for name, array in attrs.asdict(self).items()})

    def distance(self, change_kva: Complexes) -> Floats:
        """(hours,): the squared size of a change of dispatch; 1 if all sites move by a rating."""
        squares = np.abs(change_kva) ** 2 / self.power_kva[:, None]
        return np.asarray(squares.sum(axis=0) / self.power_kva.sum())

    def net_kva(self, demand_kva: Complexes, dispatch_kva: Complexes) -> Complexes:
        """(nodes, cases): the demand less the dispatch, which repeats if it is shorter."""
        net = demand_kva.copy()
        repeats = demand_kva.shape[1] // dispatch_kva.shape[1]
        np.subtract.at(net, self.node, np.tile(dispatch_kva, repeats))
        return net


@attrs.frozen(kw_only=True, eq=False)
class Tangent:
    """One gauge's reading, linear in the dispatch and exact at one dispatch.

    In each hour it is base + Σ_sites (per_kw · p + per_kvar · q).
    """

    gauge: int
    is_real: bool
    base: Complexes  # (hours,)
    per_kw: Complexes  # (sites, hours)
    per_kvar: Complexes

    def change(self, dispatch_kva: Complexes) -> Complexes:
        """(hours,): what a dispatch adds to the reading."""
        change = self.per_kw * dispatch_kva.real + self.per_kvar * dispatch_kva.imag
        return np.asarray(change.sum(axis=0), complex)

    def excess(self, dispatch_kva: Complexes) -> Floats:
        """(hours,): how far the tangent puts a dispatch past the limit."""
        return np.abs(self.base + self.change(dispatch_kva)) - 1


def linearise(
    flow: AcFlow, gauges: Gauges, watched: Iterable[int], net_kva: Complexes
) -> Iterator[Tangent]:
    """Tangents at this net demand, in further injections at every node."""
    voltage = flow.solve(net_kva).voltage_pu
    readings = gauges.read(voltage, net_kva)
    for gauge in map(int, watched):
        per_kw, per_kvar = gauges.slopes(flow, gauge, voltage, net_kva)
        is_real = bool(gauges.is_real[gauge])
        yield Tangent(
            gauge=gauge, is_real=is_real, base=readings[gauge], per_kw=per_kw, per_kvar=per_kvar
        )


def for_sites(tangent: Tangent, nodes: Ints, fleet: Fleet, dispatch_kva: Complexes) -> Tangent:
    """A tangent taken while `fleet` ran `dispatch_kva`, in the injections of sites at `nodes`."""

    def at(rows: Ints) -> Tangent:
        return attrs.evolve(tangent, per_kw=tangent.per_kw[rows], per_kvar=tangent.per_kvar[rows])

    return attrs.evolve(at(nodes), base=tangent.base - at(fleet.node).change(dispatch_kva))
