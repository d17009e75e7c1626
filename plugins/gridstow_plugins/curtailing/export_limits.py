"""The limits that generation can break, and the hours in which it may."""

import math
from itertools import compress, product

import numpy as np
from scipy import sparse

from gridstow import AcState, Study
from gridstow_plugins.hours import Bools, Complexes, Floats, Hours, Ints, Operation

_NO_EFFECT = 1e-9
_UNWATCHED = 1e6  # a limit that nothing reaches; the row stays, as its sag bears on the currents


class ExportLimits:
    """The upper voltage limits and the current limits, as |level| ≤ 1.

    A row's *level* is the complex voltage or current over its limit.
    """

    def __init__(self, study: Study, operation: Operation, highest: Floats) -> None:
        """`highest` is by row of `network.limits`."""
        self._operation, self._linear = operation, operation.flow.linear
        network = operation.flow.network
        limits = network.limits
        self.rows = rows = np.flatnonzero(limits.can_bind)  # of `network.limits`
        self._highest = np.minimum(highest[rows, None], _UNWATCHED)
        self.is_voltage: Bools = limits.is_voltage[rows]
        # Neighbours: the voltages at a branch's two ends, and the currents that meet at a node.
        ends = (
            np.tile(np.arange(len(limits.node)), 2),
            np.r_[limits.node, limits.node[limits.other_end]],
        )
        touches = sparse.csr_array((np.ones(len(ends[0])), ends), (len(limits.node), network.nodes))
        nodes, currents = limits.node[rows[self.is_voltage]], touches[rows[~self.is_voltage]]
        self._neighbours = sparse.block_diag(
            [(touches.T @ touches).tocsr()[nodes][:, nodes], currents @ currents.T], format="csr"
        )
        self._no_load = self.linear_levels(np.zeros((network.nodes, 1), complex))
        # Demand is affine in the series, so each part's rise is a product with their values.
        series = len(study.record.names)
        at_units = [self.rise(-part) for part in study.demand.parts_kva(np.eye(series + 1, series))]
        self._per_series = np.array(at_units)
        self._per_series[..., :-1] -= self._per_series[..., -1:]
        self._fixed = self.rise(-network.fixed_demand_kva[:, None])
        self._slopes: dict[int, Complexes] = {}

    def levels(self, state: AcState) -> Complexes:
        """(rows, cases)."""
        return state.phasors(self.rows) / self._highest

    def eased(self, level: Complexes, untouched: AcState) -> Complexes:
        """Voltage levels no higher than they are on the untouched network."""
        voltages = self.is_voltage
        before = untouched.phasors(self.rows[voltages]) / self._highest[voltages]
        level[voltages] = np.where(
            np.abs(before) < np.abs(level[voltages]), before, level[voltages]
        )
        return level

    def linear_levels(self, demand_kva: Complexes) -> Complexes:
        return self._linear.phasors(demand_kva, self.rows) / self._highest

    def rise(self, injection_kva: Complexes) -> Complexes:
        """(rows, cases): what an injection adds to the levels of the linear model."""
        return self._linear.phasor_change(injection_kva, self.rows) / self._highest

    def by_generation(self, hours: Hours, year: int) -> Complexes:
        """(rows, hours): the rise from all generation."""
        demand = hours.study.demand
        factors = demand.part_factors[year] * demand.part_generates
        return _at(np.tensordot(factors, self._per_series, 1), hours)

    def slopes(self, rows: Ints) -> Complexes:
        """(rows, nodes): the rise in each level, per conjugate kVA injected at each node."""
        if new := [row for row in rows.tolist() if row not in self._slopes]:
            solved = self._linear.phasor_slopes(self.rows[new]) / self._highest[new]
            self._slopes.update(zip(new, solved, strict=True))
        return np.array([self._slopes[row] for row in rows.tolist()])

    def peaks(self, rows: Ints, excess: Floats) -> Bools:
        """(rows, cases): where a positive excess is no smaller than any neighbour's."""
        pairs = self._neighbours[rows][:, rows].tocoo()
        own, other = (each[pairs.row != pairs.col] for each in (pairs.row, pairs.col))
        places = (own, np.arange(len(own)))
        gather = sparse.csr_array((np.ones(len(own), np.float32), places), (len(rows), len(own)))
        peaks: Bools = (excess > 0) & (gather @ (excess[other] > excess[own]) == 0)
        return peaks

    def suspects(self, hours: Hours, years: list[int]) -> Bools:
        """(years, hours): where generation may break a limit.

        This is the linear model with a wide margin. It spares the other hours an AC flow.
        """
        found = np.zeros((len(years), len(hours)), bool)
        for part, chunk in hours.chunks() if len(hours.study.network.generators) else ():
            found[:, part] = self._suspects(chunk, years)
        return found

    def _suspects(self, hours: Hours, years: list[int]) -> Bools:
        demand = hours.study.demand
        factors, generates = demand.part_factors[years], demand.part_generates
        if self._operation.flow.network.controls:  # which the linear model holds still
            return np.array(
                [demand.generator_kva(hours.values, year).any(axis=0) for year in years]
            )
        parts = _at(self._per_series, hours)
        fixed = np.repeat(self._fixed, len(hours), axis=1)
        if self._operation.period:
            fixed += self.rise(self._operation.nominal_kva(hours))
        sag_pu = self._sag_pu(fixed) + factors[:, ~generates] @ self._sag_pu(parts[~generates])
        fixed += self._no_load
        # Each test is convex in the parts' factors, so their corners clear most of the chunk.
        ranges = [{each.min(), each.max()} for each in factors.T]
        corners = product(*ranges) if math.prod(map(len, ranges)) < len(factors) else factors
        bar = self._bar(slice(None), sag_pu.max(axis=0))
        high, pushed = np.zeros((2, *fixed.shape), bool)
        for corner in corners:
            level = fixed + np.tensordot(np.array(corner), parts, 1)
            size = np.abs(level)
            high |= size > bar
            for generation in compress(parts, generates):
                pushed |= _may_push(level, size, generation)
        rows, kept = (np.flatnonzero((high & pushed).any(axis=axis)) for axis in (1, 0))

        parts, fixed = parts[:, rows][:, :, kept], fixed[rows][:, kept]
        found = np.zeros((len(years), len(hours)), bool)
        for place, factor in enumerate(factors if len(kept) else []):
            level = fixed + np.tensordot(factor, parts, 1)
            size, generation = np.abs(level), np.tensordot(factor * generates, parts, 1)
            is_high = size > self._bar(rows, sag_pu[place, kept])
            found[place, kept] = (is_high & _may_push(level, size, generation)).any(axis=0)
        return found

    def _sag_pu(self, rise: Complexes) -> Floats:
        """(…, cases): the largest change of a voltage, from a rise shaped (…, rows, cases)."""
        voltages = self.is_voltage
        sag_pu: Floats = (np.abs(rise[..., voltages, :]) * self._highest[voltages]).max(axis=-2)
        return sag_pu

    def _bar(self, rows: Ints | slice, sag_pu: Floats) -> Floats:
        """(rows, cases): the linear level above which the AC one may pass 1.

        The linear model overstates a voltage, and understates a current where the voltage sags.
        """
        headroom = np.maximum(1 - np.abs(self._no_load[rows]), 0)
        current = 0.9 * (1 - 1.5 * sag_pu)
        return np.where(self.is_voltage[rows, None], 0.998 - 0.1 * headroom, current)


def _at(per_series: Complexes, hours: Hours) -> Complexes:
    rise: Complexes = per_series @ np.vstack([hours.values.T, np.ones(len(hours))])
    return rise


def pushes(level: Complexes, added: Complexes) -> Bools:
    """Where a little less of `added` would bring the level's magnitude down."""
    return (level * added.conj()).real > _NO_EFFECT


def broken_anyway(level: Complexes, generation: Complexes) -> Bools:
    """Where a level without generation is past its limit, and no share of it would mend that."""
    share = -(level * generation.conj()).real / np.maximum(np.abs(generation) ** 2, _NO_EFFECT**2)
    broken: Bools = np.abs(level + np.clip(share, 0, 1) * generation) > 1 + 1e-6
    return broken


def _may_push(level: Complexes, size: Floats, added: Complexes) -> Bools:
    may: Bools = (level * added.conj()).real + 0.1 * size * np.abs(added) > _NO_EFFECT / 2
    return may
