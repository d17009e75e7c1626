"""The least curtailment that brings the AC flow just inside its limits, for many hours at once.

On the linear model each limit is a disc, |level| ≤ 1, so the problem is convex. It is solved by
cutting planes: a linear program of the tangents to the discs that were broken so far. Each round
takes the levels afresh from the AC flow, so the linear model only steers and the AC flow decides.
"""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from gridstow import AcState, Study
from gridstow_plugins.curtailing.export_limits import ExportLimits, broken_anyway, pushes
from gridstow_plugins.curtailing.small_lps import cover
from gridstow_plugins.hours import Bools, Complexes, Floats, Hours, Ints, Operation
from gridstow_plugins.limits_in_force import LimitsInForce

_PRECISION = 5e-5  # of an hour's curtailment
_ON_LIMIT = 1e-9  # the AC flow's own precision, as a share of a limit
_CUTBACK_COST = 1e-6  # per kvar, against 1 per kW: storage gives way first, and no more than needed
_SHORTFALL_COST = 1e6
_NEW_CUTS = 12  # per hour and round
_STEERED_ROUNDS = 4  # after these the slopes stay put, so that near ties cannot alternate
_CONTROLLED_ROUNDS = 10  # after these the controls are held, or some would hunt between two steps
_EXACT_ROUNDS, _MOST_ROUNDS = 30, 50  # between these the margin doubles in every round


@attrs.frozen(kw_only=True, eq=False)
class Curtailed:
    """The answer, hour by hour."""

    generator_kw: Floats  # (hours, allowed generators)
    cutback_kvar: Floats  # (hours, sites), towards zero
    uncleared: Bools  # generation still adds to a violation
    not_converged: Bools  # the figures are the linear model's
    # Each (nodes, hours).
    demand_kva: Complexes  # the net demand in the end
    curtailed_kva: Complexes  # what the generators' curtailment added to it
    # Each (hours, cuts).
    row: Ints  # of `network.limits`
    priced_kw: Floats  # the curtailment's relief of that row, at the row's dual price; else 0


@attrs.define(kw_only=True)
class _Open:
    """The hours still being refined. A *lever* is an allowed generator or a site's kvar."""

    hour: Ints
    demand_kva: Complexes  # (hours, nodes)
    # Each (hours, rows).
    by_generation: Complexes  # the levels' rise from all generation
    without_generation: Complexes  # the levels with neither generation nor what the plan runs
    # Each (hours, levers).
    unit_kva: Complexes  # the demand that one unit adds
    unit_current: Complexes
    most: Floats
    pulled: Floats
    moved: Floats  # in the last round
    reach: Floats  # the longest move allowed
    # Each (hours, cuts): Re(conj(normal) · level[row]) ≤ 1. An empty place has the row −1.
    row: Ints
    normal: Complexes
    last_level: Complexes  # before that move; NaN for a new cut
    stuck: Bools  # (hours,): the levers fell short in the last round

    def only(self, kept: Bools) -> "_Open":
        return _Open(**{k: each[kept] for k, each in attrs.asdict(self, recurse=False).items()})


class SeasonalCurtailer:
    """Curtails each hour to the limits in force in its month."""

    def __init__(self, study: Study, operation: Operation, allowed: Ints) -> None:
        in_force = LimitsInForce(study)
        _, highest = in_force.by_row(operation.flow.network)
        self._season = in_force.season
        self._each = [Curtailer(study, operation, allowed, each) for each in highest]

    def suspects(self, hours: Hours, years: list[int]) -> Bools:
        """(years, hours): where generation may break a limit."""
        found, season = np.zeros((len(years), len(hours)), bool), self._season(hours)
        for number, each in enumerate(self._each):
            own = np.flatnonzero(season == number)
            found[:, own] = each.limits.suspects(hours[own], years)
        return found

    def solve(
        self, hours: Hours, chosen: Bools, year: int
    ) -> Iterator[tuple[Ints, Hours, Curtailed]]:
        """The chosen hours in runs, each with its positions in `hours`."""
        season = self._season(hours)
        for number, each in enumerate(self._each):
            own = np.flatnonzero(chosen & (season == number))
            for part, chunk in hours[own].chunks():
                yield own[part], chunk, each.solve(chunk, year)


class Curtailer:
    """Curtails the generators at the positions `allowed` of `network.generators`."""

    def __init__(self, study: Study, operation: Operation, allowed: Ints, highest: Floats) -> None:
        self.limits, flow = ExportLimits(study, operation, highest), operation.flow
        self._operation, self._flow, self._allowed = operation, flow, allowed
        self._nodes = np.r_[
            flow.network.generators.node[allowed], flow.network.nodes_of(operation.buses)
        ]
        self._at_nodes: Any = sparse.eye_array(flow.network.nodes, format="csr")[:, self._nodes]
        self._is_generator = np.arange(len(self._nodes)) < len(allowed)

    def solve(self, hours: Hours, year: int) -> Curtailed:
        state = self._start(hours, year)
        demand_kva, unit_kva = state.demand_kva.T, state.unit_kva
        row, priced_kw = np.zeros((len(hours), 0), int), np.zeros((len(hours), 0))
        pulled = np.zeros(state.most.shape)
        uncleared, not_converged = np.zeros((2, len(hours)), bool)
        shunt_kvar = self._operation.shunt_kvar(hours)
        solved: AcState | None = None
        positions = np.zeros((len(self._flow.network.controls), len(hours)))
        for number in range(_MOST_ROUNDS):
            now_kva = state.demand_kva.T + self._at_nodes @ (state.pulled * state.unit_kva).T
            held = positions[:, state.hour] if number >= _CONTROLLED_ROUNDS else None
            start = [(1.0, solved)] if solved and len(solved.converged) == len(state.hour) else []
            shunts = None if shunt_kvar is None else shunt_kvar[:, state.hour]
            solved = self._flow.solve(now_kva, shunts, start=start, positions=held)
            # A step of a control says nothing of what the last move did.
            state.last_level[(solved.positions != positions[:, state.hour]).any(axis=0)] = np.nan
            positions[:, state.hour] = solved.positions
            (level, voltage_share), converged = (
                self._levels(solved, now_kva if shunts is None else now_kva - 1j * shunts),
                solved.converged,
            )
            if number < _STEERED_ROUNDS:
                state.unit_current = np.conj(state.unit_kva / voltage_share.T)
            broken, beyond_help = self._add_cuts(state, level)
            pulled[state.hour] = state.pulled
            uncleared[state.hour], not_converged[state.hour] = broken | beyond_help, ~converged
            done, priced = self._step(state, level, broken, number)
            wider = [(0, 0), (0, max(priced.shape[1] - row.shape[1], 0))]
            row, priced_kw = np.pad(row, wider), np.pad(priced_kw, wider)
            priced_kw[state.hour] = 0
            at = (state.hour, slice(priced.shape[1]))
            row[at], priced_kw[at] = self.limits.rows[state.row], priced
            state = state.only(~done)
            if not len(state.hour):
                break
        return Curtailed(
            generator_kw=pulled[:, self._is_generator],
            cutback_kvar=pulled[:, ~self._is_generator],
            uncleared=uncleared & ~not_converged,
            not_converged=not_converged,
            demand_kva=demand_kva + self._at_nodes @ (pulled * unit_kva).T,
            curtailed_kva=self._at_nodes @ (pulled * unit_kva * self._is_generator).T,
            row=row,
            priced_kw=priced_kw,
        )

    def _start(self, hours: Hours, year: int) -> _Open:
        demand, values = hours.study.demand, hours.values
        net_kva, generation_kva = demand.net_kva(values, year), demand.generation_kva(values, year)
        idle_kva = net_kva + generation_kva
        idle = self._levels(self._flow.solve(idle_kva), idle_kva)[0]
        if untouched := self._operation.untouched:
            # A voltage that the plan's own capacitors lift too far is no excuse from curtailing.
            idle = self.limits.eased(idle, untouched.solve(idle_kva))
        storage_kva = self._operation.storage_kva(hours)
        output_kva = demand.generator_kva(values, year)[self._allowed]
        output_kw = np.maximum(output_kva.real, 0)
        # A curtailed generator keeps its power factor.
        per_kw = np.divide(output_kva, output_kw, np.zeros_like(output_kva), where=output_kw > 1e-9)
        unit_kva = np.vstack([per_kw, 1j * np.sign(storage_kva.imag)]).T.copy()
        most = np.vstack([output_kw, np.abs(storage_kva.imag)]).T.copy()
        return _Open(
            hour=np.arange(len(hours)),
            demand_kva=(net_kva - self._operation.injection_kva(hours)).T,
            by_generation=self.limits.by_generation(hours, year).T,
            without_generation=idle.T,
            unit_kva=unit_kva,
            unit_current=unit_kva,
            most=most,
            reach=most,
            pulled=np.zeros(unit_kva.shape),
            moved=np.zeros(unit_kva.shape),
            row=np.zeros((len(hours), 0), int),
            normal=np.zeros((len(hours), 0), complex),
            last_level=np.zeros((len(hours), 0), complex),
            stuck=np.zeros(len(hours), bool),
        )

    def _levels(self, solved: AcState, demand_kva: Complexes) -> tuple[Complexes, Complexes]:
        """The levels, and the levers' voltages over those at no load.

        Where the AC flow does not converge, they are the linear model's.
        """
        linear = self._flow.linear
        level, voltage_pu = self.limits.levels(solved), solved.voltage_pu[self._nodes]
        if (failed := ~solved.converged).any():
            level[:, failed] = self.limits.linear_levels(demand_kva[:, failed])
            voltage_pu[:, failed] = linear.voltage_pu(demand_kva[:, failed])[self._nodes]
        return level, voltage_pu / linear.no_load_pu[self._nodes, None]

    def _add_cuts(self, state: _Open, level: Complexes) -> tuple[Bools, Bools]:
        """By hour: whether generation breaks a limit, and whether it adds to one broken anyway."""
        excess = np.abs(level) - 1
        rows = np.flatnonzero((excess > _ON_LIMIT).any(axis=1))
        level, excess = level[rows], excess[rows]
        generation = state.by_generation.T[rows]
        worsened = (excess > _ON_LIMIT) & pushes(level, generation)
        anyway = worsened & broken_anyway(state.without_generation.T[rows], generation)
        # A limit that has a cut stays in the problem, whichever way its flow has turned since.
        has_cut = (rows[:, None, None] == state.row).any(axis=2)
        broken = (worsened & ~anyway) | (has_cut & (excess > _ON_LIMIT))
        wanted = broken.copy()
        if (stuck := state.stuck).any():
            # A limit that nothing is left to help must not hide its neighbours.
            left = (state.most - state.pulled)[stuck] * state.unit_kva[stuck] * self._is_generator
            rise = self.limits.rise(self._at_nodes @ left.T)[rows]
            wanted[:, stuck] &= pushes(level[:, stuck], rise)
        if wanted.any():
            # Clearing the worst of a run of neighbours mostly clears the rest.
            excess = np.where(self.limits.peaks(rows, excess * wanted), excess, 0)
            _cut_worst(state, rows, level, excess)
        return np.asarray(broken.any(axis=0)), np.asarray(anyway.any(axis=0))

    def _step(
        self, state: _Open, level: Complexes, broken: Bools, number: int
    ) -> tuple[Bools, Floats]:
        """Move the levers to the linear program's optimum.

        Returns the hours that were there already, and `Curtailed.priced_kw`.
        """
        if not state.row.size:
            return np.ones(len(state.hour), bool), np.zeros(state.row.shape)
        used = state.row >= 0
        at_cut = level[state.row, np.arange(len(state.hour))[:, None]]
        # A voltage turns so little that its one cut can turn with it.
        turning = used & self.limits.is_voltage[state.row]
        state.normal[turning] = at_cut[turning] / np.abs(at_cut[turning])
        relief, per_kw = self._relief(state)
        curtailed_kw, noise_kw = state.pulled * self._is_generator, 10 * _ON_LIMIT / per_kw * used
        margin_kw = _PRECISION * np.abs(_per_cut(relief, curtailed_kw)) + noise_kw
        margin_kw *= 2.0 ** max(number - _EXACT_ROUNDS, 0)
        excess_kw = ((state.normal.conj() * at_cut).real - 1) / per_kw
        need_kw = (excess_kw + margin_kw) / _effectiveness(state, at_cut, relief, per_kw)
        moved, is_short, price = self._best_move(state, relief * used[..., None], need_kw * used)
        stuck = np.asarray(is_short.any(axis=1))

        small_kw = 2 * _PRECISION * curtailed_kw.sum(axis=1) + noise_kw.max(axis=1)
        least = (moved @ self._is_generator >= -small_kw) | (number >= _EXACT_ROUNDS)
        still = np.abs(moved).sum(axis=1) <= small_kw
        done: Bools = np.where(broken, stuck & state.stuck & still | ~used.any(axis=1), least)
        # The best cutback for a current lies between its bounds, and the moves would circle it.
        turned = (moved * state.moved < 0) & ~self._is_generator
        state.reach = np.where(turned, np.maximum(np.abs(moved) / 2, state.reach / 4), state.reach)
        state.pulled = np.clip(state.pulled + moved, 0, state.most)
        state.moved, state.last_level, state.stuck = moved, at_cut, stuck
        # A little relief saves nothing at a limit that stays broken.
        return done, np.maximum(price * ~is_short * _per_cut(relief, curtailed_kw), 0)

    def _best_move(
        self, state: _Open, relief: Floats, need_kw: Floats
    ) -> tuple[Floats, Bools, Floats]:
        """The cheapest move that gives each cut its need, the cuts left short, and their prices."""
        back = np.minimum(state.pulled, state.reach)
        room = back + np.minimum(state.most - state.pulled, state.reach)
        cost = np.where(self._is_generator, 1, _CUTBACK_COST)
        need_kw = need_kw + _per_cut(relief, back)
        forth, shortfall, price = cover(cost, relief, need_kw, room, _SHORTFALL_COST)
        return forth - back, shortfall > 0, price

    def _relief(self, state: _Open) -> tuple[Floats, Floats]:
        """What a unit of each lever does for each cut, (hours, cuts, levers), and its scale.

        The scale, (hours, cuts), is what a kW at the most effective node does to the level.
        """
        rows, place = np.unique(np.where(state.row < 0, state.row.max(), state.row), False, True)
        slopes = self.limits.slopes(rows)
        per_kw = np.abs(slopes).max(axis=1)
        relief = (slopes[:, self._nodes] / per_kw[:, None])[place]
        relief *= state.unit_current[:, None]
        relief *= state.normal.conj()[..., None]
        return np.ascontiguousarray(relief.real), per_kw[place]


def _per_cut(relief: Floats, levers: Floats) -> Floats:
    total: Floats = np.einsum("hcl,hl->hc", relief, levers)
    return total


def _effectiveness(state: _Open, at_cut: Complexes, relief: Floats, per_kw: Floats) -> Floats:
    """(hours, cuts): what the last move did by AC flow, over what the linear model expected."""
    done = (state.normal.conj() * (state.last_level - at_cut)).real / per_kw
    expected = _per_cut(relief, state.moved)
    # Where the levers' effects cancel, the ratio says nothing about the next move.
    gross = _per_cut(np.abs(relief), np.abs(state.moved))
    telling = (np.abs(expected) > 0.8 * gross + 100 * _ON_LIMIT / per_kw) & np.isfinite(done)
    ratio: Floats = np.divide(done, expected, np.ones(done.shape), where=telling)
    return ratio.clip(0.5, 2)


def _cut_worst(state: _Open, rows: Ints, level: Complexes, excess: Floats) -> None:
    """Add tangents at the largest excesses, (rows, hours), that no cut accounts for yet."""
    each = np.arange(len(state.hour))
    for row, normal in zip(state.row.T, state.normal.T, strict=True):
        place = np.minimum(np.searchsorted(rows, row), len(rows) - 1)
        seen = (normal.conj() * level[place, each]).real - 1 > 0.9 * excess[place, each]
        excess[place, each] *= ~(seen & (rows[place] == row))
    new_rows, normals = [state.row], [state.normal]
    for _ in range(_NEW_CUTS):
        worst = excess.argmax(axis=0)
        found, at_worst = excess[worst, each] > 0, level[worst, each]
        if not found.any():
            break
        new_rows.append(np.where(found, rows[worst], -1)[:, None])
        normals.append(np.divide(at_worst, np.abs(at_worst), 0 * at_worst, where=found)[:, None])
        excess[worst, each] = 0
    row, normal = np.hstack(new_rows), np.hstack(normals)
    order = np.argsort(row < 0, axis=1, kind="stable")[:, : (row >= 0).sum(axis=1).max()]
    last = np.hstack([state.last_level, np.full((len(each), len(normals) - 1), np.nan)])
    state.row, state.normal, state.last_level = (
        np.take_along_axis(cuts, order, 1) for cuts in (row, normal, last)
    )
