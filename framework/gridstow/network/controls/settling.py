"""Where the controls come to rest, on measures that are linear in their places.

The rules are those of OpenDSS's static control mode, which pandapower's are a case of.
"""

import math

import numpy as np

from gridstow.arrays import Floats, Ints
from gridstow.network.controls.kinds import TapChanger
from gridstow.network.controls.switching import Switching

_SHARE_OF_STEPS = 0.7  # of those to the band's centre, in one move: as in OpenDSS
_MOST_MOVES = 200
_MOST_TURNS = 3  # a control that turns round this often in one case is hunting, and stops


class Settling:
    """A case's `base` is its measures less `per_step` @ places; each is (bands, cases)."""

    def __init__(self, switching: Switching, per_step: Floats) -> None:
        self.per_step = per_step  # (bands, controls)
        self._last, controls = switching.last[:, None], switching.controls
        taps = [each if isinstance(each, TapChanger) else None for each in controls]
        self._low = np.array([[band.low] for band in switching.bands])
        self._high = np.array([[band.high] for band in switching.bands])
        self._when_low = np.array([[band.when_low] for band in switching.bands])
        self._centre = (self._low + self._high)[: len(controls)] / 2
        self._step = np.array([[max(each.step_pu, 1e-9) if each else np.inf] for each in taps])
        self._most = np.array([[each.most_steps if each else 1] for each in taps])
        self._overrides = np.array([[each.override is not None] for each in controls])
        self._delay_s = np.array([[each.delay_s] for each in controls])

    def each(self, base: Floats, start: Ints) -> Ints:
        """(controls, cases): where each case comes to rest from its own `start`."""
        places, count = start.copy(), len(start)
        heading, turns = np.zeros((2, *places.shape), int)
        for _ in range(_MOST_MOVES):
            measures = base + self.per_step @ places
            ways = self._when_low * ((measures < self._low).astype(int) - (measures > self._high))
            way = np.where(ways[count:], ways[count:], ways[:count])
            way *= (turns < _MOST_TURNS) | (
                self._overrides & (ways[count:] != 0) & (turns == _MOST_TURNS)
            )
            way *= (places + way >= 0) & (places + way <= self._last)
            if not way.any():
                break
            delay_s = np.where(way, self._delay_s, np.inf)
            way *= delay_s == delay_s.min(axis=0)
            needed = np.rint(np.abs(measures[:count] - self._centre) / self._step)
            steps = np.fmin(
                np.fmax(_SHARE_OF_STEPS * needed * (way == ways[:count]), 1), self._most
            )
            places = np.minimum(np.maximum(places + way * steps.astype(int), 0), self._last)
            turns += way * heading < 0
            heading = np.where(way, way, heading)
            # To follow a slower control, such as a capacitor, is no hunting.
            follows = self._delay_s < np.where(way, self._delay_s, -np.inf).max(axis=0)
            turns[follows] = heading[follows] = 0
        return places

    def in_turn(self, base: Floats, start: Ints) -> Ints:
        """The same when each case starts where the one before it ended, the first at `start`.

        The hours are cut into runs that go side by side. Each run is then done again from the end
        of the one before, until it meets its earlier course, as it mostly does within a day.
        """
        cases = base.shape[1]
        length = max(math.isqrt(cases // 2), 1)
        first = np.arange(0, cases, length)
        places = np.full((len(start), cases), -1)
        hours, now = first, np.repeat(start[:, None], len(first), axis=1)
        while len(hours):
            now = self.each(base[:, hours], now)
            going = (now != places[:, hours]).any(axis=0) & (hours + 1 < cases)
            places[:, hours] = now
            hours, now = hours[going] + 1, now[:, going]
        return places
