"""The API reference says what the code offers, no more and no less."""

import functools
import inspect
import re
from operator import attrgetter
from types import SimpleNamespace

import pytest

import gridstow
from gridstow import testing
from gridstow.extension.base import KINDS
from gridstow.extension.calling import estimate
from gridstow.solve.formulation.build import build_model
from support import ROOT

PAGE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^### `(.*?)`\n(.*?)(?=^#|\Z)", PAGE, re.S | re.M))
# Reachable without an underscore, and left out of the promise on purpose.
NOT_PROMISED = {
    "AcState": {"mixed", "wire_voltage_pu"},
    "Gain": {"amount", "basis"},
    "Plan": {"earlier"},
    "Result": {"of", "context"},
    "Study": {"inputs", "reading", "source"},
}


def members(heading):
    """The names in the first column of a section's tables, each with its arguments."""
    cells = re.findall(r"^\| (`.*?) \|", SECTIONS[heading], re.M)
    return dict(re.findall(r"`(\w+)(\(.*?\))?`", " ".join(cells)))


@functools.cache
def live():
    study = testing.small_study()
    flow = gridstow.AcFlow(study.network)
    sites = [(2, study.technologies[0])]
    objects = {
        "gridstow": gridstow,
        "study": study,
        "flow": flow,
        "AcFlow": flow,
        "AcState": flow.solve(study.network.nominal_demand_kva()),
        "PlanningModel": build_model(study, estimate(study), flow.linear, sites).view,
    }
    return SimpleNamespace(**{name: getattr(gridstow, name) for name in gridstow.__all__} | objects)


def arguments(function):
    each = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in each if p.name != "self"]
    return str(inspect.Signature(bare))


def test_every_public_name_is_documented_and_no_other():
    classes = {heading for heading in SECTIONS if heading[0].isupper()}
    assert classes | set(members("gridstow")) == set(gridstow.__all__)
    assert set(members("gridstow.testing")) == set(testing.__all__)
    assert set(re.findall(r"^\| `(gridstow_\w+)`", PAGE, re.M)) == set(KINDS)


@pytest.mark.parametrize("heading", SECTIONS)
def test_a_section_is_in_step_with_the_code(heading):
    owner, documented = attrgetter(heading)(live()), members(heading)
    assert documented
    if constructor := documented.pop(heading, None):
        assert arguments(getattr(gridstow, heading)) == constructor
    is_plugin = isinstance(owner, type) and issubclass(owner, tuple(KINDS.values()))
    for name, said in documented.items():
        member = None if is_plugin and name == "name" else getattr(owner, name)
        assert (arguments(member) if inspect.isroutine(member) else "") == said, name
    if heading in gridstow.__all__:
        offered = {name for name in dir(owner) if not name.startswith("_")}
        known = {*documented, *re.findall(r"\w+", constructor or "")}
        assert offered - known == NOT_PROMISED.get(heading, set())


def test_its_example_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.S)[1], names)
    names["test_wear_never_pays"]()
