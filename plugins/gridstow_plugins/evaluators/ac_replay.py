"""Every recorded hour of every year through the AC flow, with and without the plan."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np

from gridstow import AcFlow, AcState, Plan, Study
from gridstow_plugins.evaluators.ac_tally import Reading, Tally
from gridstow_plugins.hours import Complexes, Floats, Hours, Ints, Operation, alike_years
from gridstow_plugins.limits_in_force import LimitsInForce

ERRORS = ("ame_pu", "aae_deg", "mme_pu", "mae_deg", "nle")
_EARLIER_YEARS = 7  # extrapolated, they leave the flow three steps of its usual ten
_WILDEST_WEIGHTS = 1e3  # beyond this sum, an extrapolation mostly amplifies rounding


@attrs.frozen(kw_only=True, eq=False)
class Replay:
    """The outcome. Arrays are by year."""

    hours: int  # replayed in each year
    errors: dict[str, float | None]  # of the linear flow, in year 0 without the plan
    in_force: LimitsInForce
    without: Tally
    with_plan: Tally
    lost_hours: Ints  # recorded hours that converge without the plan and not with it
    # Year-0 money, over the hours that converge with and without the plan.
    ac_loss_gain: Floats
    linear_loss_gain: Floats


def replay(study: Study, plan: Plan, flow: AcFlow) -> Replay:
    hours, count = Hours.complete(study, plan.typical), study.horizon.years
    operations = Operation.by_period(study, plan, flow)
    in_force, as_given = LimitsInForce(study), Operation(flow, range(count))
    names = operations[-1].flow.network.branches.name
    without, with_plan = (Tally(study, in_force, each, names) for each in ([as_given], operations))
    ac_gain, linear_gain, lost_hours = np.zeros(count), np.zeros(count), np.zeros(count, int)
    errors, untouched = [], _Replayer(as_given, in_force)
    planned = [_Replayer(operation, in_force) for operation in operations]
    for _, chunk in hours.chunks():
        # As in the loss term, a negative price counts as zero.
        value_per_kw = chunk.weight_h * np.maximum(chunk.price_per_kwh, 0)
        for years, before, after in _side_by_side(chunk, untouched, planned):
            both = before.converged & after.converged
            without.add(years, before, chunk.weight_h, both)
            with_plan.add(years, after, chunk.weight_h, both)
            lost_hours[years] += (before.converged & ~both).sum()
            ac_gain[years] += value_per_kw[both] @ (before.loss_kw - after.loss_kw)[both]
            saving_kw = before.linear_loss_kw - after.linear_loss_kw
            linear_gain[years] += value_per_kw[both] @ saving_kw[both]
            if years[0] == 0:
                demand_kva = study.demand.net_kva(chunk.values)
                errors.append(_errors(flow, demand_kva, untouched.latest[-1][1]))
    return Replay(
        hours=len(hours),
        errors={
            name: _mean(by_hour, hours.weight_h)
            for name, by_hour in zip(ERRORS, np.hstack(errors), strict=True)
        },
        in_force=in_force,
        without=without,
        with_plan=with_plan,
        lost_hours=lost_hours,
        ac_loss_gain=ac_gain,
        linear_loss_gain=linear_gain,
    )


class _Replayer:
    """Solves runs of hours in their order, and each run year by year."""

    def __init__(self, operation: Operation, in_force: LimitsInForce) -> None:
        self.operation, self._in_force = operation, in_force
        self._limits = in_force.by_place(operation.flow.network)
        self.latest: deque[tuple[Floats, AcState]] = deque(maxlen=_EARLIER_YEARS)
        self._positions: dict[int, Floats] = {}  # by year: the controls', after the last run

    def begin(self, hours: Hours) -> None:
        self._study, self._shunt_kvar = hours.study, self.operation.shunt_kvar(hours)
        self._season = self._in_force.season(hours)
        self._injection_kva = self.operation.injection_kva(hours)
        self._linear_loss_kw = _linear_loss_kw(self.operation, hours)

    def end(self) -> None:
        self.latest.clear()

    def read(self, year: int, demand_kva: Complexes) -> Reading:
        flow, factors = self.operation.flow, self._study.demand.part_factors[year]
        before = self._positions.get(year)
        if self.operation.period:
            demand_kva = demand_kva - self._injection_kva
        state = flow.replay(demand_kva, self._shunt_kvar, start=self._guess(factors), before=before)
        self.latest.append((factors, state))
        self._positions[year] = state.positions[:, -1]
        return Reading.of(state, self._limits, self._season, before, self._linear_loss_kw[year])

    def _guess(self, factors: Floats) -> list[tuple[float, AcState]]:
        """The polynomial through the latest years, if the growth is smooth; else the last year."""
        if not self.latest:
            return []
        known, states = np.array([each for each, _ in self.latest]), [s for _, s in self.latest]
        part = np.abs(factors - known[-1]).argmax()
        own = known[:, part]
        with np.errstate(all="ignore"):
            ratios = (factors[part] - own) / (own[:, None] - own)
            np.fill_diagonal(ratios, 1)
            weights = ratios.prod(axis=1)
            miss = np.abs(weights @ known - factors).sum()
        is_near = (
            miss < np.abs(factors - known[-1]).sum() and np.abs(weights).sum() < _WILDEST_WEIGHTS
        )
        if is_near:
            return list(zip(weights.tolist(), states, strict=True))
        return [(1.0, states[-1])]


def _side_by_side(
    hours: Hours, untouched: _Replayer, planned: Sequence[_Replayer]
) -> Iterator[tuple[Ints, Reading, Reading]]:
    """Each group of like years, without and with the plan. The two share two cores."""
    study, values = hours.study, hours.values
    untouched.begin(hours)
    with ThreadPoolExecutor(1) as second:
        for each in planned:
            if each.operation.period:
                each.begin(hours)
            for years in alike_years(study, each.operation.years):
                case = (int(years[0]), study.demand.net_kva(values, int(years[0])))
                after = second.submit(each.read, *case) if each.operation.period else None
                before = untouched.read(*case)
                yield years, before, after.result() if after else before
            each.end()
    untouched.end()


def _linear_loss_kw(operation: Operation, hours: Hours) -> Floats:
    """(years, hours). The flows are affine in the demand's parts, so a case for each gives all."""
    linear, demand, values = operation.flow.linear, hours.study.demand, hours.values
    first = linear.flow_kva(demand.net_kva(values) - operation.nominal_kva(hours))
    flows = np.array([first, *map(linear.flow_change_kva, demand.parts_kva(values))])
    change = demand.part_factors[0] - demand.part_factors
    factors = np.column_stack([np.ones(len(change)), change])
    products = [[linear.loss_kw_per_kva2 @ (a * b.conj()).real for a in flows] for b in flows]
    loss_kw: Floats = np.einsum("ya,yb,abh->yh", factors, factors, products, optimize=True)
    return loss_kw


def _mean(by_hour: Floats, weight_h: Floats) -> float | None:
    known = ~np.isnan(by_hour)
    return float(np.average(by_hour[known], weights=weight_h[known])) if known.any() else None


def _errors(flow: AcFlow, demand_kva: Complexes, state: AcState) -> Floats:
    """(errors, hours); NaN where the hour does not converge, or has no loss to compare with."""
    nodes, linear = flow.network.nodes_of(flow.network.buses), flow.linear
    exact, approximate = state.voltage_pu[nodes], linear.voltage_pu(demand_kva)[nodes]
    magnitude = np.abs(np.abs(approximate) - np.abs(exact))
    angle = np.abs(np.angle(approximate * exact.conj(), deg=True))
    # The AC loss includes iron losses, so the linear one gets them too, as they are at no load.
    idle = np.zeros((flow.network.nodes, 1), complex)
    iron_kw = flow.solve(idle).loss_kw - linear.loss_kw(idle)
    loss_error_kw = np.abs(linear.loss_kw(demand_kva) + iron_kw - state.loss_kw)
    loss = loss_error_kw / np.where(state.loss_kw > 1e-6, state.loss_kw, np.nan)
    return np.array([magnitude.mean(0), angle.mean(0), magnitude.max(0), angle.max(0), loss])
