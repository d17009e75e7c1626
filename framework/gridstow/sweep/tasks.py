"""What a worker does. A task brings all that it needs, as a worker may share no disk with us."""

import ctypes
import os
import pickle
import platform
import re
import socket
import tempfile
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import attrs

from gridstow.errors import GridstowError, InfeasibleError, InputError
from gridstow.extension.evaluation import Evaluation
from gridstow.extension.registry import Registry
from gridstow.fields import map_paths
from gridstow.loading.load import local_files
from gridstow.loading.plugin_set import plugin_files
from gridstow.output.result import Result
from gridstow.results.appraisal import appraise
from gridstow.results.context import input_files
from gridstow.results.outcome import Outcome, infeasible_result, result_of
from gridstow.solve.break_even import with_break_even
from gridstow.solve.optimise import optimise
from gridstow.study.study import Study
from gridstow.sweep.workers import Call

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h


@attrs.frozen
class File:
    name: str
    content: bytes

    @classmethod
    def of(cls, path: Path) -> "File":
        return cls(path.name, path.read_bytes())

    def put_under(self, folder: str) -> Path:
        path = Path(tempfile.mkdtemp(dir=folder), self.name)
        path.write_bytes(self.content)
        return path


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Parcel:
    """A study on its way to a worker."""

    study: bytes  # pickled apart, so that a missing plugin can be named before it is needed
    version: str
    installed: Mapping[str, str]  # by plugin name: the package that the worker must have
    local: tuple[File, ...]  # the files named by --plugin
    data: Mapping[Path, File]  # the files that plugins read

    @classmethod
    def of(cls, study: Study) -> "Parcel":
        return cls(
            study=pickle.dumps(study, pickle.HIGHEST_PROTOCOL),
            version=metadata.version("gridstow"),
            installed={
                study.plugins[label].name: package
                for label, package in study.packages.items()
                if re.fullmatch(r"\S+ \d\S*", package) and not package.endswith(".py")
            },
            local=tuple(map(File.of, local_files(study))),
            data={path: File.of(path) for path in plugin_files(study.plugins)},
        )


@attrs.frozen(eq=False)
class Task:
    """`function(study, *arguments)`, for a worker. A parcel among the arguments is opened."""

    function: Callable[..., Any]
    parcel: Parcel
    arguments: tuple[Any, ...] = ()

    def message(self) -> bytes:
        call = Call(perform, (self.function, self.parcel, pickle.dumps(self.arguments)))
        return pickle.dumps(call)


@attrs.frozen
class Failure:
    """An error as plain data: an exception may not survive the journey."""

    problems: tuple[str, ...]
    bad_input: bool = False
    trace: str = ""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        trace = "".join(traceback.format_exception(error))
        if isinstance(error, InputError):
            return cls(error.problems, True, trace)
        known = isinstance(error, GridstowError)
        return cls((str(error) if known else f"{type(error).__name__}: {error}",), False, trace)


def solve(study: Study) -> Outcome | Result:
    """A plan to appraise, or the result that says that there is none."""
    try:
        return with_break_even(study, optimise(study, None, None))
    except InfeasibleError as error:
        return Result.of(infeasible_result(study, str(error), error.is_proven))


def finish(
    study: Study, outcome: Outcome, known: Mapping[str, Evaluation]
) -> tuple[Result, dict[str, Evaluation]]:
    appraisal = appraise(study, outcome.plan, known)
    return Result.of(result_of(study, outcome, appraisal)), appraisal.evaluations


def brought_home(result: Result, study: Study) -> Result:
    """A worker's result with the client's paths."""
    context = result.context and attrs.evolve(result.context, input_files=input_files(study))
    return attrs.evolve(result, settings=study.settings, context=context)


def perform(task: Callable[..., Any], parcel: Parcel, arguments: bytes) -> bytes:
    """Run a task, and answer with its pickled value or `Failure`."""
    try:
        _reuse_freed_memory()
        with ExitStack() as stack:

            def opened(each: Any) -> Any:
                if not isinstance(each, Parcel):
                    return each
                stack.enter_context(_plugins_loaded(each))
                return stack.enter_context(_unpacked(each))

            study = opened(parcel)
            return pickle.dumps(task(study, *map(opened, pickle.loads(arguments))))
    except (Exception, SystemExit) as error:
        return pickle.dumps(Failure.of(error))


def _reuse_freed_memory() -> None:
    """Undo Dask's default, under which glibc fetches every large array anew from the kernel.

    That slows a run by half. The new limits are the highest that glibc would reach by itself.
    """
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536" and platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)


@contextmanager
def _plugins_loaded(parcel: Parcel) -> Iterator[None]:
    with tempfile.TemporaryDirectory(prefix="gridstow-") as folder:
        worker = f"the worker on {socket.gethostname()}"
        if (version := metadata.version("gridstow")) != parcel.version:
            raise GridstowError(f"{worker} has gridstow {version}; install {parcel.version} there")
        registry = Registry(file.put_under(folder) for file in parcel.local)
        offered = {(offer.plugin.name, offer.package) for offer in registry.offers}
        if missing := [pair for pair in parcel.installed.items() if pair not in offered]:
            plugins = " and ".join(f"the plugin {name} of {package}" for name, package in missing)
            broken = "".join(f"\n  Broken there: {each}" for each in registry.broken)
            raise GridstowError(f"{worker} lacks {plugins}; install that version there{broken}")
        yield


@contextmanager
def _unpacked(parcel: Parcel) -> Iterator[Study]:
    study = pickle.loads(parcel.study)
    with tempfile.TemporaryDirectory(prefix="gridstow-") as folder:
        here = {path: file.put_under(folder) for path, file in parcel.data.items()}
        plugins = map_paths(study.plugins, lambda path, _: here.get(path, path))
        yield attrs.evolve(study, plugins=plugins)
