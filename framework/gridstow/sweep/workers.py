"""Who runs the tasks. This module has the plain kind: processes on this machine, without Dask."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, InvalidStateError
from contextlib import contextmanager, suppress
from typing import Any, Protocol

import attrs

from gridstow.errors import GridstowError

# Runs are independent, so a core is better spent on another run than on a second thread.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkerLostError(GridstowError):
    """A worker died with a task in hand."""


class Workers(Protocol):
    """Each worker has at most one task of ours, so that its death costs no other."""

    def idle(self) -> int:
        """How many could take a task now. Called often; raises if there will never be any."""

    def submit(self, message: bytes) -> Future[bytes]:
        """Have an idle worker unpickle a `Call`, which runs it."""

    def close(self) -> None: ...


@attrs.frozen
class Call:
    """Runs when it is unpickled, so that a scheduler passes it on without importing Gridstow."""

    function: Callable[..., bytes]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Callable[..., bytes], tuple[Any, ...]]:
        return self.function, self.arguments


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_background(work: Callable[[], bytes]) -> Future[bytes]:
    """On a thread that never holds up the exit."""
    future: Future[bytes] = Future()

    def run() -> None:
        try:
            settle(future, work())
        except BaseException as error:
            settle(future, error)

    threading.Thread(target=run, daemon=True).start()
    return future


def settle(future: Future[bytes], answer: bytes | BaseException) -> None:
    """Whichever answer comes first stands."""
    with suppress(InvalidStateError):
        if isinstance(answer, BaseException):
            future.set_exception(answer)
        else:
            future.set_result(answer)


class Processes:
    """Worker processes. One that dies is replaced when it is next needed."""

    def __init__(self, count: int) -> None:
        self._workers = [_Process() for _ in range(count)]

    def idle(self) -> int:
        return sum(not worker.busy for worker in self._workers)

    def submit(self, message: bytes) -> Future[bytes]:
        place = next(at for at, worker in enumerate(self._workers) if not worker.busy)
        if not self._workers[place].process.is_alive():
            self._workers[place] = _Process()
        return self._workers[place].submit(message)

    def close(self) -> None:
        for worker in self._workers:
            worker.process.kill()
        for worker in self._workers:
            worker.process.join()


class _Process:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.busy = False
        self._pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,))
        with _environment(ONE_THREAD):
            self.process.start()
        far_end.close()

    def submit(self, message: bytes) -> Future[bytes]:
        self.busy = True
        return in_background(lambda: self._ask(message))

    def _ask(self, message: bytes) -> bytes:
        try:
            self._pipe.send_bytes(message)
            return self._pipe.recv_bytes()
        except (EOFError, OSError):
            self.process.kill()
            self.process.join()
            raise WorkerLostError(f"its worker died, with status {self.process.exitcode}") from None
        finally:
            self.busy = False


def _serve(pipe: Any) -> None:
    # Ctrl-C is for the client, which ends its workers; they also end if it is killed.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    # Loaded while the client reads the first study.
    import pandapower  # noqa: F401

    import gridstow.sweep.tasks  # noqa: F401

    with suppress(EOFError, BrokenPipeError):
        while True:
            pipe.send_bytes(pickle.loads(pipe.recv_bytes()))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def _environment(defaults: dict[str, str]) -> Iterator[None]:
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
