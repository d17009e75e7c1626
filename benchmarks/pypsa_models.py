"""The PyPSA side of `versus_pypsa.py`, which runs this in PyPSA's environment. Powers are in MW."""

import logging
import time

import numpy as np
import pandas as pd
import pypsa

from measure import answer

# PyPSA's own tolerance is 1 MW, more than this network loses in all.
LOSSES = {"mode": "secants", "atol": 2e-4, "rtol": 0.1}


def arbitrage(request):
    """Each day's profit from a given battery: a bus for each day, so that each is cyclic."""
    kind, prices = request["storage"], pd.DataFrame(request["price_per_kwh"]).T * 1000
    days = prices.columns = [f"day {day}" for day in prices.columns]
    n = pypsa.Network(snapshots=range(24))
    n.add("Bus", days)
    n.add("Generator", days, bus=days, p_nom=1e3, p_min_pu=-1, marginal_cost=prices)
    n.add(
        "StorageUnit",
        days,
        suffix=" battery",
        bus=days,
        p_nom=request["power_kva"] / 1000,
        max_hours=kind["depth_of_discharge"] * request["energy_kwh"] / request["power_kva"],
        efficiency_store=kind["charge_efficiency"],
        efficiency_dispatch=kind["discharge_efficiency"],
        cyclic_state_of_charge=True,
    )
    n.optimize(solver_name="highs", log_to_console=False, include_objective_constant=False)
    return {"profit_by_day": (-(n.generators_t.p * prices).sum())[days].tolist()}


def grid(request):
    demand_mw = pd.DataFrame(request["demand_kw"]) / 1000
    lines = pd.DataFrame(request["lines"])
    n = pypsa.Network(snapshots=demand_mw.index)
    n.snapshot_weightings["objective"] = request["discounted_days"]
    n.add("Bus", demand_mw.columns, v_nom=request["voltage_kv"])
    n.add("Line", [f"line {k}" for k in lines.index], **lines.to_dict("list"))
    n.add("Load", demand_mw.columns, bus=demand_mw.columns, p_set=demand_mw)
    price = pd.Series(request["price_per_kwh"]) * 1000
    n.add("Generator", "grid", bus=request["slack"], p_nom=1e3, p_min_pu=-1, marginal_cost=price)
    return n


def add_sites(n, request):
    """A store of usable energy and two links at each candidate, held to the daily cycle."""
    kind, buses = request["storage"], pd.Index(request["candidates"])
    cells, depth = buses + " cells", kind["depth_of_discharge"]
    is_peak = np.array(request["is_peak"])
    turns = is_peak != np.roll(is_peak, -1)

    def for_each(names, by_slot):
        return pd.DataFrame(dict.fromkeys(names, np.array(by_slot, float)), n.snapshots)

    n.add("Bus", cells)
    n.add(
        "Store",
        cells,
        bus=cells,
        e_nom_extendable=True,
        e_nom_mod=depth * kind["module_kwh"] / 1000,
        e_nom_max=depth * kind["max_kwh_per_site"] / 1000,
        capital_cost=1000 * request["present_cost_per_kwh"] / depth,
        # Full when the peak starts and empty when it ends, which also parts the typical days.
        e_min_pu=for_each(cells, turns & ~is_peak),
        e_max_pu=for_each(cells, ~(turns & is_peak)),
        e_cyclic=True,
        marginal_cost_storage=-1000 * request["resilience_per_stored_kwh_h"],
    )
    rating = {"p_nom_extendable": True, "p_nom_max": kind["max_kva_per_site"] / 1000}
    n.add(
        "Link",
        buses + " in",
        bus0=buses,
        bus1=cells,
        efficiency=kind["charge_efficiency"],
        p_max_pu=for_each(buses + " in", ~is_peak),
        p_nom_mod=kind["module_kva"] / 1000,
        capital_cost=1000 * request["present_cost_per_kva"],
        **rating,
    )
    n.add(
        "Link",
        buses + " out",
        bus0=cells,
        bus1=buses,
        efficiency=kind["discharge_efficiency"],
        # A link is rated at its input, and an inverter at the grid side.
        p_max_pu=for_each(buses + " out", is_peak / kind["discharge_efficiency"]),
        **rating,
    )
    return buses


def expansion(request):
    start = time.perf_counter()
    n = grid(request)
    buses = add_sites(n, request)
    model = n.optimize.create_model(
        transmission_losses=request["losses"] and LOSSES, include_objective_constant=False
    )
    rating = model["Link-p_nom"]
    inward, outward = (
        rating.sel(name=list(buses + end)).assign_coords(name=list(buses))
        for end in (" in", " out")
    )
    model.add_constraints(inward == outward, name="one-inverter")
    built = time.perf_counter()
    # The objective holds the cost of all load, so a relative gap would mean little.
    options = {"mip_rel_gap": 0, "mip_abs_gap": request["money_gap"], "threads": 1}
    options |= {"time_limit": float(request["limit_s"]), "output_flag": False}
    _, condition = model.solve("highs", io_api="direct", **options | request.get("highs", {}))
    timed = {"build_seconds": built - start, "seconds": time.perf_counter() - built}
    if model.solver_model.getInfo().primal_solution_status != 2:  # HiGHS's code for feasible
        return timed | {"status": f"no plan ({condition})"}
    usable_mwh, rating_mw = model["Store-e_nom"].solution.to_pandas(), rating.solution.to_pandas()
    depth = request["storage"]["depth_of_discharge"]
    sites = [
        (int(bus), round(1000 * usable_mwh[f"{bus} cells"] / depth), round(1000 * kva))
        for bus, kva in zip(buses, rating_mw[buses + " in"], strict=True)
    ]
    if not request["losses"]:
        price = n.generators_t.marginal_cost["grid"] * n.snapshot_weightings["objective"]
        timed["objective"] = price @ n.loads_t.p_set.sum(axis=1) - model.objective.value
    return timed | {"status": condition, "sites": [site for site in sites if site[2]]}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    models = {"arbitrage": arbitrage, "expansion": expansion}
    answer(lambda request, _: models[request["model"]](request))
