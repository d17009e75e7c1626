"""Running a `.dss` script for the circuit that it describes, and for nothing else.

OpenDSS never sees the user's text. Each line is taken apart here, and only commands, options and
properties that are known to stay in memory are put together again, under their full names.
OpenDSS takes some values apart once more, so a value that holds names is rebuilt too, or refused.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs

from gridstow.errors import InputError, suggest
from gridstow.readers.messages import listed
from gridstow.readers.opendss.engine import vocabulary
from gridstow.readers.opendss.syntax import (
    Word,
    find_file,
    find_folder,
    in_full,
    is_bare,
    joined,
    lines,
    words,
)

_LONE_COMMANDS = frozenset(
    """allocateloads buildy calcvoltagebases clear clearall makebuslist reprocessbuses
    setloadandgenkv""".split()  # noqa: SIM905
)
# How many values each takes. OpenDSS goes by their places, and heeds no name but kvln.
_PLAIN_COMMANDS = {"close": 3, "disable": 1, "enable": 1, "open": 3, "setkvbase": 2}
# The class that each one's `editstring` edits, and its parameters in order.
_EDITING_COMMANDS = {
    "reconductor": ("line", ("line1", "line2", "linecode", "geometry", "editstring", "nphases")),
    "remove": ("load", ("elementname", "keepload", "editstring")),
}
_PASTED = ("linecode", "geometry", "elementname")  # unquoted, into an edit of OpenDSS's own
# Skipping one of these would give another circuit than the script means.
_REFUSED_COMMANDS = frozenset({"distribute", "makeposseq", "reduce", "rephase"})
_OPTIONS = frozenset(
    """%normal algorithm allocationfactors allowduplicates basefrequency cfactors cktmodel
    controlmode defaultbasefrequency earthmodel genmult loadmult longlinecorrection maxcontroliter
    maxiterations miniterations normvmaxpu normvminpu numallociterations tolerance
    voltagebases""".split()  # noqa: SIM905
)
# These write a file or load a library.
_SKIPPED_PROPERTIES = frozenset(
    """debugtrace dynadata dynadll memorymapping shaftdata shaftmodel userdata
    usermodel""".split()  # noqa: SIM905
)
_SWITCHES = ("fuse", "recloser", "relay", "swtcontrol")  # their `action` opens or closes
_FILE_PROPERTIES = ("csvfile", "dblfile", "pqcsvfile", "sngfile")
_VARIABLE = re.compile(r"""(?:^|[\s,.|"'()\[\]{}])(@[^\s,.|"'()\[\]{}]*)""")
_DEFINED_TWICE = 266  # OpenDSS's number for that error
_COORDINATES = re.compile(r".*bus_?(coord|xy).*\.(csv|dat|dss|txt)", re.IGNORECASE)
_DEEPEST = 30  # files that redirect to each other
_MOST_FILES = 20_000


class Script:
    """Runs a master file in an engine."""

    def __init__(self, dss: Any, master: Path, encoding: str | None) -> None:
        self._dss, self._encoding, self._words = dss, encoding, vocabulary()
        self._folder, self._class = master.absolute().parent, ""
        self._variables: dict[str, Word] = {}
        self._skipped: dict[str, list[str]] = defaultdict(list)
        self._last: list[Word] = []  # the object that `more` goes on with
        self._twice: list[str] = []
        self._place = master.name
        self.files: list[Path] = []
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.notices: list[str] = []
        self._run(master.absolute(), ())
        if not self.coordinates:
            self._look_for_coordinates(master.absolute().parent)
        if self._twice:
            self.notices.append(f"{listed('element', self._twice)}: defined again, which edits it")
        if self._skipped:
            said = ", ".join(f"{what} ({places[0]})" for what, places in self._skipped.items())
            self.notices.append(f"skipped, since only the circuit is read: {said}")

    def _run(self, path: Path, callers: tuple[Path, ...]) -> None:
        if path in callers or len(callers) > _DEEPEST or len(self.files) > _MOST_FILES:
            raise InputError(f"{self._place}: {path.name} is run again and again; break the circle")
        self.files.append(path)
        self._folder = path.parent
        for number, line in lines(path, self._encoding):
            self._place = f"{path.name}, line {number}"
            try:
                called = self._line([self._filled_in(word) for word in words(line)], line)
            except InputError as error:
                raise InputError(*(f"{self._place}: {each}" for each in error.problems)) from None
            if called:
                folder = self._folder
                self._run(called[0], (*callers, path))
                self._folder = called[0].parent if called[1] == "compile" else folder

    def _line(self, given: list[Word], line: str) -> tuple[Path, str] | None:
        """Carry a line out. Returns the file that it calls, and how."""
        if not given:
            return None
        first, *rest = given
        if first.name:  # such as Transformer.reg1.tap=1.05
            target, _, name = first.name.rpartition(".")
            edits = [attrs.evolve(first, name=name), *rest]
            self._define("edit" if target else "more", [Word("", target)] * bool(target) + edits)
            return None
        if first.text.startswith("~") and first.text != "~":
            return self._line(words(line.replace("~", "~ ", 1)), "")
        command = in_full(first.text.lower(), self._words.commands)
        if command in ("redirect", "compile"):
            return find_file(rest[0].text if rest else "", self._folder), command
        if command in ("new", "edit", "batchedit", "select"):
            self._define(command, rest)
        elif command in ("more", "m", "~"):
            self._define("more", rest)
        elif command in ("set", "solve"):
            self._set(rest, solve=command == "solve")
        elif command in _LONE_COMMANDS:
            self._send(command, [])
        elif command in _PLAIN_COMMANDS:
            taken = (w if w.name == "kvln" else attrs.evolve(w, name="") for w in rest)
            self._send(command, [_plain(word) for word in taken][: _PLAIN_COMMANDS[command]])
        elif command in _EDITING_COMMANDS:
            self._send(command, list(self._arguments(command, rest)))
        elif command in _REFUSED_COMMANDS:
            raise InputError(
                f"{first.text} changes the circuit in a way that is not read; run the script in "
                "OpenDSS, then Save Circuit, and give the master file that this writes"
            )
        else:
            self._own(command, first.text, rest)
        return None

    def _own(self, command: str | None, written: str, rest: list[Word]) -> None:
        """The commands that OpenDSS is not needed for."""
        if command == "var":
            self._variables |= {word.name: word for word in rest}
        elif command == "cd" and rest:
            self._folder = find_folder(rest[0].text, self._folder) or self._folder
        elif command in ("buscoords", "latlongcoords") and rest:
            self._read_coordinates(rest[0].text, swapped=command == "latlongcoords")
        elif command == "setbusxy":
            order = {"bus": 0, "x": 1, "y": 2}
            places = [order.get(word.name, place) for place, word in enumerate(rest)]
            self._locate([rest[places.index(n)].text for n in range(3) if n in places], False)
        elif command is None and not written.lower().startswith(("gis", "fncs", "calc")):
            hint = suggest(written.lower(), self._words.commands)
            raise InputError(f'"{written[:40]}" is not an OpenDSS command; {hint}')
        else:
            self._skipped[(command or written).capitalize()].append(self._place)

    def _define(self, command: str, given: list[Word]) -> None:
        target = []
        if command != "more":
            if not given or given[0].name not in ("", "element", *("object"[:n] for n in range(7))):
                raise InputError(f"{command} names no object; write such as {command} Line.name")
            kind, dot, name = given[0].text.partition(".")
            self._class, name = (kind.lower(), name) if dot else (self._class, kind)
            target, given = [_plain(Word("", f"{self._class}.{name}", '"'))], given[1:]
        if not self._class:
            raise InputError("this goes on with an element, but none is named before it")
        if self._class not in self._words.properties:
            hint = suggest(self._class, list(self._words.properties))
            raise InputError(f'"{self._class}" is not a kind of element that is known; {hint}')
        edits = list(self._edits(self._class, given if command != "select" else []))
        # Naming the object each time keeps a property to the class that it was checked for.
        if command == "more":
            command, target = "edit", self._last
        self._last = [
            attrs.evolve(each, text="vsource.source") if self._class == "circuit" else each
            for each in target
        ]
        if command == "new" and self._class != "circuit":
            self._dss.SetActiveClass(self._class)  # after Remove, it would make another class
        self._send(command, target + edits)

    def _edits(self, kind: str, given: list[Word]) -> Iterator[Word]:
        """The properties that stay in memory, rebuilt."""
        for word in _named(given, self._words.properties[kind], f"{kind} has no property"):
            if word.name == "action" and kind == "loadshape" and word.text[:1] in ("n", "N"):
                yield Word("action", "normalize")
            elif word.name == "action" and kind in _SWITCHES:
                yield _plain(word)
            elif word.name == "action" or word.name in _SKIPPED_PROPERTIES:
                self._skipped[f"{kind}.{word.name}"].append(self._place)
            elif word.name in _FILE_PROPERTIES:
                yield Word(word.name, self._data_file(word.text), '"')
            elif (kind, word.name) == ("dynamicexp", "expression"):  # equations, not names
                yield _without_variables(word)
            else:
                yield self._file_array(word) or _plain(word)

    def _arguments(self, command: str, given: list[Word]) -> Iterator[Word]:
        kind, names = _EDITING_COMMANDS[command]
        for word in _named(given, names, f"{command} has no parameter"):
            if word.name == "editstring":
                edits = self._edits(kind, [self._filled_in(each) for each in words(word.text)])
                yield Word(word.name, joined(list(edits)), '"')
            elif word.name in _PASTED and not is_bare(word.text):
                raise InputError(
                    f"{command} cannot take {word.text[:80]} as {word.name}; give a name without "
                    "spaces, commas, quotation marks or brackets"
                )
            else:
                yield _plain(word)

    def _file_array(self, word: Word) -> Word | None:
        """Such as mult=(file=day.csv column=2), with the file's full path. None if it is not."""
        if "=" not in word.text or not (parts := [self._filled_in(w) for w in words(word.text)]):
            return None
        first, *options = parts
        key = "file" if first.name == "file" else in_full(first.name, ("dblfile", "sngfile"))
        if key is None:
            return None
        kept = [Word(key, self._data_file(first.text), '"')]
        for option in options:
            # OpenDSS compares these as far as the shorter goes.
            name = in_full(option.name[:6], ("column", "header"))
            if name == "column" and re.fullmatch("[0-9]{1,5}", option.text):
                kept.append(Word(name, option.text))
            elif name == "header":
                kept.append(Word(name, "yes" if option.text[:1].lower() in ("y", "t") else "no"))
            else:
                written = f"{option.name}={option.text}".removeprefix("=")
                raise InputError(
                    f"{word.name} has {written[:80]} after its file, which is not understood; "
                    f"write such as {word.name}=(file=day.csv column=2 header=yes)"
                )
        return Word(word.name, joined(kept), "(")

    def _data_file(self, name: str) -> str:
        self.files.append(find_file(name, self._folder))
        return str(self.files[-1])

    def _set(self, given: list[Word], solve: bool) -> None:
        from dss import DSSException

        kept, is_snapshot = [], True
        for word in given:
            option = in_full(word.name, self._words.options)
            if option == "controlmode" and not word.text.lower().startswith("o"):
                kept.append(Word(option, "static"))
            elif option in _OPTIONS:
                kept.append(_plain(attrs.evolve(word, name=option)))
            elif option == "datapath":
                self._folder = find_folder(word.text, self._folder) or self._folder
            elif not (option == "mode" and word.text.lower().startswith("s")):
                is_snapshot &= option != "mode"
                self._skipped[f"Set {option or word.name or word.text}"].append(self._place)
        if kept:
            self._send("set", kept)
        if solve and is_snapshot:
            with suppress(DSSException):  # the last solution is ours, with more patience
                self._dss.Text.Command = "solve"

    def _send(self, command: str, given: list[Word]) -> None:
        from dss import DSSException

        try:
            self._dss.Text.Command = f"{command} {joined(given)}"
        except DSSException as error:
            if command == "new" and error.args[0] == _DEFINED_TWICE:
                self._twice.append(given[0].text)
                self._send("edit", given)
                return
            said = " ".join(str(error.args[-1]).split())[:300]
            if "create a circuit first" in said.lower():
                said += "; if this file is a part of a feeder, name its master file, or its folder"
            raise InputError(f"OpenDSS refuses it: {said}") from None

    def _filled_in(self, word: Word) -> Word:
        """With a variable's value in place of its name, as in @bus.1.2."""
        if not word.text.startswith("@"):
            return word
        name, rest = re.split(r"(?=[.^]|$)", word.text, maxsplit=1)
        if (value := self._variables.get(name.lower())) is None:
            return word
        return Word(word.name, value.text + rest, value.quote)

    def _read_coordinates(self, name: str, swapped: bool) -> None:
        try:
            path = find_file(name, self._folder)
        except InputError:
            self.notices.append(f"{self._place}: the coordinates in {name} are not found")
            return
        self.files.append(path)
        for _, line in lines(path, self._encoding):
            self._locate([word.text for word in words(line)], swapped)

    def _look_for_coordinates(self, folder: Path) -> None:
        """Many feeders leave them to the script that plots, and keep them beside the master."""
        found = [path for path in folder.iterdir() if _COORDINATES.fullmatch(path.name)]
        if len(found) == 1:
            with suppress(InputError):
                self._folder = folder
                self._read_coordinates(found[0].name, swapped=False)
                self.notices.append(
                    f"it names no coordinates, so the drawing takes {found[0].name}"
                )

    def _locate(self, cells: list[str], swapped: bool) -> None:
        with suppress(ValueError):
            x, y = map(float, cells[1:3])
            if math.isfinite(x + y):
                self.coordinates[cells[0].lower()] = (y, x) if swapped else (x, y)


def _named(given: list[Word], names: Sequence[str], lacks: str) -> Iterator[Word]:
    """Each under its full name. One without a name takes that after the last."""
    place = -1
    for word in given:
        full = in_full(word.name, names) if word.name else (*names, None)[place + 1]
        if full is None:
            raise InputError(f'{lacks} "{word.name or word.text}"; {suggest(word.name, names)}')
        place = names.index(full)
        yield attrs.evolve(word, name=full)


def _plain(word: Word) -> Word:
    """The word, if OpenDSS finds only values in it, however often it takes it apart."""
    if "=" in word.text:
        raise InputError(
            f"{word.text[:80]} has an equals sign inside a name or value; take it out, or close "
            "the quotation mark or bracket before it"
        )
    return _without_variables(word)


def _without_variables(word: Word) -> Word:
    """OpenDSS has variables of its own, and would put in text that was not checked."""
    if "@" in word.text and (found := _VARIABLE.search(word.text)):
        raise InputError(
            f"the variable {found[1][:40]} is not set, or is only a part of a name or list; "
            "write its value in its place"
        )
    return word
