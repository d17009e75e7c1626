import pytest
from typer.testing import CliRunner

from gridstow.cli.app import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0):
        ran = CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)
        assert ran.exit_code == status, ran.output
        assert "--debug" in arguments or "Traceback" not in ran.output
        return ran

    return invoke
