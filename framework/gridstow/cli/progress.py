"""Progress on standard error: a live line on a terminal, and a few plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gridstow.cli.terminal import printable, tell
from gridstow.progress import Progress
from gridstow.report.words import money, percent

_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _LONGEST_SILENCE_S = 2.0, 60.0, 10.0


def progress_line(progress: Progress) -> str:
    figures = [f"{progress.seconds:5.1f} s", progress.phase]
    if progress.objective is not None:
        figures.append(f"best {money(progress.objective)}")
    if progress.bound is not None:
        figures.append(f"bound {money(progress.bound)}")
    if progress.gap is not None:
        figures.append(f"gap {percent(progress.gap)}")
    return "  ".join(figures)


def listener(show: Callable[..., None]) -> Callable[[Progress], None]:
    """Shows a run's progress. A phase may be silent for long, so a log gets its first line."""
    seen: set[str] = set()

    def listen(progress: Progress) -> None:
        show(progress_line(progress), at_once=progress.phase not in seen)
        seen.add(progress.phase)

    return listen


@contextmanager
def status_line(first: str) -> Iterator[Callable[..., None]]:
    """Yields the function that shows a new status; a log may skip it unless it is `at_once`."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        def text(line: str) -> Text:
            return Text(printable(line), no_wrap=True, overflow="ellipsis")

        with Console(stderr=True).status(text(first)) as status:
            yield lambda line, at_once=False: status.update(text(line))
    else:
        lines, ended = _SparseLines(first), threading.Event()
        heartbeat = threading.Thread(target=lines.beat, args=[ended], daemon=True)
        heartbeat.start()
        try:
            yield lines.show
        finally:
            ended.set()
            heartbeat.join()
        lines.finish()


class _SparseLines:
    """Ever longer pauses, so that a log stays short however long the run."""

    def __init__(self, first: str) -> None:
        self._due_s, self._pause_s = 0.0, _FIRST_PAUSE_S
        self._unsaid: str | None = None
        self._line, self._said_s = first, time.monotonic()

    def beat(self, ended: threading.Event) -> None:
        """Say where a step stands that has been silent for long."""
        while not ended.wait(_FIRST_PAUSE_S / 10):
            if time.monotonic() > self._said_s + min(self._pause_s, _LONGEST_SILENCE_S):
                self._unsaid = self._unsaid or f"{self._line} …"
                self._pause_s = min(1.5 * self._pause_s, _LONGEST_PAUSE_S)
                self.finish()

    def show(self, line: str, at_once: bool = False) -> None:
        self._unsaid = self._line = line
        if at_once:
            self.finish()
        elif time.monotonic() >= self._due_s:
            self.finish()
            self._due_s = time.monotonic() + self._pause_s
            self._pause_s = min(1.5 * self._pause_s, _LONGEST_PAUSE_S)

    def finish(self) -> None:
        line, self._unsaid = self._unsaid, None
        if line is not None:
            self._said_s = time.monotonic()
            tell(line)
