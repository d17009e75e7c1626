"""From the values of the series to the power at each node."""

from collections.abc import Mapping

import attrs
import numpy as np
from scipy import sparse

from gridstow.arrays import Complexes, Floats, Sparse
from gridstow.network.model import Devices, Network
from gridstow.study.settings import Horizon


@attrs.frozen(kw_only=True, eq=False)
class Demand:
    """Power in kW + j·kvar. `values` is (cases, series): rows of a record or of typical days."""

    _horizon: Horizon
    _fixed_kva: Complexes
    # Each (…, series + 1): the last column is the power that follows no series.
    _load: Sparse
    _generation: Sparse
    _generators: Sparse

    @classmethod
    def of(
        cls,
        network: Network,
        horizon: Horizon,
        names: tuple[str, ...],
        measured_kw: Mapping[str, float],
    ) -> "Demand":
        loads = _per_unit_of_series(network.loads, names, measured_kw)
        generators = _per_unit_of_series(network.generators, names, measured_kw)
        return cls(
            horizon=horizon,
            fixed_kva=network.fixed_demand_kva,
            load=_at_nodes(network.loads, network.nodes) @ loads,
            generation=_at_nodes(network.generators, network.nodes) @ generators,
            generators=generators,
        )

    def load_kva(self, values: Floats, year: int = 0) -> Complexes:
        """(nodes, cases): what the loads draw."""
        return _follow(self._load * self._horizon.load_factor[year], values)

    def generation_kva(self, values: Floats, year: int = 0) -> Complexes:
        """(nodes, cases): what the generators inject."""
        return _follow(self._generation * self._horizon.generation_factor[year], values)

    def generator_kva(self, values: Floats, year: int = 0) -> Complexes:
        """(generators, cases): the same for each of `network.generators`."""
        return _follow(self._generators * self._horizon.generation_factor[year], values)

    def net_kva(self, values: Floats, year: int = 0) -> Complexes:
        """(nodes, cases): the net demand without storage."""
        load = self._load * self._horizon.load_factor[year]
        net = _follow(load - self._generation * self._horizon.generation_factor[year], values)
        net += self._fixed_kva[:, None]
        return net


def _follow(matrix: Sparse, values: Floats) -> Complexes:
    power: Complexes = matrix @ np.vstack([values.T, np.ones(len(values))])
    return power


def _at_nodes(devices: Devices, nodes: int) -> Sparse:
    count = len(devices)
    return sparse.csr_array((np.ones(count), (devices.node, np.arange(count))), (nodes, count))


def _per_unit_of_series(
    devices: Devices, names: tuple[str, ...], measured_kw: Mapping[str, float]
) -> Sparse:
    column: dict[str | None, int] = {name: place for place, name in enumerate(names[:-1])}
    column[None] = len(names)
    entries, columns = [], []
    for nominal, active, reactive in zip(
        devices.power_kva, devices.profile, devices.reactive_profile, strict=True
    ):
        kw, kvar = nominal.real, nominal.imag
        if active is not None and active in measured_kw:
            # Measured power keeps the device's power factor.
            kw, kvar = measured_kw[active], measured_kw[active] * (kvar / kw if kw else 0)
        if reactive is not None:
            kvar = measured_kw.get(reactive, nominal.imag)
        entries += [kw, 1j * kvar]
        columns += [column[active], column[reactive or active]]
    rows = np.repeat(np.arange(len(devices)), 2)
    places = (rows, np.array(columns, int))
    return sparse.csr_array((np.array(entries, complex), places), (len(devices), len(names) + 1))
