"""Installing a package as pip would leave it, on a temporary path."""

import importlib
import sys
import tomllib
from contextlib import contextmanager

import pytest


@contextmanager
def site_folder(folder):
    """Yields `install(package, module, code)`. Everything is gone again afterwards."""
    folder.mkdir(exist_ok=True)
    modules = []

    def install(package, module, code=None, *, entry=None, source=None):
        info = folder / f"{package.replace('-', '_')}-1.2.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2\n")
        # Every package uses one entry name, which pluggy's own loader would not survive.
        (info / "entry_points.txt").write_text(f"[gridstow]\nplugins = {entry or module}\n")
        if code is not None:
            (folder / f"{module}.py").write_text(code, encoding="utf-8")
        modules.append(module)
        patch.syspath_prepend(source or folder)
        importlib.invalidate_caches()

    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setattr(sys, "dont_write_bytecode", True)
        try:
            yield install
        finally:
            for name in [name for name in sys.modules if name.partition(".")[0] in modules]:
                del sys.modules[name]


def install_project(install, folder):
    """Install the project in `folder` by what its pyproject.toml says."""
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    (module,) = project["entry-points"]["gridstow"].values()
    install(project["name"], module, source=folder / "src")
