"""The commands and their options. Each imports what it needs late, so that --help is quick."""

import logging
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from gridstow.cli.startup import import_libraries
from gridstow.cli.terminal import complain, say
from gridstow.errors import GridstowError, InfeasibleError, InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
    epilog="Exit status: 0 done, 2 bad input, 3 infeasible, 1 anything else.",
)


class Kind(StrEnum):
    GAIN = "gain"
    CONSTRAINT = "constraint"
    ESTIMATOR = "estimator"
    EVALUATOR = "evaluator"
    OPTION = "option"


class Stamps(StrEnum):
    START = "start"
    END = "end"


def _repeated(flag: str, metavar: str, meaning: str) -> object:
    return Option(flag, metavar=metavar, help=f"{meaning} May be repeated.")


StudyFile = Annotated[Path, Argument(metavar="STUDY", help="A study file.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The output folder. Default: results, beside STUDY.")
]
Sets = Annotated[
    list[str] | None, _repeated("--set", "KEY=VALUE", "Override a key: solver.gap=0.005.")
]
Plugins = Annotated[
    list[Path] | None, _repeated("--plugin", "FILE.py", "Run a local file and offer its plugins.")
]
Readings = Annotated[
    list[str] | None,
    _repeated(
        "--set", "KEY=VALUE", "A key of [network] or [profiles]: slack_bus=1, date_order=dmy."
    ),
]
Timezone = Annotated[
    str | None, Option(metavar="TZ", help="The local clock, such as Europe/Berlin.")
]
StampsOption = Annotated[
    Stamps | None, Option(help="Whether a time stamp starts or ends its interval.")
]
WorkerCount = Annotated[
    int | None,
    Option(metavar="N", min=1, help="Worker processes on this machine. Default: one a core."),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Debug = Annotated[bool, Option("--debug", help="Show tracebacks.")]


def _version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        say(f"gridstow {metadata.version('gridstow')}")
        raise typer.Exit


@app.callback()
def _gridstow(
    context: typer.Context,
    debug: Debug = False,
    version: Annotated[
        bool, Option("--version", help="Show the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    """Where to put batteries in a distribution grid, how big, and what that is worth.

    To try it: gridstow example starter s && gridstow compare s/study.toml
    """
    context.obj = debug


@app.command()
def plan(
    context: typer.Context,
    study: StudyFile,
    out: Out = None,
    sets: Sets = None,
    plugin: Plugins = None,
    debug: Debug = False,
) -> None:
    """Find the best plan, and write its results and report."""
    with _guarded(context, debug):
        import_libraries()
        from gridstow.cli import running

        running.run(study, None, out, sets or [], plugin or [])


# Several sites may follow one --site.
@app.command(context_settings={"allow_extra_args": True})
def evaluate(
    context: typer.Context,
    study: StudyFile,
    site: Annotated[
        list[str] | None,
        _repeated(
            "--site",
            "BUS:KWH:KVA[:TECHNOLOGY][@YEAR]",
            "A site, or an addition to one: nameplate energy and the inverter's rating.",
        ),
    ] = None,
    plan_file: Annotated[
        Path | None,
        Option("--plan", metavar="FILE", help="A result.json, or a file with its lists."),
    ] = None,
    out: Out = None,
    sets: Sets = None,
    plugin: Plugins = None,
    debug: Debug = False,
) -> None:
    """Dispatch and value a plan of your own."""
    with _guarded(context, debug):
        import_libraries()
        from gridstow.cli import running

        running.run(study, [*(site or []), *context.args], out, sets or [], plugin or [], plan_file)


@app.command()
def need(
    context: typer.Context,
    study: StudyFile,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The output folder. Default: need, beside STUDY.")
    ] = None,
    sets: Sets = None,
    plan_file: Annotated[
        Path | None,
        Option("--plan", metavar="FILE", help="A plan whose wires and capacitors are built first."),
    ] = None,
    plugin: Plugins = None,
    debug: Debug = False,
) -> None:
    """Show where and when the network violates its limits.

    Nothing is optimised, and the study needs no storage, option or tariff.
    """
    with _guarded(context, debug):
        import_libraries()
        from gridstow.cli import comparing

        comparing.need(study, out, sets or [], plugin or [], plan_file)


@app.command()
def compare(
    context: typer.Context,
    study: StudyFile,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The output folder. Default: compare, beside STUDY."),
    ] = None,
    sets: Sets = None,
    plugin: Plugins = None,
    debug: Debug = False,
) -> None:
    """Value storage against the best plan without it.

    The study is planned without storage, with storage only, and with everything.
    """
    with _guarded(context, debug):
        from gridstow.cli import comparing

        comparing.run(study, out, sets or [], plugin or [])


@app.command()
def check(
    context: typer.Context,
    study: StudyFile,
    sets: Sets = None,
    plugin: Plugins = None,
    debug: Debug = False,
) -> None:
    """Read a study and list every problem, without solving."""
    with _guarded(context, debug):
        import_libraries()
        from gridstow.cli import running

        running.check(study, sets or [], plugin or [])


@app.command()
def sweep(
    context: typer.Context,
    studies: Annotated[list[Path], Argument(metavar="STUDY...", help="One or more study files.")],
    vary: Annotated[
        list[str] | None, _repeated("--vary", "KEY=V1,V2", "A key and the values to try.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The output folder. Default: sweep, beside the first STUDY."),
    ] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    sets: Sets = None,
    plugin: Plugins = None,
    debug: Debug = False,
) -> None:
    """Plan every combination of studies and settings, and rank them.

    The ranking is by net benefit. Run the same command again to resume.
    """
    with _guarded(context, debug):
        from gridstow.cli import sweeping

        sweeping.run(studies, vary or [], sets or [], plugin or [], out, workers, scheduler)


@app.command()
def decide(
    context: typer.Context,
    study: StudyFile,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The output folder. Default: decision, beside STUDY."),
    ] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    sets: Sets = None,
    plugin: Plugins = None,
    debug: Debug = False,
) -> None:
    """Find what to build in year 0, over the study's scenarios.

    Run the same command again to resume.
    """
    with _guarded(context, debug):
        from gridstow.cli import deciding

        deciding.run(study, sets or [], plugin or [], out, workers, scheduler)


@app.command()
def inspect(
    context: typer.Context,
    file: Annotated[Path, Argument(metavar="FILE", help="A network, or a file of time series.")],
    column: Annotated[
        str | None, Option(metavar="C", help="The series to show. Default: the first.")
    ] = None,
    timezone: Timezone = None,
    stamps: StampsOption = None,
    sets: Readings = None,
    as_json: Annotated[bool, Option("--json", help="Answer in JSON.")] = False,
    debug: Debug = False,
) -> None:
    """Show how a network or a time series is read."""
    with _guarded(context, debug):
        from gridstow.cli import inspecting, keys

        inspecting.show(file, column, keys.Keys.of(timezone, stamps, sets), as_json)


@app.command()
def init(
    context: typer.Context,
    network: Annotated[Path, Argument(metavar="NETWORK", help="Your network's file or folder.")],
    profiles: Annotated[
        Path | None, Argument(metavar="[PROFILES]", help="Your table of time series.")
    ] = None,
    out: Annotated[
        Path,
        Option(metavar="DIR", help="Where study.toml goes. Default: here.", show_default=False),
    ] = Path(),
    timezone: Timezone = None,
    stamps: StampsOption = None,
    sets: Readings = None,
    debug: Debug = False,
) -> None:
    """Write a commented study for your own files."""
    with _guarded(context, debug):
        from gridstow.cli import keys, starting

        starting.init(network, profiles, out, keys.Keys.of(timezone, stamps, sets))


@app.command()
def example(
    context: typer.Context,
    name: Annotated[str | None, Argument(metavar="[NAME]", help="A bundled study.")] = None,
    folder: Annotated[
        Path | None, Argument(metavar="[DIR]", help="Where to copy it. Default: NAME.")
    ] = None,
    debug: Debug = False,
) -> None:
    """List the bundled studies, or copy one with its data."""
    with _guarded(context, debug):
        from gridstow.cli import listing

        if name is None:
            listing.examples()
        else:
            listing.copy_example(name, folder or Path(name))


@app.command()
def plugins(
    context: typer.Context,
    name: Annotated[str | None, Argument(metavar="[NAME]", help="A plugin.")] = None,
    plugin: Plugins = None,
    debug: Debug = False,
) -> None:
    """List the installed plugins, or show one's settings."""
    with _guarded(context, debug):
        from gridstow.cli import listing

        if name is None:
            listing.plugins(plugin or [])
        else:
            listing.plugin(name, plugin or [])


@app.command("new-plugin")
def new_plugin(
    context: typer.Context,
    name: Annotated[str, Argument(metavar="NAME", help="As it will stand in [plugins.NAME].")],
    kind: Annotated[Kind, Option(help="The kind of plugin.")] = Kind.GAIN,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The package's folder. Default: NAME.")
    ] = None,
    debug: Debug = False,
) -> None:
    """Write an installable extension package with a passing test."""
    with _guarded(context, debug):
        from gridstow.cli import listing

        listing.new_plugin(name, kind.value, out or Path(name))


@contextmanager
def _guarded(context: typer.Context, debug: bool) -> Iterator[None]:
    """Turn whatever goes wrong into a message and an exit status."""
    debug = debug or bool(context.obj)
    logger, handler = logging.getLogger("gridstow"), logging.StreamHandler()
    if debug:
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if debug:
            traceback.print_exc()
        message, status = _explained(error)
        complain(message)
        raise typer.Exit(status) from None
    finally:
        if debug:
            logger.removeHandler(handler)
            logger.setLevel(logging.NOTSET)


def _explained(error: BaseException) -> tuple[str, int]:
    if isinstance(error, InputError):
        several = len(error.problems) > 1
        listed = "".join(f"\n- {problem}" for problem in error.problems)
        return (
            f"Error: {len(error.problems)} problems{listed}" if several else f"Error: {error}"
        ), 2
    if isinstance(error, InfeasibleError):
        return f"Infeasible: {error}", 3
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted.", 1
    if isinstance(error, GridstowError | OSError):
        return f"Error: {error}", 1
    if isinstance(error, MemoryError):
        return "Error: out of memory; use fewer candidates or segments, or a larger machine", 1
    fault = f"{type(error).__name__}: {error}"
    return f"Error: an unexpected {fault}\nRun again with --debug to see where.", 1
