"""How the power of a load or generator goes with its voltage, by OpenDSS's rules."""

from typing import Any

import attrs
import numpy as np

from gridstow.arrays import Floats


@attrs.frozen(kw_only=True, eq=False)
class VoltageDependence:
    """With u the voltage over its rating, the power is its nominal value × `weight` × a factor.

    The factor is u^`exponent` from `least` to `most`. Above, the device is an impedance that starts
    at the factor `at_most`. Below, its current falls in a straight line from the factor `at_least`
    to that of the nominal impedance at `collapsed`.
    """

    # Each (legs, 1).
    collapsed: Floats
    least: Floats
    most: Floats
    # Each (2, legs, 1): for active and for reactive power.
    weight: Floats
    exponent: Floats
    at_least: Floats
    at_most: Floats

    @classmethod
    def of(cls, legs: list[dict[str, Any]]) -> "VoltageDependence":
        """From a dict of the fields for each leg; one left out is as for constant power."""
        single = {"collapsed": 0, "least": 0, "most": np.inf}
        paired = {"weight": (1, 1), "exponent": (0, 0), "at_least": (1, 1), "at_most": (1, 1)}
        return cls(
            **{
                name: np.array([leg.get(name, default) for leg in legs], float).T[..., None]
                for name, default in (single | paired).items()
            }
        )

    def only(self, legs: Any) -> "VoltageDependence":
        fields = attrs.asdict(self, recurse=False)
        return VoltageDependence(**{name: each[..., legs, :] for name, each in fields.items()})

    def factors(self, u: Floats) -> Floats:
        """(2, legs, cases), from the legs' voltage magnitudes."""
        return self.admittances(u**2) * u**2

    def admittances(self, squared: Floats) -> Floats:
        """The factors over the squared voltages, from those."""
        if self.exponent.any():
            found: Floats = (self.exponent / 2 - 1) * np.log(squared)
            np.exp(found, out=found)
        else:  # constant power, as on most feeders
            found = np.divide(np.ones(self.exponent.shape), squared)
        if (above := squared > self.most**2).any():
            np.copyto(found, self.at_most / self.most**2, where=above)
        if (below := squared <= self.least**2).any():
            leg, case = np.nonzero(below)
            u, least, collapsed = (
                np.sqrt(squared[below]),
                self.least[leg, 0],
                self.collapsed[leg, 0],
            )
            slope = (self.at_least[:, leg, 0] / least - collapsed) / (least - collapsed)
            found[:, leg, case] = np.where(
                u > collapsed, (collapsed + slope * (u - collapsed)) / u, 1
            )
        found *= self.weight
        return found
