"""The public surface as plain data. Run with a release's docs/api.md, it prints that release's."""

import inspect
import json
import re
import sys
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace

import attrs
import pandas as pd
import typer

import gridstow
from gridstow import testing
from gridstow.cli.app import app
from gridstow.extension.registry import Registry
from gridstow.fields import settings_of, unstructure

REQUIRED = str(unstructure(attrs.NOTHING))
PLUGIN_KINDS = ("GainTerm", "Constraint", "Estimator", "Evaluator", "Option")
MADE_WITH_KEYWORDS = ("TypicalDays", "Evaluation", "Measure")  # no row shows their constructor


def live():
    """An object for each heading of the API reference."""
    seen = {}

    class Onlooker(gridstow.Constraint):
        name = "onlooker"

        def build(self, block, model):
            seen["PlanningModel"] = model

        def report(self, block, model, plan):
            seen["Plan"] = plan

    hours = pd.date_range("2021-01-01", periods=24, freq="h", tz="UTC")
    day = pd.DataFrame({"load": 0.5, "generation": 0.0}, index=hours)
    study = testing.small_study("radial", day).with_plugins(Onlooker())
    flow = gridstow.AcFlow(study.network)
    seen["Result"] = gridstow.evaluate(study, [(2, 100, 50)])
    seen["AcState"] = flow.solve(study.demand.net_kva(study.record.values))
    bank = gridstow.NewCapacitor(2, 100)
    seen["Measure"] = gridstow.Measure(kind="bank", place={"bus": 2}, effect=bank, price=1)
    seen |= {"gridstow": gridstow, "Study": study, "study": study, "AcFlow": flow, "flow": flow}
    return SimpleNamespace(**{name: getattr(gridstow, name) for name in gridstow.__all__} | seen)


def parameters(function):
    """Each is "name kind", then its default if it has one."""
    return [
        f"{each.name} {each.kind.name}" + (f" {each.default!r}" * (each.default is not each.empty))
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]


def member(objects, heading, name):
    """A function's parameters, an error's bases, or else what kind of value it is."""
    found = getattr(gridstow if name == heading else attrgetter(heading)(objects), name)
    if isinstance(found, type) and issubclass(found, Exception):
        return {"bases": [base.__name__ for base in found.__mro__]}
    if inspect.isroutine(found) or name == heading:
        return {"parameters": parameters(found)}
    return {"axes": found.ndim} if type(found).__name__ == "ndarray" else {}


def commands():
    """Each command's arguments in order, and its options with what they take."""
    root = typer.main.get_command(app)
    return {
        name: {
            flag if each.param_type_name == "option" else f"argument {place}": {
                "required": each.required,
                "many": each.multiple or each.nargs != 1,
                "is_flag": getattr(each, "is_flag", False),
            }
            for place, each in enumerate(command.params, start=1)
            for flag in each.opts
        }
        for name, command in {"gridstow": root, **root.commands}.items()
    }


def plugin_settings():
    """Each built-in plugin's settings with their defaults, as text."""
    return {
        offer.plugin.name: {f.name: str(unstructure(f.default)) for f in settings_of(offer.plugin)}
        for offer in Registry().offers
        if offer.package.startswith("gridstow ")
    }


def surface(page):
    objects, members = live(), {}
    for heading, text in re.findall(r"^### `(.*?)`\n(.*?)(?=^#|\Z)", page, re.S | re.M):
        names = re.findall(r"`(\w+)[(`]", " ".join(re.findall(r"^\| (`.*?) \|", text, re.M)))
        if heading in MADE_WITH_KEYWORDS:
            names.append(heading)
        members[heading] = {
            name: member(objects, heading, name)
            for name in names
            if not (heading in PLUGIN_KINDS and name == "name")
        }
    return {
        "names": {"gridstow": gridstow.__all__, "gridstow.testing": testing.__all__},
        "members": members,
        "commands": commands(),
        "plugins": plugin_settings(),
    }


if __name__ == "__main__":
    print(json.dumps(surface(Path(sys.argv[1]).read_text("utf-8")), indent=1))
