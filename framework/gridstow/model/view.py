"""The plugins' view of the shared model."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.repn import generate_standard_repn

from gridstow.arrays import Bools, Complexes, Floats, Ints, read_only
from gridstow.model.effects import Effects, Offered
from gridstow.model.families import SITE_QUANTITIES, Bulk, Family, Space, new_family
from gridstow.network.changes import NewCapacitor
from gridstow.network.linear import LinearFlow
from gridstow.network.state import AcState
from gridstow.series.record import TypicalDays
from gridstow.study.costs import Price
from gridstow.study.measures import Measure, OnCall, prices_of
from gridstow.study.plan import Site
from gridstow.study.settings import Storage
from gridstow.study.study import Study

Stock: TypeAlias = tuple[tuple[Site, ...], Floats]  # the sites, and the units of each measure


@attrs.define
class RunState:
    """What the plugins keep from one build of a period's model to the next."""

    by_label: dict[str, dict[str, Any]] = attrs.field(factory=dict)
    label: str = ""  # the plugin that is being called
    is_linearised: bool = False  # by some plugin, so that a bound on the model is an estimate
    is_dry_run: bool = False  # the model will not be solved
    given: Stock | None = None
    tell: Callable[[str], None] = lambda _: None


class PlanningModel:
    """The variables and data that plugins build on.

    A *site* `n` is a position in `site_bus`: a technology at a bus. A *slot* `t` is
    24 × segment + clock hour. Powers are injections at the grid side: positive is discharging.
    """

    study: Study
    typical: TypicalDays
    linear: LinearFlow
    years: range  # the period: the years in which this fleet stands

    sites: Any  # a Pyomo set
    site_bus: Ints  # (sites,)
    site_technology: tuple[Storage, ...]
    energy_kwh: Any  # [n], nameplate
    power_kva: Any  # [n]
    is_open: Any  # [n], 1 if anything is installed
    initial_cost: Any

    measures: tuple[Measure, ...]  # of all the options; `m` is a position here
    units: Sequence[Any]  # [m], that stand
    is_built: Sequence[Any]  # [m], 1 if any does

    slots: Any  # a Pyomo set: the slots of the typical days
    slot_days: Floats  # (slots,): the days a year that each stands for
    slot_segment: Ints
    slot_hour: Ints
    is_peak: Bools
    price_per_kwh: Floats

    active_kw: Family  # [n, t]
    reactive_kvar: Family  # [n, t]
    stored_kwh: Family  # [n, t], usable energy at the end of the hour
    discharge_kw: Family  # [n, t], the positive part of active_kw
    fleet_active_kw: Family  # [t]
    fleet_reactive_kvar: Family  # [t]
    fleet_stored_kwh: Family  # [t]

    # What storage changes, and in the typical days also the measures `in_use`.
    # A branch is a position in `study.network.branches`.
    flow_change_kw: Family  # [branch, t], from its from_node to its to_node
    flow_change_kvar: Family  # [branch, t]
    voltage_change_pu: Family  # [bus, t], for the buses in `study.network.buses`

    def __init__(
        self,
        core: pyo.Block,
        study: Study,
        typical: TypicalDays,
        linear: LinearFlow,
        sites: Sequence[tuple[Any, Storage]],
        years: range,
        run_state: RunState,
        offered: Offered,
    ) -> None:
        self.study, self.typical, self.linear, self.years = study, typical, linear, years
        self._earlier: dict[int, tuple[Any, Any]] = {}  # by id: a stand-in, and for what
        core.earlier = pyo.VarList()
        self._run_state = run_state
        self._core = core
        self._stress_days = 0
        self._bulks: list[Bulk] = []
        self._families: list[Family] = []
        self._declare_sites(sites)
        self._declare_slots()
        self._declare_measures(offered)
        self.initial_cost = self._price_in(0)
        self._declare_operation()

    @property
    def state(self) -> dict[str, Any]:
        """The calling plugin's own notes on this period. They last for the run, over all builds."""
        return self._run_state.by_label.setdefault(self._run_state.label, {})

    @property
    def given(self) -> Stock | None:
        """What stands in this period, if that is not for the search to choose."""
        return self._run_state.given

    @property
    def rents(self) -> tuple[Floats, Floats]:
        """What this period pays for having things from its start rather than from its end.

        (3, sites) for a battery module, an inverter module and an open site; and (2, measures) for
        a unit and for having any.
        """
        prices, horizon = [price for _, price in self._stock], self.study.horizon
        rents = {price: price.rent(self.years, horizon) for price in set(prices)}
        found = np.split(np.array([rents[price] for price in prices]), [3 * len(self.site_bus)])
        return found[0].reshape(3, -1), found[1].reshape(2, -1)

    def tell(self, doing: str) -> None:
        """Show progress. If the run's time is up, it may end the call by raising an exception."""
        self._run_state.tell(doing)

    def mark_linearised(self) -> None:
        """Say that the calling plugin's rows or gain are exact only near the plans tried so far.

        The bound is then reported as an estimate.
        """
        self._run_state.is_linearised = True

    def earlier(self, expression: Any) -> Any:
        """A linear expression in whole-number variables, as it was in the period before.

        It is 0 in the first period. Use it in linear rows that have only such variables.
        """
        if not self.years.start:
            return 0
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear() or any(each.is_continuous() for each in form.linear_vars):
            raise ValueError("model.earlier takes a linear expression in whole-number variables")
        terms = [form.constant]
        for coefficient, variable in zip(form.linear_coefs, form.linear_vars, strict=True):
            stand_in = self._core.earlier.add()
            self._earlier[id(stand_in)] = stand_in, variable
            terms.append(coefficient * stand_in)
        return pyo.quicksum(terms)

    def spent(self) -> Any:
        """What is paid for the additions at the start of this period, in year-0 money."""
        standing = self._price_in(self.years.start)
        return standing - self.earlier(standing)

    def _price_in(self, year: int) -> Any:
        return pyo.quicksum(price.in_year(year) * variable for variable, price in self._stock)

    @property
    def own_measures(self) -> list[int]:
        """Those of the calling option."""
        return [m for m, label in enumerate(self._offered.labels) if label == self._run_state.label]

    def switch_on(self, m: int, units: Any, slots: ArrayLike) -> None:
        """Have so many units of a measure that is on call run in some slots of the typical days.

        `units` is one whole-number variable, which the option's rows keep within those that stand.
        `slots` is true where they run. Few distinct sets of slots keep the solve quick.
        """
        if not isinstance(self.measures[m].effect, OnCall):
            raise ValueError("model.switch_on takes a measure whose effect is OnCall")
        if not getattr(units, "is_variable_type", bool)() or units.is_continuous():
            raise ValueError("model.switch_on takes one whole-number variable as its units")
        self._in_use.append((m, units, np.broadcast_to(np.array(slots, bool), len(self.slots))))

    def in_use(self) -> list[tuple[int, Any, Bools]]:
        """What injects in the typical days: the measure, its units' variable, and the slots."""
        return list(self._in_use)

    def effects(self, cases: AcState | Complexes) -> Effects:
        """What the measures do to a state of the AC flow, or to a net demand by the linear flow."""
        if not isinstance(cases, AcState):
            cases = AcState.linearised(self.linear, cases)
        return Effects(self._offered, cases)

    def resistance_factor(self, units: ArrayLike) -> Floats:
        """(branches,): what these units of the measures leave of each branch's resistance."""
        return self._offered.resistance_factor(np.asarray(units, float))

    def sites_at(self, bus: int | str) -> list[int]:
        """The sites at a bus: one for each technology that may go there."""
        return [int(n) for n in np.flatnonzero(self.site_bus == self.study.network.bus(bus))]

    def demand_kva(self, year: int = 0) -> Complexes:
        """(nodes, slots): the expected net demand without storage, as kW + j·kvar."""
        values = self.typical.values
        return self.study.demand.net_kva(values.reshape(-1, values.shape[-1]), year)

    def load_kva(self, year: int = 0) -> Complexes:
        """(nodes, slots): the expected load alone."""
        values = self.typical.values
        return self.study.demand.load_kva(values.reshape(-1, values.shape[-1]), year)

    def flow_kva(self, year: int = 0) -> Complexes:
        """(branches, slots): the expected flows without storage, as kW + j·kvar."""
        return self.linear.flow_kva(self.demand_kva(year))

    def voltage_deviation_pu(self, year: int = 0) -> Floats:
        """(buses, slots): the expected voltages without storage, less 1."""
        network = self.study.network
        return self.linear.deviation_pu(self.demand_kva(year))[network.nodes_of(network.buses)]

    def voltage_deviation_by_bus(self, year: int = 0) -> dict[Any, Floats]:
        """The rows of `voltage_deviation_pu` by bus, as in `voltage_change_pu`."""
        buses = self.study.network.buses.tolist()
        return dict(zip(buses, self.voltage_deviation_pu(year), strict=True))

    def demand_by_bus(self, year: int = 0) -> dict[Any, Complexes]:
        """The rows of `demand_kva`, summed by bus."""
        return self.study.network.by_bus(self.demand_kva(year))

    def weighted_sum(self, family: Family, weights: ArrayLike, slot: int | None = None) -> Any:
        """Σ weights × family, over `slots`. Far faster than a Python sum.

        `weights` broadcasts to (sites, branches or buses, slots); for a fleet total, to (slots,).
        With `slot`, which may be of a stress day, the sum is over that one, and has no such axis.
        """
        return self._bulk(family, weights, slot, squared=False)

    def weighted_squares(self, family: Family, weights: ArrayLike, slot: int | None = None) -> Any:
        """Σ weights × family², in the same way."""
        return self._bulk(family, weights, slot, squared=True)

    def add_stress_day(self) -> range:
        """24 more slots, by clock hour, for the plugin's own rows.

        The day has no weight and is not in `slots`. Every site is dispatched afresh for it, as in
        the free cycle.
        """
        self._stress_days += 1
        return range(self._slot_count() - 24, self._slot_count())

    def _slot_count(self) -> int:
        return len(self.slot_days) + 24 * self._stress_days

    def _bulk(self, family: Family, weights: ArrayLike, slot: int | None, squared: bool) -> Any:
        if not isinstance(family, Family):
            raise TypeError("a bulk form takes a whole family, such as model.active_kw")
        if np.iscomplexobj(weights):
            raise TypeError("the weights are complex; pass their .real or their .imag")
        array = np.array(weights, float)
        if not np.isfinite(array).all():
            raise ValueError("the weights are not all finite")
        slots = range(len(self.slots))
        if slot is not None:
            if slot not in range(self._slot_count()):
                raise KeyError(f"{slot!r} is not a slot; take it from model.slots or a stress day")
            slots, array = range(slot, slot + 1), array[..., None]
        if family.space == "fleet":
            array = np.broadcast_to(array, len(slots))
            terms = ((float(array[t]), family[slots[t]]) for t in np.flatnonzero(array))
            return pyo.quicksum(w * each**2 if squared else w * each for w, each in terms)
        rows = np.fromiter(family.rows.values(), int, len(family.rows))
        array = np.broadcast_to(array, (len(rows), len(slots)))
        number = len(self._bulks)
        stand_in = self._core.bulk_value[number]
        self._core.bulk[number] = stand_in
        expression = self._core.bulk[number]
        self._bulks.append(
            Bulk(
                family=family,
                rows=rows,
                slots=slice(slots.start, slots.stop),
                weights=array,
                squared=squared,
                stand_in=stand_in,
                expression=expression,
            )
        )
        return expression

    def _declare_sites(self, sites: Sequence[tuple[Any, Storage]]) -> None:
        core = self._core
        self.site_bus = read_only([bus for bus, _ in sites], self.study.network.buses.dtype)
        self.site_technology = kinds = tuple(kind for _, kind in sites)
        self.sites = core.sites = pyo.Set(initialize=range(len(sites)))
        core.energy_modules = pyo.Var(
            core.sites, within=pyo.Integers, bounds=lambda _, n: (0, kinds[n].max_energy_modules)
        )
        core.power_modules = pyo.Var(
            core.sites, within=pyo.Integers, bounds=lambda _, n: (0, kinds[n].max_power_modules)
        )
        self.is_open = core.is_open = pyo.Var(core.sites, within=pyo.Binary)
        self.energy_kwh = core.energy_kwh = pyo.Expression(
            core.sites, rule=lambda _, n: kinds[n].module_kwh * core.energy_modules[n]
        )
        self.power_kva = core.power_kva = pyo.Expression(
            core.sites, rule=lambda _, n: kinds[n].module_kva * core.power_modules[n]
        )
        # What stands: every site's battery modules, then inverter modules, then openness.
        parts = (core.energy_modules, core.power_modules, core.is_open)
        prices = {kind: kind.prices for kind in set(kinds)}
        self._stock: list[tuple[Any, Price]] = [
            (part[n], prices[kind][size])
            for size, part in enumerate(parts)
            for n, kind in enumerate(kinds)
        ]
        if not self.study.technologies:
            for variable, _ in self._stock:
                variable.setub(0)

    def _declare_measures(self, offered: Offered) -> None:
        core, self._offered, self.measures = self._core, offered, offered.measures
        most = [each.most_units for each in self.measures]
        core.units = pyo.Var(
            range(len(most)), within=pyo.Integers, bounds=lambda _, m: (0, most[m])
        )
        core.is_built = pyo.Var(range(len(most)), within=pyo.Binary)
        self.units, self.is_built = list(core.units.values()), list(core.is_built.values())
        prices = [prices_of(each) for each in self.measures]
        for size, variables in enumerate((self.units, self.is_built)):
            self._stock += [
                (each, price[size]) for each, price in zip(variables, prices, strict=True)
            ]
        always = np.ones(len(self.slots), bool)
        self._in_use: list[tuple[int, Any, Bools]] = [
            (m, self.units[m], always)
            for m, each in enumerate(self.measures)
            if isinstance(each.effect, NewCapacitor) and (self.given is None or self.given[1][m])
        ]

    def _declare_slots(self) -> None:
        segments = len(self.typical.values)
        self.slots = self._core.slots = pyo.Set(initialize=range(24 * segments))
        self.slot_days = read_only(np.repeat(self.typical.days_per_year, 24))
        self.slot_segment = read_only(np.repeat(np.arange(segments), 24))
        self.slot_hour = read_only(np.tile(np.arange(24), segments))
        tariff, member = self.study.tariff, self.typical.segment_of_day
        peak_lead = np.bincount(member, tariff.is_peak_day(self.study.record.dates) - 0.5, segments)
        self.is_peak = read_only(np.outer(peak_lead >= 0, tariff.is_peak).ravel())
        self.price_per_kwh = read_only(self.typical.values[:, :, -1].ravel())

    def _declare_operation(self) -> None:
        def declare(name: str, space: Space, rows: dict[Any, int]) -> None:
            self._families.append(new_family(self._core, name, space, rows, self._slot_count))
            setattr(self, name, self._families[-1])

        count, network = len(self.site_bus), self.study.network
        for quantity, name in enumerate(SITE_QUANTITIES):
            declare(name, "site", {n: quantity * count + n for n in range(count)})
        for quantity, name in enumerate(SITE_QUANTITIES[:3]):
            declare(f"fleet_{name}", "fleet", {None: quantity})
        kw, kvar, by_node = self.linear.unstack(np.arange(self.linear.quantities))
        declare("flow_change_kw", "network", dict(enumerate(kw.tolist())))
        declare("flow_change_kvar", "network", dict(enumerate(kvar.tolist())))
        rows = by_node[network.nodes_of(network.buses)].tolist()
        by_bus = dict(zip(network.buses.tolist(), rows, strict=True))
        declare("voltage_change_pu", "network", by_bus)
        self._core.bulk_value = pyo.Var(pyo.Any, dense=False)
        self._core.bulk = pyo.Expression(pyo.Any)
