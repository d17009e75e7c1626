"""The AC power flow of many cases at once, with the controls acting."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from gridstow.arrays import Complexes, Floats, Ints
from gridstow.network.controls.settling import Settling
from gridstow.network.fixed_point import FixedPoint
from gridstow.network.linear import LinearFlow
from gridstow.network.model import Network
from gridstow.network.state import AcState

__all__ = ["AcFlow", "AcState"]

# Each is on the last correction, which is about ten times the error that is left.
_TOLERANCE_PU = 1e-9  # its 2-norm
_FEEDER_PU = 1e-8  # its root mean square, on a three-phase feeder
_FEEDER_REPLAY_PU = 1e-6  # the same, for many hours in a row
_ROUGH_PU = 3e-3  # the same, for a first guess at the controls' positions
_SENSING_PU = 1e-5  # the same, while they settle
# Where several states of rest exist, starting afresh may alternate between them for ever.
_FRESH_ROUNDS = 3
_MOST_ROUNDS = 6  # after these, only a measure on the very edge of its band is still in doubt
_FEW_VALUES = 2**15  # wires × cases, up to which a reduction does not repay its making

Start = Sequence[tuple[float, AcState]]


class AcFlow:
    """The AC power flow of a network."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.linear = LinearFlow(network)
        self._switching = network.switching
        self._norm = float(np.sqrt(network.circuit.wires))  # of a change of 1 at every wire

    def solve(
        self,
        demand_kva: Complexes,
        shunt_kvar: Floats | None = None,
        *,
        start: Start = (),
        positions: Floats | None = None,
    ) -> AcState:
        """Solve each column of `demand_kva`: net demand as kW + j·kvar, (nodes, cases).

        `shunt_kvar` adds capacitors, by what they give at 1 pu. `start` is a guess: a weighted sum
        of earlier states. In each case the controls act from the network's own positions, unless
        `positions` holds them.
        """
        if positions is not None:
            held = self._switching.places(np.asarray(positions, float))
            return self._solve(demand_kva, shunt_kvar, start, held, None)
        own = self._switching.start[:, None]

        def settle(base: Floats, reached: Ints | None) -> Ints:
            first = np.repeat(own, base.shape[1], axis=1) if reached is None else reached
            return self._settling.each(base, first)

        return self._solve(demand_kva, shunt_kvar, start, own, settle)

    def replay(
        self,
        demand_kva: Complexes,
        shunt_kvar: Floats | None = None,
        *,
        start: Start = (),
        before: Floats | None = None,
    ) -> AcState:
        """`solve` for hours in a row: the controls start each where the last one left them.

        `before` is their positions before the first hour; by default the network's own.
        """
        first = self._switching.start
        if before is not None:
            first = self._switching.places(np.asarray(before, float)[:, None])[:, 0]
        return self._solve(
            demand_kva,
            shunt_kvar,
            start,
            first[:, None],
            lambda base, _: self._settling.in_turn(base, first),
            in_a_row=True,
        )

    def _solve(
        self,
        demand_kva: Complexes,
        shunt_kvar: Floats | None,
        start: Start,
        places: Ints,
        settle: Callable[[Floats, Ints | None], Ints] | None,
        in_a_row: bool = False,
    ) -> AcState:
        tolerance_pu = _TOLERANCE_PU
        if not self.network.is_balanced:
            tolerance_pu = self._norm * (_FEEDER_REPLAY_PU if in_a_row else _FEEDER_PU)
        demand, nodes, switching = np.asarray(demand_kva), self.network.nodes, self._switching
        if demand.ndim != 2 or len(demand) != nodes:
            raise ValueError(
                f"demand_kva has the shape {demand.shape}; it must be ({nodes}, cases)"
            )
        shunt = None if shunt_kvar is None else np.broadcast_to(shunt_kvar, demand.shape)
        places = np.broadcast_to(places, (len(switching), demand.shape[1]))
        is_few = demand.shape[1] * self.network.circuit.wires <= _FEW_VALUES
        solve = (self._for_few if is_few else self._for_many).solve
        if settle is None or not len(switching) or not demand.shape[1]:
            solution = solve(demand, shunt, places, AcState.mixed(start), tolerance_pu)
            return AcState(self.linear, solution, demand, shunt, places, settle is not None)

        # The controls settle on measures that are linear about the last solution, until they rest.
        guess = None
        if start:
            # Where a control has moved between the states, their sum is no guide.
            last = start[-1][1]
            alike = np.all([(each.positions == last.positions).all(axis=0) for _, each in start], 0)
            places = switching.places(last.positions)
            guess = np.where(alike, AcState.mixed(start), last.wire_voltage_pu)  # type: ignore[arg-type]
        sensing_pu = _SENSING_PU * self._norm
        # Hours in a row forget a wrong first move. A case by itself may come to rest elsewhere.
        first_pu = _ROUGH_PU * self._norm if in_a_row else 10 * sensing_pu
        solution = solve(demand, shunt, places, guess, first_pu)
        for number in range(_MOST_ROUNDS):
            base = switching.measures(solution) - self._settling.per_step @ places
            wanted = settle(base, places if number >= _FRESH_ROUNDS else None)
            moved = np.flatnonzero((wanted != places).any(axis=0)) if number else slice(None)
            if not (steps := (wanted - places)[:, moved]).size:
                break
            guess = solution[:, moved] + self._per_step[0] @ steps
            part = None if shunt is None else shunt[:, moved]
            solution[:, moved] = solve(demand[:, moved], part, wanted[:, moved], guess, sensing_pu)
            places = wanted
        solution = solve(demand, shunt, places, solution, tolerance_pu)
        return AcState(self.linear, solution, demand, shunt, places, True)

    @cached_property
    def _for_few(self) -> FixedPoint:
        return FixedPoint(self.linear, self.linear.factors)

    @cached_property
    def _for_many(self) -> FixedPoint:
        return FixedPoint(self.linear, self.linear.reduction)

    @cached_property
    def _settling(self) -> Settling:
        return Settling(self._switching, self._per_step[1])

    @cached_property
    def _per_step(self) -> tuple[Complexes, Floats]:
        """What a step of each control adds to a solution and to the measures, at half the load."""
        switching = self._switching
        step = np.where(switching.start < switching.last, 1, -1)
        places = switching.start[:, None] + np.c_[np.diag(step), 0 * step]
        for share in (0.5, 0):
            demand = np.repeat(share * self.network.nominal_demand_kva(), len(step) + 1, axis=1)
            solution = self._for_few.solve(demand, None, places, None, _FEEDER_PU * self._norm)
            if np.isfinite(solution).all():
                break
        measures = switching.measures(solution)
        return (solution[:, :-1] - solution[:, -1:]) * step, (
            measures[:, :-1] - measures[:, -1:]
        ) * step
