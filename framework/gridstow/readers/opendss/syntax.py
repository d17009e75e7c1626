"""The lines of an OpenDSS script as words, and the files that they name."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import attrs

from gridstow.errors import InputError
from gridstow.tables.text import decode, read_bytes

_QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_WORD = re.compile(
    r"""[\s,]*(?:
        (?P<comment>(?:!|//).*)
        | (?P<word>"[^"]*"? | '[^']*'? | \([^)]*\)? | \[[^\]]*\]? | \{[^}]*\}?
            | (?:[^\s,=!/] | /(?!/))+ | (?==))
        \s*(?P<equals>=)?
    )""",
    re.VERBOSE,
)
_BARE = re.compile(r"""(?:[^\s,=!/"'()\[\]{}]|/(?!/))+""")
_UNWRITABLE = re.compile(r"[\x00-\x1f\ud800-\udfff]")  # a file's path may hold these


@attrs.frozen
class Word:
    """A value, with the name before its equals sign if it has one."""

    name: str  # in lower case
    text: str
    quote: str = ""  # the opening one

    @property
    def quoted(self) -> str:
        """The text in a form that OpenDSS reads as one value, neither more nor less."""
        if _UNWRITABLE.search(self.text):
            raise InputError(f"OpenDSS cannot be given {self.text!r}; rename it in plain letters")
        if not self.quote and is_bare(self.text):
            return self.text
        # OpenDSS has no escapes: a value ends at the first closing mark of its kind.
        for quote in (*self.quote, *_QUOTES):
            if _QUOTES[quote] not in self.text:
                return quote + self.text + _QUOTES[quote]
        raise InputError(
            f"{self.text[-200:]} has too many kinds of quotation marks and brackets to be given "
            "to OpenDSS; take them out of that name or path"
        )


def is_bare(text: str) -> bool:
    """Whether it is one value without any quotation marks around it."""
    return bool(_BARE.fullmatch(text))


def joined(given: Sequence[Word]) -> str:
    """The line in which OpenDSS finds just these words. Their names must be bare."""
    return " ".join(f"{word.name}={word.quoted}" if word.name else word.quoted for word in given)


def words(line: str) -> list[Word]:
    found, name = [], None
    for match in _WORD.finditer(line):
        if (text := match["word"]) is None:
            break
        quote = text[:1] if text[:1] in _QUOTES else ""
        if quote:
            text = text[1:].removesuffix(_QUOTES[quote])
        if match["equals"] and name is None:
            name = text.lower()
        else:
            found.append(Word(name or "", text, quote))
            name = None
    return found


def lines(path: Path, encoding: str | None) -> Iterator[tuple[int, str]]:
    """Each line with its number, without the block comments."""
    data, in_comment = read_bytes(path), False
    if 4 * data.count(0) < len(data):  # not UTF-16: some exporters pad with zero bytes
        data = data.replace(b"\0", b" ")
    # Only comments are likely to leave ASCII, so no guess at an encoding needs a notice.
    text = decode(str(path), data, encoding)[0] if data.strip() else ""
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        in_comment = in_comment or line.lstrip().startswith("/*")
        if not in_comment:
            yield number, re.sub(r"[\x00-\x1f]", " ", line)
        in_comment = in_comment and "*/" not in line


def in_full(short: str, names: Sequence[str]) -> str | None:
    """The name that OpenDSS takes a word for: itself, else the first that starts with it."""
    if short in names:
        return short
    return next((name for name in names if short and name.startswith(short)), None)


def find_file(name: str, folder: Path) -> Path:
    """A file as Windows would find it: by backslashes too, and in any letter case."""
    parts = Path(name.strip().replace("\\", "/")).parts
    tries = [parts, (*parts[:-1], f"{parts[-1]}.dss")] if parts else []
    if parts and (re.fullmatch(r"[A-Za-z]:", parts[0]) or Path(parts[0]).is_absolute()):
        # A full path from the author's machine: its end may lie beside the script.
        tries += [parts[start:] for start in range(1, len(parts))]
    for each in tries:
        if (path := _in_any_case(folder, each)).is_file():
            return Path(os.path.abspath(path))
    raise InputError(f"{name} is not found from {folder}; put the file there, or correct its name")


def find_folder(name: str, folder: Path) -> Path | None:
    path = _in_any_case(folder, Path(name.strip().replace("\\", "/")).parts)
    return path if path.is_dir() else None


def _in_any_case(path: Path, parts: Sequence[str]) -> Path:
    for part in parts:
        if path.is_dir() and not os.path.exists(path / part):
            alike = sorted(each for each in os.listdir(path) if each.lower() == part.lower())
            part = alike[0] if alike else part
        path = path / part
    return path
