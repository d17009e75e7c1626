"""A study file as one TOML document: its `extends` chain merged, and overrides applied."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from gridstow.errors import InputError, Problems
from gridstow.fields import map_paths, settings_of
from gridstow.study.study import Plugin
from gridstow.tables.text import read_text

FORMAT = 1
OVERRIDE = "--set"
_PATH_KEYS = ("file", "buses", "lines", "extends")
# TOML cannot unset a key. So prices given one way push out those given the other way before.
_TWO_PRICES = ("peak_price_per_kwh", "off_peak_price_per_kwh")
_RIVALS = {"tariff.prices": _TWO_PRICES} | {f"tariff.{key}": ("prices",) for key in _TWO_PRICES}
_PATH_FIX = "write a path with / or in single quotes"
_SLIPS = (
    (r"^\s*```", "remove the ``` lines around the text"),
    (r"\\", _PATH_FIX),
    (r"[“”‘’„]", 'use straight quotes, "like these"'),
    (r"=\s*-?[\d.,]+\s*%", "write a percentage as a fraction, such as 0.05"),
    (r"=\s*-?[\d.]+[, ']\d", "write numbers with a decimal point and no thousands mark"),
    (r"=\s*-?(\.\d|\d+\.(?!\d))", "write a digit on both sides of the decimal point"),
    (r"=\s*-?0\d", "write numbers without leading zeros, and times in quotes"),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "write true and false in lower case"),
    (r"=\s*-?[\d.]+\s*[^\d\s.#]", "write a number without its unit, and text in quotes"),
    (r"", 'write each line as key = value, with text in "quotes"'),
)


@attrs.define
class Document:
    """The keys in force, and which file gave each."""

    source: str  # the study file, for messages
    folder: Path
    tables: dict[str, Any] = attrs.field(factory=dict)
    files: list[Path] = attrs.field(factory=list)
    notices: list[str] = attrs.field(factory=list)
    origins: dict[str, str] = attrs.field(factory=dict)  # by dotted key

    def __attrs_post_init__(self) -> None:
        if "extends" in self.tables:
            raise InputError(f"{self.source}: extends works in a study file only; use load_study")

    def copy(self, under: Path | None = None) -> "Document":
        """With `under`, its own paths are taken from that folder."""
        base = under or Path()
        return Document(
            source=str(base / self.source) if under and self.files else self.source,
            folder=base / self.folder,
            tables=_copied(self.tables),
            files=[base / file for file in self.files],
            notices=list(self.notices),
            origins={k: v if v == OVERRIDE else str(base / v) for k, v in self.origins.items()},
        )

    def override(self, overrides: Mapping[str, Any], prefix: str = "") -> None:
        """Set dotted keys."""
        problems = Problems()
        for key, value in overrides.items():
            with problems.collect(prefix):
                _override(self, key, _copied(value))
        problems.raise_if_any()

    def locate(self, problem: str) -> str:
        """A problem that starts with a key, with the file that set that key in front."""
        return f"{self.origins.get(self._key(problem), self.source)}: {problem}"

    def folder_of(self, key: str) -> Path:
        """The folder that a path under `key` is relative to."""
        origin = self.origins.get(self._key(key), OVERRIDE)
        return self.folder if origin == OVERRIDE else Path(origin).parent

    def _key(self, text: str) -> str:
        starts = (text[: end.start()] for end in re.finditer(r"[ .:\[]|$", text))
        return max((start for start in starts if start in self.origins), key=len, default="")


def read_document(path: Path, overrides: Mapping[str, Any]) -> Document:
    document = Document(source=str(path), folder=path.parent)
    _read_into(document, path, {k: v for k, v in overrides.items() if k == "extends"})
    rest = {k: v for k, v in overrides.items() if not (k == "extends" and isinstance(v, str))}
    document.override(rest, f"{OVERRIDE}: ")
    return document


def parse_value(text: str) -> Any:
    """A value from the command line: TOML, or else bare text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _read_into(document: Document, path: Path, head: Mapping[str, Any]) -> None:
    if path.resolve() in (file.resolve() for file in document.files):
        raise InputError(f"{document.files[-1]}: extends leads back to {path}; break the circle")
    document.files.append(path)
    text, notices = read_text(path)
    document.notices += notices
    try:
        tables = tomllib.loads(text) | dict(head)
    except tomllib.TOMLDecodeError as error:
        # A wrong guess at the encoding may be the cause.
        raise InputError(*notices, _syntax_problem(path, text, error)) from None
    _check_paths(path, tables)
    version = tables.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path}: format is {version}, and this Gridstow reads up to {FORMAT}; upgrade Gridstow"
        )
    if isinstance(base := tables.get("extends"), str):
        if not (path.parent / base).is_file():
            raise InputError(
                f'{path}: extends is "{base}", but there is no {path.parent / base}; correct it'
            )
        _read_into(document, path.parent / tables.pop("extends"), {})
    if path.parent != document.folder:
        rebase(tables, os.path.relpath(path.parent, document.folder))
    _merge(document, document.tables, tables, "", str(path))


def _syntax_problem(path: Path, text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    odd = next((each for each in line if not each.isprintable() and each != "\t"), None)
    if re.match("Cannot (declare|overwrite|mutate|redefine)|Duplicate", str(error)):
        fix = "this key or table is given twice, so keep one"
    elif odd:
        fix = f"remove the invisible character U+{ord(odd):04X}, or retype the line"
    else:
        fix = next(fix for pattern, fix in _SLIPS if re.search(pattern, line))
    return f"{path}: {error}" + (line and f" in `{line.strip()[:80]}`") + f"; {fix}"


def _check_paths(path: Path, table: Any) -> None:
    """In "data\\new.csv", TOML reads a line break."""
    for key, value in table.items() if isinstance(table, dict) else ():
        if key in _PATH_KEYS and isinstance(value, str) and re.search(r"[\b\t\n\f\r]", value):
            raise InputError(f"{path}: {key} is {value!r}; {_PATH_FIX}")
        _check_paths(path, value)


def rebase(table: Any, folder: str) -> None:
    """Put `folder` before each path but the plugins', whose types say which are paths."""
    for each in table if isinstance(table, list) else ():
        rebase(each, folder)
    for key, value in table.items() if isinstance(table, dict) else ():
        steps = key.split(".")
        if steps[0] == "plugins":
            continue
        if isinstance(value, str) and steps[-1] in _PATH_KEYS:
            table[key] = value if folder == os.curdir else os.path.join(folder, value)
        rebase(value, folder)


def _merge(
    document: Document, into: dict[str, Any], tables: dict[str, Any], prefix: str, origin: str
) -> None:
    for key, value in tables.items():
        _claim(document, into, prefix + key, origin)
        if isinstance(value, dict):
            if not isinstance(into.get(key), dict):
                into[key] = {}
            _merge(document, into[key], value, f"{prefix}{key}.", origin)
        else:
            into[key] = value


def _claim(document: Document, table: Any, key: str, origin: str) -> None:
    """Note that `origin` sets a key of `table`."""
    document.origins[key] = origin
    for rival in _RIVALS.get(key, ()):
        if document.origins.get(f"tariff.{rival}") != origin:
            table.pop(rival, None)


def _override(document: Document, key: str, value: Any) -> None:
    step = r"""\s*(?:"([^"]+)"|'([^']+)'|([^."'\s](?:[^.]*[^.\s])?))\s*"""
    if not re.fullmatch(rf"{step}(?:\.{step})*", key):
        raise InputError(f"{key} is not a key; write it as table.key")
    # Messages write an entry of a list as storage[2], so that form is taken too.
    steps = ["".join(each) for each in re.findall(step, re.sub(r"\[(\d+)\]", r".\1", key))]
    node: Any = document.tables
    dotted = ""
    for number, name in enumerate(steps, start=1):
        place: str | int = name
        if isinstance(node, list):
            place = _entry(node, name, key)
            dotted += f"[{place + 1}]"
        elif isinstance(node, dict):
            dotted += f".{name}" if dotted else name
        else:
            raise InputError(f"{key} is not a key, since {dotted} is not a table; set {dotted}")
        if number == len(steps):
            inside = (f"{dotted}.", f"{dotted}[")
            document.origins = {
                k: v for k, v in document.origins.items() if not k.startswith(inside)
            }
            _claim(document, node, dotted, OVERRIDE)
            node[place] = value
        elif isinstance(node, dict) and place not in node:
            document.origins[dotted], node[place] = OVERRIDE, {}
        if number < len(steps):
            node[place] = _opened(node[place])
        node = node[place]


def _opened(value: Any) -> Any:
    """An object from Python as the table or list that a file would give."""
    if not isinstance(value, Plugin) and not attrs.has(type(value)):
        return list(value) if isinstance(value, tuple) else value
    given = {field: getattr(value, field.name) for field in settings_of(type(value))}
    table = {field.name: each for field, each in given.items() if each is not field.default}
    table = _copied(map_paths(table, lambda path, _: path.absolute()))
    return table | ({"use": value.name} if isinstance(value, Plugin) else {})


def _entry(entries: list[Any], step: str, key: str) -> int:
    """An entry of [[storage]] or the like, by its name or its place from 1."""
    names = [e.get("name") if isinstance(e, dict) else getattr(e, "name", None) for e in entries]
    if step in names:
        return names.index(step)
    if step.isdecimal() and 1 <= int(step) <= len(entries):
        return int(step) - 1
    known = ", ".join(str(name or number) for number, name in enumerate(names, start=1))
    raise InputError(f"{key}: {step} is not an entry of that list; there, name one of: {known}")


def _copied(value: Any) -> Any:
    """Later overrides must not write into the caller's tables."""
    if isinstance(value, Mapping):
        return {key: _copied(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_copied, value))
    return value
