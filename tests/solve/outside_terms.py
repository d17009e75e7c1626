"""Plugins as a third party would write them, each with its twin for the oracle."""

import itertools

import attrs
import numpy as np
import pyomo.environ as pyo

from gridstow import Constraint, Gain, GainTerm


@attrs.frozen
class FirmPower(GainTerm):
    """One variable of its own, tied to the sizes only."""

    name = "firm_power"
    price: float

    def build(self, block, model):
        block.kw = pyo.Var(within=pyo.NonNegativeReals)
        block.power = pyo.Constraint(expr=block.kw <= sum(model.power_kva.values()))
        block.energy = pyo.Constraint(expr=2 * block.kw <= sum(model.energy_kwh.values()))
        return Gain.yearly(self.price * block.kw)

    def dense(self, problem):
        firm_kw = min(problem.kva.sum(), problem.kwh.sum() / 2)
        problem.constant += problem.oracle.annuity * self.price * firm_kw


@attrs.frozen
class Reserve(GainTerm):
    """A variable and rows for each site and slot, at a price that may differ by bus."""

    name = "reserve"
    price: float
    odd_bus_premium: float

    def build(self, block, model):
        every = model.sites, model.slots
        block.kw = kw = pyo.Var(*every, within=pyo.NonNegativeReals)
        block.power = pyo.Constraint(
            *every, rule=lambda _, n, t: kw[n, t] + model.active_kw[n, t] <= model.power_kva[n]
        )
        block.energy = pyo.Constraint(
            *every, rule=lambda _, n, t: kw[n, t] <= model.stored_kwh[n, t]
        )
        value = self.price * np.outer(
            1 + model.site_bus % 2 * self.odd_bus_premium, model.slot_days
        )
        return Gain.yearly(pyo.quicksum(float(value[each]) * kw[each] for each in kw))

    def dense(self, problem):
        oracle, kw = problem.oracle, problem.variable(*problem.p.shape)
        problem.at_most(0, (-1, kw))
        problem.at_most(0 * kw + problem.kva, (1, kw), (1, problem.p))
        problem.at_most(0, (1, kw), (-1, problem.stored))
        by_bus = [1 + site[0] % 2 * self.odd_bus_premium for site in problem.sites]
        problem.gain(oracle.annuity * self.price * np.outer(by_bus, oracle.days), kw)


@attrs.frozen
class Backup(GainTerm):
    """Pays for the first 30 kWh in each store. A closed site's own variables are not zero."""

    name = "backup"
    price: float

    def build(self, block, model):
        every = model.sites, model.slots
        block.short = short = pyo.Var(*every, within=pyo.NonNegativeReals)
        block.row = pyo.Constraint(
            *every, rule=lambda _, n, t: short[n, t] >= 30 - model.stored_kwh[n, t]
        )
        value = (self.price * model.slot_days).tolist()
        return Gain.yearly(pyo.quicksum(value[t] * (30 - short[n, t]) for n, t in short))

    def dense(self, problem):
        held = problem.variable(*problem.p.shape)
        problem.at_most(30, (1, held))
        problem.at_most(0, (1, held), (-1, problem.stored))
        problem.gain(problem.oracle.annuity * self.price * problem.oracle.days, held)


@attrs.frozen
class Heat(GainTerm):
    """Epigraphs and a norm of each site's own power."""

    name = "heat"
    price: float

    def build(self, block, model):
        p, q, days = model.active_kw, model.reactive_kvar, model.slot_days
        apparent = pyo.quicksum(
            float(days[t]) * pyo.sqrt(p[n, t] ** 2 + q[n, t] ** 2)
            for n in model.sites
            for t in model.slots
        )
        return Gain.yearly(-self.price * (apparent + model.weighted_squares(p, days / 10)))

    def dense(self, problem):
        cost = problem.oracle.annuity * self.price * problem.oracle.days
        apparent = problem.variable(*problem.p.shape)
        problem.norm_at_most(0, [(-1, apparent)], [(1, problem.p)], [(1, problem.q)])
        problem.gain(-cost, apparent)
        problem.penalty(cost / 10, problem.p, problem.p)


@attrs.frozen
class Contracts(GainTerm):
    """A whole number of blocks of 47 kW, delivered from 18:00 to 20:00."""

    name = "contracts"
    price: float

    def build(self, block, model):
        block.blocks = pyo.Var(within=pyo.Integers, bounds=(0, 2))
        block.delivered = pyo.Constraint(
            np.flatnonzero(np.isin(model.slot_hour, [18, 19])).tolist(),
            rule=lambda _, t: model.fleet_active_kw[t] >= 47 * block.blocks,
        )
        return Gain.present_value(self.price * block.blocks)

    def choices(self, oracle, sites):
        return [{"blocks": count} for count in range(3)]

    def dense(self, problem):
        blocks, due = problem.whole["blocks"], np.isin(problem.oracle.hour, [18, 19])
        problem.at_most(np.full(due.sum(), -47 * blocks), (-1, problem.p[:, due]))
        problem.constant += self.price * blocks


@attrs.frozen
class Permits(GainTerm):
    """A binary for each site: without its permit, a site injects at most 40 kvar."""

    name = "permits"
    price: float

    def build(self, block, model):
        block.permit = permit = pyo.Var(model.sites, within=pyo.Binary)
        block.row = pyo.Constraint(
            model.sites,
            model.slots,
            rule=lambda _, n, t: model.reactive_kvar[n, t] <= 40 + 400 * permit[n],
        )
        return Gain.present_value(-self.price * sum(permit.values()))

    def choices(self, oracle, sites):
        names = self._names(oracle, sites)
        settings = itertools.product((0, 1), repeat=len(names))
        return [dict(zip(names, each, strict=True)) for each in settings]

    def dense(self, problem):
        permits = np.array([problem.whole[n] for n in self._names(problem.oracle, problem.sites)])
        problem.at_most(0 * problem.q + 40 + 400 * permits[:, None], (1, problem.q))
        problem.constant -= self.price * permits.sum()

    def _names(self, oracle, sites):
        return [f"permit[{oracle.places().index((site[0], site[3]))}]" for site in sites]


@attrs.frozen
class ImportCap(Constraint):
    """The peak of year 0 must fall, so the empty plan is infeasible."""

    name = "import_cap"
    shaved_kw: float

    def build(self, block, model):
        demand_kw = model.demand_kva().real.sum(axis=0)
        needed_kw = (demand_kw - demand_kw.max() + self.shaved_kw).tolist()
        block.row = pyo.Constraint(
            model.slots, rule=lambda _, t: model.fleet_active_kw[t] >= needed_kw[t]
        )

    def dense(self, problem):
        demand_kw = problem.oracle.demand[0].real.sum(axis=0)
        problem.at_most(demand_kw.max() - self.shaved_kw - demand_kw, (-1, problem.p))


@attrs.frozen
class ExportCap(Constraint):
    """A limit that differs by bus, and that a large battery cannot keep in the daily cycle."""

    name = "export_cap"
    kw: float

    def build(self, block, model):
        limit_kw = (self.kw * (1 + model.site_bus % 3)).tolist()
        block.row = pyo.Constraint(
            model.sites, model.slots, rule=lambda _, n, t: model.active_kw[n, t] <= limit_kw[n]
        )

    def dense(self, problem):
        limit_kw = np.array([self.kw * (1 + site[0] % 3) for site in problem.sites])
        problem.at_most(0 * problem.p + limit_kw[:, None], (1, problem.p))
