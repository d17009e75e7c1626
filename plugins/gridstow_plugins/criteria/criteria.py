"""A study's criteria: the limits of each place in each month, and the contingencies."""

from collections import OrderedDict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Literal, Protocol

import attrs
import numpy as np

from gridstow import InputError, OnCall, Study
from gridstow_plugins.criteria.outages import (
    NO_BOUNDS,
    Bounds,
    Contingency,
    Outages,
    as_listed,
    contingencies,
    of_several_circuits,
)
from gridstow_plugins.criteria.rules import Rule, entries
from gridstow_plugins.criteria.state import NetworkState
from gridstow_plugins.criteria.ties import Closings, Ties
from gridstow_plugins.stress.arrays import Bools, Floats, Network
from gridstow_plugins.stress.limits import TOLERANCE
from gridstow_plugins.stress.network_limits import KINDS, NetworkLimits, places_of
from gridstow_plugins.stress.screen import Band, worst_sizes

_KEPT_STUDIES = 2
_KEPT_NODES = 150_000  # in all the networks that are kept for another look
_OUTWARD = np.array([[-1], [1]])  # of the lowest and the highest limit


class Settings(Protocol):
    @property
    def limits(self) -> Bounds: ...
    @property
    def rules(self) -> Sequence[Rule]: ...
    @property
    def existing(self) -> Literal["mend", "no_worse", "waive"]: ...
    @property
    def outages(self) -> Outages: ...


@attrs.frozen(kw_only=True)
class Existing:
    """A limit that the untouched, intact network violates in year 0, without new devices."""

    months: tuple[int, ...]
    place: int  # as `places_of` numbers them
    side: int  # 0 for the lowest limit, and 1 for the highest
    kind: str
    name: str
    kv: float
    limit: float
    worst: float


_KEPT: OrderedDict[Any, "Criteria"] = OrderedDict()


class Criteria:
    """Get one from `of`, so that the plugins and the searches of a study share what was solved.

    They all have one network and one demand, and nothing else of `study` may be used.
    """

    def __init__(self, study: Study, settings: Settings) -> None:
        self.study, self.settings, self.ties = study, settings, Ties(study.network)
        by_rules: dict[Any, list[int]] = {}
        for month in np.unique(study.record.dates.month).tolist():
            in_force = tuple(month in (each.months or [month]) for each in settings.rules)
            by_rules.setdefault(in_force, []).append(month)
        # The recorded months, in groups that have the same limits.
        self.seasons = [tuple(months) for months in by_rules.values()]
        self._states: OrderedDict[Any, NetworkState] = OrderedDict()

    @classmethod
    def of(cls, study: Study, settings: Settings) -> "Criteria":
        said = settings.limits, settings.rules, settings.existing, settings.outages
        key = study.network, study.demand, study.record, repr(said)
        if key not in _KEPT:
            _KEPT[key] = cls(study, settings)
            if len(_KEPT) > _KEPT_STUDIES:
                _KEPT.popitem(last=False)
        return _KEPT[key]

    @cached_property
    def contingencies(self) -> list[Contingency]:
        """The intact network in each season, and then each outage in each."""
        every = [Contingency(), *self._outages[0]]
        return [attrs.evolve(each, months=months) for each in every for months in self.seasons]

    @property
    def not_secured(self) -> list[str]:
        return self._outages[1]

    @property
    def lost_whole(self) -> list[str]:
        return of_several_circuits(self.study.network, as_listed(self.settings.outages))

    @cached_property
    def _outages(self) -> tuple[list[Contingency], list[str]]:
        return contingencies(self.ties, as_listed(self.settings.outages))

    def bounds(self, network: Network, month: int, emergency: Bounds = NO_BOUNDS) -> Floats:
        """(2, rows): the lowest and the highest magnitude of each row of `network.limits`.

        What is not watched has 0 and ∞. The network may be a changed copy of the study's.
        """
        found, is_own = self._as_stated(network, month)
        if self.settings.existing != "mend":
            place, was, now = places_of(network), self.study.network.branches, network.branches
            moved = np.full((2, place.max() + 1), np.nan)
            for each in self.existing:
                if month in each.months:
                    is_waived = self.settings.existing == "waive"
                    moved[each.side, each.place] = (
                        (0, np.inf)[each.side] if is_waived else each.worst
                    )
            # A new line or transformer in its place has no such excuse.
            renewed = np.flatnonzero(now.from_rating_kva[: len(was.name)] != was.from_rating_kva)
            moved[:, place[np.isin(network.limits.branch, renewed)]] = np.nan
            is_moved = ~np.isnan(moved[:, place])
            found, is_own = np.where(is_moved, moved[:, place], found), is_own | is_moved
        # An emergency limit takes the place of the general one, and never narrows a place's own.
        given = _by_row(network, emergency)
        wider = _OUTWARD * np.fmax(_OUTWARD * given, _OUTWARD * found)
        return np.where(np.isnan(given) | np.isinf(found), found, np.where(is_own, wider, given))

    def state(
        self,
        contingency: Contingency,
        closings: Closings,
        built: Sequence[Any],
        years: Sequence[int],
    ) -> NetworkState:
        """`built` is the effects of what stands, each at its whole size."""
        key = contingency, closings, tuple(built), tuple(years)
        if key not in self._states:
            changes = [each for each in built if not isinstance(each, OnCall)]
            if contingency.outage and not contingency.of_parallel:
                changes.append(contingency.outage)
            network = self.ties.closed(closings).changed(changes)
            bounds = self.bounds(network, contingency.months[0], contingency.emergency)
            on_call = [each for each in built if isinstance(each, OnCall)]
            limits = NetworkLimits.within(network, bounds)
            self._states[key] = NetworkState(self.study, limits, on_call, contingency, years)
            if len(self._states) > max(_KEPT_NODES // network.nodes, 8):
                # One that has been screened is dear to make again, and may be the plan in hand.
                older = list(self._states)[:-4]
                del self._states[min(older, key=lambda each: self._states[each].worth_keeping)]
        self._states.move_to_end(key)
        return self._states[key]

    @cached_property
    def existing(self) -> list[Existing]:
        """The worst first."""
        network, found = self.study.network, dict[Any, Existing]()
        place, today = places_of(network), self.study
        if any(each.year == 0 for each in (*today.new_loads, *today.new_generators)):
            today = attrs.evolve(today, demand=today.demand.without_new())
        for months in self.seasons:
            limits = NetworkLimits.within(network, self._as_stated(network, months[0])[0])
            state = NetworkState(today, limits, (), Contingency(months=months), [0])
            band = Band.by_side(limits.limits.is_real)
            sizes, _ = worst_sizes(state.sample(), state.cases, band)
            for k in sorted(np.flatnonzero(sizes > 1 + TOLERANCE).tolist(), key=sizes.__getitem__):
                number, side = int(band.rows[k]), int(band.side[k])
                row, kind = limits.limits.each[number].row, limits.kind(number, side)
                is_highest = int(kind != KINDS[0])
                found[months, place[row], is_highest] = Existing(
                    months=months,
                    place=int(place[row]),
                    side=is_highest,
                    kind=kind,
                    name=limits.place(number),
                    kv=float(network.limits.nominal_kv[row]),
                    limit=limits.value(number, side, 1.0),
                    # The screen keeps single precision, and the hour itself must not exceed this.
                    worst=limits.value(number, side, sizes[k] * (1 + 2e-7)),
                )
        return sorted(found.values(), key=lambda each: -abs(each.worst / each.limit - 1))

    @cached_property
    def existing_figures(self) -> list[dict[str, Any]]:
        """As the results list them."""
        return [
            {
                "kind": each.kind.removesuffix("_pu").replace("max_loading", "loading"),
                "place": each.name,
                "limit": round(each.limit, 9),
                "worst": each.worst,
                "treatment": self.settings.existing,
                "nominal_kv": each.kv,
                **({"months": each.months} if len(self.seasons) > 1 else {}),
            }
            for each in self.existing
        ]

    def supply_problems(self) -> Iterator[str]:
        """Where a grid connection is itself outside the limits that are set for its bus."""
        network = self.study.network
        for node, voltage in zip(
            network.slack_nodes, np.abs(network.slack_voltage_pu), strict=True
        ):
            rows = network.limits.is_voltage & (
                network.node_bus[network.limits.node] == network.node_bus[node]
            )
            for each in {(c.months[0], c.emergency) for c in self.contingencies if rows.any()}:
                bounds = self.bounds(network, *each)[:, rows.argmax()]
                for allowed, side, word in zip(bounds, (-1, 1), ("below", "above"), strict=True):
                    if side * (voltage - allowed) > 1e-9 and self.settings.existing == "mend":
                        yield (
                            "In every hour the grid connection holds bus "
                            f"{network.buses[network.node_bus[node]]} at {voltage:.4f} pu, "
                            f"{abs(voltage - allowed):.2g} pu {word} the limit of {allowed:g} pu. "
                            "Change the limit or the connection's voltage."
                        )

    def problems(self) -> list[str]:
        """What is wrong with the settings. It solves nothing."""
        network, settings = self.study.network, self.settings
        problems = [
            f"rules[{number}].{problem}"
            for number, each in enumerate(settings.rules, start=1)
            for problem in each.problems(network)
        ]
        stated = [] if problems else [self._as_stated(network, m[0])[0] for m in self.seasons]
        problems += [each for bounds in stated for each in _no_room(network, bounds)][:1]
        normal = self._as_stated(network, 0, with_rules=False)[0]
        for number, each in enumerate(as_listed(settings.outages), start=1):
            given = _by_row(network, each.limits)
            faults = _no_room(network, np.where(np.isnan(given), normal, given))
            # The rows for a parallel's loss also bind a plan without it, so may not ask for more.
            is_tighter = np.isfinite(normal) & (_OUTWARD * (given - normal) < -1e-9)
            is_tighter &= ~(network.limits.at_supply & network.limits.is_voltage)
            is_voltage = network.limits.is_voltage
            by_key = (
                is_tighter[0, is_voltage],
                is_tighter[1, is_voltage],
                is_tighter[1, ~is_voltage],
            )
            faults += [
                f'{key} is {value:g}, which is tighter than the normal limit; with "all" it must '
                "be wider"
                for key, value, rows in zip(KINDS, each.limits, by_key, strict=True)
                if rows.any() and each.element[1] == "all"
            ]
            if each.limits != NO_BOUNDS:
                problems += [f"outages[{number}].{fault}" for fault in faults]
        try:
            self._outages  # noqa: B018
        except InputError as error:
            problems += error.problems
        return problems

    def _as_stated(
        self, network: Network, month: int, with_rules: bool = True
    ) -> tuple[Floats, Bools]:
        """The bounds before any existing violation moves them; and those that a rule has set."""
        rows, held_pu = network.limits, np.abs(network.slack_voltage_pu)
        found = np.array([rows.lowest, rows.highest])
        # The network's own limits do not bind its supply.
        at_supply = rows.is_voltage & rows.at_supply
        found[0, at_supply] = np.minimum(found[0, at_supply], held_pu.min())
        found[1, at_supply] = np.maximum(found[1, at_supply], held_pu.max())
        given = _by_row(network, self.settings.limits)
        row, bus = entries(network)
        found, is_rated = np.where(np.isnan(given), found, given)[:, row], np.isfinite(rows.highest)
        is_own, is_watched = np.zeros(found.shape, bool), is_rated[row]
        for rule in self.settings.rules if with_rules else ():
            if month in (rule.months or [month]):
                selected = rule.selects(network, row, bus)
                given = _by_row(network, rule.limits)[:, row]
                is_set = selected & ~np.isnan(given)
                found, is_own = np.where(is_set, given, found), is_own | is_set
                if rule.watch is not None:
                    is_watched[selected] = rule.watch
        is_watched &= is_rated[row]
        found, is_own = np.where(is_watched, found, [[0.0], [np.inf]]), is_own | ~is_watched
        # Fused buses have one voltage, which must keep the limits of each.
        tightest, are_own = found[:, : len(rows)].copy(), is_own[:, : len(rows)].copy()
        np.maximum.at(tightest[0], row, found[0])
        np.minimum.at(tightest[1], row, found[1])
        np.logical_and.at(are_own.T, row, is_own.T)
        return tightest, are_own


def _by_row(network: Network, limits: Bounds) -> Floats:
    """(2, rows); NaN where they set nothing."""
    low, high, loading = np.array(limits, float)
    return np.where(network.limits.is_voltage, [[low], [high]], [[np.nan], [loading]])


def _no_room(network: Network, bounds: Floats) -> list[str]:
    return [
        f"min_voltage_pu is {bounds[0, row]:g} at {network.limits.name[row]}, and "
        f"max_voltage_pu {bounds[1, row]:g}; set the first below the second"
        for row in sorted(np.flatnonzero(bounds[0] >= bounds[1]), key=network.limits.at_supply.item)
    ][:1]
