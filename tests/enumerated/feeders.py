"""Three-phase studies whose best plan is known by enumeration in OpenDSS."""

import itertools

import numpy as np
import tomli_w

import gridstow
from enumerated.families import HAIR, NEW, NEW_KA, PER_BANK, PER_KM, PER_KVAR, Balanced
from feeders import opendss

HEAD = """Clear
New Circuit.small basekv=10 pu=1 bus1=b0 r1=0 x1=0.001 r0=0 x0=0.001
New Linecode.old nphases=3 units=km normamps=360 cmatrix=[0 | 0 0 | 0 0 0]
~ rmatrix=[0.70 | 0.10 0.72 | 0.09 0.10 0.70] xmatrix=[0.70 | 0.31 0.69 | 0.26 0.29 0.70]
"""
MUTUAL = np.mean([0.10 + 0.31j, 0.09 + 0.26j, 0.10 + 0.29j])
REGULATOR = """New Transformer.boost phases=3 buses=[b1 r1] kvs=[10 10] kvas=[20000 20000] xhl=0.05
~ %loadloss=0.01 numtaps=8 maxtap=1.025 mintap=0.975
New RegControl.boost transformer=boost winding=2 vreg=120 band=2 ptratio=48.1125
"""


class Unbalanced(Balanced):
    """A chain with unequal loads on its phases, and coupled conductors."""

    mw, kvar, modules, regulated = (0.9, 1.5), 300, 3, False

    def __init__(self, seed):
        super().__init__(seed)
        self.by_phase = np.random.default_rng([seed, 1]).dirichlet([40] * 3, self.n)

    def script(self):
        lines = [HEAD, REGULATOR * self.regulated]
        for k, ((a, b), km) in enumerate(zip(self.ends, self.km, strict=True)):
            start = "r1" if self.regulated and a == 1 else f"b{a}"
            lines.append(f"New Line.l{k} bus1={start} bus2=b{b} linecode=old length={km} units=km")
        for (bus, phase), share in np.ndenumerate(self.by_phase):
            kw = round(1000 * self.p[bus] * share)
            lines.append(
                f"New Load.d{bus}{phase} phases=1 bus1=b{bus + 1}.{phase + 1} kv=5.7735 kw={kw} "
                f"kvar={0.4 * kw} vminpu=0.7 vmaxpu=1.3"
            )
        return "\n".join([*lines, "Set VoltageBases=[10]", "CalcVoltageBases", ""])

    def study(self, folder, **plugins):
        (folder / "small.dss").write_text(self.script())
        self.frame().to_csv(folder / "profiles.csv", index_label="time")
        tables = self.tables()
        tables["plugins"] |= plugins
        tables["plugins"]["capacitors"]["candidates"] = ["b1", "b2", "b3"]
        tables["profiles"]["file"] = "profiles.csv"
        tables |= {"format": 1, "network": {"file": "small.dss", "load_profile": "load"}}
        (folder / "study.toml").write_text(tomli_w.dumps(tables))
        self.folder = folder
        return gridstow.load_study(folder / "study.toml")

    def net_benefits(self):
        """Of the study that was last written. The cheapest plans are tried first."""
        counts = self.counts
        banks = PER_KVAR * self.kvar * counts.sum(1) + PER_BANK * (counts > 0).sum(1)
        plans = [
            (PER_KM * self.km @ np.sign(wires) + cost, wires, each.tolist())
            for wires in itertools.product(range(3), repeat=len(self.km))
            for each, cost in zip(counts, banks, strict=True)
        ]
        loose = -np.inf
        with opendss(self.folder / "small.dss") as dss:
            for cost, wires, modules in sorted(plans):
                excess = self._excess(dss, wires, modules)
                loose = max(loose, -cost) if excess <= HAIR else loose
                if excess <= -HAIR:
                    return [-cost + 0.0, loose + 0.0]
        return [-np.inf, loose]

    def _excess(self, dss, wires, modules):
        zero = NEW + 3 * MUTUAL  # a new line keeps the old one's coupling
        new = f"r1={NEW.real} x1={NEW.imag} r0={zero.real} x0={zero.imag}"
        commands = [self.script(), "Set maxiterations=200 maxcontroliter=200 tolerance=1e-9"]
        commands.append("solve")  # the taps start each hour where the snapshot leaves them
        dss.Text.Commands("\n".join(commands))
        circuit, commands = dss.ActiveCircuit, []
        taps = [f"edit RegControl.boost tapnum={each.TapNumber}" for each in circuit.RegControls]
        for k, ((a, b), km, wire) in enumerate(zip(self.ends, self.km, wires, strict=True)):
            start = "r1" if self.regulated and a == 1 else f"b{a}"
            commands += [f"disable Line.l{k}"] * (wire == 1)
            commands += [
                f"New Line.n{k} bus1={start} bus2=b{b} {new} c1=0 c0=0 length={km} units=km "
                f"normamps={1000 * NEW_KA}"
            ] * (wire > 0)
        for bus, count in enumerate(modules, start=1):
            commands += [f"New Capacitor.c{bus} bus1=b{bus} kv=10 kvar={count * self.kvar}"] * (
                count > 0
            )
        dss.Text.Commands("\n".join(commands))
        found = []
        for level in (1, self.light):
            dss.Text.Commands("\n".join([*taps, f"solve loadmult={level}"]))
            voltage = np.array(circuit.AllBusVmagPu)[3:]
            found += [self.lowest - voltage.min(), voltage.max() - self.highest]
            for line in circuit.Lines:
                amperes = max(circuit.ActiveCktElement.CurrentsMagAng[::2])
                found.append((amperes / line.NormAmps - 1) / 5)
        return max(found)


class Regulator(Unbalanced):
    """One with few taps, behind the first line."""

    mw, regulated = (1.1, 1.8), True
