"""The worth of putting off network upgrades, checked by AC power flow."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import attrs
import numpy as np

from gridstow import (
    AcFlow,
    Chart,
    Evaluation,
    Evaluator,
    InputError,
    OnCall,
    Plan,
    Section,
    Study,
    Table,
    setting,
)
from gridstow_plugins.criteria.switching import SwitchingFlow
from gridstow_plugins.stress.assets import Asset, when
from gridstow_plugins.stress.batteries import Batteries
from gridstow_plugins.stress.days import Days, Snapshots
from gridstow_plugins.stress.limits import TOLERANCE, Limits
from gridstow_plugins.stress.pairing import Deferral, assets_of, deferral_problems, replaced_parts
from gridstow_plugins.stress.replay import Replay


@attrs.frozen(kw_only=True, eq=False)
class _Timeline:
    """When an asset is due."""

    asset: Asset
    idle: Replay  # without the plan
    replays: dict[range, Replay]  # by period
    year_without: int
    year_with: int

    def replay_in(self, year: int) -> Replay:
        return next(replay for years, replay in self.replays.items() if year in years)


@attrs.frozen(kw_only=True)
class UpgradeDeferral(Evaluator, Deferral):
    """The gain from upgrading lines, transformers or the supply later than without storage.

    For each asset: cost · (λ^year_without − λ^year_with). It is due in the first year in which
    its AC flow passes its limit, or at the end of the horizon.
    """

    name = "upgrade_deferral"
    staged = True

    method: Literal["replay", "snapshot"] = setting(
        "replay",
        doc="`replay` dispatches the fleet on the recorded days. `snapshot` takes two extreme "
        "hours, in which storage helps with its full rating however little energy it has.",
    )
    confidence: float = setting(
        1.0,
        doc="The share of days that must be held; for `snapshot`, the quantile of each profile.",
        unit="fraction",
        above=0,
        maximum=1,
    )
    assets: tuple[Asset, ...] = setting(
        (), doc="A table for each asset. By default, those of `optimized_deferral`."
    )

    def check(self, study: Study) -> None:
        if problems := deferral_problems(study, self):
            raise InputError(*problems)

    def evaluate(self, study: Study, plan: Plan, flow: AcFlow) -> Evaluation:
        assets = assets_of(study, self)
        days = self._days(study, flow)
        timelines = [self._timeline(asset, plan, days) for asset in assets]
        gains = [
            each.asset.gain_by_year(study, each.year_without, each.year_with) for each in timelines
        ]
        figures = [
            _figures(study, each, float(study.horizon.discount @ gain))
            for each, gain in zip(timelines, gains, strict=True)
        ]
        replaces = [
            (label, part)
            for label, part in replaced_parts(study, assets)
            if label in plan.gains and part in plan.gains[label].parts
        ]
        return Evaluation(
            figures={"method": self.method, "assets": figures},
            gain_by_year=np.sum(gains, axis=0),
            replaces=replaces,
            findings=[_finding(study, each) for each in timelines],
            warnings=[
                *days.gap_warnings(),
                *_limit_warnings(timelines),
                *_unsolved_warnings(study, timelines),
                *_schedule_warnings(study, plan, timelines, self.confidence),
            ],
            sections=[self._section(study, timelines, figures)],
        )

    def _days(self, study: Study, flow: AcFlow) -> Days:
        is_snapshot = self.method == "snapshot"
        return Snapshots(study, flow, self.confidence) if is_snapshot else Days(study, flow)

    def _days_with(self, period: Plan, untouched: Days, limits: Limits) -> Days:
        """On the network as it stands in a period, with what is on call used for these limits."""
        on_call = [
            attrs.evolve(effect, kva=each.units * effect.kva)
            for each in period.investments
            if isinstance(effect := each.measure.effect, OnCall)
        ]
        flow = period.flow(untouched.flow)
        if on_call:
            flow = SwitchingFlow(flow.network, on_call, limits)
        return untouched if flow is untouched.flow else self._days(untouched.study, flow)

    def _timeline(self, asset: Asset, plan: Plan, untouched: Days) -> _Timeline:
        study, limits = untouched.study, asset.limits(untouched.flow.network)
        confidence = 1.0 if self.method == "snapshot" else self.confidence
        replays, end = {}, study.horizon.years
        for period in plan.periods:
            days, fleet = (
                self._days_with(period, untouched, limits),
                Batteries.of(study, period.sites),
            )
            helping = asset.relieved_from(days.flow)[fleet.node] & (fleet.power_kva > 0)
            replays[period.years] = Replay(days, limits, fleet.only(helping), confidence)
        idle = Replay(untouched, limits, Batteries.of(study, ()), confidence)
        due = (year for years, each in replays.items() if (year := each.due_with(years)) in years)
        return _Timeline(
            asset=asset,
            idle=idle,
            replays=replays,
            year_without=idle.due_without(range(end)),
            year_with=next(due, end),
        )

    def _section(
        self, study: Study, timelines: Sequence[_Timeline], figures: Sequence[dict[str, Any]]
    ) -> Section:
        if self.method == "snapshot":
            text = (
                "Each asset is tested in two extreme hours. Storage helps with its full rating, "
                "however long the peak lasts, so these years may be more than it can deliver."
            )
        else:
            text = (
                f"An asset is due in the first year in which fewer than {100 * self.confidence:g} "
                "% of the recorded days stay within its limit, by AC power flow. On the days that "
                "need it, the fleet leaves its everyday schedule and is dispatched for that asset."
            )
        rows = [
            [
                each.asset.name,
                f"{each.asset.place}, {each.asset.limit}",
                each.asset.cost,
                when(study, each.year_without),
                when(study, each.year_with),
                figure["deciding_day"],
                round(figure["gain"]),
            ]
            for each, figure in zip(timelines, figures, strict=True)
        ]
        columns = ["Asset", "Limit", "Cost", "Due without", "Due with", "Decided by", "Gain"]
        chart = Chart(
            title="The year in which each upgrade is due",
            kind="bar",
            x=[each.asset.name for each in timelines],
            series={
                "without storage": [each.year_without for each in timelines],
                "with storage": [each.year_with for each in timelines],
            },
            y_label="year",
        )
        table = Table(columns=columns, rows=rows)
        return Section(title="Upgrade timeline", text=text, tables=[table], charts=[chart])


def _figures(study: Study, timeline: _Timeline, gain: float) -> dict[str, Any]:
    deciding = None
    if timeline.year_with < study.horizon.years:
        replay = timeline.replay_in(timeline.year_with)
        deciding = replay.days.names[replay.failures(timeline.year_with)[-1]]
    return {
        "name": timeline.asset.name,
        "year_without": timeline.year_without,
        "year_with": timeline.year_with,
        "gain": gain,
        "deciding_day": deciding,
    }


def _finding(study: Study, timeline: _Timeline) -> str:
    name, before, after = timeline.asset.name, timeline.year_without, timeline.year_with
    if after != before:
        return f"The upgrade of {name} moves from {when(study, before)} to {when(study, after)}."
    if before < study.horizon.years:
        return f"The upgrade of {name} is due in year {before}, and is not put off."
    return f"The upgrade of {name} is not due within the horizon, so there is nothing to put off."


def _limit_warnings(timelines: Sequence[_Timeline]) -> Iterator[str]:
    for each in timelines:
        excess = each.idle.days.excess(each.idle.limits, 0)
        if (times := 1 + excess[np.isfinite(excess)].max(initial=0)) > 2:
            yield (
                f"Without storage, {each.asset.name} carries {times:,.1f} times its limit in "
                "year 0; check the unit of the limit, and the load."
            )


def _unsolved_warnings(study: Study, timelines: Sequence[_Timeline]) -> Iterator[str]:
    for each in timelines:
        replay = each.idle
        for year in range(min(each.year_with + 1, study.horizon.years)):
            unsolved = np.isinf(replay.days.excess(replay.limits, year)).any(axis=1)
            if unsolved.any():
                yield (
                    f"In year {year} the AC power flow does not converge in {unsolved.sum()} of "
                    f"the {len(replay.days)} cases replayed for {each.asset.name}, first "
                    f"{replay.days.names[unsolved.argmax()]}. They count as past its limit, "
                    "with and without storage."
                )
                break


def _schedule_warnings(
    study: Study, plan: Plan, timelines: Sequence[_Timeline], confidence: float
) -> Iterator[str]:
    """The everyday schedule is not made for the assets, and its charging may overload one."""
    waiting = [each for each in timelines if any(len(r.fleet) for r in each.replays.values())]
    for year in range(study.horizon.years):
        if not (waiting := [each for each in waiting if year < each.year_without]):
            return
        if not (period := plan.in_year(year)).sites:
            continue
        days = waiting[0].replay_in(year).days
        days = Days(study, days.flow) if isinstance(days, Snapshots) else days
        segment = period.typical.segment_of_day[days.recorded]
        schedule = (period.active_kw + 1j * period.reactive_kvar)[:, segment]
        storage, limits = (
            (Batteries.of(study, period.sites), schedule),
            [each.idle.limits for each in waiting],
        )
        over = days.excess_with(limits, np.arange(len(days)), year, storage).max(axis=2) > TOLERANCE
        for each, is_over in zip(list(waiting), over, strict=True):
            if days.is_too_much(days.weights @ is_over, confidence):
                waiting.remove(each)
                yield (
                    f"The everyday schedule takes {each.asset.name} past its limit in year {year}, "
                    f"on {is_over.sum()} of {len(days)} days; without storage it is due "
                    f"{'in ' * (each.year_without < study.horizon.years)}"
                    f"{when(study, each.year_without)}. The deferral gain assumes that the fleet "
                    "leaves its schedule on such days."
                )
