"""Families of core variables. A Pyomo variable is made only when a plugin asks for it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, TypeAlias

import attrs
import pyomo.environ as pyo

from gridstow.arrays import Floats

# The solver's layout follows these orders.
SITE_QUANTITIES = ("active_kw", "reactive_kvar", "stored_kwh", "discharge_kw")
ACTIVE, REACTIVE, STORED, DISCHARGE = range(4)

Space: TypeAlias = Literal["site", "network", "fleet"]


class Family:
    """Variables indexed `[key, slot]`; a fleet total is indexed `[slot]`.

    `space` and `rows` say which rows of the solver's arrays they stand for. A row of the site space
    is quantity × sites + site; of the network space, one of `LinearFlow.response`; of the fleet
    space, the site quantity that is summed.
    """

    def __init__(
        self, variables: Any, space: Space, rows: Mapping[Any, int], slot_count: Callable[[], int]
    ) -> None:
        self.variables = variables
        self.space = space
        self.rows = rows
        self._slot_count = slot_count
        self._made: dict[tuple[int, int], Any] = {}
        self._values: Floats | None = None

    def __getitem__(self, index: Any) -> Any:
        name = self.variables.local_name
        if self.space == "fleet":
            key, slot = None, index
        elif isinstance(index, tuple) and len(index) == 2:
            key, slot = index
        else:
            raise KeyError(f"model.{name} takes two indices, as in model.{name}[n, t]")
        if key not in self.rows:
            raise KeyError(f"model.{name} has no {key!r} as its first index")
        return self.at(self.rows[key], slot)

    def at(self, row: int, slot: int) -> Any:
        variable = self._made.get((row, slot))
        if variable is None:
            if isinstance(slot, tuple) or slot not in range(self._slot_count()):
                raise KeyError(f"{slot!r} is not a slot; take them from model.slots")
            variable = self._made[row, slot] = self.variables[int(row), int(slot)]
            if self._values is not None:
                variable.set_value(float(self._values[row, slot]))
        return variable

    def __iter__(self) -> Iterator[Any]:
        raise TypeError("index it by site and slot, or pass it to model.weighted_sum")

    def load(self, values: Floats) -> None:
        """Give the variables a solution's values, those that are made later too."""
        self._values = values
        for place, variable in self._made.items():
            variable.set_value(float(values[place]), skip_validation=True)

    @property
    def solved(self) -> Floats:
        """(keys, slots): the values of the solution that is loaded, stress days included."""
        assert self._values is not None
        return self._values[list(self.rows.values())]

    def made(self) -> Mapping[tuple[int, int], Any]:
        """The variables that exist so far, by (row, slot)."""
        return self._made


def new_family(
    core: pyo.Block, name: str, space: Space, rows: Mapping[Any, int], slots: Callable[[], int]
) -> Family:
    variables = pyo.Var(pyo.Any, dense=False)
    core.add_component(name, variables)
    return Family(variables, space, rows, slots)


@attrs.frozen(kw_only=True, eq=False)
class Bulk:
    """A weighted sum over a family, or over its squares, kept as an array."""

    family: Family
    rows: Any  # (keys,): the family's rows
    slots: slice
    weights: Floats  # (keys, slots)
    squared: bool
    stand_in: Any  # the Pyomo variable that stands for the sum
    expression: Any  # the named expression that plugins hold; `direct` writes the sum into it
