import pytest

from extension.installing import site_folder


@pytest.fixture
def install(tmp_path):
    with site_folder(tmp_path / "site") as install:
        yield install
