"""A constraint on where and how large the sites are."""

from collections.abc import Mapping

import attrs
import pyomo.environ as pyo

from gridstow import Constraint, InputError, PlanningModel, Study, setting


@attrs.frozen(kw_only=True)
class SiteLimits(Constraint):
    """Little room at some buses, and buses that share one plot of land.

    At a bus in `max_kwh`: Σ_n energy_kwh[n] ≤ its limit.
    In a group of `one_of`: Σ_n is_open[n] ≤ 1.
    """

    name = "site_limits"

    max_kwh: Mapping[int, float] = setting(
        attrs.Factory(dict), doc="By bus: the most battery that fits, nameplate.", unit="kWh"
    )
    one_of: tuple[tuple[int, ...], ...] = setting((), doc="Groups of buses with one site at most.")

    def check(self, study: Study) -> None:
        named = {"max_kwh": list(self.max_kwh), "one_of": [b for g in self.one_of for b in g]}
        problems = [
            f"{key} has bus {bus}, which is not a supplied bus of the network; correct it"
            for key, buses in named.items()
            for bus in buses
            if bus not in study.network.node_of
        ]
        if any(limit < 0 for limit in self.max_kwh.values()):
            problems.append("max_kwh has a negative limit; use 0 to rule a battery out")
        if problems:
            raise InputError(*problems)

    def build(self, block: pyo.Block, model: PlanningModel) -> None:
        block.room = pyo.ConstraintList()
        for bus, limit_kwh in self.max_kwh.items():
            if sites := model.sites_at(bus):
                block.room.add(sum(model.energy_kwh[n] for n in sites) <= limit_kwh)
        block.shared_plot = pyo.ConstraintList()
        for group in self.one_of:
            if sites := [n for bus in sorted(set(group)) for n in model.sites_at(bus)]:
                block.shared_plot.add(sum(model.is_open[n] for n in sites) <= 1)
