import re

import pytest

import gridstow
from gridstow.examples import titles
from results.made import PLUGINS, contents


def test_plugins_lists_each_with_its_package(run):
    assert re.search(r"\narbitrage +gain +gridstow \d", run("plugins").stdout)
    assert "did you mean 'arbitrage'" in run("plugins", "arbitage", status=2).stderr


def test_a_plugins_settings_are_shown_with_the_nested_ones(run):
    said = run("plugins", "grant", "--plugin", PLUGINS).stdout
    assert (
        "per_kwh  (a number; unit: money/kWh; default: 1.0)\n      The [bold]rate[/bold]." in said
    )
    assert "bands[].up_to_kwh  (a number; unit: kWh; required)\n      Where the band ends." in said


def test_broken_packages_and_clashes_are_listed(run, tmp_path, monkeypatch):
    about = tmp_path / "rusty-1.0.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: rusty\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text("[gridstow]\nrusty = not_there\n")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "twin.py").write_text(PLUGINS.read_text().replace('"nudge"', '"loss"'))
    said = run("plugins", "--plugin", "twin.py").stdout
    assert "rusty 1.0: importing not_there failed" in said
    assert "the plugin name loss is claimed by" in said


@pytest.mark.parametrize("name", titles())
def test_an_example_is_copied_with_all_it_needs(run, tmp_path, name):
    assert name in run("example").stdout
    run("example", name, "s")
    assert gridstow.load_study(tmp_path / "s" / "study.toml").name == titles()[name]
    credits = (tmp_path / "s" / "CREDITS.md").read_text()
    data = [path.name for path in (tmp_path / "s").iterdir() if path.suffix not in (".toml", ".md")]
    assert data
    assert [file for file in data if file not in credits] == []


def test_example_never_overwrites_a_changed_file(run, tmp_path):
    run("example", "das69", "s")
    (tmp_path / "s" / "das69.json").unlink()
    run("example", "das69", "s")
    assert (tmp_path / "s" / "das69.json").exists()
    (tmp_path / "s" / "study.toml").write_text("mine")
    before = contents(tmp_path)
    assert "differs" in run("example", "das69", "s", status=2).stderr
    assert "did you mean 'das69'" in run("example", "das96", "t", status=2).stderr
    assert contents(tmp_path) == before


def test_new_plugin_writes_a_package(run, tmp_path):
    said = run("new-plugin", "quiet_hours", "--kind", "constraint", "--out", "p").stdout
    assert "README.md" in said
    assert any("(Constraint)" in path.read_text() for path in (tmp_path / "p").rglob("*.py"))
