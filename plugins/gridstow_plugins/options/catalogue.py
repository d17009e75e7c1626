"""The types of line and transformer that may be built."""

import math
import re
from typing import Any, ClassVar

import attrs

from gridstow import InputError, NewLine, NewTrafo, Study, setting

_SAME_VOLTAGE = 0.12  # rated voltages lie within this share of the nominal ones


@attrs.frozen(kw_only=True)
class Type:
    """Its electrical data are its own settings, and where one is left out, those of `std_type`."""

    table: ClassVar[str]
    needed: ClassVar[tuple[str, ...]]
    optional: ClassVar[tuple[str, ...]]

    name: str = setting(doc="The type's name in the results.")
    std_type: str | None = setting(None, doc="A pandapower standard type, for electrical data.")
    life_years: int | None = setting(
        None,
        doc="Years until it is replaced. By default it lasts to the end of the horizon.",
        unit="years",
        minimum=1,
    )
    candidates: tuple[int | str, ...] | None = setting(
        None, doc="The indices that it may reinforce. By default, all that it fits."
    )

    def data(self, study: Study) -> dict[str, Any]:
        own = {k: v for k in (*self.needed, *self.optional) if (v := getattr(self, k)) is not None}
        data = self._standard(study) | own
        if missing := [key for key in self.needed if key not in data]:
            raise InputError(*(f"{key} is missing; add it, or name a std_type" for key in missing))
        return data

    def misfit(self, data: dict[str, Any], from_kv: float, to_kv: float) -> str | None:
        """Why it does not fit a branch of these voltages, if it does not."""
        raise NotImplementedError

    def change(self, data: dict[str, Any], index: Any, parallel: bool) -> NewLine | NewTrafo:
        kind = NewLine if self.table == "line" else NewTrafo
        values = {k: float(v) for k, v in data.items() if k in attrs.fields_dict(kind)}
        return kind(index=index, parallel=parallel, **values)

    def price(self, length_km: float) -> float:
        raise NotImplementedError

    def _standard(self, study: Study) -> dict[str, Any]:
        if self.std_type is None:
            return {}
        import difflib

        from pandapower.std_types import basic_std_types

        known = basic = basic_std_types()[self.table]
        if study.network.is_balanced:
            known = known | study.network.net.std_types.get(self.table, {})
        if self.std_type not in known:
            (near,) = difflib.get_close_matches(self.std_type, known, 1, 0)
            raise InputError(f'std_type is "{self.std_type}", which is not known; try "{near}"')
        stated = known[self.std_type]
        data = {key: value for key, value in stated.items() if not _is_blank(value)}
        # SimBench leaves the class blank, even on the types that it shares with pandapower.
        if self.table == "line" and "voltage_rating" in stated.keys() - data.keys():
            rating = basic.get(self.std_type, {}).get("voltage_rating")
            if rating := rating or _likely_class(study, self.std_type):
                data["voltage_rating"] = rating
        return data


@attrs.frozen(kw_only=True)
class LineType(Type):
    """A conductor or a cable."""

    table = "line"
    needed = ("r_ohm_per_km", "x_ohm_per_km", "max_i_ka")
    optional = ("c_nf_per_km", "voltage_kv")

    cost_per_km: float = setting(doc="Built, in place or beside.", unit="money/km", minimum=0)
    r_ohm_per_km: float | None = setting(None, doc="Resistance.", unit="Ω/km", above=0)
    x_ohm_per_km: float | None = setting(None, doc="Reactance.", unit="Ω/km", minimum=0)
    max_i_ka: float | None = setting(None, doc="Rated current.", unit="kA", above=0)
    c_nf_per_km: float | None = setting(None, doc="Capacitance.", unit="nF/km", minimum=0)
    voltage_kv: float | None = setting(
        None, doc="The nominal voltage of the lines that it is for.", unit="kV", above=0
    )

    def __attrs_post_init__(self) -> None:
        if self.max_i_ka is not None and self.max_i_ka > 10:
            raise InputError(
                f"max_i_ka is {self.max_i_ka:g}; it is in kA, so did you mean "
                f"{self.max_i_ka / 1000:g}?"
            )

    def misfit(self, data: dict[str, Any], from_kv: float, to_kv: float) -> str | None:
        if "voltage_kv" in data:
            fits, rated = _is_near(data["voltage_kv"], from_kv), f"{data['voltage_kv']:g} kV"
        else:
            # A standard type states its class of voltage, and often its voltage in its name.
            rated = str(data.get("voltage_rating", _voltage_class(from_kv)))
            fits = rated[0].upper() == _voltage_class(from_kv)[0]
            if named := re.search(r"([\d.]+) kV$", self.std_type or ""):
                fits, rated = fits and from_kv <= 1.12 * float(named[1]), named[0]
        return None if fits else f"it is at {from_kv:g} kV, and the type is for {rated}"

    def price(self, length_km: float) -> float:
        return self.cost_per_km * length_km


@attrs.frozen(kw_only=True)
class TransformerType(Type):
    """It takes over the rated voltages, vector group and taps of the one that it reinforces."""

    table = "trafo"
    needed = ("sn_mva", "vk_percent", "vkr_percent")
    optional = ("pfe_kw", "i0_percent", "vn_hv_kv", "vn_lv_kv")

    cost: float = setting(doc="Built, in place or beside.", unit="money", minimum=0)
    sn_mva: float | None = setting(None, doc="Rated power.", unit="MVA", above=0)
    vk_percent: float | None = setting(None, doc="Short-circuit voltage.", unit="%", above=0)
    vkr_percent: float | None = setting(None, doc="Its real part.", unit="%", minimum=0)
    pfe_kw: float | None = setting(None, doc="Iron losses.", unit="kW", minimum=0)
    i0_percent: float | None = setting(None, doc="No-load current.", unit="%", minimum=0)
    vn_hv_kv: float | None = setting(None, doc="The high voltage it is for.", unit="kV", above=0)
    vn_lv_kv: float | None = setting(None, doc="The low voltage it is for.", unit="kV", above=0)

    def data(self, study: Study) -> dict[str, Any]:
        data = super().data(study)
        if data["vkr_percent"] > data["vk_percent"]:
            raise InputError("vkr_percent is more than vk_percent, of which it is a part; lower it")
        return data

    def misfit(self, data: dict[str, Any], from_kv: float, to_kv: float) -> str | None:
        low, high = sorted((from_kv, to_kv))
        rated = data.get("vn_hv_kv", high), data.get("vn_lv_kv", low)
        if _is_near(rated[0], high) and _is_near(rated[1], low):
            return None
        return f"it is {high:g}/{low:g} kV, and the type is for {rated[0]:g}/{rated[1]:g} kV"

    def price(self, length_km: float) -> float:
        return self.cost


def _voltage_class(kv: float) -> str:
    return "LV" if kv <= 1 else "MV" if kv < 60 else "HV"


def _likely_class(study: Study, std_type: str) -> str | None:
    """By the voltage that ends its name, else by the network's lines of that type."""
    if named := re.search(r"(\d+(?:\.\d+)?) ?kV$| (\d+\.\d)$", std_type):
        return _voltage_class(float(named[1] or named[2]))
    net = study.network.net
    buses = net.line["from_bus"][net.line["std_type"] == std_type]
    classes = {_voltage_class(kv) for kv in net.bus["vn_kv"][buses]}
    return classes.pop() if len(classes) == 1 else None


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _is_near(rated_kv: float, nominal_kv: float) -> bool:
    return abs(rated_kv / nominal_kv - 1) <= _SAME_VOLTAGE
