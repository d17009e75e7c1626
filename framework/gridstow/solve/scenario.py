"""One study through the rounds of corrections: its periods, and a model for each."""

from collections import Counter
from collections.abc import Iterator, Mapping

import attrs
import numpy as np
import pyomo.environ as pyo

from gridstow.arrays import Floats
from gridstow.errors import InputError
from gridstow.extension.base import Constraint, ModelPlugin
from gridstow.extension.calling import estimate, title
from gridstow.extension.offers import offered_in
from gridstow.loading.fixed_plan import departures
from gridstow.model.families import DISCHARGE
from gridstow.model.view import PlanningModel, RunState, Stock
from gridstow.network.linear import LinearFlow
from gridstow.solve.direct.zero_gain import check_zero_without_storage
from gridstow.solve.formulation.build import Model, build_model
from gridstow.solve.formulation.sites import candidate_sites, sizes_of
from gridstow.solve.program.compile import Compiled, compile_model
from gridstow.solve.program.conic import NotConvexError
from gridstow.study.measures import key_of
from gridstow.study.plan import Scheme
from gridstow.study.study import Study


class Scenario:
    def __init__(self, study: Study, given: Scheme | None, weight: float = 1.0) -> None:
        self.study, self.given, self.weight = study, given, weight
        self.typical, self.linear = estimate(study), LinearFlow(study.network)
        fleet = given.sites_in(study.horizon.years) if given else ()
        self.sites = candidate_sites(study, fleet)
        self.offered = offered_in(study)
        self.notices, self._is_checked = departures(study, fleet), False
        self.periods = [PeriodModel(self, years) for years in study.horizon.periods]

    def prepare(self) -> None:
        """Build the models that are missing or out of date."""
        for period in self.periods:
            period.state.tell("building the model")
            period.prepare()
        if not self._is_checked:
            self._is_checked = True
            for period in self.periods:
                check_zero_without_storage(period.model, period.compiled)
            doubts = [list(_doubts(period.model, period.compiled)) for period in self.periods]
            self.notices += [each for each in doubts[0] if all(each in found for found in doubts)]


class PeriodModel:
    model: Model
    compiled: Compiled | None  # None if the decomposition cannot take the model

    def __init__(self, scenario: Scenario, years: range) -> None:
        self.scenario, self.years, self.builds, self.is_stale = scenario, years, 0, True
        self._study, self.state = scenario.study, RunState()
        self._trial: Stock | None = None

    @property
    def fixed(self) -> Floats | None:
        """What stands, if that is not for choosing."""
        return None if (given := self.given) is None else self.as_vector(given)

    @property
    def given(self) -> Stock | None:
        given, start = self.scenario.given, self.years.start
        if given and start < given.until_year:
            return self.stock_of(given)
        return self._trial if self._study.horizon.builds_in(start) else self.stock_of(Scheme())

    def try_out(self, stock: Stock | None) -> None:
        """Fix what stands, to value it; or with None, leave it to the search again."""
        self._trial, self.is_stale = stock, True

    def stock_of(self, scheme: Scheme) -> Stock:
        year, offered, bought = self.years.start, self.scenario.offered, Counter[object]()
        for each in scheme.investments:
            bought[key_of(each.plugin, each.measure)] += each.units * (each.year <= year)
        units = [bought[key] for key in map(key_of, offered.labels, offered.measures)]
        return scheme.sites_in(year), np.array(units, float)

    def as_vector(self, stock: Stock) -> Floats:
        """As `Model.stock`."""
        sites, units = stock
        sizes = sizes_of(sites, self.scenario.sites)
        return np.concatenate([sizes.ravel(), units, np.greater(units, 0)], dtype=float)

    def bare_view(self) -> PlanningModel:
        """With no plugin's block."""
        of, root, self.state.given = self.scenario, pyo.ConcreteModel(), self.given
        root.core = pyo.Block()
        return PlanningModel(
            root.core,
            self._study,
            of.typical,
            of.linear,
            of.sites,
            self.years,
            self.state,
            of.offered,
        )

    def correct(self, refined: Mapping[str, ModelPlugin]) -> None:
        if refined:
            self._study = attrs.evolve(self._study, plugins={**self._study.plugins, **refined})
            self.is_stale = self.state.is_linearised = True

    def build(self) -> Model:
        of, self.state.given = self.scenario, self.given
        return build_model(
            self._study, of.typical, of.linear, of.sites, self.years, self.state, of.offered
        )

    def prepare(self) -> None:
        if not self.is_stale:
            return
        self.model, self.compiled = self.build(), None
        self.builds, self.is_stale = self.builds + 1, False
        try:
            self.compiled = compile_model(self.model)
        except NotConvexError as reason:
            if self._study.solver.method == "decomposition":
                raise InputError(
                    f'{self._study.source}: solver.method is "decomposition", which cannot take '
                    f'the {reason}; set it to "auto", or make the plugin convex'
                ) from None
            self.scenario.notices.append(
                f"Solved by `direct`, which suits few candidates, for the {reason}."
            )


def refines(plugin: ModelPlugin) -> bool:
    return type(plugin).refine is not ModelPlugin.refine


def _doubts(model: Model, compiled: Compiled | None) -> Iterator[str]:
    """What is allowed, but seldom meant."""
    for label, plugin in model.plugins.items():
        rows = model.blocks[label].component_data_objects(pyo.Constraint, active=True)
        is_linked = any(link.label == label for link in model.links)
        if isinstance(plugin, Constraint) and not (refines(plugin) or is_linked or list(rows)):
            yield f"The {title(model.study, label)} adds no row to its block, so it limits nothing."
    if compiled:
        program = compiled.program
        is_free = [kind.cycle == "free" for kind in model.view.site_technology]
        if (
            program.objective.linear.site.reshape(4, program.sites, -1)[DISCHARGE, is_free] > 0
        ).any():
            yield (
                "A gain term pays for discharge_kw on the free cycle. The bound then counts on "
                "charging and discharging in one hour, so the gap may stay wide; pay for active_kw."
            )
