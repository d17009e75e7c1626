"""The example extension, found by its entry point. `.ci/extensions` runs its own tests."""

import re

import gridstow
from extension.installing import install_project, site_folder
from support import EXAMPLES, ROOT


def test_the_settings_in_its_readme_change_the_bundled_study(tmp_path):
    project = ROOT / "examples" / "extension"
    settings = re.search(r"```toml\n(.*?)```", (project / "README.md").read_text("utf-8"), re.S)[1]
    path = tmp_path / "study.toml"
    path.write_text(f"extends = '{EXAMPLES / 'das69.toml'}'\n{settings}")
    smaller = {"storage.candidates": [29, 64, 65], "horizon.segments": 1, "horizon.years": 3}
    off = {f"plugins.{name}.enabled": False for name in ("ac_check", "upgrade_deferral")}
    with site_folder(tmp_path / "site") as install:
        install_project(install, project)
        result = gridstow.plan(
            gridstow.load_study(path, smaller | off | {"storage.cost_per_kwh": 9})
        )
    assert (result.status, result.solver["method"]) == ("optimal", "decomposition")
    assert result.terms["frequency_reserve"] > 0
    sizes = {site.bus: site.energy_kwh for site in result.sites}
    assert sizes.pop(29) == 100
    assert list(sizes.values()) == [1000]
    assert result.gains["emissions"] > 0
    assert "Emissions" in result.frames()
