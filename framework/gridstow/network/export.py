"""The user's network with a plan in it."""

import copy
from collections.abc import Iterable
from typing import Any

from gridstow.network.devices import in_service, numbers
from gridstow.network.messages import quietly
from gridstow.network.model import Network


def with_storage(network: Network, sites: Iterable[Any]) -> str:
    """pandapower JSON with an idle storage element for each site.

    A site has `bus`, `technology`, `energy_kwh` (nameplate) and `power_kva`.
    """
    import pandapower

    with quietly():
        net = copy.deepcopy(network.net)
        for site in sites:
            pandapower.create_storage(
                net,
                bus=int(site.bus),
                name=f"planned {site.technology} at bus {site.bus}",
                type=site.technology,
                p_mw=0.0,
                q_mvar=0.0,
                max_e_mwh=site.energy_kwh / 1000,
                sn_mva=site.power_kva / 1000,
            )
        if (numbers(net.line, "x_ohm_per_km")[in_service(net.line)] == 0).any():
            # runpp starts from a DC flow, which divides by each reactance.
            net["user_pf_options"] = {"init": "flat", **net.get("user_pf_options", {})}
        return str(pandapower.to_json(net))
