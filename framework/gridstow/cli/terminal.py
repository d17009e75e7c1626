"""Printing. Text is never read as markup, and a user's names cannot steer the terminal."""

import os
import re
import shlex
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def say(text: str = "", style: str = "") -> None:
    """A result, on standard output."""
    _write(sys.stdout, text, style)


def tell(text: str) -> None:
    """Progress, on standard error."""
    _write(sys.stderr, text, "")


def complain(text: str) -> None:
    _write(sys.stderr, text, "red")


def printable(text: str) -> str:
    return _CONTROL.sub("?", text)


def paragraph(text: str, first: str = "", style: str = "") -> None:
    """Wrapped at a terminal's edge, and left on one line for a file or a pipe."""
    width = min(shutil.get_terminal_size().columns, 100) if sys.stdout.isatty() else sys.maxsize
    for number, line in enumerate(text.split("\n")):
        indent = " " * len(first)
        wrapped = textwrap.fill(
            line,
            width,
            initial_indent=indent if number else first,
            subsequent_indent=indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
        say(wrapped, style)


def bullets(heading: str, sentences: Iterable[str], style: str = "") -> None:
    for number, sentence in enumerate(sentences):
        if number == 0:
            say(f"\n{heading}", f"bold {style}")
        paragraph(sentence, "- ", style)


def aligned(rows: Sequence[Sequence[str]], words: int) -> list[str]:
    """Lines of a table whose first `words` columns are set left. No number is ever cut short."""
    from rich.cells import cell_len

    cells = [[re.sub(r"[\n\t]", " ", printable(cell)) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = [
            cell + gap if place < words else gap + cell
            for place, (cell, gap) in enumerate(zip(row, gaps, strict=True))
        ]
        lines.append("  ".join(padded).rstrip())
    return lines


def table(rows: Sequence[Sequence[str]], words: int) -> None:
    """A table whose first row is its heading."""
    for number, line in enumerate(aligned(rows, words)):
        say(line, "" if number else "bold")


def quoted(path: Path) -> str:
    """A path as it would be typed in a command."""
    return shlex.quote(path.as_posix())


def _write(stream: TextIO, text: str, style: str) -> None:
    encoding = stream.encoding or "utf-8"
    text = printable(text).encode(encoding, "replace").decode(encoding)
    if style and stream.isatty():
        from rich.console import Console
        from rich.text import Text

        Console(file=stream).print(Text(text, style.strip()), soft_wrap=True)
        return
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        # The reader has seen enough, as with `| head`. The run goes on, and its status stands.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
