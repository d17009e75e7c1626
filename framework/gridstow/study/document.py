"""A study file as one TOML document: its `extends` chain merged, and overrides applied."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from gridstow.errors import InputError
from gridstow.tables.text import read_text

FORMAT = 1
OVERRIDE = "--set"


@attrs.define
class Document:
    """The keys in force, and which file gave each."""

    source: str  # the study file, for messages
    folder: Path
    tables: dict[str, Any] = attrs.field(factory=dict)
    files: list[Path] = attrs.field(factory=list)
    notices: list[str] = attrs.field(factory=list)
    origins: dict[str, str] = attrs.field(factory=dict)  # by dotted key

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
    _read_into(document, path)
    for key, value in overrides.items():
        _override(document.tables, key.split("."), value, key)
        document.origins = {
            k: v for k, v in document.origins.items() if not k.startswith(key + ".")
        }
        document.origins[key] = OVERRIDE
    return document


def parse_value(text: str) -> Any:
    """A value from the command line: TOML, or else bare text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _read_into(document: Document, path: Path) -> None:
    if path.resolve() in (file.resolve() for file in document.files):
        raise InputError(f"{document.files[-1]}: extends leads back to {path}; break the circle")
    document.files.append(path)
    text, notices = read_text(path)
    document.notices += notices
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_problem(path, text, error)) from None
    version = tables.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path}: format is {version}, and this Gridstow reads up to {FORMAT}; upgrade Gridstow"
        )
    if isinstance(base := tables.get("extends"), str):
        if not (path.parent / base).is_file():
            raise InputError(f'{path}: extends is "{base}", but there is no {path.parent / base}')
        _read_into(document, path.parent / tables.pop("extends"))
    if path.parent != document.folder:
        for name in ("network", "profiles"):
            _rebase(tables.get(name), os.path.relpath(path.parent, document.folder))
    _merge(document, document.tables, tables, "", str(path))


def _syntax_problem(path: Path, text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    if "\\" in line:
        fix = "write a path with / or in single quotes"
    elif re.search(r"[“”‘’„]", line):
        fix = 'use straight quotes, "like these"'
    elif re.search(r"=\s*-?[\d.]+[, ]\d", line):
        fix = "write numbers with a decimal point and no thousands mark"
    else:
        fix = 'write each line as key = value, with text in "quotes"'
    return f"{path}: {error}" + (line and f" in `{line[:80]}`") + f"; {fix}"


def _rebase(table: Any, folder: str) -> None:
    """Make a base file's paths relative to the file that extends it."""
    for key, value in table.items() if isinstance(table, dict) else ():
        if isinstance(value, str) and (key == "file" or key.endswith("_file")):
            table[key] = os.path.join(folder, value)
        _rebase(value, folder)


def _merge(
    document: Document, into: dict[str, Any], tables: dict[str, Any], prefix: str, origin: str
) -> None:
    for key, value in tables.items():
        document.origins[prefix + key] = origin
        if isinstance(value, dict):
            if not isinstance(into.get(key), dict):
                into[key] = {}
            _merge(document, into[key], value, f"{prefix}{key}.", origin)
        else:
            into[key] = value


def _override(node: Any, steps: list[str], value: Any, key: str) -> None:
    step, *rest = steps
    place: str | int = step
    if isinstance(node, list):
        # An entry of [[storage]] or the like, by its name or its place from 1.
        names = [entry.get("name") if isinstance(entry, dict) else None for entry in node]
        if step in names:
            place = names.index(step)
        elif step.isdecimal() and 1 <= int(step) <= len(node):
            place = int(step) - 1
        else:
            known = ", ".join(str(name or number) for number, name in enumerate(names, start=1))
            raise InputError(f"{OVERRIDE}: {key}: before {step}, name one entry of: {known}")
    elif not isinstance(node, dict) or not step:
        raise InputError(f"{OVERRIDE}: {key} is not a key; write it as table.key")
    elif rest:
        node.setdefault(step, {})
    table: Any = node
    if rest:
        _override(table[place], rest, value, key)
    else:
        table[place] = value
