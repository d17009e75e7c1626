"""Every name, argument, command and setting of each release is still offered."""

import importlib
import json
from pathlib import Path

import pytest

from released import surface

RELEASED = {
    release: json.loads((Path(__file__).parent / folder / "surface.json").read_text())
    for release, folder in {"0.1.0": "stored", "0.2.0": "stored_0_2_0"}.items()
}


def of_each_release(part):
    return [(release, key) for release, offered in RELEASED.items() for key in offered[part]]


@pytest.fixture(scope="module")
def objects():
    return surface.live()


def assert_takes_the_same_calls(old, new, name):
    """New parameters need a default, and may not move a positional one."""
    old, new = ({each.split()[0]: each.split(" ", 2)[1:] for each in side} for side in (old, new))
    positional = [key for key, (kind, *_) in old.items() if kind.startswith("POSITIONAL")]
    assert list(new)[: len(positional)] == positional, name
    for key, was in old.items():
        assert new.get(key, [])[: len(was)] == was, f"{name}: {key}"
    for key in new.keys() - old.keys():
        assert len(new[key]) == 2 or new[key][0].startswith("VAR"), f"{name}: {key} is required"


@pytest.mark.parametrize(("release", "module"), of_each_release("names"))
def test_the_names_are_exported(release, module):
    assert set(RELEASED[release]["names"][module]) <= set(importlib.import_module(module).__all__)


@pytest.mark.parametrize(("release", "heading"), of_each_release("members"))
def test_the_members_are_there_and_take_the_same_calls(objects, release, heading):
    for name, old in RELEASED[release]["members"][heading].items():
        new = surface.member(objects, heading, name)
        assert ("parameters" in old) == ("parameters" in new), name
        assert_takes_the_same_calls(old.get("parameters", ()), new.get("parameters", ()), name)
        assert set(old.get("bases", ())) <= set(new.get("bases", ())), name
        assert "axes" not in old or old["axes"] == new.get("axes"), name


@pytest.mark.parametrize("release", RELEASED)
def test_the_commands_take_the_same_arguments(release):
    offered = surface.commands()
    for command, old in RELEASED[release]["commands"].items():
        new = offered[command]
        for name, was in old.items():
            assert new[name]["is_flag"] == was["is_flag"], f"{command} {name}"
            assert new[name]["many"] >= was["many"], f"{command} {name}"
        required = [{name for name in side if side[name]["required"]} for side in (old, new)]
        assert required[1] <= required[0], command


@pytest.mark.parametrize("release", RELEASED)
def test_the_built_in_plugins_keep_their_settings_and_defaults(release):
    offered = surface.plugin_settings()
    for plugin, old in RELEASED[release]["plugins"].items():
        required = {key for key, default in old.items() if default == surface.REQUIRED}
        new = offered[plugin]
        assert set(old) <= set(new), plugin
        assert all(new[key] == old[key] for key in old.keys() - required), plugin
        assert {key for key in new if new[key] == surface.REQUIRED} <= required, plugin
