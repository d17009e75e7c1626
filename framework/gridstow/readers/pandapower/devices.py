"""The elements of a pandapower net that draw or inject power, as constant-power devices."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gridstow.arrays import Bools, Complexes, Floats
from gridstow.network.parts import Devices
from gridstow.readers.messages import listed

_Part = tuple[str, Any, Complexes]  # a table's name, some of its rows, and their kVA
_PHASES = ("a", "b", "c")
_VOLTAGE_DEPENDENCE = [f"const_{law}_{part}_percent" for law in "zi" for part in "pq"]


def numbers(rows: Any, column: str, default: float = np.nan) -> Floats:
    """A column as floats, with `default` where it or a value is missing."""
    if column not in rows:
        return np.full(len(rows), default)
    values: Floats = rows[column].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def texts(rows: Any, column: str) -> list[str | None]:
    """A column as trimmed text, with None for blanks."""
    if column not in rows:
        return [None] * len(rows)
    cells = zip(rows[column], rows[column].isna(), strict=True)
    return [None if blank else str(cell).strip() or None for cell, blank in cells]


def in_service(rows: Any) -> Bools:
    live: Bools = rows["in_service"].to_numpy(dtype=bool)
    return live


class DeviceReader:
    """Sorts the supplied devices into loads, generators and fixed demand.

    `held` gives, by table and in table order, the kVA drawn at nominal power by the elements that
    control a voltage.
    """

    def __init__(self, net: Any, node_of: Mapping[int, int], held: Mapping[str, Complexes]) -> None:
        self._net, self._node_of, self._held = net, node_of, held
        self.notices: list[str] = []

    def loads(self) -> Devices:
        return self._devices(list(self._load_parts()))

    def generators(self) -> Devices:
        return self._devices(list(self._generator_parts()))

    def fixed_demand_kva(self, nodes: int) -> Complexes:
        demand = np.zeros(nodes, complex)
        for buses, power in self._fixed_parts():
            for bus, kva in zip(buses, power, strict=True):
                if bus in self._node_of:
                    demand[self._node_of[bus]] += kva
        return demand

    def _load_parts(self) -> Iterator[_Part]:
        for rows in self._supplied("load"):
            yield "load", rows, _scaled_kva(rows)
            varying = np.any([numbers(rows, name, 0) for name in _VOLTAGE_DEPENDENCE], axis=0)
            self._note("load", rows.index[varying], "voltage-dependent, taken as constant power")
        for rows in self._supplied("motor"):
            shaft_kw = 1000 * numbers(rows, "pn_mech_mw") * numbers(rows, "scaling")
            kw = shaft_kw * numbers(rows, "loading_percent") / numbers(rows, "efficiency_percent")
            yield "motor", rows, kw + 1j * np.abs(kw) * np.tan(np.arccos(numbers(rows, "cos_phi")))
        yield from self._unbalanced("asymmetric_load")
        for rows in self._supplied("storage"):
            rows = rows[_follows_series(rows)]
            yield "storage", rows, _scaled_kva(rows)
            self._note("storage", rows.index, "existing storage, taken as a load with its series")

    def _generator_parts(self) -> Iterator[_Part]:
        for rows in self._supplied("sgen"):
            yield "sgen", rows, _scaled_kva(rows)
        yield from self._unbalanced("asymmetric_sgen")
        for rows in self._supplied("gen"):
            rows = rows[~rows["slack"].to_numpy(dtype=bool)]
            said = "voltage control is not modelled; the power factor is held at its nominal value"
            self._note("gen", rows.index, said)
            if len(rows):
                power = -self._held["gen"][self._net["gen"].index.get_indexer(rows.index)]
                yield "gen", rows, np.where(_is_condenser(rows, power), 0, power)

    def _fixed_parts(self) -> Iterator[tuple[Any, Complexes]]:
        for rows in self._supplied("storage"):
            rows = rows[~_follows_series(rows)]
            yield rows["bus"], _scaled_kva(rows)
            said = "existing storage is not dispatched; it keeps its p_mw and q_mvar in every hour"
            self._note("storage", rows.index, said)
        for rows in self._supplied("ward"):
            yield rows["bus"], 1000 * (numbers(rows, "ps_mw") + 1j * numbers(rows, "qs_mvar"))
        if "gen" in self._held:
            rows, power = self._net["gen"], self._held["gen"]
            yield rows["bus"], np.where(_is_condenser(rows, power), power, 0)
        for table in ("shunt", "ward", "xward"):
            for rows in self._supplied(table):
                said = "its profile is not used; only loads, generators and storage follow a series"
                self._note(table, rows.index[_follows_series(rows)], said)
        for table in ("xward", "svc", "ssc", "dcline"):
            ends = ("from_bus", "to_bus") if table == "dcline" else ("bus",)
            for rows in self._supplied(table, ends):
                said = "voltage control is not modelled; the power at nominal load is held"
                self._note(table, rows.index, said)
                buses = np.concatenate([self._net[table][end] for end in ends])
                yield buses, self._held[table]

    def _unbalanced(self, table: str) -> Iterator[_Part]:
        for rows in self._supplied(table):
            power = [
                numbers(rows, f"p_{x}_mw") + 1j * numbers(rows, f"q_{x}_mvar") for x in _PHASES
            ]
            yield table, rows, 1000 * np.sum(power, axis=0) * numbers(rows, "scaling")
            self._note(table, rows.index, "unbalanced, taken as balanced with the same total power")

    def _supplied(self, table: str, ends: tuple[str, ...] = ("bus",)) -> Iterator[Any]:
        """The table's rows that are in service at a supplied bus, once, if there are any."""
        rows = self._net.get(table, ())
        if len(rows):
            fed = [[bus in self._node_of for bus in rows[end]] for end in ends]
            live = in_service(rows) & np.any(fed, axis=0)
            if live.any():
                yield rows if live.all() else rows[live]

    def _note(self, table: str, indices: Any, what: str) -> None:
        if len(indices):
            self.notices.append(f"{listed(table, indices)}: {what}")

    def _devices(self, parts: list[_Part]) -> Devices:
        return Devices(
            table=tuple(table for table, rows, _ in parts for _ in range(len(rows))),
            index=np.array([index for _, rows, _ in parts for index in rows.index], int),
            name=tuple(
                name or f"{table} {index}"
                for table, rows, _ in parts
                for index, name in zip(rows.index, texts(rows, "name"), strict=True)
            ),
            node=np.array([self._node_of[bus] for _, rows, _ in parts for bus in rows["bus"]], int),
            power_kva=np.concatenate([np.zeros(0, complex), *(power for _, _, power in parts)]),
            profile=tuple(name for _, rows, _ in parts for name in texts(rows, "profile")),
            reactive_profile=tuple(
                name for _, rows, _ in parts for name in texts(rows, "reactive_profile")
            ),
        )


def _scaled_kva(rows: Any) -> Complexes:
    mva: Complexes = numbers(rows, "p_mw") + 1j * numbers(rows, "q_mvar")
    return np.asarray(1000 * mva * numbers(rows, "scaling"))


def _is_condenser(rows: Any, power_kva: Complexes) -> Bools:
    """Without active power there is no power factor to hold, so the reactive power stays."""
    steady = np.array([name is None for name in texts(rows, "reactive_profile")], bool)
    return np.asarray(steady & (power_kva.real == 0))


def _follows_series(rows: Any) -> Bools:
    return np.array([name is not None for name in texts(rows, "profile")], bool)
