"""The plan checked by AC power flow."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from gridstow import AcFlow, Evaluation, Evaluator, Plan, Study, setting
from gridstow_plugins.evaluators import ac_sections
from gridstow_plugins.evaluators.ac_replay import Replay, replay
from gridstow_plugins.evaluators.ac_tally import TOLERANCE, Tally
from gridstow_plugins.gains.loss import Loss
from gridstow_plugins.hours import Floats, check_replayable, gap_hours
from gridstow_plugins.words import counted, money

# A violation that is there without the plan is said to be worse once it deepens by this much.
_WORSE_PU = 1e-3
_WORSE_LOADING = 1e-3


@attrs.frozen(kw_only=True)
class AcCheck(Evaluator):
    """Replays every recorded hour of every year by AC power flow, with and without the plan.

    It gives the linear model's errors, the voltages, the loading, the hours outside limits, the
    tap operations, and the loss gain by AC beside the linear one. It adds nothing to the net
    benefit.
    """

    name = "ac_check"
    staged = True

    loss_tolerance: float = setting(
        0.1,
        doc="Warn when the linear loss gain is off by more than this share of the AC one.",
        unit="fraction",
        minimum=0,
        maximum=1,
    )

    def check(self, study: Study) -> None:
        check_replayable(study)

    def evaluate(self, study: Study, plan: Plan, flow: AcFlow) -> Evaluation:
        found, discount = replay(study, plan, flow), study.horizon.discount
        ac, linear = float(discount @ found.ac_loss_gain), float(discount @ found.linear_loss_gain)
        harm = [*_collapse(found), *_overloads(found), *_voltages(study, found)]
        warnings = [*harm, *_unsolved(found)]
        terms = [k for k in plan.gains if isinstance(study.plugins[k], Loss) and plan.investments]
        # The term has a model of its own for wires and capacitors.
        held = plan.gains[terms[0]].present_value if terms else linear
        if abs(held - ac) > max(self.loss_tolerance * abs(ac), 1) and not _counts_ac_loss(study):
            warnings.append(_loss_warning(study, found, ac, held))
        figures = {
            **found.errors,
            "replayed_hours": found.hours,
            "gap_hours": gap_hours(study),
            "plan_worsens_limits": bool(harm),
            "loss_gain_ac": ac,
            "loss_gain_linear": linear,
            "loss_gain_ac_by_year": found.ac_loss_gain,
            "loss_gain_linear_by_year": found.linear_loss_gain,
            "without": _figures(study, found.without),
            "with": _figures(study, found.with_plan),
        }
        return Evaluation(
            figures=figures,
            findings=list(_findings(study, plan, found)),
            warnings=warnings,
            sections=ac_sections.sections(study, plan, found, figures),
        )


def _figures(study: Study, tally: Tally) -> dict[str, Any]:
    is_tap = np.array([each.is_tap_changer for each in study.network.controls], bool)
    kinds = {"tap_operations": is_tap, "capacitor_operations": ~is_tap}
    return {
        **{key: tally.moves @ among for key, among in kinds.items() if among.any()},
        **{kind: ac_sections.known(tally.worst(kind)) for kind in tally.limits},
        "hours_per_year": tally.hours,
        "recorded_hours": tally.recorded_hours,
    }


def _findings(study: Study, plan: Plan, found: Replay) -> Iterator[str]:
    before, after = (
        tally.hours["outside_limits"] + tally.hours["not_converged"]
        for tally in (found.without, found.with_plan)
    )
    limits = "the limits of grid_limits" if found.in_force.are_criteria else "its limits"
    if not before.any() and not after.any():
        yield f"By AC power flow, the network is within {limits} in every replayed hour."
    else:
        years = dict.fromkeys([0, int(np.maximum(before, after).argmax())])
        said = [
            f"{counted(after[year], 'hour')} of year {year}"
            + (f" ({before[year]:,.0f} without the plan)" if not plan.builds_nothing else "")
            for year in years
        ]
        curtails = any(plugin.name == "curtailment" for plugin in study.plugins.values())
        yield (
            f"By AC power flow{', before any curtailment' if curtails else ''}, the network is "
            f"outside {limits} for {' and '.join(said)}."
        )
    if gaps := gap_hours(study):
        yield (
            f"The record has gaps in {counted(gaps, 'hour')}, which the AC check leaves out; "
            f"the other {found.hours:,} stand for the whole year."
        )


def _collapse(found: Replay) -> Iterator[str]:
    if found.lost_hours.any():
        first, worst = int(np.flatnonzero(found.lost_hours)[0]), int(found.lost_hours.argmax())
        yield (
            f"This plan overloads the network to the point of voltage collapse, from year {first}. "
            f"In year {worst} the AC power flow finds no solution in {found.lost_hours[worst]:,} "
            f"of {found.hours:,} recorded hours that it solves without the plan. The plan cannot "
            "be run as scheduled, so its gains cannot be trusted."
        )


def _overloads(found: Replay) -> Iterator[str]:
    tally = found.with_plan
    limit, after = tally.limits["max_loading"], tally.shared["max_loading"]
    before = np.nan_to_num(found.without.shared["max_loading"])
    worse = _worse(before - limit, after - limit, _WORSE_LOADING)
    if worse.any():
        year, season, branch = at = _largest(worse)
        yield (
            f"This plan overloads the network, from year {worse.nonzero()[0][0]}. "
            f"In year {year}{ac_sections.months(found, [season])}, "
            f"{tally.branch_names[branch]} reaches {100 * after[at]:,.1f} % of its rating, against "
            f"{100 * before[at]:,.1f} % without the plan and a limit of {100 * limit[at]:.4g} %."
        )
    elif longer := _longer(found, "overloaded"):
        yield f"This plan overloads the network for longer: {longer}."


def _voltages(study: Study, found: Replay) -> Iterator[str]:
    limit_pu, before, after = (
        np.array([each["min_voltage_pu"], each["max_voltage_pu"]])
        for each in (found.with_plan.limits, found.without.shared, found.with_plan.shared)
    )
    outward = np.array([-1, 1])[:, None, None, None]
    worse = _worse(outward * (before - limit_pu), outward * (after - limit_pu), _WORSE_PU)
    said = []
    if worse.any():
        end, year, season, bus = at = _largest(worse)
        said.append(
            f"In year {year}{ac_sections.months(found, [season])}, bus "
            f"{study.network.buses[bus]} {'rises' if end else 'falls'} to {after[at]:.4f} pu, "
            f"against {before[at]:.4f} pu without the plan and a limit of {limit_pu[at]:g} pu."
        )
    if longer := _longer(found, "outside_voltage"):
        said.append(f"Some bus is outside its limits for {longer}.")
    if said:
        yield " ".join(["This plan worsens voltage violations.", *said])


def _worse(excess_before: Floats, excess_after: Floats, margin: float) -> Floats:
    """The excess over a limit where the plan causes or deepens it, else zero."""
    worse = (excess_before <= TOLERANCE) | (excess_after > excess_before + margin)
    return np.where(worse & (excess_after > TOLERANCE), excess_after, 0)


def _largest(values: Floats) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(values.argmax(), values.shape)))


def _longer(found: Replay, state: str) -> str | None:
    before, after = found.without.shared_hours[state], found.with_plan.shared_hours[state]
    year = int((after - before).argmax())
    if round(after[year]) <= round(before[year]):
        return None
    among = ", among the hours that converge" if _has_unsolved(found, year) else ""
    return (
        f"{counted(after[year], 'hour')} of year {year}, against {before[year]:,.0f} without "
        f"the plan{among}"
    )


def _has_unsolved(found: Replay, years: int | slice = slice(None)) -> bool:
    tallies = (found.without, found.with_plan)
    return any(tally.recorded_hours["not_converged"][years].any() for tally in tallies)


def _unsolved(found: Replay) -> Iterator[str]:
    before, after = (t.recorded_hours["not_converged"] for t in (found.without, found.with_plan))
    if _has_unsolved(found):
        yield (
            f"The AC power flow does not converge in {before.sum():,} of "
            f"{found.hours * len(before):,} replayed hours without the plan and {after.sum():,} "
            f"with it, from year {np.flatnonzero(before + after)[0]}. The network most likely "
            "cannot carry those hours at all; the voltages, loading and loss gains leave them out."
        )


def _counts_ac_loss(study: Study) -> bool:
    return any(
        plugin.name == "backtest" or (isinstance(plugin, Loss) and plugin.model == "ac")
        for plugin in study.plugins.values()
    )


def _loss_warning(study: Study, found: Replay, ac: float, linear: float) -> str:
    among = ", over the hours that converge with and without it" if _has_unsolved(found) else ""
    warning = (
        f"The linear loss gain is far from the AC one: {money(study, linear)} against "
        f"{money(study, ac)} for this plan{among}."
    )
    if any(plugin.name == "loss" for plugin in study.plugins.values()):
        warning += (
            f" The net benefit holds the linear figure, so on this count it is "
            f"{money(study, abs(linear - ac))} too {'high' if linear > ac else 'low'}."
        )
    return warning
