"""The one rule that prices everything that is bought."""

import attrs
import numpy as np

from gridstow.arrays import Floats
from gridstow.study.horizon import Horizon

# In the order in which results list them.
COST_KINDS = ("initial", "later", "replacement", "fade", "upkeep", "residual")


@attrs.frozen(kw_only=True)
class Price:
    """What one unit of a thing costs over its life, in year-0 money."""

    amount: float  # if it is bought in year 0
    change_per_year: float = 0.0
    life_years: int | None = None  # None: it lasts to the end, and is worth nothing there
    fade_per_year: float = 0.0
    upkeep_per_year: float = 0.0

    def in_year(self, year: int) -> float:
        return self.amount * (1 + self.change_per_year) ** year

    def by_year(self, first: int, horizon: Horizon) -> Floats:
        """(cost kinds, years), for a unit that is first bought in the year `first`."""
        year, life = np.arange(horizon.years), self.life_years or horizon.years
        price, age = self.amount * (1 + self.change_per_year) ** year, year - first
        is_bought = (age >= 0) & (age % life == 0)
        residual = np.zeros(horizon.years)
        if horizon.residual_value and self.life_years and is_bought.any():
            last = year[is_bought][-1]
            # It falls at the end of the last year, a year after that year's other amounts.
            left = (last + life - horizon.years) / life
            residual[-1] = -horizon.discount_factor * price[last] * left
        bought = price * (age == 0)
        return np.array(
            [
                bought * (first == 0),
                bought * (first > 0),
                price * (is_bought & (age > 0)),
                price * self.fade_per_year * (~is_bought & (age > 0)),
                self.upkeep_per_year * (age >= 0),
                residual,
            ]
        )

    def rent(self, years: range, horizon: Horizon) -> float:
        """What it costs to have a unit from a period's start rather than from its end.

        What is built stays, so the rents of the periods in which a unit stands sum to its cost.
        """
        sooner = self.by_year(years.start, horizon) - self.by_year(years.stop, horizon)
        return float(sooner.sum(axis=0) @ horizon.discount)
