"""Which hours violate a limit, from the AC flow of few of them.

The readings of some solved hours are fitted as linear in the demand. An hour is left unsolved only
if the fit puts it on one side of the limits by more than twice the largest error of that fit. Where
many stay in doubt, they are halved by their demand, and each half gets a closer fit of its own.
"""

from typing import Any

import attrs
import numpy as np

from gridstow_plugins.stress.arrays import Bools, Complexes, Floats, Ints
from gridstow_plugins.stress.limits import TOLERANCE
from gridstow_plugins.stress.sample import Sample

_ERRORS = 2.0
_FIRST_MARGIN, _LEAST_MARGIN = 0.005, 1e-4  # of a limit, on top of that: in the first fit, and all
_FIRST_SAMPLE, _CHECKED = 24, 8  # hours from all over; and the worst by the first fit, to test it
_DIRECTIONS = 4  # voltages, from the stiffest to the weakest, whose extremes stand for the taps'
_CHEAP, _TRIFLING = 1e6, 3e4  # nodes × hours that are solved: rather than halved; without any fit
# Taps make the readings jump, so that halving may not end. Then so many nodes × hours are solved.
_ALLOWANCE, _LEAST_ALLOWANCE = 4e6, 250
_BLOCK = 2048  # hours that are read together
_FITTED = 1000  # the most solved hours in one fit


@attrs.frozen(eq=False)
class Band:
    """Some readings, each of which may be `most` on its `side`: 1, −1, or 0 for both."""

    rows: Ints
    side: Ints
    most: Floats
    is_real: Bools

    @classmethod
    def whole(cls, is_real: Bools) -> "Band":
        count = len(is_real)
        return cls(np.arange(count), np.zeros(count, int), np.ones(count), is_real)

    @classmethod
    def by_side(cls, is_real: Bools) -> "Band":
        count, twice = len(is_real), np.tile(np.arange(len(is_real)), 2)
        return cls(twice, np.repeat([1, -1], count), np.ones(2 * count), is_real[twice])

    def only(self, kept: Any) -> "Band":
        return Band(self.rows[kept], self.side[kept], self.most[kept], self.is_real[kept])

    def sizes(self, readings: Complexes) -> Floats:
        """(rows, cases), from the readings of its rows. On one side, a current has no other."""
        if not self.side.any():
            return np.abs(readings)
        side = self.side[:, None].astype(np.float32)
        along = np.where(side, readings.real * side, np.abs(readings.real))
        return np.where(self.is_real[:, None], along, np.hypot(np.maximum(along, 0), readings.imag))

    def excess(self, readings: Complexes) -> Floats:
        """(cases,); infinite where the flow has no solution."""
        most = (self.sizes(readings) - self.most[:, None]).max(axis=0)
        return np.asarray(np.nan_to_num(most, nan=np.inf, posinf=np.inf))


@attrs.define(eq=False)
class _Cell:
    """Hours that share a fit."""

    cases: Ints
    known: Ints  # the solved cases that it is fitted to
    inherited: Floats | None = None  # the error of the wider fit; None for the first
    base: Complexes = attrs.field(init=False)
    slopes: Complexes = attrs.field(init=False)
    error: Floats | None = None  # by row; None without a fit


class Screen:
    """`excess` is by case of the sample's points: exact where solved, and −∞ outside `cases`."""

    def __init__(self, sample: Sample, cases: Ints, band: Band, share: float = 1.0) -> None:
        """`cases` are in the points' order. `share` is of the allowance of hours."""
        self.sample, self.cases, self.band, self._points = sample, cases, band, sample.points
        self.excess = np.full(len(sample.points), -np.inf, np.float32)
        self.upper = self.excess.copy()  # the most that the excess can be
        self.guessed = 0  # hours in doubt that took a solved neighbour's excess
        self._is_exact = np.zeros(len(sample.points), bool)
        self._nodes, self._dimensions = sample.network.nodes, sample.points.at.shape[1]
        allowance = max(_ALLOWANCE / self._nodes, _LEAST_ALLOWANCE) * share
        self._most_solved = len(sample) + allowance if sample.network.controls else np.inf
        self._open = [_Cell(cases, cases[sample.is_solved(cases)])] if len(cases) else []
        self._doubtful: list[Ints] | None = None  # by open cell, once they are fitted

    def violations(self) -> Ints:
        """The solved cases that violate a limit, the worst first."""
        found = np.flatnonzero(self._is_exact & (self.excess > TOLERANCE))
        return np.asarray(found[np.argsort(-self.excess[found], kind="stable")])

    def estimate(self) -> None:
        """Make the first fit, and no more."""
        if self._open and self._doubtful is None:
            self._fit_all()

    def run(self, until_violated: bool = False) -> "Screen":
        """It goes on where an earlier call has stopped."""
        self.estimate()
        while self._open and not (until_violated and len(self.violations())):
            if self._doubtful is None:
                self._fit_all()
            else:
                self._settle_doubts(self._doubtful)
        return self

    def solve(self, cases: Ints) -> None:
        self.sample.solve(cases)
        for part in np.array_split(cases, len(cases) // _BLOCK + 1) if len(cases) else ():
            found = self.band.excess(self.sample.readings(part, self.band.rows))
            self.excess[part] = self.upper[part] = found
            self._is_exact[part] = True

    def solve_worst(self, groups: list[Ints], most: int) -> None:
        """Make the highest excess of each group of cases exact, with up to `most` hours each."""
        for count in (1, 3, most - 4):
            wanted = [np.zeros(0, int)]
            for cases in groups if count > 0 else ():
                is_exact = self._is_exact[cases]
                rivals = cases[
                    self.upper[cases] > self.excess[cases[is_exact]].max(initial=-np.inf)
                ]
                wanted.append(rivals[np.argsort(-self.excess[rivals], kind="stable")[:count]])
            self.solve(np.concatenate(wanted))
        for cases in groups:
            if len(exact := cases[self._is_exact[cases]]):
                ceiling = np.nextafter(self.excess[exact].max(), np.float32(-np.inf))
                others = cases[~self._is_exact[cases]]
                self.excess[others] = np.minimum(self.excess[others], ceiling)

    def _fit_all(self) -> None:
        picks = []
        for cell in self._open:
            count = self._dimensions + (_FIRST_SAMPLE if cell.inherited is None else 1)
            few = max(4 * (count + 2 * self._dimensions), _TRIFLING / self._nodes)
            if cell.inherited is None and len(cell.cases) <= few:
                picks.append(cell.cases)
            else:
                picks.append(self._points.spread(cell.cases, max(count + 2 - len(cell.known), 0)))
        self.sample.solve(np.concatenate(picks))
        for cell, own in zip(self._open, picks, strict=True):
            cell.known = np.union1d(cell.known, own)
            self.solve(cell.known[~self._is_exact[cell.known]])
        doubtful = [self._judge(cell) for cell in self._open]
        if self.sample.network.controls and self._dimensions > 1:
            corners = [self._corners(cell) for cell in self._open]
            self.solve(np.concatenate(corners))
            for k, (cell, own) in enumerate(zip(self._open, corners, strict=True)):
                cell.known = np.union1d(cell.known, own)
                if len(own) and not self.sample.has_one_mode(cell.known):
                    doubtful[k] = self._judge(cell)
        if (first := self._open[0]).inherited is None and first.error is not None:
            worst = first.cases[np.argpartition(-self.upper[first.cases], _CHECKED)[:_CHECKED]]
            self.solve(worst)
            if not self._is_borne_out(first, worst):
                doubtful = [self._judge(first)]
        self._doubtful = doubtful

    def _corners(self, cell: _Cell) -> Ints:
        """Where the taps rest alike in all solved hours, those in which one would move first."""
        if cell.error is None or not self.sample.has_one_mode(cell.known):
            return cell.cases[:0]
        slopes = cell.slopes.real[self.band.is_real if self.band.is_real.any() else slice(None)]
        order = np.argsort(np.abs(slopes).sum(axis=1))
        rows = order[np.linspace(0, len(order) - 1, _DIRECTIONS).astype(int)]
        along = self._points.at[cell.cases] @ slopes[rows].T
        return np.unique(cell.cases[np.r_[along.argmin(axis=0), along.argmax(axis=0)]])

    def _settle_doubts(self, doubtful: list[Ints]) -> None:
        # What is said to violate a limit must be seen to, before the screen ends.
        if self.excess[worst := self.excess.argmax()] > TOLERANCE and not self._is_exact[worst]:
            self.solve(np.array([worst]))
        doubtful = [cases[~self._is_exact[cases]] for cases in doubtful]
        is_cheap = sum(map(len, doubtful)) * self._nodes <= _CHEAP
        each = 2 * self._dimensions + 2  # what a fit takes
        is_small = [is_cheap or len(cases) <= 3 * each for cases in doubtful]
        costs = [len(c) if small else each for c, small in zip(doubtful, is_small, strict=True)]
        room, cells, direct = self._most_solved - len(self.sample), [], []
        urgency = [-self.upper[cases].max(initial=-np.inf) for cases in doubtful]
        for k in np.argsort(urgency, kind="stable").tolist():
            cell, cases = self._open[k], doubtful[k]
            if not len(cases):
                continue
            if costs[k] > room:
                self._guess(cell, cases)
                continue
            room -= costs[k]
            if is_small[k]:
                direct.append((cell, cases))
            else:
                cells += self._halves(cell, cases)
        self.solve(np.concatenate([np.zeros(0, int), *(cases for _, cases in direct)]))
        cells += [cell for cell, cases in direct if not self._is_borne_out(cell, cases)]
        self._open, self._doubtful = cells, None

    def _is_borne_out(self, cell: _Cell, solved: Ints) -> bool:
        """Whether a fit's error covers these hours too. They join its sample."""
        cell.known = np.union1d(cell.known, solved)
        if cell.error is None:
            return True
        for part in np.array_split(solved, len(solved) // _BLOCK + 1):
            fitted = cell.base[:, None] + cell.slopes @ self._points.at[part].T
            off = np.abs(self.sample.readings(part, self.band.rows) - fitted)
            if not (off <= cell.error[:, None]).all():
                return False
        return True

    def _halves(self, cell: _Cell, cases: Ints) -> list[_Cell]:
        at, known = self._points.at[cases], self._points.at[cell.known]
        along = at[:, np.ptp(at, axis=0).argmax()]
        if not np.ptp(along):  # they are all the same hour
            self.solve(cases[:1])
            self.excess[cases] = self.upper[cases] = self.excess[cases[0]]
            return []
        # By demand and not by count, so that rare hours are told apart as finely as common ones.
        is_low, halves = along <= (float(along.min()) + float(along.max())) / 2, []
        is_low = is_low if not is_low.all() else along < along.max()
        for half in (is_low, ~is_low):
            is_inside = ((known >= at[half].min(axis=0)) & (known <= at[half].max(axis=0))).all(1)
            error = cell.inherited if cell.error is None else cell.error
            error = np.zeros(len(self.band.rows)) if error is None else error
            halves.append(_Cell(cases[half], cell.known[is_inside], error))
        return halves

    def _guess(self, cell: _Cell, cases: Ints) -> None:
        from scipy.spatial import KDTree

        nearest = KDTree(self._points.at[cell.known]).query(self._points.at[cases])[1]
        self.excess[cases] = self.upper[cases] = self.excess[cell.known[nearest]]
        self.guessed += len(cases)

    def _judge(self, cell: _Cell) -> Ints:
        """Estimate a cell's hours, and return those that are in doubt."""
        cases = cell.cases[~self._is_exact[cell.cases]]
        is_lost, cell.error = np.isinf(self.excess[cell.known]), None
        if not len(cases) or is_lost.any():
            self.excess[cases] = self.upper[cases] = np.inf
            return cases[:0] if is_lost.all() else cases
        error, doubtful = self._fit(cell), []
        reach_per_kva = np.abs(cell.slopes)
        for block, at, least, most in self._points.blocks(cell.cases):
            centre = cell.base + cell.slopes @ ((least + most) / 2)
            middle = self.band.sizes(centre[:, None])[:, 0] - self.band.most
            reach = reach_per_kva @ ((most - least) / 2)
            # Only rows that can be the worst somewhere in the block, and can reach their limit.
            shifts = np.outer([-1, 0, 1], error) + middle
            is_rival = (shifts + reach >= (shifts - reach).max(axis=1, keepdims=True)).any(axis=0)
            is_rival &= middle + reach + error > 0
            is_rival[[middle.argmax(), (middle + reach).argmax()]] = True
            band, slopes = self.band.only(is_rival), cell.slopes[is_rival]
            fitted = np.empty((len(slopes), len(block)), np.complex64)
            fitted.real, fitted.imag = slopes.real.copy() @ at, slopes.imag.copy() @ at
            fitted += cell.base[is_rival, None]
            excess = band.sizes(fitted) - band.most[:, None].astype(np.float32)
            is_open, margin = ~self._is_exact[block], error[is_rival, None]
            block = block[is_open]
            self.excess[block] = excess.max(axis=0)[is_open]
            self.upper[block] = upper = (excess + margin).max(axis=0)[is_open]
            lower = (excess - margin).max(axis=0)[is_open]
            doubtful.append(block[(upper > 0) & (lower <= TOLERANCE)])
        return np.concatenate(doubtful)

    def _fit(self, cell: _Cell) -> Floats:
        at = self._points.at[cell.known].astype(float)
        centre, scale = at.mean(axis=0), np.maximum(np.ptp(at, axis=0), 1e-9)
        design = np.c_[np.ones(len(at)), (at - centre) / scale]
        step = len(at) // _FITTED + 1
        inverse = np.linalg.pinv(design[::step], 1e-6)
        fit = self.sample.readings(cell.known[::step], self.band.rows) @ inverse.T
        # The error at each hour of a fit that had left it out.
        left_out = np.ones(len(at))
        left_out[::step] = np.maximum(1 - (design[::step] * inverse.T).sum(axis=1), 0.25)
        error = np.zeros(len(fit))
        for part in np.array_split(np.arange(len(at)), step):
            off = self.sample.readings(cell.known[part], self.band.rows) - fit @ design[part].T
            error = np.maximum(error, _ERRORS * (np.abs(off) / left_out[part]).max(axis=1))
        error += _FIRST_MARGIN if cell.inherited is None else _LEAST_MARGIN
        if cell.inherited is not None and not self.sample.has_one_mode(cell.known):
            error = np.maximum(error, cell.inherited)  # another jump may lie between those seen
        cell.slopes = (fit[:, 1:] / scale).astype(np.complex64)
        cell.base = (fit[:, 0] - (fit[:, 1:] / scale) @ centre).astype(np.complex64)
        cell.error = error.astype(np.float32)
        return cell.error


def worst_sizes(sample: Sample, cases: Ints, band: Band) -> tuple[Floats, Ints]:
    """By row: the largest size over the cases that have a solution, and its case.

    It is exact for each row that violates its limit.
    """
    size, case = np.full(len(band.rows), -np.inf), np.zeros(len(band.rows), int)
    seen, count, share = np.zeros(len(sample.points), bool), 16, 1.0
    screen = Screen(sample, cases, band)
    screen.estimate()
    while True:
        new = cases[sample.is_solved(cases) & ~seen[cases]]
        for part in np.array_split(new, len(new) // _BLOCK + 1) if len(new) else ():
            found = np.nan_to_num(band.sizes(sample.readings(part, band.rows)), nan=-np.inf)
            is_worse = found.max(axis=1) > size
            size[is_worse], case[is_worse] = found[is_worse].max(1), part[found[is_worse].argmax(1)]
        if not len(new) or not ((size > screen.band.most + TOLERANCE).any() or not seen.any()):
            return size, case
        seen[new] = True
        # Only an hour that is worse than all so far is of interest now.
        screen = Screen(sample, cases, attrs.evolve(band, most=np.maximum(band.most, size)), share)
        excess = screen.run().excess
        left = cases[(excess[cases] > TOLERANCE) & np.isfinite(excess[cases])]
        sample.solve(left[np.argsort(-excess[left], kind="stable")[:count]])
        count, share = 4 * count, share / 4
