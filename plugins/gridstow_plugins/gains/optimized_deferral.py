"""Deferred upgrades as money that the optimiser sees."""

from collections.abc import Mapping, Sequence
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
from gridstow_plugins.stress.assets import Asset, when
from gridstow_plugins.stress.days import Days
from gridstow_plugins.stress.held_asset import HeldAsset, Layer
from gridstow_plugins.stress.pairing import Deferral, assets_of, checkers, deferral_problems
from gridstow_plugins.stress.replay import Replay
from gridstow_plugins.stress.rows import LimitRows

_PUT_OFF = "The optimiser put off"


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

    def check(self, study: Study) -> None:
        if problems := deferral_problems(study, self):
            raise InputError(*problems)

    def build(self, block: pyo.Block, model: PlanningModel) -> Gain:
        model.mark_linearised()
        state = model.state
        held_assets = state.pop("corrected", None) or state.get("built") or self._first_guess(model)
        state["built"] = held_assets
        levels = [(a, level) for a, each in enumerate(held_assets) for level in range(each.levels)]
        block.held = pyo.Var(levels, within=pyo.Binary)
        # In stages: whether the asset is held up to the period's start, and up to its end.
        block.waiting, block.through = (
            pyo.Var(range(len(held_assets)), within=pyo.Binary) for _ in range(2)
        )
        block.in_order = pyo.ConstraintList()
        rows, parts = LimitRows(block, model), {}
        for a, each in enumerate(held_assets):
            held = [block.held[a, level] for level in range(each.levels)]
            helping = np.flatnonzero(each.relieving[each.nodes]).tolist()
            for earlier, later in pairwise([sum(model.is_open[n] for n in helping), *held]):
                block.in_order.add(later <= earlier)
            if _is_staged(model) and each.first < model.years.stop:
                is_reached = each.first + each.levels == model.years.stop
                block.in_order.add(block.through[a] == (held[-1] if is_reached else 0))
            if each.due < model.years.start:
                block.in_order.add(block.waiting[a] == model.earlier(block.through[a]))
                block.in_order.add(sum(held[:1]) - block.waiting[a] <= 0)
            for layer in each.layers if held else ():
                _add_layer(rows, layer, held)
            parts[each.asset.name] = _gain(model, each, held)
        return Gain.of_parts(parts)

    def refine(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Self | None:
        built: Sequence[HeldAsset] = model.state["built"]
        checks, corrected = _checks(block, model, plan), list[HeldAsset]()
        for each, (replay, chosen, granted) in zip(built, checks, strict=True):
            if chosen > granted:
                last = next(y for y in reversed(range(granted, chosen)) if replay.fails(y))
                for year in sorted({granted, last}):
                    each = each.tightened(replay, year)
            if each.due >= model.years.start or round(block.waiting[len(corrected)].value):
                for year in range(chosen, granted):
                    each = each.loosened(replay, year)
            corrected.append(each)
        if all(new is old for new, old in zip(corrected, built, strict=True)):
            return None
        model.state["corrected"] = tuple(
            each.sharpened(replay, chosen - 1) if each.first < chosen == granted else each
            for each, (replay, chosen, granted) in zip(corrected, checks, strict=True)
        )
        return self

    def report(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Evaluation:
        built, figures = model.state["built"], []
        for each, (_, chosen, granted) in zip(built, _checks(block, model, plan), strict=True):
            level = chosen - each.first - 1
            days = {layer.cases[level].day for layer in each.layers if level >= 0}
            dates = sorted(each.days.names[day] for day in days)
            figures.append(_figures(model.study, each.asset, (each.due, chosen, granted), dates))
        is_checked = any(checkers(model.study, each.asset) for each in built)
        return _report(model.study, figures, [] if is_checked else built[0].days.gap_warnings())

    def join_reports(
        self, study: Study, plan: Plan, reports: Mapping[range, Evaluation]
    ) -> Evaluation:
        """An asset is due in the first period that does not hold it to the end."""
        figures = []
        for a, asset in enumerate(assets_of(study, self)):
            own = {years: each.figures["assets"][a] for years, each in reports.items()}
            due = next(iter(own.values()))["year_without"]
            chosen, granted = (
                min(
                    (f[key] for y, f in own.items() if f[key] < y.stop), default=study.horizon.years
                )
                for key in ("year_with", "year_by_replay")
            )
            dates = sorted({date for each in own.values() for date in each["stress_days"]})
            figures.append(_figures(study, asset, (due, chosen, granted), dates))
        first = next(iter(reports.values())).warnings
        return _report(study, figures, [each for each in first if not each.startswith(_PUT_OFF)])

    def _first_guess(self, model: PlanningModel) -> tuple[HeldAsset, ...]:
        study = model.study
        assets = assets_of(study, self)
        limits = [asset.limits(study.network) for asset in assets]
        days = Days(study, AcFlow(study.network))
        held_assets = []
        for asset, each in zip(assets, limits, strict=True):
            checked = (
                other.confidence for other in checkers(study, asset) if other.method == "replay"
            )
            confidence = self.confidence or next(checked, 1.0)
            held_assets.append(HeldAsset.first_guess(model, asset, days, each, confidence))
        return tuple(held_assets)


def _is_staged(model: PlanningModel) -> bool:
    return len(model.years) < model.study.horizon.years


def _gain(model: PlanningModel, held_asset: HeldAsset, held: Sequence[Any]) -> Gain:
    asset, horizon = held_asset.asset, model.study.horizon
    years = range(held_asset.first, held_asset.first + len(held))
    steps = [asset.gain_by_year(model.study, year, year + 1) for year in years]
    if _is_staged(model):
        # The later payment may fall in another period, so each year gets what it saves.
        saved = asset.cost * (1 - horizon.discount_factor)
        steps = [saved * (np.arange(horizon.years) == year) for year in years]
    return Gain.by_year(
        sum(float(step[year]) * each for step, each in zip(steps, held, strict=True) if step[year])
        for year in range(horizon.years)
    )


def _add_layer(rows: LimitRows, layer: Layer, held: Sequence[Any]) -> None:
    slots = rows.model.add_stress_day()
    reached = np.array([cut.bases[: len(held)].real for cut in layer.cuts])
    sides = [side for side in (1, -1) if (side * reached > 1).any()]
    for cut in layer.cuts:
        for hour, slot in enumerate(slots):
            base = _last_held(cut.bases[: len(held), hour], held)
            added = rows.added_by(cut.curvature, hour, slot)
            rows.limit(cut.tangent, hour, slot, base, sides, 1 - added)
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


def _checks(block: pyo.Block, model: PlanningModel, plan: Plan) -> list[tuple[Replay, int, int]]:
    """For each asset: the plan's replay, the due year chosen, and the one that it grants."""
    found = []
    for a, each in enumerate(model.state["built"]):
        chosen = each.first + sum(round(block.held[a, k].value) for k in range(each.levels))
        replay, years = each.replay(plan.sites), range(each.first, model.years.stop)
        found.append((replay, chosen, replay.due_with(years, chosen - 1)))
    return found


def _figures(
    study: Study, asset: Asset, years: tuple[int, int, int], dates: list[str]
) -> dict[str, Any]:
    due, chosen, granted = years
    return {
        "name": asset.name,
        "year_without": due,
        "year_with": chosen,
        "year_by_replay": granted,
        "gain": float(study.horizon.discount @ asset.gain_by_year(study, due, max(due, chosen))),
        "stress_days": dates,
    }


def _report(study: Study, figures: list[dict[str, Any]], notes: Sequence[str]) -> Evaluation:
    rows, warnings = [], []
    for each in figures:
        years = [when(study, each[key]) for key in ("year_without", "year_with", "year_by_replay")]
        rows.append([each["name"], *years, ", ".join(each["stress_days"]), round(each["gain"])])
        if each["year_with"] > each["year_by_replay"]:
            warnings.append(
                f"{_PUT_OFF} {each['name']} until {years[1]}, but by AC power flow "
                f"the plan holds it only until {years[2]}. Its term is too high; "
                "upgrade_deferral puts the checked figure in the net benefit."
            )
    columns = ["Asset", "Due without", "Chosen", "By AC replay", "Stress days", "Gain"]
    section = Section(
        title="Upgrade years chosen by the optimiser",
        text="Until the chosen year, the fleet must hold each asset on its stress days.",
        tables=[Table(columns=columns, rows=rows)],
    )
    return Evaluation(figures={"assets": figures}, warnings=[*warnings, *notes], sections=[section])
