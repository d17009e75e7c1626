"""Progress from deep inside a long check."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_TELL: ContextVar[Callable[[str], None] | None] = ContextVar("tell", default=None)


@contextmanager
def telling(tell: Callable[[str], None]) -> Iterator[None]:
    token = _TELL.set(tell)
    try:
        yield
    finally:
        _TELL.reset(token)


def tick(doing: str) -> None:
    """The run may end the step here, so call it only where nothing is left half done."""
    if tell := _TELL.get():
        tell(doing)
