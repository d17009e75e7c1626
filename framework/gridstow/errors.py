"""The errors that Gridstow raises on purpose."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class GridstowError(Exception):
    """A failure whose message is meant for the user."""


class InputError(GridstowError):
    """Bad input. Each of `problems` reads "file: place and what is wrong; the fix"."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class BalancedOnlyError(InputError):
    """Something asked a three-phase feeder for what only a balanced network has."""


class PluginError(GridstowError):
    """A plugin broke its contract. The message names the package, the plugin and the fix."""


class InfeasibleError(GridstowError):
    """No plan meets the study's constraints; or none was found, unless `is_proven`."""

    is_proven = False


class Problems:
    """Collects bad input, so that the user sees all of it at once."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, problem: str) -> None:
        if problem not in self.found:
            self.found.append(problem)

    @contextmanager
    def collect(self, prefix: str = "") -> Iterator[None]:
        """Keep the problems of an `InputError` raised in the block, and go on after it."""
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                self.add(prefix + problem)

    def raise_if_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, else a list."""
    names = sorted(known)
    folded = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(word.casefold(), folded, n=1)
    if near:
        return f"did you mean {folded[near[0]]!r}?"
    if not names:
        return "there are none to choose from"
    return "choose from " + ", ".join(names[:20]) + (", …" if len(names) > 20 else "")
