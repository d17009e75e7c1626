"""Small studies whose best plan is known by enumeration, on a power flow of this file's own.

A study has four or five buses, a peak of four hours and a light load for the rest of the day. All
figures are invented. The best plan is found with every limit a hair tighter, and a hair looser.
"""

import itertools

import numpy as np
import pandapower as pp
import pandas as pd

import gridstow

KV, OLD, NEW, NEW_KA, PER_KM = 10.0, 0.6 + 0.4j, 0.164 + 0.11j, 0.36, 80_000
PER_KVAR, PER_BANK, PER_KWH, PER_KVA = 20, 3000, 30, 40
PEAK = (np.arange(24) >= 17) & (np.arange(24) < 21)
HAIR = 3e-4  # pu, or five times that of a rating
CHAIN, TREE = [(0, 1), (1, 2), (2, 3)], [(0, 1), (1, 2), (1, 3), (3, 4)]
RING = [*CHAIN, (3, 0)]
AS_IS, REPLACED, DOUBLED, NEW_ALONE, OPEN = range(5)
ACTIONS = {"replace": REPLACED, "parallel": DOUBLED}


class Balanced:
    """Wires and fixed banks on a chain."""

    ends, mw, kvar, modules = CHAIN, (1.1, 1.9), 150, 10
    growth, switched, hours, price = 0.0, False, 0, 0.1
    lowest, highest, old_ka, light = 0.97, 1.05, 0.36, 0.3

    def __init__(self, seed):
        rng, self.n = np.random.default_rng(seed), int(np.max(self.ends))
        self.km = rng.uniform(0.4, 2.5, len(self.ends)).round(1)
        self.p = rng.uniform(*self.mw, self.n).round(2)

    def flow(self, wires, demand, kvar, lowest=None, ends=None, km=None):
        """For cases along the first axis: by how much the worst limit is violated, and the loss."""
        admittance, parts = np.zeros((self.n + 1,) * 2, complex), []
        old, new = (OLD, self.old_ka), (NEW, NEW_KA)
        lines = zip(ends or self.ends, self.km if km is None else km, wires, strict=True)
        for (a, b), length, wire in lines:
            for z, ka in [[old], [new], [old, new], [new], []][wire]:
                y = KV**2 / (z * length)
                admittance[np.ix_([a, b], [a, b])] += [[y, -y], [-y, y]]
                parts.append((a, b, y, ka * KV * 3**0.5))
        impedance = np.linalg.inv(admittance[1:, 1:])
        v = np.ones(np.broadcast(demand, kvar).shape, complex)
        for _ in range(25):
            v = 1 - np.conj((demand - 1e-3j * kvar * abs(v) ** 2) / v) @ impedance
        v = np.c_[np.ones(len(v)), v]
        loading = np.max([abs(y * (v[:, a] - v[:, b])) / rating for a, b, y, rating in parts], 0)
        low, high = (lowest or self.lowest) - abs(v).min(1), abs(v).max(1) - self.highest
        loss_kw = 1e3 * (v * np.conj(v @ admittance)).real.sum(1)
        return np.max([low, high, (loading - 1) / 5], 0), loss_kw

    @property
    def counts(self):
        return np.indices((self.modules + 1,) * self.n).reshape(self.n, -1).T

    def judged(self, wires, load):
        """By modules at each bus: the worst excess, and the cost of banks and losses."""
        shape, counts, worst = (self.modules + 1,) * self.n, self.counts, -np.inf
        cost = PER_KVAR * self.kvar * counts.sum(1) + PER_BANK * (counts > 0).sum(1)
        for level, share in ((1, 4 / 24), (self.light, 20 / 24)):
            demand = level * load * self.p * (1 + 0.4j)
            excess, loss_kw = self.flow(wires, demand, self.kvar * counts)
            untouched_kw = self.flow([AS_IS] * len(wires), demand, 0 * counts[:1])[1]
            cost = cost + self.price * self.hours * share * (loss_kw - untouched_kw)
            excess = excess.reshape(shape)
            for axis in range(self.n * self.switched):  # each bank may stay off
                excess = np.minimum(excess, excess.take([0], axis))
            worst = np.maximum(worst, excess)
        return worst, cost.reshape(shape)

    def net_benefits(self):
        """With tight and with loose limits. A period pays a rent on what stands in it."""
        choices, found = list(itertools.product(range(3), repeat=len(self.km))), []
        periods = [(1, 1 - 1 / 1.1), (1 + self.growth, 1 / 1.1)] if self.growth else [(1, 1)]
        judged = [[self.judged(wires, load) for wires in choices] for load, _ in periods]
        for slack in (-HAIR, HAIR):
            best = 0
            for (_, rent), plans in zip(periods, judged, strict=True):
                own = np.array(
                    [
                        np.where(excess <= slack, cost + PER_KM * self.km @ np.sign(wires), np.inf)
                        for wires, (excess, cost) in zip(choices, plans, strict=True)
                    ]
                )
                best = best + rent * own.reshape((3,) * len(self.km) + own.shape[1:])
                for axis in range(best.ndim):  # nothing is taken away
                    kept = np.minimum.accumulate(best, axis)
                    best = np.minimum(best, best.take([0], axis)) if axis < len(self.km) else kept
            found.append(-best.min() + 0.0)
        return found

    def net(self):
        net = pp.create_empty_network()
        pp.create_buses(net, self.n + 1, KV)
        pp.create_ext_grid(net, 0)
        ends = np.transpose(self.ends)
        pp.create_lines_from_parameters(net, *ends, self.km, OLD.real, OLD.imag, 0.0, self.old_ka)
        pp.create_loads(net, range(1, self.n + 1), self.p, 0.4 * self.p, profile="load")
        return net

    def tables(self):
        line = {"r_ohm_per_km": NEW.real, "x_ohm_per_km": NEW.imag, "max_i_ka": NEW_KA}
        banks = {"module_kvar": self.kvar, "max_kvar_per_site": self.kvar * self.modules}
        banks |= {"cost_per_kvar": PER_KVAR, "cost_per_site": PER_BANK, "switched": self.switched}
        limits = {"years": "all", "min_voltage_pu": self.lowest, "max_voltage_pu": self.highest}
        plugins = {
            "reinforcement": {"lines": [{"name": "new", "cost_per_km": PER_KM, **line}]},
            "grid_limits": limits,
            **({"capacitors": banks} if self.modules else {}),
            **({"loss": {"model": "ac"}} if self.hours else {}),
        }
        horizon = {"years": 2 if self.growth else 1, "build_years": "all", "segments": 1}
        prices = dict.fromkeys(["peak_price_per_kwh", "off_peak_price_per_kwh"], self.price)
        return {
            "profiles": {"timezone": "UTC"},
            "horizon": horizon | {"interest": 0.1, "load_growth": self.growth},
            "tariff": {"peak": "17:00-21:00", **prices},
            "solver": {"gap": 1e-4, "time_limit_s": 120},
            "plugins": plugins,
        }

    def frame(self):
        hours = pd.date_range("2021-01-01", periods=24, freq="h", tz="UTC")
        return pd.DataFrame({"load": np.where(PEAK, 1, self.light)}, hours)

    def study(self, folder, **plugins):
        tables = self.tables()
        tables["plugins"] |= plugins
        return gridstow.Study.from_pandapower(self.net(), self.frame(), **tables)


class Stages(Balanced):
    ends, mw, kvar, modules, growth = TREE, (0.7, 1.3), 300, 4, 0.25


class Switched(Balanced):
    mw, kvar, modules, switched, old_ka, highest = (0.9, 1.6), 400, 4, True, 0.23, 1.003


class Ring(Balanced):
    ends, mw, kvar, modules = RING, (2.2, 3.8), 300, 5


class Losses(Balanced):
    """Energy is dear, so that wires and banks pay for themselves."""

    ends, mw, kvar, modules = RING, (2.0, 4.0), 300, 4
    lowest, old_ka, hours, price = 0.85, 0.6, 8760, 0.4


class RadialLosses(Losses):
    ends, mw, price = CHAIN, (1.0, 2.0), 0.5


class Storage(Balanced):
    """Lossless batteries at `sites`, which must last the four hours."""

    mw, modules, sites, most, shares = (1.0, 1.7), 0, (3,), 10, 41

    def judged(self, wires, load):
        one = np.arange(self.most + 1), np.arange(self.most + 1), np.linspace(0, 1, self.shares)
        grids = np.meshgrid(*one * len(self.sites), indexing="ij")
        demand, cost, is_allowed = np.tile(load * self.p * (1 + 0.4j), (grids[0].size, 1)), 0, True
        for k, bus in enumerate(self.sites):
            kwh, kva, share = 400 * grids[3 * k], 200 * grids[3 * k + 1], grids[3 * k + 2]
            kw = share * np.minimum(kwh / 4, kva)
            demand[:, bus - 1] -= 1e-3 * (kw + 1j * np.sqrt(kva**2 - kw**2)).ravel()
            cost, is_allowed = (
                cost + PER_KWH * kwh + PER_KVA * kva,
                is_allowed & ((kwh > 0) == (kva > 0)),
            )
        excess = np.where(is_allowed, self.flow(wires, demand, 0)[0].reshape(cost.shape), np.inf)
        of_shares = tuple(range(2, cost.ndim, 3))
        return excess.min(of_shares), cost.min(of_shares)

    def tables(self):
        sizes = {"module_kwh": 400, "module_kva": 200, "life_years": 15}
        sizes |= {"max_kwh_per_site": 400 * self.most, "max_kva_per_site": 200 * self.most}
        whole = dict.fromkeys(
            ["charge_efficiency", "discharge_efficiency", "depth_of_discharge"], 1
        )
        prices = {"cost_per_kwh": PER_KWH, "cost_per_kva": PER_KVA}
        storage = {"candidates": list(self.sites), "cycle": "free", **sizes, **whole, **prices}
        return super().tables() | {"storage": storage}


class TwoSites(Storage):
    """One on each branch of a fork. The voltage decides, so each does best by itself."""

    ends, mw, sites, most, shares = [(0, 1), (1, 2), (1, 3)], (1.3, 2.1), (2, 3), 3, 13


class Outages(Balanced):
    """A chain with ties from the supply to its last two buses. Any line may be out."""

    mw, kvar, modules, old_ka, lowest, emergency = (1.0, 1.8), 300, 4, 0.3, 0.96, 0.95
    ties, tie_km = ((0, 2), (0, 3)), (3.2, 1.6)

    def judged(self, wires, load):
        worst, cost = super().judged(wires, load)
        kvar, km = self.kvar * self.counts, [*self.km, *self.tie_km]

        def excess(lines, ties):
            by_level = [
                self.flow([*lines, *ties], d, kvar, self.emergency, [*self.ends, *self.ties], km)[0]
                for d in np.outer([1, self.light], load * self.p * (1 + 0.4j))
            ]
            return np.max(by_level, axis=0).reshape(worst.shape)

        for k, wire in enumerate(wires):

            def with_line(state, k=k):
                return [*wires[:k], state, *wires[k + 1 :]]

            if wire == DOUBLED:  # the other circuit keeps the supply, and no tie is closed
                found = [excess(with_line(each), [OPEN, OPEN]) for each in (AS_IS, NEW_ALONE)]
                worst = np.max([worst, *found], axis=0)
            else:
                ways = [[OPEN, AS_IS], [AS_IS, OPEN]][: 1 if k == 2 else 2]
                found = [excess(with_line(OPEN), ties) for ties in ways]
                worst = np.maximum(worst, np.min(found, axis=0))
        return worst, cost

    def net(self):
        net, ends = super().net(), np.transpose(self.ties)
        given = self.tie_km, OLD.real, OLD.imag, 0.0, self.old_ka
        pp.create_lines_from_parameters(net, *ends, *given, in_service=False)
        return net

    def tables(self):
        tables = super().tables()
        outage = {"line": "all", "restore": "auto", "min_voltage_pu": self.emergency}
        tables["plugins"]["grid_limits"]["outages"] = [outage]
        return tables
