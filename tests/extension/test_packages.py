"""Extension packages, found through real entry points: those that work and those that do not."""

import functools
import re
from pathlib import Path

import pytest

import gridstow
import support
from gridstow import InputError, PluginError
from gridstow.extension.registry import Registry

CAPACITY_PAYMENT = (Path(__file__).parent / "capacity_payment.py").read_text()
GOOD = """\
import attrs
import pyomo.environ as pyo
from gridstow import Gain, GainTerm, hookimpl

@attrs.frozen(kw_only=True)
class Bonus(GainTerm):
    name = "bonus"
    price: float = 100.0

    def build(self, block, model):
        return Gain.yearly(self.price * model.power_kva[0])

@hookimpl
def gridstow_gain_terms():
    return [Bonus]
"""
RETURN = "return Gain.yearly(self.price * model.power_kva[0])"

net = functools.cache(lambda: support.feeder([100, 100]))


def study(plugins=None, **tables):
    return support.study(net(), plugins=plugins or {"bonus": {}}, **tables)


def building(*lines):
    return GOOD.replace(RETURN, "\n        ".join(lines))


def test_the_capacity_payment_works_from_another_package(install):
    install("acme-capacity", "acme_capacity", CAPACITY_PAYMENT)
    horizon = {"years": 2, "interest": 0.25}
    result = gridstow.plan(study({"capacity_payment": {"price_per_kw_year": 80}}, horizon=horizon))
    # 200 kWh last 4 h at 50 kW, which one inverter carries: 80 × 50 × (1 + 0.8) at each bus.
    assert result.solver["method"] == "decomposition"
    assert [(s.bus, s.energy_kwh, s.power_kva) for s in result.sites] == [
        (1, 200, 100),
        (2, 200, 100),
    ]
    assert result.terms == {"capacity_payment": pytest.approx(2 * 7200, rel=1e-6)}
    assert result.objective == pytest.approx(2 * (7200 - 2000 - 500), rel=1e-6)
    assert result.versions["acme-capacity"] == "1.2"


@support.needs_shared
def test_that_extension_is_the_one_in_the_contract():
    printed = re.search(r"```python\n(.*?)```", (support.SHARED / "interface.md").read_text(), re.S)
    assert printed[1] == CAPACITY_PAYMENT


def test_installing_switches_nothing_on(install):
    install("acme", "acme", GOOD)
    assert list(study({"arbitrage": {}}).plugins) == ["arbitrage", "sample_mean"]


BROKEN = {
    "misspelt hook": ("gridstow_gain_terms", "gridstow_gain_term", "mean 'gridstow_gain_terms'"),
    "misspelt prefix": (
        "gridstow_gain_terms",
        "gridstore_gain_terms",
        "mean 'gridstow_gain_terms'",
    ),
    "unmarked hook": ("@hookimpl\n", "", "put @gridstow.hookimpl above it"),
    "no hook": ("@hookimpl\ndef gridstow_", "def ", "def gridstow_gain_terms(): return [Bonus]"),
    "hook with argument": ("terms()", "terms(study)", "takes no arguments; remove them"),
    "import error": ("import attrs", "import atrs", "line 1, with ModuleNotFoundError: No module"),
    "syntax error": ("class Bonus(", "class Bonus((", "SyntaxError"),
    "exit on import": ("import attrs", "raise SystemExit(3)", "SystemExit: 3; fix that"),
    "hook crashes": ("[Bonus]", "[Bonsu]", "line 15, with NameError"),
    "hook exits": ("return [Bonus]", "raise SystemExit", "SystemExit"),
    "no list": ("[Bonus]", "Bonus", "return a list of classes"),
    "no answer": ("return [Bonus]", "[Bonus]", "returned None; return a list of classes"),
    "an instance": ("[Bonus]", "[Bonus()]", "offer the class itself"),
    "no base class": ("Bonus(GainTerm)", "Bonus", "not a subclass of GainTerm; derive it"),
    "wrong hook": ("gain_terms", "constraints", "return it from gridstow_gain_terms"),
    "no name": ('name = "bonus"', "", 'add name = "…"'),
    "name as setting": ("name =", "name: str =", "with no annotation"),
    "reserved setting": ("price:", "enabled:", "enabled, which is reserved; rename it"),
    "misspelt method": ("def build", "def biuld", "(bonus) lacks build; define that method"),
    "not attrs": ("@attrs.frozen(kw_only=True)", "", "put @attrs.frozen(kw_only=True) above"),
    "unknown type": ("price: float", 'price: "Money"', "import it at the module's top"),
    "no type": ("price: float", 'price: "a price"', "in a setting's type"),
}


@pytest.mark.parametrize(("old", "new", "fix"), BROKEN.values(), ids=BROKEN)
def test_a_broken_package_is_named_with_its_fix(install, old, new, fix):
    assert old in GOOD
    install("acme-bonus", "acme", GOOD.replace(old, new))
    with pytest.raises(InputError) as caught:
        study()
    (problem,) = caught.value.problems
    assert "plugins.bonus" in problem
    assert "acme-bonus 1.2: " in problem
    assert fix in problem


def test_broken_packages_that_are_not_used_stop_nothing(install):
    for number, (old, new, _) in enumerate(BROKEN.values()):
        install(f"broken-{number}", f"broken_{number}", GOOD.replace(old, new))
    install("gone", "gone")
    install("odd", "odd", "class Odd:\n def __dir__(self): 1 / 0\nodd = Odd()", entry="odd:odd")
    install("acme", "acme", GOOD)
    assert len(Registry().broken) == len(BROKEN) + 2
    assert gridstow.plan(study()).terms == {"bonus": pytest.approx(100 * 200)}


def test_two_plugins_with_one_name_stop_only_a_study_that_names_it(install):
    install("acme", "acme", GOOD)
    install("zenith", "zenith", GOOD)
    with pytest.raises(InputError, match="rename one, or uninstall its package") as caught:
        study()
    assert all(word in str(caught.value) for word in ("bonus", "acme 1.2", "zenith 1.2"))
    assert "loss" in study({"loss": {}}).plugins


OUTSIDE = "outside its own block; add variables and rows to `block` only"
FAULTS = {
    "bare expression": (["return model.power_kva[0]"], "return Gain.yearly(…)"),
    "nothing returned": (["pass"], "build returned None; return Gain.yearly(…)"),
    "whole variable": (["return Gain.yearly(model.power_kva)"], "one finite number or Pyomo"),
    "too few years": (["return Gain.by_year([0, 0])"], "give one for each of 1 years"),
    "crash": (["return 1 / 0"], "build failed at acme.py, line 11, with ZeroDivisionError"),
    "exit": (["raise SystemExit"], "build failed at acme.py, line 11, with SystemExit"),
    "not zero": (
        ["return Gain.yearly(700 + model.power_kva[0])"],
        "700 without storage, and must be zero; subtract",
    ),
    "not zero through a variable": (
        ["block.x = pyo.Var(bounds=(0, 9))", "return Gain.yearly(block.x)"],
        "9 without storage, and must be zero; subtract",
    ),
    "unbounded": (
        ["block.x = pyo.Var(within=pyo.NonNegativeReals)", "return Gain.yearly(block.x)"],
        "unbounded; give each of its variables a bound",
    ),
    "not finite": (["return Gain.yearly(float('nan') * model.power_kva[0])"], "not finite"),
    "fixes a variable": (["model.is_open[0].fix(1)", RETURN], OUTSIDE),
    "bounds the operation": (["model.active_kw[0, 3].setub(0)", RETURN], OUTSIDE),
    "adds to the model": (["block.model().x = pyo.Var()", RETURN], OUTSIDE),
    "adds to the view": (["model.x = pyo.Var()", RETURN], OUTSIDE),
    "changes another plugin": (
        ["block.parent_component()['arbitrage'].x = pyo.Var()", RETURN],
        OUTSIDE,
    ),
    "changes the prices": (["model.price_per_kwh[0] = 9", RETURN], "read-only"),
    "changes the days": (["model.typical.values[0] = 9", RETURN], "read-only"),
    "own objective": (["block.goal = pyo.Objective(expr=1)", RETURN], "and return the gain"),
}


@pytest.mark.parametrize(("lines", "fix"), FAULTS.values(), ids=FAULTS)
def test_a_faulty_gain_is_named_with_its_fix(install, lines, fix):
    install("acme-bonus", "acme", building(*lines))
    with pytest.raises(PluginError, match=re.escape(fix)) as caught:
        gridstow.plan(study({"arbitrage": {}, "extra": {"use": "bonus"}}))
    assert str(caught.value).startswith("plugin bonus (as extra) of acme-bonus 1.2: ")


def test_a_crash_on_reading_the_settings_is_named(install):
    crashing = "    def __attrs_post_init__(self):\n        {}['rate']\n\n    def build"
    install("acme-bonus", "acme", GOOD.replace("    def build", crashing))
    with pytest.raises(PluginError, match=r"bonus of acme-bonus 1.2: .* line 11, with KeyError"):
        study()


def test_a_non_convex_gain_goes_to_direct_with_the_reason(install):
    install("acme-bonus", "acme", building("return Gain.yearly(model.power_kva[0] ** 2)"))
    result = gridstow.plan(study())
    assert result.solver["method"] == "direct"
    assert result.objective == pytest.approx(200**2 - 5 * 200 - 10 * 100, rel=1e-5)
    (notice,) = [each for each in result.notices if "`direct`" in each]
    assert "plugin bonus of acme-bonus 1.2" in notice
    assert "bends the wrong way" in notice
    with pytest.raises(InputError, match=r"acme-bonus 1\.2.*or make the plugin convex"):
        gridstow.plan(study(solver={"method": "decomposition"}))


@pytest.mark.parametrize(
    ("base", "method", "fix"),
    [
        ("Constraint", "build", "add rows to `block`, and return None"),
        ("Estimator", "estimate", "return a TypicalDays"),
        ("Evaluator", "evaluate", "return an Evaluation"),
    ],
)
def test_a_wrong_return_type_is_named_for_every_kind(install, base, method, fix):
    code = building("return {}").replace("GainTerm", base).replace("gain_term", base.lower())
    install("acme-bonus", "acme", code.replace("build(self, block, model)", f"{method}(self, *_)"))
    try:
        said = gridstow.plan(study()).failures["bonus"]
    except PluginError as error:
        said = str(error)
    assert said == f"plugin bonus of acme-bonus 1.2: {method} returned a value of type dict; {fix}"
