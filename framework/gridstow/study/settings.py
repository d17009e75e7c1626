"""The core tables of a study file."""

from collections.abc import Mapping
from typing import Any, Literal

import attrs
import numpy as np

from gridstow.arrays import Bools, Floats
from gridstow.errors import Problems
from gridstow.fields import setting
from gridstow.study.costs import Price
from gridstow.study.horizon import rate
from gridstow.study.operation import OperatingRules, free_cycle


def _share(doc: str) -> Any:
    return setting(doc=doc, unit="fraction", above=0, maximum=1)


@attrs.frozen(kw_only=True)
class Storage:
    """A storage technology. Powers are at the grid side of the inverter."""

    name: str = setting("storage", doc="The technology's name; needed when there are several.")
    candidates: tuple[int | str, ...] | None = setting(
        None,
        doc="The buses where it may go. By default, every supplied bus but the slack, "
        "or the slack if there is no other; on an OpenDSS feeder, the three-phase buses of its "
        "primary voltage.",
    )
    cycle: Literal["daily", "free"] = setting(
        "daily", doc="One full cycle a day, discharging at peak; or as the prices ask."
    )
    inverter_only: bool = setting(False, doc="Whether a site may have an inverter and no battery.")
    module_kwh: float = setting(doc="One battery module, nameplate.", unit="kWh", above=0)
    module_kva: float = setting(doc="One inverter module.", unit="kVA", above=0)
    max_kwh_per_site: float = setting(doc="The largest battery, nameplate.", unit="kWh", minimum=0)
    max_kva_per_site: float = setting(doc="The largest inverter.", unit="kVA", above=0)
    charge_efficiency: float = _share("Energy stored over energy drawn from the grid.")
    discharge_efficiency: float = _share("Energy delivered over energy taken from the store.")
    depth_of_discharge: float = _share("Usable energy over nameplate energy.")
    life_years: int = setting(doc="Years until the battery is replaced.", unit="years", minimum=1)
    cost_per_kwh: float = setting(doc="The battery, nameplate.", unit="money/kWh", minimum=0)
    cost_per_kva: float = setting(doc="The inverter.", unit="money/kVA", minimum=0)
    cost_per_site: float = setting(
        0.0, doc="Land, connection and permits; paid once for each site.", unit="money", minimum=0
    )
    upkeep_per_kva_year: float = setting(0.0, doc="Upkeep.", unit="money/kVA/year", minimum=0)
    cost_change: float = rate(0.0, "The real yearly change of `cost_per_kwh` and `cost_per_kva`.")
    inverter_life_years: int | None = setting(
        None,
        doc="Years until the inverter is replaced. By default it lasts to the end of the horizon.",
        unit="years",
        minimum=1,
    )
    fade_per_year: float = setting(
        0.0,
        doc="The share of the battery that is bought again each year, to keep its energy whole.",
        unit="fraction",
        minimum=0,
        maximum=0.5,
    )

    def __attrs_post_init__(self) -> None:
        problems = Problems()
        if self.max_energy_modules < 1 and not self.inverter_only:
            problems.add(
                f"max_kwh_per_site is {self.max_kwh_per_site:g}, less than one module of "
                f"{self.module_kwh:g} kWh; raise it, or set inverter_only = true"
            )
        if self.max_power_modules < 1:
            problems.add(
                f"max_kva_per_site is {self.max_kva_per_site:g}, less than one module of "
                f"{self.module_kva:g} kVA; raise it"
            )
        if self.candidates is not None and not self.candidates:
            problems.add("candidates is empty; list buses, or remove it to allow them all")
        problems.raise_if_any()

    @property
    def max_energy_modules(self) -> int:
        return int(self.max_kwh_per_site / self.module_kwh + 1e-9)

    @property
    def max_power_modules(self) -> int:
        return int(self.max_kva_per_site / self.module_kva + 1e-9)

    def free_cycle(self, hours: int) -> OperatingRules:
        """The rows that a site keeps over so many hours, after which its store is as it was."""
        return free_cycle(self.charge_efficiency, self.discharge_efficiency, hours)

    def stored_change_kwh(self, active_kw: Floats) -> Floats:
        """What an hour at each of these powers adds to the store."""
        into, out_of = -active_kw * self.charge_efficiency, -active_kw / self.discharge_efficiency
        return np.where(active_kw < 0, into, out_of)

    def active_kw_for(self, change_kwh: Floats) -> Floats:
        """The inverse of `stored_change_kwh`."""
        drawn, given = -change_kwh / self.charge_efficiency, -change_kwh * self.discharge_efficiency
        return np.where(change_kwh > 0, drawn, given)

    def max_kwh_per_kva(self, is_peak: Bools) -> float:
        """The largest battery that an inverter can fill and empty in the daily cycle."""
        if self.cycle == "free":
            return np.inf
        filled = self.charge_efficiency * int((~is_peak).sum())
        emptied = int(is_peak.sum()) / self.discharge_efficiency
        return min(filled, emptied) / self.depth_of_discharge

    @property
    def prices(self) -> tuple[Price, Price, Price]:
        """Of a battery module, of an inverter module, and of opening a site."""
        battery = Price(
            amount=self.cost_per_kwh * self.module_kwh,
            change_per_year=self.cost_change,
            life_years=self.life_years,
            fade_per_year=self.fade_per_year,
        )
        inverter = Price(
            amount=self.cost_per_kva * self.module_kva,
            change_per_year=self.cost_change,
            life_years=self.inverter_life_years,
            upkeep_per_year=self.upkeep_per_kva_year * self.module_kva,
        )
        return battery, inverter, Price(amount=self.cost_per_site)


@attrs.frozen(kw_only=True)
class Solver:
    """When to stop, and how to solve."""

    gap: float = setting(
        0.005, doc="Stop when the plan is this close to the bound.", unit="fraction",
        minimum=0, maximum=0.999,
    )  # fmt: skip
    time_limit_s: float = setting(120.0, doc="Stop the search after this long.", unit="s", above=0)
    method: Literal["auto", "decomposition", "direct"] = setting(
        "auto", doc="`auto` is the decomposition wherever the plugins allow it."
    )


@attrs.frozen(kw_only=True)
class Heading:
    """The keys at the top of a study file, and its tables as they stand."""

    format: int = setting(1, doc="The version of the study file's format.", minimum=1)
    name: str = setting("", doc="The study's title.")
    currency: str = setting("", doc="A label for money in the output.")
    extends: str | None = setting(None, doc="Another study file, whose keys this one overrides.")
    network: Any = attrs.field(factory=dict)
    profiles: Any = attrs.field(factory=dict)
    horizon: Any = attrs.field(factory=dict)
    tariff: Any = attrs.field(factory=dict)
    new_loads: Any = ()
    new_generators: Any = ()
    storage: Any = attrs.field(factory=dict)
    solver: Any = attrs.field(factory=dict)
    plugins: Mapping[str, Any] = attrs.field(factory=dict)
    scenarios: Any = ()
