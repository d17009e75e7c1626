"""Seeded synthetic radial networks, with loads, lines and profiles like the 69-node feeder's."""

from pathlib import Path

import numpy as np
import pandapower as pp

LOAD_PROFILES = ["rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6", "mv_comm"]


def radial_network(buses, seed=0, feeder_buses=(12, 28), cables=False):
    """An 11 kV net of feeders that branch at random. A larger net has more of them, not longer.

    With `cables`, the lines have charging and hang behind one transformer.
    """
    random = np.random.default_rng(seed)
    net = pp.create_empty_network()
    pp.create_buses(net, buses, vn_kv=11.0)
    parents, size = [], []
    while len(parents) < buses - 1:
        first, length = len(parents) + 1, int(random.integers(*feeder_buses))
        for bus in range(first, min(first + length, buses)):
            branches_off = bus > first + 2 and random.random() < 0.25
            parents.append(
                0 if bus == first else random.integers(first, bus - 1) if branches_off else bus - 1
            )
            size.append(length)
    count = buses - 1
    # Longer feeders get shorter lines and lighter loads, so that voltages stay near the same.
    shrink = np.minimum(17 / np.array(size), 1.0)
    length_km = random.uniform(0.5, 1.5, count) * shrink
    ends = np.arange(1, buses)
    pp.create_lines_from_parameters(net, parents, ends, length_km, 0.85, 0.65, 250.0 * cables, 0.27)
    load_mw = random.uniform(0.02, 0.11, count) * shrink**0.5
    pp.create_loads(net, ends, p_mw=load_mw, q_mvar=load_mw * random.uniform(0.5, 0.85, count))
    net.load["profile"] = random.choice(LOAD_PROFILES, count)
    sunny = random.random(count) < 0.5
    pp.create_sgens(net, ends[sunny], p_mw=0.4 * load_mw[sunny])
    net.sgen["profile"] = random.choice(["solar_a", "solar_b"], sunny.sum())
    if cables:
        grid = pp.create_bus(net, vn_kv=110.0)
        rating_mva = 2.5 * load_mw.sum()
        pp.create_transformer_from_parameters(net, grid, 0, rating_mva, 110, 11, 0.4, 10, 0, 0)
    pp.create_ext_grid(net, net.bus.index[-1] if cables else 0)
    return net


def write_network(folder, buses, **options):
    path = Path(folder, f"radial-{buses}.json")
    pp.to_json(radial_network(buses, **options), path)
    return path
