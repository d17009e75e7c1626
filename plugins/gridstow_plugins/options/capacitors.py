"""Capacitor banks, fixed or switched."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from gridstow import (
    InputError,
    Measure,
    NewCapacitor,
    OnCall,
    Option,
    PlanningModel,
    Study,
    setting,
)

# Each level costs the master a variable for each bank and each branch. Small studies get more.
_LEVELS_IN_ALL, _FEWEST_LEVELS, _MOST_LEVELS = 200, 3, 48


@attrs.frozen(kw_only=True)
class Capacitors(Option):
    """Banks of whole modules. A bank gives its kvar at 1 pu, times the voltage squared.

    A switched bank is wholly on or off. On the typical days it is switched by the level of the
    network's reactive demand, and on a hard day hour by hour.
    """

    name = "capacitors"

    module_kvar: float = setting(doc="One module, at 1 pu.", unit="kvar", above=0)
    max_kvar_per_site: float = setting(doc="The largest bank.", unit="kvar", above=0)
    cost_per_kvar: float = setting(doc="The modules.", unit="money/kvar", minimum=0)
    cost_per_site: float = setting(0.0, doc="Paid once for each bank.", unit="money", minimum=0)
    switched: bool = setting(False, doc="Whether a bank can be switched on and off.")
    max_sites: int | None = setting(None, doc="The most banks.", minimum=0)
    candidates: tuple[int | str, ...] | None = setting(
        None, doc="The buses where a bank may go. By default, those where storage may by default."
    )
    life_years: int | None = setting(
        None,
        doc="Years until a module is replaced. By default it lasts to the end of the horizon.",
        unit="years",
        minimum=1,
    )

    def check(self, study: Study) -> None:
        network = study.network
        problems = [
            f"candidates has bus {bus}, which is not a supplied bus of the network; remove it"
            for bus in self.candidates or ()
            if network.bus(bus) not in network.buses
        ]
        if self.candidates is not None and not self.candidates:
            problems.append("candidates is empty; list buses, or remove it to allow them all")
        if not self._most_modules:
            problems.append(
                f"max_kvar_per_site is {self.max_kvar_per_site:g}, less than one module of "
                f"{self.module_kvar:g} kvar; raise it"
            )
        if problems:
            raise InputError(*problems)

    def measures(self, study: Study) -> Iterator[Measure]:
        network = study.network
        for bus in dict.fromkeys(map(network.bus, self.candidates or network.default_candidates)):
            yield Measure(
                kind="capacitor",
                place={"bus": bus},
                size={"kvar": self.module_kvar},
                about={"switched": self.switched},
                effect=OnCall(bus=bus, kva=1j * self.module_kvar, is_shunt=True)
                if self.switched
                else NewCapacitor(bus, self.module_kvar),
                most_units=self._most_modules,
                price=self.cost_per_kvar * self.module_kvar,
                price_to_open=self.cost_per_site,
                life_years=self.life_years,
            )

    def build(self, block: pyo.Block, model: PlanningModel) -> None:
        banks = model.own_measures
        if self.max_sites is not None and self.max_sites < len(banks):
            opened = pyo.quicksum(model.is_built[m] for m in banks)
            block.site_count = pyo.Constraint(expr=opened <= self.max_sites)
        if not self.switched:
            return
        level, most = _levels(model, len(banks)), self._most_modules
        banks = [m for m in banks if model.given is None or model.given[1][m]]
        levels = np.unique(level).tolist()
        block.modules_on = pyo.Var(banks, levels, within=pyo.Integers, bounds=(0, most))
        block.is_on = pyo.Var(banks, levels, within=pyo.Binary)
        block.all_or_none = pyo.ConstraintList()
        for m, each in block.is_on:
            on, is_on = block.modules_on[m, each], block.is_on[m, each]
            block.all_or_none.add(on <= model.units[m])
            block.all_or_none.add(is_on <= model.is_built[m])
            block.all_or_none.add(on <= most * is_on)
            block.all_or_none.add(model.units[m] - on <= most * (model.is_built[m] - is_on))
            model.switch_on(m, on, level == each)

    @property
    def _most_modules(self) -> int:
        # No network takes more, and a larger limit would upset the solver's tolerances.
        return min(int(self.max_kvar_per_site / self.module_kvar + 1e-9), 10_000)


def _levels(model: PlanningModel, banks: int) -> NDArray[Any]:
    """(slots,): the class of each slot's reactive demand, by Lloyd's method."""
    demand_kvar = np.array([model.demand_kva(y).imag.sum(axis=0) for y in model.years]).mean(axis=0)
    size = max(banks, len(model.study.network.branches.name)) * len(model.study.horizon.periods)
    count = int(np.clip(_LEVELS_IN_ALL // size, _FEWEST_LEVELS, _MOST_LEVELS))
    distinct, level = np.unique(np.round(demand_kvar, 6), return_inverse=True)
    if len(distinct) <= count:
        return level
    centres = np.linspace(distinct[0], distinct[-1], 2 * count + 1)[1::2]
    for _ in range(20):
        level = np.digitize(demand_kvar, (centres[1:] + centres[:-1]) / 2)
        days = np.bincount(level, model.slot_days, count)
        total = np.bincount(level, model.slot_days * demand_kvar, count)
        centres = np.divide(total, days, out=centres, where=days > 0)
    return level
