"""Small pandapower nets, for the ready-made studies and the strategies."""

import copy
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

_KV = 10.0


def small_net(
    lines: Sequence[tuple[int, int, complex]],
    loads_kva: Sequence[complex],
    generators_kw: Sequence[tuple[int, float]],
    *,
    charging_nf: float = 0.0,
    tap: int | None = None,
) -> Any:
    """A 10 kV net fed at bus 0, with a load at each of the buses 1, 2, ….

    A line is (from, to, ohms). With a `tap`, bus 0 is fed through a transformer from a last bus.
    """
    import pandapower as pp

    net, count = copy.deepcopy(_empty_net()), len(loads_kva)
    pp.create_buses(net, count + 1, vn_kv=_KV)
    starts, ends, ohms = (np.array(column) for column in zip(*lines, strict=True))
    pp.create_lines_from_parameters(net, starts, ends, 1.0, ohms.real, ohms.imag, charging_nf, 0.2)
    load_mva = np.array(loads_kva, complex) / 1000
    pp.create_loads(net, np.arange(1, count + 1), p_mw=load_mva.real, q_mvar=load_mva.imag)
    net.load["profile"] = "load"
    for bus, power_kw in generators_kw:
        pp.create_sgen(net, bus, p_mw=power_kw / 1000, name=f"generator {bus}")
    net.sgen["profile"] = "generation"
    slack = 0 if tap is None else pp.create_bus(net, vn_kv=30.0)
    pp.create_ext_grid(net, slack)
    if tap is not None:
        pp.create_transformer_from_parameters(
            net, slack, 0, sn_mva=4.0, vn_hv_kv=30.0, vn_lv_kv=_KV, vkr_percent=0.8, vk_percent=6.0,
            pfe_kw=3.0, i0_percent=0.2, shift_degree=150.0, tap_side="hv", tap_neutral=0,
            tap_min=-2, tap_max=2, tap_step_percent=1.25, tap_pos=tap, tap_changer_type="Ratio",
        )  # fmt: skip
    return net


@functools.cache
def _empty_net() -> Any:
    """Copying it is far faster than making another."""
    import pandapower as pp

    return pp.create_empty_network()
