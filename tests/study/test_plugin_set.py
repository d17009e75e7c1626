"""Choosing a study's plugins: in the file, from a local file, and from Python."""

from pathlib import Path

import attrs
import pytest

import gridstow
from gridstow import Gain, GainTerm, InputError, PluginError, load_study
from gridstow.extension.registry import Registry

STORED = "format-1.toml"
LOCAL = """\
from pathlib import Path
from gridstow import Gain, GainTerm, hookimpl
Path(__file__).with_name("ran").touch()

class Local(GainTerm):
    name = "local"
    def build(self, block, model):
        return Gain.yearly(2 * sum(model.power_kva[n] for n in model.sites))

@hookimpl
def gridstow_gain_terms():
    return [Local]
"""


@attrs.frozen(kw_only=True)
class Grant(GainTerm):
    name = "grant"

    per_kwh: float = 1.0
    rates: Path | None = None

    def build(self, block, model):
        return Gain.present_value(self.per_kwh * sum(model.energy_kwh[n] for n in model.sites))


def extended(folder, text, **options):
    (folder / "child.toml").write_text(f'extends = "{STORED}"\n{text}\n')
    return load_study(folder / "child.toml", **options)


def terms(study):
    return gridstow.evaluate(study, [(3, 100, 100)]).terms


def test_a_study_switches_its_base_s_plugins_off_and_on(folder):
    study = extended(folder, "plugins.loss.enabled = false\nplugins.peak_shaving.enabled = true")
    assert list(terms(study)) == ["arbitrage", "outages", "peak_shaving"]
    assert study.plugins["peak_shaving"].weight_per_kw == 1100


def test_a_slip_in_a_name_never_leaves_a_plugin_on_in_silence(folder):
    with pytest.raises(InputError, match="no such plugin; did you mean 'outages'"):
        extended(folder, "plugins.outage.enabled = false")
    study = extended(folder, "[plugins.tides]\nenabled = false\nrange_m = 3")
    assert "plugins.tides is switched off, and its plugin is not installed." in study.notices


def test_switching_off_a_name_that_runs_under_a_label_is_refused(folder):
    with pytest.raises(InputError, match=r"runs as outages; switch off plugins\.outages"):
        extended(folder, "plugins.resilience.enabled = false")


def test_labelled_instances_have_their_own_settings_and_terms(folder):
    text = '[plugins.grant]\nper_kwh = 2\n[plugins.city]\nuse = "grant"\nper_kwh = 5'
    study = extended(folder, text, plugins=[Grant])
    found = terms(study)
    assert (found["grant"], found["city"]) == pytest.approx((200, 500))
    assert study.settings["plugins"]["city"] == {"use": "grant", "per_kwh": 5, "rates": None}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("plugins.loss = true", "write [plugins.loss] on a line of its own"),
        ('plugins.loss.enabled = "no"', "it must be true or false"),
        ('plugins.x.use = "los"', "did you mean 'loss'"),
        ("[plugins.sample_mean]\n[plugins.typical_days]", "keep one"),
        ('plugins.sample_mean.use = "loss"', "the default estimator's label; use another"),
        ("[plugins.wear]\nmax_cycles_per_year = 9", "plugins.wear.max_cycles_per_year is 9"),
    ],
)
def test_a_bad_plugin_set_is_refused(folder, text, said):
    with pytest.raises(InputError) as caught:
        extended(folder, text)
    (problem,) = caught.value.problems
    assert said in problem


def test_a_path_setting_is_relative_to_its_file_and_hashed(folder):
    extended(folder, 'plugins.grant.rates = "lines.csv"', plugins=[Grant])
    (folder.parent / "top.toml").write_text('extends = "study/child.toml"')
    study = load_study(folder.parent / "top.toml", plugins=[Grant])
    assert study.plugins["grant"].rates == folder / "lines.csv"
    assert "study/lines.csv" in study.inputs


def test_a_local_file_runs_only_when_the_caller_names_it(folder, monkeypatch):
    monkeypatch.chdir(folder)
    (folder / "local.py").write_text(LOCAL)
    for text in ("[plugins.local]", 'plugins.local.use = "local.py"'):
        with pytest.raises(InputError, match="no plugin named local"):
            extended(folder, text)
    assert not (folder / "ran").exists()
    study = extended(folder, "[plugins.local]", plugins=[folder / "local.py"])
    assert terms(study)["local"] == pytest.approx(2 * 100 * 1.8)
    assert "local.py" in study.inputs


def test_a_local_file_that_clashes_is_told_to_go(folder):
    (folder / "local.py").write_text(LOCAL.replace('"local"', '"loss"'))
    with pytest.raises(
        InputError, match=r"local\.py \(Local\); rename one, or leave out its --plugin"
    ):
        load_study(folder / STORED, plugins=[folder / "local.py"])


def test_a_bad_local_file_is_named_with_its_line(folder):
    with pytest.raises(InputError, match=r"gone\.py: there is no such \.py file"):
        Registry([folder / "gone.py"])
    (folder / "bad.py").write_text("\n\nimport no_such_module\n")
    with pytest.raises(PluginError, match=r"bad\.py, line 3, with ModuleNotFoundError"):
        Registry([folder / "bad.py"])


def test_objects_are_added_replaced_and_removed_in_a_copy(folder):
    base = load_study(folder / STORED)
    study = base.with_plugins(Grant(), city=Grant(per_kwh=5), loss=None, outages=None)
    found = terms(study.with_plugins(Grant(per_kwh=3)))
    assert list(found) == ["arbitrage", "grant", "city"]
    assert (found["grant"], found["city"]) == pytest.approx((300, 500))
    assert "loss" in base.plugins


def test_an_estimator_object_takes_the_place_of_the_study_s(folder):
    base, days = load_study(folder / STORED), Registry().find("typical_days").plugin(days=2)
    for study in (base.with_plugins(days), base.with_plugins(days, sample_mean=None)):
        assert {"sample_mean", "typical_days"} & set(study.plugins) == {"typical_days"}
    assert "sample_mean" in study.with_plugins(typical_days=None).plugins


def test_slips_with_objects_are_refused(folder):
    study = load_study(folder / STORED)
    with pytest.raises(PluginError, match="pass an instance"):
        study.with_plugins(Grant)
    with pytest.raises(InputError, match="grant is given twice"):
        study.with_plugins(Grant(per_kwh=1), Grant(per_kwh=2))
    with pytest.raises(InputError, match="no plugin los to remove; did you mean 'loss'"):
        study.with_plugins(los=None)
    with pytest.raises(PluginError, match=r"study\.with_plugins"):
        load_study(folder / STORED, plugins=[Grant()])
