"""What stands in a period, and what it costs."""

import attrs
import numpy as np

from gridstow import PlanningModel, Site
from gridstow_plugins.stress.arrays import Floats


@attrs.frozen(eq=False)
class Stock:
    modules: Floats  # (2, sites): of battery, and of inverter
    units: Floats  # (measures,)

    @classmethod
    def nothing(cls, model: PlanningModel) -> "Stock":
        return cls(np.zeros((2, len(model.sites))), np.zeros(len(model.measures)))

    @classmethod
    def most(cls, model: PlanningModel) -> "Stock":
        sizes = np.array([(k.max_kwh_per_site, k.max_kva_per_site) for k in model.site_technology])
        modules = np.floor(sizes.T / module_sizes(model) + 1e-9) * bool(model.study.technologies)
        return cls(modules, np.array([each.most_units for each in model.measures], float))

    @classmethod
    def given(cls, model: PlanningModel) -> "Stock | None":
        if model.given is None:
            return None
        (sites, units), sizes = model.given, np.zeros((2, len(model.sites)))
        for site in sites:
            (n,) = (
                n
                for n in model.sites_at(site.bus)
                if model.site_technology[n].name == site.technology
            )
            sizes[:, n] = site.energy_kwh, site.power_kva
        return cls(sizes / module_sizes(model), units)

    @property
    def key(self) -> bytes:
        return self.modules.tobytes() + self.units.tobytes()

    def sites(self, model: PlanningModel) -> tuple[Site, ...]:
        kwh, kva = (self.modules * module_sizes(model)).round(9).tolist()
        return tuple(
            Site(model.site_bus.item(n), kwh[n], kva[n], model.site_technology[n].name)
            for n in np.flatnonzero(self.modules[1]).tolist()
        )

    def joined(self, other: "Stock") -> "Stock":
        return Stock(np.maximum(self.modules, other.modules), np.maximum(self.units, other.units))


@attrs.frozen(eq=False)
class Prices:
    by_site: Floats  # (3, sites): a battery module, an inverter module, and opening it
    by_measure: Floats  # (2, measures): a unit, and having any

    def of(self, stock: Stock) -> float:
        sites, units = np.vstack([stock.modules, stock.modules[1] > 0]), stock.units
        return float((self.by_site * sites).sum() + (self.by_measure * [units, units > 0]).sum())


def module_sizes(model: PlanningModel) -> Floats:
    """(2, sites): kWh and kVA."""
    return np.array([(each.module_kwh, each.module_kva) for each in model.site_technology]).T


def allowed_battery(model: PlanningModel, n: int, inverters: float) -> tuple[int, float]:
    """The fewest and the most battery modules for so many inverter modules at a site."""
    kind, most = model.site_technology[n], np.inf
    if kind.cycle == "daily":  # it must fill and empty every day
        peak_h = int(model.study.tariff.is_peak.sum())
        hours = min(kind.charge_efficiency * (24 - peak_h), peak_h / kind.discharge_efficiency)
        most = np.floor(
            inverters * kind.module_kva * hours / kind.depth_of_discharge / kind.module_kwh + 1e-9
        )
    return int(bool(inverters) and not kind.inverter_only), most if inverters else 0
