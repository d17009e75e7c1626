"""The saving of curtailment as a concave function of the sites' injections, and its correction."""

import attrs
import numpy as np

from gridstow_plugins.curtailing.bottlenecks import Survey
from gridstow_plugins.hours import Bools, Complexes, Floats

# The factors that a slot's relief may get, nearest to 1 first. The AC flow bends by less.
_STRETCHES = 1 + np.array(sorted(np.linspace(-0.3, 0.3, 121), key=abs))
_CORRECTED_SHARE = 0.95  # of an overstatement; the slots with the rest get no new tangent
_IDLE_KVAR = 0.01  # the solver's noise


@attrs.frozen(kw_only=True, eq=False)
class Tangent:
    """The saving in a slot is at most intercept + slope · the sites' injections."""

    slot: int
    intercept: float
    slope: Complexes  # (levers,): per kW + j·per kvar


@attrs.frozen(kw_only=True, eq=False)
class Saving:
    """In a slot: the sum over its bottlenecks, or the least of its tangents. Money is a year's.

    Reactive power that relieves a limit counts, and the opposite is cut back at no cost. That is
    not concave, so each site takes one side in each slot.
    """

    without: Survey
    is_cut_back: Bools  # (levers, slots): the reactive power does not count
    stretch: Floats  # (slots,): the AC flow's relief over that of its tangent
    tangents: tuple[Tangent, ...] = ()

    @classmethod
    def first_guess(cls, without: Survey, other_gain_per_kvar: Floats) -> "Saving":
        """Each site takes the side that pays more, given what else its kvar earn in each slot."""
        own = without.slopes.imag
        is_cut_back = -np.sign(own) * other_gain_per_kvar > np.abs(own) / 2
        return cls(without=without, is_cut_back=is_cut_back, stretch=np.ones(own.shape[1]))

    def relief(self, row: int, slot: int) -> Complexes:
        """(levers,): a bottleneck's relief in kW, per kW + j·per kvar injected."""
        return self._counted(self.stretch[slot] * self.without.bottlenecks[row, slot].relief, slot)

    def total(self, injection_kva: Complexes) -> float:
        """The saving before any tangent, for injections shaped (levers, slots)."""
        return float(self._by_slot(injection_kva, np.ones(1)).sum())

    def _by_slot(self, injection_kva: Complexes, factors: Floats) -> Floats:
        """(slots, factors): the same with the relief times each factor."""
        saved = np.zeros((len(self.stretch), len(factors)))
        for (row, slot), each in self.without.bottlenecks.items():
            relief_kw = np.vdot(self.relief(row, slot), injection_kva[:, slot]).real * factors
            saved[slot] += np.minimum(each.useful_kw, relief_kw[:, None]) @ each.value_per_kw
        return saved

    def raised(self, replay: Survey, injection_kva: Complexes) -> "Saving":
        """With the sides that a plan took, and stretched in the slots where it saves more."""
        kvar = injection_kva.imag
        slopes = np.where(replay.slopes != 0, replay.slopes, self.without.slopes)
        sides = np.where(np.abs(kvar) > _IDLE_KVAR, slopes.imag * kvar < 0, self.is_cut_back)
        plain = attrs.evolve(self, is_cut_back=sides, stretch=np.ones(len(self.stretch)))
        saved = self.without.cost - replay.cost
        miss = np.abs(plain._by_slot(injection_kva, _STRETCHES) - saved[:, None])
        held = attrs.evolve(self, is_cut_back=sides)._by_slot(injection_kva, np.ones(1))
        fitted = _STRETCHES[miss.argmin(axis=1)]
        return attrs.evolve(plain, stretch=np.where(held[:, 0] < saved, fitted, self.stretch))

    def lowered(self, replay: Survey, injection_kva: Complexes, claimed: Floats) -> "Saving":
        """With the replay's tangents, in the slots where a plan saves less than was `claimed`."""
        saved, tangents = self.without.cost - replay.cost, list(self.tangents)
        order = np.argsort(saved - claimed)
        running = np.maximum(claimed - saved, 0)[order].cumsum()
        for slot in order[: np.searchsorted(running, _CORRECTED_SHARE * running[-1]) + 1].tolist():
            slope, at_kva = self._counted(replay.slopes[:, slot], slot), injection_kva[:, slot]
            intercept = float(saved[slot] - np.vdot(slope, at_kva).real)
            if intercept < 0 and at_kva.any():
                # The replay is not concave here. Tilt the row, to leave idle storage at zero.
                slope = slope + intercept * at_kva / np.vdot(at_kva, at_kva).real
            tangents.append(Tangent(slot=slot, intercept=max(intercept, 0), slope=slope))
        return attrs.evolve(self, tangents=tuple(tangents))

    def _counted(self, slope: Complexes, slot: int) -> Complexes:
        return np.where(self.is_cut_back[:, slot], slope.real, slope)
