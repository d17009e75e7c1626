"""The notebook runs as it stands."""

import json
import sys

import nbformat
from nbclient import NotebookClient

import gridstow
from support import ROOT


def test_the_notebook_goes_from_a_net_to_a_plan_and_its_plots(tmp_path, monkeypatch):
    # A kernel of this very Python, whatever others the user has installed.
    kernel = tmp_path / "kernels" / "tested"
    kernel.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": argv, "display_name": "tested", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec))
    for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.read(ROOT / "examples" / "first-plan.ipynb", as_version=4)
    NotebookClient(notebook, kernel_name="tested", timeout=300).execute(cwd=str(tmp_path))
    nbformat.write(notebook, tmp_path / "run.ipynb")

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [output for output in outputs if output.get("name") == "stderr"]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("application/vnd.plotly.v1+json" in each for each in shown) >= 4
    (verdict,) = [each for each in shown if each.get("text/plain", "").startswith("<Result")]
    assert "<table" in verdict["text/html"]
    result = gridstow.load_result(tmp_path / "first-plan")
    assert result.status == "optimal"
    assert result.sites
