"""Running today's code on a release's files, and finding what it no longer gives."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from gridstow.cli.app import app


def read(path):
    return json.loads(Path(path).read_text("utf-8"))


def lost(old, new, same=lambda old, new: old == new, place=""):
    """The places where `new` lacks or changes something of `old`. It may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        missing = [f"{place}.{key} is missing" for key in old if key not in new]
        inner = (lost(old[key], new[key], same, f"{place}.{key}") for key in old if key in new)
        return missing + [each for found in inner for each in found]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        inner = (lost(each, new[at], same, f"{place}[{at}]") for at, each in enumerate(old))
        return [each for found in inner for each in found]
    return [] if same(old, new) else [f"{place} was {old!r} and is {new!r}"]


def near(old, new):
    return new == (pytest.approx(old, rel=1e-4, abs=1e-3) if isinstance(old, float) else old)


def run(command):
    ran = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert ran.exit_code == 0, ran.output
