"""From the values of the series to the power at each node, in each year."""

from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np
from scipy import sparse

from gridstow.arrays import Bools, Complexes, Floats, Ints, Sparse, read_only
from gridstow.network.model import Network
from gridstow.network.parts import Devices
from gridstow.study.horizon import Horizon
from gridstow.study.new_devices import NewDevice


@attrs.frozen(kw_only=True, eq=False)
class Demand:
    """Power in kW + j·kvar. `values` is (cases, series): rows of a record or of typical days.

    The devices that change alike over the years are a *part*: the network's loads, its generators,
    and the new loads or generators of one year. A year's net demand is the fixed demand plus each
    part times its factor.
    """

    part_factors: Floats  # (years, parts)
    part_generates: Bools  # (parts,)
    _fixed_kva: Complexes
    # Each (…, series + 1): the last column is the power that follows no series.
    _parts: tuple[Sparse, ...]  # each (nodes, …); generation is negative
    _generators: Sparse
    _generator_factors: Floats  # (years, generators)
    _own_generators: int  # the new ones follow

    @classmethod
    def of(
        cls,
        network: Network,
        horizon: Horizon,
        names: tuple[str, ...],
        measured_kw: Mapping[str, float],
        new_loads: Sequence[NewDevice] = (),
        new_generators: Sequence[NewDevice] = (),
    ) -> "Demand":
        """The new devices are the last of `network.loads` and of `network.generators`."""
        loads = _per_unit_of_series(network.loads, names, measured_kw)
        generators = _per_unit_of_series(network.generators, names, measured_kw)
        factors, generates, parts = [], [], []
        generator_factors = np.zeros((horizon.years, len(network.generators)))
        for devices, power, growth, new in (
            (network.loads, loads, horizon.load_factor, new_loads),
            (network.generators, -generators, horizon.generation_factor, new_generators),
        ):
            at_nodes = _at_nodes(devices, network.nodes)
            for members, factor in _changing_alike(len(devices), growth, new):
                factors.append(factor)
                generates.append(devices is network.generators)
                parts.append(at_nodes[:, members] @ power[members])
                if generates[-1]:
                    generator_factors[:, members] = factor[:, None]
        return cls(
            part_factors=read_only(np.column_stack(factors)),
            part_generates=read_only(generates),
            fixed_kva=network.fixed_demand_kva,
            parts=tuple(parts),
            generators=generators,
            generator_factors=generator_factors,
            own_generators=len(network.generators) - len(new_generators),
        )

    def load_kva(self, values: Floats, year: int = 0) -> Complexes:
        """(nodes, cases): what the loads draw."""
        return self._sum_kva(self.part_factors[year] * ~self.part_generates, values)

    def generation_kva(self, values: Floats, year: int = 0) -> Complexes:
        """(nodes, cases): what the generators inject."""
        return self._sum_kva(-self.part_factors[year] * self.part_generates, values)

    def generator_kva(self, values: Floats, year: int = 0) -> Complexes:
        """(generators, cases): the same for each of `network.generators`."""
        return _follow(self._generators, values) * self._generator_factors[year, :, None]

    def net_kva(self, values: Floats, year: int = 0) -> Complexes:
        """(nodes, cases): the net demand without storage."""
        return self._net_kva(self.part_factors[year], values)

    def mean_net_kva(self, values: Floats, weight_by_year: Floats) -> Complexes:
        """(nodes, cases): the weighted mean of the years' net demands."""
        return self._net_kva(np.average(self.part_factors, 0, weight_by_year), values)

    def parts_kva(self, values: Floats) -> list[Complexes]:
        """Each (nodes, cases): what a part adds to the net demand at a factor of 1."""
        return [_follow(part, values) for part in self._parts]

    def without_new(self) -> "Demand":
        """That of the network's own devices, as if no new load or generator were connected."""
        own = [0, int(self.part_generates.argmax())]  # the first part of each kind
        factors = self.part_factors * np.isin(np.arange(len(self._parts)), own)
        is_own = np.arange(self._generators.shape[0]) < self._own_generators
        return attrs.evolve(
            self,
            part_factors=read_only(factors),
            generator_factors=self._generator_factors * is_own,
        )

    @property
    def distinct_years(self) -> tuple[list[int], Ints]:
        """The first year of each distinct demand, and for every year its place among them."""
        first: dict[bytes, int] = {}
        alike = [first.setdefault(row.tobytes(), y) for y, row in enumerate(self.part_factors)]
        years, place = np.unique(alike, return_inverse=True)
        return years.tolist(), place

    @property
    def grows_evenly(self) -> bool:
        """Whether each part keeps one rate of growth, and nothing is connected after year 0."""
        factors = self.part_factors
        rate = factors[min(1, len(factors) - 1)]
        return bool(np.allclose(factors, rate ** np.arange(len(factors))[:, None]))

    def _net_kva(self, factors: Floats, values: Floats) -> Complexes:
        net = self._sum_kva(factors, values)
        net += self._fixed_kva[:, None]
        return net

    def _sum_kva(self, factors: Floats, values: Floats) -> Complexes:
        terms = [part * factor for part, factor in zip(self._parts, factors, strict=True) if factor]
        return _follow(sum(terms[1:], terms[0]), values)


def _changing_alike(
    count: int, growth: Floats, new: Sequence[NewDevice]
) -> Iterator[tuple[Ints, Floats]]:
    """The positions of each part's devices, and its factor by year."""
    old = count - len(new)
    yield np.arange(old), growth
    first_year = np.array([device.year for device in new], int)
    for year in np.unique(first_year):
        yield old + np.flatnonzero(first_year == year), 1.0 * (np.arange(len(growth)) >= year)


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
