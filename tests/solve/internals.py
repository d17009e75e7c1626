"""The only module of these tests that reaches into the solver: it reads off every bound made."""

import collections
import contextlib
import math
from unittest import mock

import attrs
import numpy as np

import gridstow
from gridstow.solve import clusters, optimise
from gridstow.solve.compile import compile_model
from gridstow.solve.dispatch import Task
from gridstow.solve.placing import Placing
from gridstow.solve.solution import NoPlanYetError
from gridstow.solve.tree_bound import TreeBound
from gridstow.solve.trials import Trials
from gridstow.solve.zones import Split


class Search:
    """One run of the decomposition on one model. A plan is a tuple of (bus, kWh, kVA, name)."""

    def __init__(self, model, compiled):
        view = model.view
        self.trials, self.trees, self.splits, self.visited, self.window = None, [], [], [], []
        self._latest, self._provoked = (None, None), []
        self._program, self._kinds = compiled.program, view.site_technology
        self._places = [(int(b), k.name) for b, k in zip(view.site_bus, self._kinds, strict=True)]
        self._integers = [each.local_name for each in compiled.master[3 * len(self._places) :]]

    def tried(self):
        """The dispatched plans, each with its whole numbers: the best, then the latest."""
        best = [self.trials.best.point.master] if self.trials.best else []
        unique = {master.tobytes(): master for master in best + self.visited[::-1]}
        return [self._plan(master) for master in unique.values()]

    def cut_at(self, plan, whole):
        """Keep each kind of cut of this plan's dispatch, and return that."""
        trials, found = self.trials, self._dispatch(self._master(plan, whole), exact=False)
        trials.learn(found)
        trials.learn(found, charge=False)
        if found.status != "failed" and (kinked := trials.pricer.kinked(found)):
            trials.keep(kinked)
        return found

    def provoke(self, plan, whole):
        """Make every kind of bound at the prices of this plan, as a longer search might."""
        trials, master, found = self.trials, self._master(plan, whole), self.cut_at(plan, whole)
        pricer = trials.pricer
        if found.status == "failed" or not plan or not (market := pricer.market(found)):
            return
        # Markets are mixed only where the sites' own rows are not priced again.
        before, anchor = (None, None) if pricer.reprices_own_rows else self._latest
        if found.status == "infeasible":
            if before:
                price = 0.1 * np.abs(before.master).max() / np.abs(market.master).max(initial=1e-9)
                self._climb(before.charging(market, price), anchor, 4)
            return
        guessed = attrs.evolve(market, flows=pricer.guessed_flows(market, found))
        self._climb(before.towards(market, 0.6) if before else market, found, 0)
        self._climb(guessed, found, 4)
        self._latest = guessed, found
        if trials.reach.zones > 1 and self._program.locality.idle.all() and trials.best:
            self._provoked.append(split := Split(trials, found, levelled=bool(self._provoked)))
            # Prices that would not close the gap must give a true bound all the same.
            with mock.patch.object(Split, "_fits", return_value=True):
                split.search(master, 0.01 * abs(trials.value) + 100)

    def ceilings(self, plan, whole):
        """By kind of bound: the most that any of them allows the plan to be worth."""
        pricer, master = self.trials.pricer, self._master(plan, whole)
        found = collections.defaultdict(list, proof=[self.trials.bound])
        for cut in self.trials.cuts:
            if not cut.demands:
                found["kinked cut" if cut.kinks else "cut"].append(pricer.value(cut, master))
        batteries, inverters, _ = self._program.sizes(master)
        for tree in self.trees:
            part = self.trials.reach.site_zone * (len(tree.by_count) > 1)
            counts = [np.bincount(part, each) for each in (inverters * pricer.step, batteries)]
            cells = np.round(counts).astype(int).T
            found["tree"].append(tree.at(cells) + tree.master @ master)
        groups = self.trials.reach.open_groups(self._program.sizes(master)[1] > 0)[:-1]
        is_outside = any(constant + row @ master < -0.5 for constant, row in self.window)
        if is_outside:
            found["window"].append(self.trials.value + self.trials.allowance)
        # The search's own zone bounds speak only of the plans in its window.
        for split in self._provoked + ([] if is_outside else self.splits):
            split.teach(fixed := _FixedMaster(master, groups))
            found["zones"].append(fixed.most("value"))
        return {kind: min(values) for kind, values in found.items()}

    def demands(self, plan, whole):
        """The feasibility cuts, scaled to about 1. None may be negative if the plan can run."""
        master, cuts = self._master(plan, whole), [c for c in self.trials.cuts if c.demands]
        return [
            self.trials.pricer.value(cut, master) / max(np.abs(cut.master).max(), abs(cut.constant))
            for cut in cuts
        ]

    def dispatched(self, plan, whole):
        """The model's own value of a plan, for plugins that the oracle does not know."""
        master = self._master(plan, whole)
        if not self.trials.allows(master) or (found := self._dispatch(master)).status != "solved":
            return -math.inf
        return self._program.objective.value(found.point)

    def _climb(self, market, anchor, batteries_told):
        trials = self.trials
        by_zone = trials.reach.zones > 1 and len(self.trees) % 2 == 0
        tree = TreeBound(trials.pricer, market, anchor, batteries_told, by_zone)
        self.trees += tree.solve(trials.watch)

    def _dispatch(self, master, exact=True):
        fleet = clusters.fleet_of(self._program, self.trials.reach, master, exact=exact)
        return self.trials.run(Task(fleet=fleet, objective=self._program.objective, master=master))

    def _plan(self, master):
        sizes = self._program.sizes(master).T.tolist()
        plan = tuple(
            (bus, size[0] * kind.module_kwh, size[1] * kind.module_kva, name)
            for (bus, name), kind, size in zip(self._places, self._kinds, sizes, strict=True)
            if size[1]
        )
        return plan, dict(zip(self._integers, master[self._program.integers].tolist(), strict=True))

    def _master(self, plan, whole):
        master = np.zeros(len(self._program.lowest))
        for bus, kwh, kva, name in plan:
            kind = self._kinds[n := self._places.index((bus, name))]
            self._program.sizes(master)[:, n] = kwh / kind.module_kwh, kva / kind.module_kva, 1
        master[self._program.integers] = [whole.get(name, 0) for name in self._integers]
        return master


class _FixedMaster:
    """Stands in for the master problem, with one plan put in."""

    value = "value"

    def __init__(self, master, groups):
        self._master, self._groups, self._limits = master, groups, {"value": []}

    def add_part(self):
        self._limits[part := len(self._limits)] = []
        return part

    def limit(self, value, constant, master, group, parts=()):
        self._limits[value].append((constant + master @ self._master + group @ self._groups, parts))

    def most(self, value):
        limits = (own + sum(map(self.most, parts)) for own, parts in self._limits[value])
        return min(limits, default=math.inf)


def pooling(mix):
    """If the mix says so, sites of one size share a schedule, as they do in a large fleet."""
    if "pooled" in mix:
        return mock.patch.multiple(clusters, _FEW_SITES=0, _UNITS=1)
    return contextlib.nullcontext()


def searches(study, most_dispatches=20):
    """Plan a study, and return a `Search` for each model that it took."""
    found = []

    def visited(search, _, trials, plan):
        search.visited.append(plan.copy())
        trials.watch.interrupted = trials.watch.dispatches > most_dispatches

    def compile_and_note(model):
        compiled = compile_model(model)
        found.append(Search(model, compiled))
        return compiled

    def after(owner, method, note):
        original = getattr(owner, method)

        def noting(*args, **keywords):
            answer = original(*args, **keywords)
            note(found[-1], answer, *args)
            return answer

        return mock.patch.object(owner, method, noting)

    with (
        mock.patch.object(optimise, "compile_model", compile_and_note),
        after(Trials, "complete", lambda search, _, trials, *__: setattr(search, "trials", trials)),
        after(Trials, "visit", visited),
        after(TreeBound, "solve", lambda search, bounds, *_: search.trees.extend(bounds)),
        after(Split, "search", lambda search, _, split, *__: search.splits.append(split)),
        after(Placing, "window", lambda search, rows, _: search.window.extend(rows)),
        contextlib.suppress(gridstow.InfeasibleError, NoPlanYetError),
    ):
        gridstow.plan(study)
    found[-1].trials.watch.interrupted = False
    return found
