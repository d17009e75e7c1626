"""The command line. Nothing else in the package prints."""


def main() -> None:
    from gridstow.cli.app import app

    app(prog_name="gridstow")
