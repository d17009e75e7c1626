import functools
import pickle
import shutil
from pathlib import Path

import pandapower as pp
import pytest


@pytest.fixture
def folder(tmp_path):
    """A copy of the stored study, with its data."""
    return Path(shutil.copytree(Path(__file__).parent / "stored", tmp_path / "study"))


@pytest.fixture(autouse=True)
def _quick_empty_net(monkeypatch):
    """Making an empty net is most of the time that these tests would take."""
    monkeypatch.setattr(pp, "create_empty_network", lambda **keys: pickle.loads(_pickled(**keys)))


@functools.cache
def _pickled(make=pp.create_empty_network, **keys):
    return pickle.dumps(make(**keys))
