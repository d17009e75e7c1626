"""Sites as arrays, and the AC flow linearised in their injections."""

from collections.abc import Sequence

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

    def only(self, kept: Bools) -> "Fleet":
        return Fleet(**{name: array[kept] for name, array in attrs.asdict(self).items()})

    def net_kva(self, demand_kva: Complexes, dispatch_kva: Complexes) -> Complexes:
        """(nodes, cases): the demand less the dispatch, which repeats if it is shorter."""
        net = demand_kva.copy()
        repeats = demand_kva.shape[1] // dispatch_kva.shape[1]
        np.subtract.at(net, self.node, np.tile(dispatch_kva, repeats))
        return net


@attrs.frozen(kw_only=True, eq=False)
class Tangent:
    """One gauge's reading over a day, linear in the dispatch and exact at one dispatch.

    The limit reads |base + Σ_sites (per_kw · p + per_kvar · q)| ≤ radius, in each hour.
    """

    gauge: int
    is_real: bool
    base: Complexes  # (hours,)
    per_kw: Complexes  # (sites, hours)
    per_kvar: Complexes
    radius: Floats  # (hours,): 1, or more where the tangent was found too strict

    @classmethod
    def at(
        cls,
        flow: AcFlow,
        gauges: Gauges,
        watched: Sequence[int] | Ints,
        nodes: Ints,
        net_kva: Complexes,
        dispatch_kva: Complexes,
    ) -> list["Tangent"]:
        """The tangents for sites at `nodes`, where `dispatch_kva` leaves the demand `net_kva`."""
        voltage = flow.solve(net_kva).voltage_pu
        readings = gauges.read(voltage, net_kva)
        tangents = []
        for gauge in watched:
            per_kw, per_kvar = gauges.slopes(flow, int(gauge), voltage, net_kva)
            tangent = cls(
                gauge=int(gauge),
                is_real=bool(gauges.is_real[gauge]),
                base=readings[gauge],
                per_kw=per_kw[nodes],
                per_kvar=per_kvar[nodes],
                radius=np.ones(net_kva.shape[1]),
            )
            tangents.append(attrs.evolve(tangent, base=tangent.base - tangent.change(dispatch_kva)))
        return tangents

    def change(self, dispatch_kva: Complexes) -> Complexes:
        """(hours,): what a dispatch adds to the reading."""
        change = self.per_kw * dispatch_kva.real + self.per_kvar * dispatch_kva.imag
        return np.asarray(change.sum(axis=0), complex)

    def excess(self, dispatch_kva: Complexes) -> Floats:
        """(hours,): how far the tangent puts a dispatch past the limit."""
        return np.abs(self.base + self.change(dispatch_kva)) - self.radius

    def admitting(self, dispatch_kva: Complexes, readings: Complexes) -> "Tangent":
        """A copy that is no stricter at this dispatch than its AC `readings` are."""
        error = self.excess(dispatch_kva) - (np.abs(readings[self.gauge]) - 1)
        return attrs.evolve(self, radius=self.radius + np.maximum(error, 0))
