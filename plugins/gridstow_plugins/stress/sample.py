"""The recorded hours of some years as points, and those of them that the AC flow has solved.

A *case* is one hour of one year: the year's place among the years × the hours + the hour.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gridstow_plugins.stress.arrays import Bools, Complexes, Floats, Ints, Network
from gridstow_plugins.stress.clock import tick

_CHUNK_VALUES = 2**19  # nodes × cases that are solved at once
_BLOCK = 2048  # hours that are bounded together

Block = tuple[Ints, Floats, Floats, Floats]
# From cases to their readings, (limits, cases), and the settings of all that switches, (…, cases).
Solve = Callable[[Ints], tuple[Complexes, Any]]


class Points:
    """The demand is linear in a case's coordinates: the kVA that follow each series."""

    def __init__(self, demand: Any, values: Floats, years: Sequence[int]) -> None:
        self.values, self.years = values, list(years)
        series, columns, generates = values.shape[1], [], []
        with_one = np.c_[values, np.ones(len(values))]
        parts = demand.parts_kva(np.eye(series + 1, series))
        for k, part in enumerate(parts):
            kva = np.abs(np.c_[part[:, :-1] - part[:, -1:], part[:, -1]]).sum(axis=0)
            for each in np.flatnonzero(kva > 1e-9 * kva.max()):
                column = np.outer(demand.part_factors[self.years, k], kva[each] * with_one[:, each])
                if np.ptp(column) > 0:
                    columns.append(column.ravel().astype(np.float32))
                    generates.append(demand.part_generates[k])
        count = len(years) * len(values)
        self.at: Floats = np.column_stack(columns or [np.zeros(count, np.float32)])
        is_generation = np.array(generates or [False])
        self.load_kva: Floats = self.at @ (1.0 - is_generation)
        self.net_kva: Floats = self.load_kva - self.at @ (1.0 * is_generation)
        self.order: Ints = np.argsort(self.load_kva, kind="stable")

    def __len__(self) -> int:
        return len(self.at)

    def blocks(self, cases: Ints) -> list[Block]:
        """Runs of these cases, each with its coordinates and their least and most."""
        return self._blocks if len(cases) == len(self) else self._blocks_of(cases)

    @cached_property
    def _blocks(self) -> list[Block]:
        return self._blocks_of(self.order)

    def _blocks_of(self, cases: Ints) -> list[Block]:
        runs = np.array_split(cases, len(cases) // _BLOCK + 1)
        coordinates = (np.ascontiguousarray(self.at[run].T) for run in runs)
        return [
            (run, at, at.min(axis=1), at.max(axis=1))
            for run, at in zip(runs, coordinates, strict=True)
        ]

    def year_of(self, cases: Ints) -> Ints:
        return np.asarray(np.array(self.years)[cases // len(self.values)])

    def gather(self, cases: Ints, by_year: Callable[[Floats, int], Complexes]) -> Complexes:
        """(nodes, cases), from a function such as `study.demand.net_kva`."""
        year, hour = self.year_of(cases), cases % len(self.values)
        order = np.argsort(year, kind="stable")
        parts = [
            by_year(self.values[hour[year == each]], each) for each in np.unique(year).tolist()
        ]
        return np.asarray(np.hstack(parts)[:, np.argsort(order)])

    def spread(self, cases: Ints, count: int) -> Ints:
        """The outermost of these cases, and so many from all over."""
        evenly = np.linspace(0, len(cases) - 1, count + 2)[1:-1].round().astype(int)
        outermost = self._outermost if len(cases) == len(self) else self._outermost_of(cases)
        return np.union1d(outermost, cases[evenly])

    @cached_property
    def _outermost(self) -> Ints:
        return self._outermost_of(self.order)

    def _outermost_of(self, cases: Ints) -> Ints:
        at = np.vstack([self.at[cases].T, self.load_kva[cases], self.net_kva[cases]])
        return np.asarray(cases[np.r_[at.argmin(axis=1), at.argmax(axis=1)]])


class Sample:
    """It solves each case once. A case's *mode* stands for where the taps and switches rest."""

    def __init__(self, points: Points, network: Network, is_real: Bools, solve: Solve) -> None:
        self.points, self.network, self.is_real, self._solve = points, network, is_real, solve
        self._column = np.full(len(points), -1, np.int32)
        self._readings = np.empty((0, len(is_real)), np.complex64)
        self._modes: list[int] = []

    def __len__(self) -> int:
        return len(self._modes)

    def forget(self) -> None:
        """Free the memory. A case that is asked for again is solved again."""
        self._column[:], self._readings, self._modes = -1, self._readings[:0].copy(), []

    def is_solved(self, cases: Ints) -> Bools:
        return np.asarray(self._column[cases] >= 0)

    def solve(self, cases: Ints) -> None:
        wanted = np.unique(cases[~self.is_solved(cases)])
        step = max(_CHUNK_VALUES // self.network.nodes, 16)
        if (end := len(self) + len(wanted)) > len(self._readings):
            before = self._readings[: len(self)]
            self._readings = np.empty((end + end // 2, len(self.is_real)), np.complex64)
            self._readings[: len(self)] = before
        for start in range(0, len(wanted), step):
            tick("screening the recorded hours")
            chunk = wanted[start : start + step]
            readings, settings = self._solve(chunk)
            self._column[chunk] = columns = len(self) + np.arange(len(chunk))
            self._readings[columns] = readings.T
            self._modes += [hash(each.tobytes()) for each in np.transpose(settings)]

    def readings(self, cases: Ints, rows: Ints | slice = slice(None)) -> Complexes:
        """(rows, cases), of cases that are solved."""
        return np.asarray(self._readings[self._column[cases]][:, rows].T)

    def has_one_mode(self, cases: Ints) -> bool:
        return len({self._modes[column] for column in self._column[cases].tolist()}) == 1
