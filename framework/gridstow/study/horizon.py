"""The years of a study: their growth, their discounting and their periods."""

import itertools
from typing import Any, Literal

import attrs
import numpy as np

from gridstow.arrays import Floats
from gridstow.errors import Problems
from gridstow.fields import setting


def rate(default: Any, doc: str) -> Any:
    return setting(default, doc=doc, unit="fraction", minimum=-0.5, maximum=0.999)


@attrs.frozen(kw_only=True)
class Horizon:
    """The years of the study, and how money and demand change over them."""

    years: int = setting(doc="The length of the study.", unit="years", minimum=1, maximum=100)
    segments: Literal[1, 2, 3, 4, 6, 12] = setting(
        12, doc="Equal runs of calendar months, from January, each with one schedule."
    )
    interest: float = rate(attrs.NOTHING, "The yearly interest rate.")
    inflation: float = rate(0.0, "The yearly rise of all prices.")
    load_growth: float | tuple[float, ...] = rate(
        0.0, "The yearly growth of the network's loads; or a list, from each year to the next."
    )
    generation_growth: float | tuple[float, ...] = rate(0.0, "The same for its generators.")
    build_years: tuple[int, ...] | Literal["all"] = setting(
        (0,), doc="The years at whose start something may be built; the first year is 0."
    )
    residual_value: bool = setting(
        False, doc="Whether the life that is left at the end of the horizon is credited."
    )

    def __attrs_post_init__(self) -> None:
        problems = Problems()
        for key in ("load_growth", "generation_growth"):
            rates = getattr(self, key)
            if isinstance(rates, tuple | list) and len(rates) not in (self.years - 1, self.years):
                problems.add(
                    f"{key} has {len(rates)} values for {self.years} years; give one number, or "
                    f"{self.years - 1}: the growth from each year to the next"
                )
        if not self.build_years:
            problems.add('build_years is empty; list years, such as [0, 5, 10], or write "all"')
        for year in () if self.build_years == "all" else self.build_years:
            if not 0 <= year < self.years:
                problems.add(
                    f"build_years has {year}, which is outside the horizon; count the years from "
                    f"the start of the study, 0 to {self.years - 1}"
                )
        problems.raise_if_any()

    def builds_in(self, year: int) -> bool:
        """Whether something may be built at the start of a year."""
        return year in (range(self.years) if self.build_years == "all" else self.build_years)

    @property
    def periods(self) -> tuple[range, ...]:
        """The runs of years from one build year to the next. The first starts in year 0."""
        starts = [0, *filter(self.builds_in, range(1, self.years)), self.years]
        return tuple(itertools.starmap(range, itertools.pairwise(starts)))

    @property
    def discount_factor(self) -> float:
        """What a year's delay does to an amount in year-0 money."""
        return (1 + self.inflation) / (1 + self.interest)

    @property
    def discount(self) -> Floats:
        """(years,): the present value of one unit of year-0 money in each year."""
        return self._powers(self.discount_factor)

    @property
    def annuity(self) -> float:
        """The present value of one unit of year-0 money in every year."""
        return float(self.discount.sum())

    @property
    def load_factor(self) -> Floats:
        """(years,): each year's load over that of year 0."""
        return self._grown(self.load_growth)

    @property
    def generation_factor(self) -> Floats:
        """(years,): each year's generation over that of year 0."""
        return self._grown(self.generation_growth)

    def _grown(self, rates: float | tuple[float, ...]) -> Floats:
        if isinstance(rates, tuple | list):
            return np.cumprod(1 + np.array([0.0, *rates]))[: self.years]
        return self._powers(1 + rates)

    def _powers(self, base: float) -> Floats:
        return base ** np.arange(self.years, dtype=float)
