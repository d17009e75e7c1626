"""What options offer beside storage, and what a plan buys of it."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from gridstow.network.changes import NewCapacitor, NewLine, NewTrafo
from gridstow.study.costs import Price


@attrs.frozen(kw_only=True)
class OnCall:
    """An injection that is either on or off in each hour."""

    bus: int | str
    kva: complex  # kW + j·kvar
    is_shunt: bool = False  # then it is reactive, given at 1 pu, and goes with the voltage squared


@attrs.frozen(kw_only=True, eq=False)
class Measure:
    """Something that can be bought, in whole units. Money is that of year 0."""

    kind: str
    place: Mapping[str, Any]  # what tells it from the option's other measures of its kind
    effect: NewCapacitor | NewLine | NewTrafo | OnCall  # of one unit
    price: float  # of one unit
    size: Mapping[str, float] = attrs.field(factory=dict)  # of one unit
    about: Mapping[str, Any] = attrs.field(factory=dict)  # more for the results to say
    most_units: int = 1
    price_to_open: float = 0.0  # paid once, with the first unit
    upkeep_per_year: float = 0.0  # of one unit
    life_years: int | None = None

    @property
    def injection(self) -> OnCall | None:
        """What a unit injects while it is in use; None for a line or a transformer."""
        effect = self.effect
        if isinstance(effect, NewCapacitor):
            return OnCall(bus=effect.bus, kva=1j * effect.kvar, is_shunt=True)
        return effect if isinstance(effect, OnCall) else None


def key_of(label: str, measure: Measure) -> tuple[Any, ...]:
    return label, measure.kind, *sorted(measure.place.items())


def prices_of(measure: Measure) -> tuple[Price, Price]:
    """Of a unit, and of having any."""
    unit = Price(
        amount=measure.price, life_years=measure.life_years, upkeep_per_year=measure.upkeep_per_year
    )
    return unit, Price(amount=measure.price_to_open)


@attrs.frozen(kw_only=True, eq=False)
class Investment:
    """Units of a measure that are added at the start of a year."""

    plugin: str  # the option's label
    measure: Measure
    year: int
    units: int
    opens: bool = True  # whether they are the first

    @property
    def cost(self) -> float:
        return self.units * self.measure.price + self.opens * self.measure.price_to_open

    @property
    def figures(self) -> dict[str, Any]:
        """As result.json lists it."""
        measure = self.measure
        heading = {"plugin": self.plugin, "kind": measure.kind, "year": self.year}
        sizes = {name: self.units * size for name, size in measure.size.items()}
        return {**heading, "cost": self.cost, **measure.place, **sizes, **measure.about}


def standing(investments: Iterable[Investment]) -> dict[Measure, int]:
    """The units of each measure."""
    units: dict[Measure, int] = {}
    for each in investments:
        units[each.measure] = units.get(each.measure, 0) + each.units
    return units


def effect_of(measure: Measure, units: float) -> NewCapacitor | NewLine | NewTrafo | OnCall:
    effect = measure.effect
    if isinstance(effect, NewCapacitor):
        return attrs.evolve(effect, kvar=units * effect.kvar)
    return attrs.evolve(effect, kva=units * effect.kva) if isinstance(effect, OnCall) else effect
