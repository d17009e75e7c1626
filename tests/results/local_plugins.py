"""Plugins that the command line's and the sweep's tests load with --plugin."""

import os
import signal
from pathlib import Path

import attrs
import pyomo.environ as pyo

from gridstow import Constraint, Evaluation, Evaluator, Gain, GainTerm, hookimpl, setting


@attrs.frozen(kw_only=True)
class Nudge(GainTerm):
    """Steers towards more energy."""

    name = "nudge"
    weight: float = 0.0
    then: str = "nothing"

    def build(self, block, model):
        if self.then == "raise":
            raise ZeroDivisionError("on purpose")
        if self.then == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if self.then == "ctrl-c":
            signal.raise_signal(signal.SIGINT)
        return Gain.steering(self.weight * sum(model.energy_kwh[n] for n in model.sites))


@attrs.frozen(kw_only=True)
class AtLeast(Constraint):
    name = "at_least"
    kwh: float

    def build(self, block, model):
        block.enough = pyo.Constraint(
            expr=sum(model.energy_kwh[n] for n in model.sites) >= self.kwh
        )


@attrs.frozen(kw_only=True)
class Band:
    up_to_kwh: float = setting(doc="Where the band ends.", unit="kWh")


@attrs.frozen(kw_only=True)
class Grant(Evaluator):
    """A grant for each kWh."""

    name = "grant"
    per_kwh: float = setting(1.0, doc="The [bold]rate[/bold].", unit="money/kWh")
    bands: tuple[Band, ...] = ()
    rate_file: Path | None = None
    log: str = ""

    def evaluate(self, study, plan, flow):
        _note(self)
        rate = float(self.rate_file.read_text()) if self.rate_file else self.per_kwh
        if rate < 0:
            raise ValueError("a negative grant")
        return Evaluation(gain_by_year=[rate * sum(site.energy_kwh for site in plan.sites)])


@attrs.frozen(kw_only=True)
class Digest(Evaluator):
    name = "digest"
    summarises = True
    log: str = ""

    def evaluate(self, study, plan, flow):
        _note(self)
        return Evaluation(figures={"steering": sum(plan.steering.values())})


def _note(plugin):
    if plugin.log:
        with open(plugin.log, "a") as file:
            print(plugin.name, file=file)


@hookimpl
def gridstow_gain_terms():
    return [Nudge]


@hookimpl
def gridstow_constraints():
    return [AtLeast]


@hookimpl
def gridstow_evaluators():
    return [Grant, Digest]
