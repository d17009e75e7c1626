"""The clock, Ctrl-C and the progress of a search."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import attrs

_PAUSE_S = 0.25


@attrs.frozen(kw_only=True)
class Progress:
    """Where a run stands."""

    phase: str
    objective: float | None  # of the best plan so far
    bound: float | None
    gap: float | None
    seconds: float
    dispatches: int


def relative_gap(objective: float, bound: float) -> float:
    """A difference under one unit of money counts as closed."""
    return 0.0 if bound - objective < 1 else (bound - objective) / max(abs(objective), 1)


class OutOfTimeError(Exception):
    """The time ran out in a step that has nothing to show before its end."""


class Watch:
    """Keeps the time limit, turns Ctrl-C into an orderly stop, and passes on progress."""

    def __init__(self, limit_s: float, listener: Callable[[Progress], None] | None = None) -> None:
        self.interrupted = False
        self.dispatches = 0
        self.failed_dispatches = 0  # those that ended in no checked answer, with time left
        self.solver_errors: list[str] = []
        self.objective, self.bound = -math.inf, math.inf
        self._limit_s, self._kept_s = limit_s, 0.0
        self._listener, self._must_finish, self._told_s = listener, False, -math.inf
        self._start = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def left_s(self) -> float:
        if self.interrupted and not self._must_finish:
            return 0.0
        return max(self._limit_s - self._kept_s - self.seconds, 0.0)

    @property
    def over(self) -> bool:
        return self.left_s == 0

    @property
    def is_up(self) -> bool:
        """Whether the time that was kept back is gone too."""
        return self.interrupted or self.seconds > self._limit_s

    def end(self) -> None:
        self._limit_s = 0.0

    @contextmanager
    def overtime(self, seconds: float) -> Iterator[None]:
        """For a step that gets so many seconds from now at least, even after one Ctrl-C."""
        limit_s, self._must_finish = self._limit_s, seconds > 0
        self._limit_s = max(limit_s, self.seconds + self._kept_s + seconds if seconds else 0)
        try:
            yield
        finally:
            self._limit_s, self._must_finish = limit_s, False

    def keep_back(self, seconds: float) -> None:
        """End the search in time for a step this long, which may overrun the limit by 3 %."""
        self._kept_s = min(max(self._kept_s, seconds - 0.03 * self._limit_s), self._limit_s / 4)

    def check(self) -> None:
        if self.over:
            raise OutOfTimeError

    def mention(self, phase: str) -> None:
        """`tell`, for a step that says so very often."""
        if self.seconds - self._told_s > _PAUSE_S:
            self.tell(phase)

    def tell(self, phase: str) -> None:
        self._told_s = self.seconds
        if self._listener:
            found, bounded = math.isfinite(self.objective), math.isfinite(self.bound)
            self._listener(
                Progress(
                    phase=phase,
                    objective=self.objective if found else None,
                    bound=self.bound if bounded else None,
                    gap=relative_gap(self.objective, self.bound) if found and bounded else None,
                    seconds=self.seconds,
                    dispatches=self.dispatches,
                )
            )

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C ends the search with its best plan; a second one aborts."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def stop(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        earlier = signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, earlier)
