"""The verdict and its figures, worded once for the terminal, the notebook and the report."""

import math
from collections.abc import Iterable
from typing import Literal, TypeVar

import attrs

from gridstow.report import build_out
from gridstow.report.build_out import fleet, technologies
from gridstow.report.words import count, money, percent, significant, size
from gridstow.results.result import BoundKind, ResultData

T = TypeVar("T")

CONVENTIONS = "Energy is nameplate unless marked usable. Power is at the grid side of the inverter."


@attrs.frozen(kw_only=True)
class Installation:
    """A site with what follows from its technology."""

    bus: int | str
    bus_name: str
    technology: str
    energy_kwh: float
    usable_kwh: float
    power_kva: float
    initial_cost: float  # what is spent on it in year 0


@attrs.frozen
class MoneyLine:
    """A present value. A `replaced` term was optimised, then valued afresh by a post-evaluator."""

    kind: Literal["gain", "part", "cost", "net_benefit", "steering", "replaced"]
    label: str
    amount: float
    part: str = ""


def installations(result: ResultData) -> list[Installation]:
    kinds = {kind["name"]: kind for kind in technologies(result)}
    chart = result.context.map if result.context else None
    names = dict(zip(chart.buses, chart.names, strict=True)) if chart else {}
    bought = build_out.priced_purchases(result)
    now = {(each.bus, each.technology): cost for each, cost in bought if each.year == 0}
    found = []
    for site in result.sites:
        kind = kinds[site.technology]
        found.append(
            Installation(
                bus=site.bus,
                bus_name=names.get(site.bus, ""),
                technology=kind["name"],
                energy_kwh=site.energy_kwh,
                usable_kwh=kind["depth_of_discharge"] * site.energy_kwh,
                power_kva=site.power_kva,
                initial_cost=now.get((site.bus, site.technology), 0.0),
            )
        )
    return found


def site_table(result: ResultData) -> tuple[list[str], list[list[str]], int]:
    """Headings, rows of text, and how many of the columns hold words. A fleet ends in its total."""
    sites = installations(result)
    words = {"Bus": [str(site.bus) for site in sites]}
    if any(site.bus_name for site in sites):
        words["Name"] = [site.bus_name for site in sites]
    if len(technologies(result)) > 1:
        words["Technology"] = [site.technology for site in sites]
    numbers = {
        "Nameplate kWh": [site.energy_kwh for site in sites],
        "Usable kWh": [site.usable_kwh for site in sites],
        "Inverter kVA": [site.power_kva for site in sites],
        "Initial cost": [site.initial_cost for site in sites],
    }
    if len(sites) > 1:
        words = {k: [*cells, "Total" if k == "Bus" else ""] for k, cells in words.items()}
        numbers = {heading: [*cells, sum(cells)] for heading, cells in numbers.items()}
    texts = words | {
        heading: [money(x) if heading == "Initial cost" else size(x) for x in cells]
        for heading, cells in numbers.items()
    }
    return list(texts), [list(row) for row in zip(*texts.values(), strict=True)], len(words)


def money_lines(result: ResultData) -> list[MoneyLine]:
    """Gains with their parts, costs and the net benefit; then what stays out of the net benefit."""
    lines = []
    for label, amount in result.gains.items():
        lines.append(MoneyLine("gain", label, amount))
        parts = result.parts.get(label, {})
        if math.isclose(sum(parts.values()), amount, abs_tol=0.01):
            lines += [MoneyLine("part", label, each, part) for part, each in parts.items()]
    lines += [MoneyLine("cost", label, amount) for label, amount in result.costs.items()]
    lines.append(MoneyLine("net_benefit", "net benefit", result.net_benefit))
    for label, amount in result.terms.items():
        if label in result.steering:
            lines.append(MoneyLine("steering", label, amount))
        elif label not in result.gains or abs(amount - result.gains[label]) > 0.01:
            lines.append(MoneyLine("replaced", label, amount - result.gains.get(label, 0)))
    return lines


def plan_table(result: ResultData) -> tuple[list[str], list[list[str]], int]:
    """The sites; or every purchase by year, if the sites do not tell the whole plan."""
    return site_table(result) if build_out.is_storage_at_once(result) else build_out.table(result)


def is_forced(result: ResultData) -> bool:
    """Building nothing scores zero, so a plan that scores less was needed to meet a constraint."""
    return not result.given and result.objective <= -1


def headline(result: ResultData) -> str:
    """What to order now."""
    if result.status == "infeasible":
        if result.given:
            return "The given plan cannot meet the study's constraints."
        found = "meets" if result.bound_kind == "proven" else "was found that meets"
        return f"No plan {found} the study's constraints."
    if not result.confirmed:
        whose = (
            "The given plan was not confirmed" if result.given else "No confirmed plan was found"
        )
        return f"{whose}. Order nothing on this result; the warnings say what is missed."
    if not build_out.builds(result):
        if result.given:
            return "The given plan has no storage."
        return "Install nothing." if result.status == "optimal" else "No plan was found so far."
    at_once = build_out.is_storage_at_once(result)
    years = range(result.settings["horizon"]["years"])
    whole = fleet(result.sites) if at_once else build_out.in_words(result, years)
    if result.given:
        return f"The given plan has {whole}."
    if result.net_benefit <= -1 and (result.failures or not is_forced(result)):
        verdict = "was not fully valued" if result.failures else "loses money"
        return f"The plan found, {whole}, {verdict}."
    if at_once:
        return f"Install {whole}."
    now = build_out.in_words(result, years[:1])
    return f"Order now: {now}." if now else "Order nothing now."


def later(result: ResultData) -> str:
    """What can wait, and what that saves."""
    years = sorted({order.year for order in build_out.orders(result)} - {0})
    if not (years and result.confirmed):
        return ""
    what = build_out.in_words(result, range(years[0], years[-1] + 1))
    when = f"year {years[0]}" if len(years) == 1 else f"years {years[0]} to {years[-1]}"
    said = f"{'Of that, in' if result.given else 'In'} {when}: {what}."
    if (saves := result.waiting_saves) is not None:
        said += (
            f" Waiting {'saves' if saves >= 0 else 'costs'} {_amount(result, abs(saves))} against "
            "building everything in year 0."
        )
    return said


def worth(result: ResultData) -> str:
    """What the plan costs and earns."""
    if not (build_out.builds(result) and result.confirmed):
        return ""
    years = count(result.settings["horizon"]["years"], "year")
    loss = "net cost" if is_forced(result) else "net loss"
    return (
        f"Over {years}, in present value, it earns {_amount(result, sum(result.gains.values()))} "
        f"and costs {_amount(result, sum(result.costs.values()))}: a "
        f"{loss if result.net_benefit <= -0.5 else 'net benefit'} of "
        f"{_amount(result, abs(result.net_benefit))}."
    )


def why_at_a_cost(result: ResultData) -> str:
    if result.solver.get("year_0_shared"):
        return "Year 0 was decided for all scenarios together, and the rest for this one."
    if not (is_forced(result) and result.net_benefit <= -1 and result.confirmed):
        return ""
    return "This is the cheapest plan found that meets the constraints; building nothing does not."


def _amount(result: ResultData, amount: float) -> str:
    return f"{money(amount)} {result.currency}".strip()


def break_even(result: ResultData) -> str:
    """How far from paying storage is, when the best plan is nothing."""
    factor, sites = result.break_even_cost_factor, result.break_even_sites
    if factor is None:
        return ""
    if not factor:
        return "Nothing pays here, and nothing would if it were all but free."
    if not sites:
        return (
            f"Nothing pays here until all costs fall to {percent(factor)} of the study's. The "
            "first plan to pay would have no storage."
        )
    unit = result.currency and f" {result.currency}"
    kinds = [k for k in technologies(result) if any(s.technology == k["name"] for s in sites)]
    has_battery = any(site.energy_kwh for site in sites)
    key, what, per = ("kwh", "battery", "kWh") if has_battery else ("kva", "inverter", "kVA")
    prices = " and ".join(
        f"{significant(factor * kind[f'cost_per_{key}'], 3)}{unit} per {per}"
        + (f" of {kind['name']}" if len(technologies(result)) > 1 else "")
        + f" in place of {size(kind[f'cost_per_{key}'])}"
        for kind in kinds
    )
    return (
        f"Nothing pays here until all costs fall to {percent(factor)} of the study's: "
        f"for the {what}, {prices}. The first plan to pay would be {fleet(sites)}."
    )


def proof(result: ResultData) -> str:
    """How sure the optimiser is."""
    if result.status == "infeasible":
        return ""
    stopped = {
        "optimal": "",
        "time_limit": "The search stopped before it reached the gap asked for. ",
        "interrupted": "The search was interrupted. ",
    }[result.status]
    if not result.confirmed:
        return f"{stopped}The plan that is shown is the last that was tried, and has no gap."
    if result.gap is None:
        return f"{stopped}There is no bound, so a much better plan may exist."
    if result.given:
        return (
            f"{stopped}The sites were given and only their schedule was optimised, to a gap of "
            f"{percent(result.gap)}. Other sites may do better."
        )
    room = money((result.bound or 0) - result.objective)
    plan = "plan with this year 0" if result.solver.get("year_0_shared") else "plan"
    if result.gap > 10:
        return f"{stopped}The gap is wide open: a plan may exist whose objective is {room} higher."
    return stopped + gap_in_words(result.gap, result.bound_kind, room, plan, "objective")


def gap_in_words(gap: float, kind: BoundKind, room: str, rival: str, objective: str) -> str:
    """What a gap claims of every other plan or decision."""
    beyond = f"an {objective} more than {room} higher" if gap else f"a higher {objective}"
    if kind == "proven":
        return f"The gap is {percent(gap)}: it is proven that no {rival} has {beyond}."
    return (
        f"The gap is an estimate, of {percent(gap)}: in a model that is linearised about the plans "
        f"that were tried, no {rival} has {beyond}. A very different one may do better."
    )


def numbered(named: Iterable[tuple[str, T]]) -> dict[str, T]:
    """A dict that keeps every entry: a repeated name gets a number."""
    found: dict[str, T] = {}
    for name, value in named:
        key, number = name, 1
        while key in found:
            number += 1
            key = f"{name} ({number})"
        found[key] = value
    return found
