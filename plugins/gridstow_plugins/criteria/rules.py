"""Limits for a part of the network, or of the year."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import attrs
import numpy as np

from gridstow import InputError, setting
from gridstow_plugins.stress.arrays import Bools, Ints, Network
from gridstow_plugins.words import listed

_LISTS = ("buses", "lines", "trafos")
_LEAST_VOLTS = 120  # a "kV" from here up, and above all of the network's, was meant as volts


@attrs.frozen(kw_only=True)
class Rule:
    """Limits for the places that match every selector that is given. A later rule wins."""

    below_kv: float | None = setting(
        None, doc="Selects by nominal voltage; a transformer by its lower one.", unit="kV", above=0
    )
    above_kv: float | None = setting(None, doc="Selects likewise.", unit="kV", minimum=0)
    buses: tuple[int | str, ...] | Literal["all"] | None = setting(
        None, doc='Selects these buses, or "all".'
    )
    lines: tuple[int | str, ...] | Literal["all"] | None = setting(
        None, doc='Selects these lines, or "all".'
    )
    trafos: tuple[int | str, ...] | Literal["all"] | None = setting(
        None, doc='Selects these transformers, or "all".'
    )
    months: tuple[int, ...] | None = setting(None, doc="Selects months, from 1 to 12.")
    min_voltage_pu: float | None = setting(
        None, doc="Sets that limit.", unit="pu", above=0, maximum=2
    )
    max_voltage_pu: float | None = setting(
        None, doc="Sets that limit.", unit="pu", above=0, maximum=2
    )
    max_loading: float | None = setting(
        None, doc="Sets that limit.", unit="fraction", above=0, maximum=3
    )
    watch: bool | None = setting(None, doc="False: these places have no limits. True: they have.")

    def __attrs_post_init__(self) -> None:
        problems = [
            f"months has {month}; months count from 1 for January to 12 for December"
            for month in self.months or ()
            if not 1 <= month <= 12
        ]
        problems += [
            f"{key} is empty, so the rule selects nothing; list some, or remove it"
            for key in (*_LISTS, "months")
            if getattr(self, key) is not None and not len(getattr(self, key))
        ]
        if len(kinds := [key for key in _LISTS if getattr(self, key) is not None]) > 1:
            problems.append(
                f"{kinds[0]} is given as well as {kinds[1]}, and no place is both, so the rule "
                "selects nothing; make it two rules"
            )
        if self.watch is None and all(each is None for each in self.limits):
            problems.append(
                "watch is missing, and so are min_voltage_pu, max_voltage_pu and max_loading; "
                "set one of them, or remove the rule"
            )
        if problems:
            raise InputError(*problems)

    @property
    def limits(self) -> tuple[float | None, float | None, float | None]:
        return self.min_voltage_pu, self.max_voltage_pu, self.max_loading

    def selects(self, network: Network, row: Ints, bus: Ints) -> Bools:
        """Which of these `entries`. A parallel goes with the branch beside it."""
        rows, branches = network.limits, network.branches
        found = np.ones(len(rows.name), bool)
        if self.below_kv is not None:
            found &= rows.nominal_kv < self.below_kv
        if self.above_kv is not None:
            found &= rows.nominal_kv > self.above_kv
        if self.buses is not None:
            found &= rows.is_voltage
        for table, indices in (("line", self.lines), ("trafo", self.trafos)):
            if indices is not None:
                names = np.array([name.removeprefix("the parallel of ") for name in branches.name])
                if indices == "all":
                    own = [b for b, each in enumerate(branches.table) if each.startswith(table)]
                else:
                    own = [b for index in indices for b in _branches(network, table, index)]
                found &= np.isin(rows.branch, np.flatnonzero(np.isin(names, names[own])))
        found = found[row]
        if chosen := [network.bus(each) for each in _listed(self.buses)]:
            found &= np.isin(network.buses, chosen)[bus]
        return found

    def problems(self, network: Network) -> Iterator[str]:
        levels = np.unique(network.limits.nominal_kv)
        has = f"the network's nominal voltages are {listed([f'{kv:g}' for kv in levels])} kV"
        faults = [
            f"{key} is {kv:g}, but {has}; it is in kV, so did you mean {kv / 1000:g}?"
            for key, kv in (("below_kv", self.below_kv), ("above_kv", self.above_kv))
            if kv is not None and kv >= _LEAST_VOLTS and kv > levels[-1]
        ]
        faults += [
            f"buses has {bus}, which is not a supplied bus of the network; remove it"
            for bus in _listed(self.buses)
            if network.bus(bus) not in network.buses
        ]
        is_open = False
        for table, indices in (("line", self.lines), ("trafo", self.trafos)):
            for index in (each for each in _listed(indices) if not _branches(network, table, each)):
                is_open = True  # such as a tie, which an outage may close
                if network.bus(index) not in network.indices(table):
                    faults.append(f"{table}s has {index}, but the network has no such {table}")
        yield from faults
        if faults or is_open:
            return
        selectors = [k for k in ("below_kv", "above_kv", *_LISTS) if getattr(self, k) is not None]
        row, bus = entries(network)
        if not len(rows := row[self.selects(network, row, bus)]):
            yield (
                f"{' with '.join(selectors)} selects nothing"
                + (f": {has}" if self.below_kv or self.above_kv is not None else "")
                + "; change the rule, or remove it"
            )
            return
        is_voltage = network.limits.is_voltage[rows]
        for key, what, is_there in (
            ("min_voltage_pu", "bus", is_voltage.any()),
            ("max_voltage_pu", "bus", is_voltage.any()),
            ("max_loading", "line or transformer", not is_voltage.all()),
        ):
            if getattr(self, key) is not None and not is_there:
                yield f"{key} is given, but the rule selects no {what}; give it a rule of its own"


def entries(network: Network) -> tuple[Ints, Ints]:
    """Each row of `network.limits`, and the position of its bus in `network.buses`.

    Fused buses share a row, which follows again for each of them but the first.
    """
    rows = network.limits
    bus, first = network.node_bus[rows.node], network.node_bus[network.nodes_of(network.buses)]
    fused = np.flatnonzero(first != np.arange(len(first)))
    row_of = np.zeros(len(first), int)
    row_of[bus[rows.is_voltage]] = np.flatnonzero(rows.is_voltage)
    return np.r_[np.arange(len(rows)), row_of[first[fused]]], np.r_[bus, fused]


def _listed(selection: Sequence[Any] | None) -> Sequence[Any]:
    return () if selection is None or selection == "all" else selection


def _branches(network: Network, table: str, index: Any) -> list[int]:
    found: list[int] = network.branches_of(table, index)
    if table == "trafo" and not network.is_balanced:  # a name tells it from the others
        return found or network.branches_of("trafo3w", index)
    return found
