"""Deferred upgrades as money that the optimiser sees."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

import attrs
import numpy as np
import pyomo.environ as pyo

from gridstow import (
    AcFlow,
    Evaluation,
    Gain,
    GainTerm,
    InputError,
    Plan,
    PlanningModel,
    Section,
    Study,
    Table,
    setting,
)
from gridstow_plugins.stress.arrays import Complexes
from gridstow_plugins.stress.assets import Asset, allowed_failures, when
from gridstow_plugins.stress.days import Days
from gridstow_plugins.stress.once import once_per_run
from gridstow_plugins.stress.pairing import Deferral, assets_of, checkers, deferral_problems
from gridstow_plugins.stress.promise import Layer, Promise
from gridstow_plugins.stress.replay import Replay
from gridstow_plugins.stress.rows import Rows


@attrs.frozen(kw_only=True)
class OptimizedDeferral(GainTerm, Deferral):
    """The optimiser chooses each asset's upgrade year, and the fleet must hold it until then.

    For each asset: cost · Σ_y (λ^y − λ^(y+1)) · held_y, over the years from the one in which it is
    due without storage. On its stress days, |flow of the last year held − relief| ≤ limit. The
    plan is then replayed by AC power flow on every recorded day, and the rows are corrected until
    the two agree.
    """

    name = "optimized_deferral"

    assets: tuple[Asset, ...] = setting(
        (), doc="A table for each asset. By default, those of `upgrade_deferral`."
    )
    confidence: float | None = setting(
        None,
        doc="The share of days that must be held. By default that of `upgrade_deferral`, else 1.",
        unit="fraction",
        above=0,
        maximum=1,
    )
    _promises: tuple[Promise, ...] | None = attrs.field(default=None, eq=False, repr=False)

    def check(self, study: Study) -> None:
        if problems := deferral_problems(study, self):
            raise InputError(*problems)

    def build(self, block: pyo.Block, model: PlanningModel) -> Gain:
        block.promises = promises = self._promises or once_per_run(self, model, self._first_guess)
        levels = [(a, level) for a, each in enumerate(promises) for level in range(each.levels)]
        block.held = pyo.Var(levels, within=pyo.Binary)
        block.in_order = pyo.ConstraintList()
        rows, parts = Rows(block, model), {}
        for a, promise in enumerate(promises):
            held = [block.held[a, level] for level in range(promise.levels)]
            helping = np.flatnonzero(promise.relieving[promise.nodes]).tolist()
            for earlier, later in pairwise([sum(model.is_open[n] for n in helping), *held]):
                block.in_order.add(later <= earlier)
            for layer in promise.layers if held else ():
                _add_layer(rows, layer, held)
            parts[promise.asset.name] = _gain(model.study, promise, held)
        return Gain.of_parts(parts)

    def refine(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Self | None:
        promises: Sequence[Promise] = block.promises
        corrected, agreed = [], []
        for promise, (replay, chosen, granted) in zip(promises, _years(block, plan), strict=True):
            if chosen > granted:
                last = next(y for y in reversed(range(granted, chosen)) if replay.fails(y))
                for year in sorted({granted, last}):
                    promise = promise.tightened(replay, year)
            for year in range(chosen, granted):
                promise = promise.loosened(replay, year)
            corrected.append(promise)
            agreed.append((replay, chosen) if promise.first < chosen == granted else None)
        if all(new is old for new, old in zip(corrected, promises, strict=True)):
            return None
        sharpened = [
            promise if held is None else promise.sharpened(held[0], held[1] - 1)
            for promise, held in zip(corrected, agreed, strict=True)
        ]
        return attrs.evolve(self, promises=tuple(sharpened))

    def report(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Evaluation:
        study, figures, rows, warnings = model.study, [], [], []
        for promise, (_, chosen, granted) in zip(block.promises, _years(block, plan), strict=True):
            asset, level = promise.asset, chosen - promise.first - 1
            gain = float(study.horizon.discount @ asset.gain_by_year(study, promise.first, chosen))
            cases = [layer.cases[level] for layer in promise.layers if level >= 0]
            dates = sorted({promise.days.names[case.day] for case in cases})
            figures.append(
                {
                    "name": asset.name,
                    "year_without": promise.first,
                    "year_with": chosen,
                    "year_by_replay": granted,
                    "gain": gain,
                    "stress_days": dates,
                }
            )
            years = [when(study, year) for year in (promise.first, chosen, granted)]
            rows.append([asset.name, *years, ", ".join(dates), round(gain)])
            if chosen > granted:
                warnings.append(
                    f"The optimiser put off {asset.name} until {years[1]}, but by AC power flow "
                    f"the plan holds it only until {years[2]}. Its term is too high; "
                    "upgrade_deferral puts the checked figure in the net benefit."
                )
        columns = ["Asset", "Due without", "Chosen", "By AC replay", "Stress days", "Gain"]
        section = Section(
            title="Upgrade years chosen by the optimiser",
            text="Until the chosen year, the fleet must hold each asset on its stress days.",
            tables=[Table(columns=columns, rows=rows)],
        )
        if not any(checkers(study, promise.asset) for promise in block.promises):
            warnings += block.promises[0].days.gap_warnings()
        return Evaluation(figures={"assets": figures}, warnings=warnings, sections=[section])

    def _first_guess(self, model: PlanningModel) -> tuple[Promise, ...]:
        study = model.study
        assets = assets_of(study, self)
        gauges = [asset.gauges(study) for asset in assets]
        days = Days(study, AcFlow(study.network), gauges)
        promises = []
        for asset, each in zip(assets, gauges, strict=True):
            checked = (
                other.confidence for other in checkers(study, asset) if other.method == "replay"
            )
            allowed = allowed_failures(self.confidence or next(checked, 1.0), len(days))
            promises.append(Promise.first_guess(model, asset, days, each, allowed))
        return tuple(promises)


def _gain(study: Study, promise: Promise, held: Sequence[Any]) -> Gain:
    years = range(promise.first, promise.first + len(held))
    steps = [promise.asset.gain_by_year(study, year, year + 1).tolist() for year in years]
    return Gain.by_year(
        sum(step[year] * each for step, each in zip(steps, held, strict=True) if step[year])
        for year in range(study.horizon.years)
    )


def _add_layer(rows: Rows, layer: Layer, held: Sequence[Any]) -> None:
    slots = rows.model.add_stress_day()
    reached = np.array([cut.bases[: len(held)].real for cut in layer.cuts])
    sides = [side for side in (1, -1) if (side * reached > 1).any()]
    for cut in layer.cuts:
        for hour, slot in enumerate(slots):
            base = _last_held(cut.bases[: len(held), hour], held)
            bend = rows.bend(layer.bends[cut.tangent.gauge][:, hour], slot, cut.around[:, hour])
            rows.limit(cut.tangent, hour, slot, base, sides, 1 - bend)
    for level, barred in layer.barred.items():
        if level < len(held):
            rows.bar_discharge(barred, slots, held[level])


def _last_held(bases: Complexes, held: Sequence[Any]) -> tuple[Any, Any]:
    """The base of the last level held. With none, the nearest that an idle fleet meets."""
    idle = complex(bases[0] / max(abs(bases[0]), 1))
    # Steps of rounding noise would make rows that the solver cannot scale.
    steps = list(zip(np.diff(bases, prepend=idle).round(8).tolist(), held, strict=True))
    return (
        idle.real + pyo.quicksum(step.real * each for step, each in steps if step.real),
        idle.imag + pyo.quicksum(step.imag * each for step, each in steps if step.imag),
    )


def _years(block: pyo.Block, plan: Plan) -> list[tuple[Replay, int, int]]:
    """For each asset: the plan's replay, the due year chosen, and the one that it grants."""
    if getattr(block, "replayed_sites", None) != plan.sites:
        replays = [promise.replay(plan.sites) for promise in block.promises]
        block.replayed_sites, block.replayed = plan.sites, [(r, r.due_with()) for r in replays]
    return [
        (replay, each.first + sum(round(block.held[a, k].value) for k in range(each.levels)), due)
        for a, (each, (replay, due)) in enumerate(zip(block.promises, block.replayed, strict=True))
    ]
