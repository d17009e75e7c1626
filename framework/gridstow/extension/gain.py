"""What a gain term returns."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import attrs


@attrs.frozen(eq=False)
class Gain:
    """A Pyomo expression and its basis. Make one with a class method; the core discounts it."""

    basis: Literal["yearly", "by_year", "present_value", "steering", "parts"]
    amount: Any

    @classmethod
    def yearly(cls, amount: Any) -> "Gain":
        """The same amount of year-0 money in every year."""
        return cls("yearly", amount)

    @classmethod
    def by_year(cls, amounts: Iterable[Any]) -> "Gain":
        """An amount of year-0 money for each year of the horizon."""
        return cls("by_year", tuple(amounts))

    @classmethod
    def present_value(cls, amount: Any) -> "Gain":
        """Money that is already discounted. The cash flow shows it as equal yearly amounts."""
        return cls("present_value", amount)

    @classmethod
    def steering(cls, amount: Any) -> "Gain":
        """A term of the objective that is not money, and stays out of the net benefit."""
        return cls("steering", amount)

    @classmethod
    def of_parts(cls, parts: Mapping[str, "Gain"]) -> "Gain":
        """A sum of money gains, each of which is also reported under its own name."""
        return cls("parts", dict(parts))
