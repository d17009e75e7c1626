"""A script is read for its circuit, does nothing else, and says what it leaves out."""

import locale
import os
import sys
from contextlib import suppress

import pytest
from hypothesis import example, given, seed, settings
from hypothesis import strategies as st

from feeders import ORCHARD, read, variant
from gridstow import InputError
from gridstow.network import layout
from gridstow.readers.opendss.engine import engine
from gridstow.readers.opendss.script import Script
from gridstow.readers.opendss.syntax import Word, joined, words

SIDE_EFFECTS = """
New Loadshape.day npts=2 interval=12 mult=[1 2] action=dblsave
~ act=sngsave
New Tshape.warm 2 12 dblfile=shape.dbl action=d
RegControl.boost1.tapdelay=2 yes
New Monitor.m element=line.main1
New EnergyMeter.e element=line.main1 action=zonedump
Generator.roofs.debug=yes
Edit generator.roofs userm=missing.so
BatchEdit regcontrol..* DebugTrace=yes
Set tracecontrol=yes Demand=true datapath=made editor=missing recorder=yes querylog=yes
Solve mode=daily number=2 overloadreport=yes
Monitor.m.action=save
var @do=export
@do voltages
sh voltages
Exp currents kept.txt
Plot profile
Save circuit dir=saved
Dump
DOScmd echo ran > ran.txt
FileEdit kept.txt
AlignFile kept.txt
cd ..
Quit
"""


def test_reading_leaves_the_files_and_the_process_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "feeder").mkdir()
    (folder / "kept.txt").write_text("mine")
    (folder / "shape.dbl").write_bytes(bytes(16))
    path, language = variant(folder, SIDE_EFFECTS), locale.setlocale(locale.LC_ALL)
    before = {each: each.is_file() and each.read_bytes() for each in tmp_path.rglob("*")}
    said = " ".join(read(path).notices)
    assert {each: each.is_file() and each.read_bytes() for each in tmp_path.rglob("*")} == before
    assert (os.getcwd(), locale.setlocale(locale.LC_ALL)) == (str(tmp_path), language)
    for skipped in ("Show", "Export", "Plot", "Save", "Doscmd", "loadshape.action", "tshape.action",
                    "generator.usermodel", "regcontrol.debugtrace",
                    "Set demandinterval"):  # fmt: skip
        assert f"{skipped} (variant.dss, line" in said


SMALL = """new circuit.c basekv=12.47 bus1=s
new line.l1 bus1=s bus2=a length=1 units=km normamps=500
{}
new load.x bus1=a kv=12.47 kw=100
set voltagebases=[12.47]
calcvoltagebases
"""
SHAPE = "new loadshape.mark npts=2 interval=1 "
MARKER = " action=dblsave "  # writes mark_P.dbl into the working folder


def small(folder, more):
    (folder / "f.csv").write_text("0.5\n1\n")
    (folder / "master.dss").write_text(SMALL.format(more), "utf-8")
    return folder / "master.dss"


def contents(folder):
    return {each: each.is_file() and each.read_bytes() for each in folder.rglob("*")}


@pytest.mark.parametrize(
    ("more", "said"),
    [
        (SHAPE + """mult="file=f.csv a=)]}' action=dblsave '\"""", "mult has a=.*write such as"),
        (SHAPE + "mult=(file=f.csv column=x)", "mult has column=x after its file"),
        (SHAPE + "mult=(1 2 action=dblsave", "equals sign.*close the quotation mark or bracket"),
        (SHAPE + """mult=[1 2]\n'loadshape.mark action=dblsave ".npts'=2""", "equals sign"),
        ("new load.y bus1=@lastfile", "the variable @lastfile is not set"),
        ("new load.@result bus1=a", "the variable @result .*write its value"),
        ("new transformer.t buses=[a @b]", "the variable @b"),
        ("""new load.a)]}'"b""", "too many kinds of quotation marks.*take them out"),
        ("set loadmult='1 tracecontrol=yes'", "equals sign"),
        ("open 'line.l1 term=1'", "equals sign"),
        ("reconductor line.l1 line.l1 'a length'", "cannot take a length as linecode"),
        ("remove line.l1 editstring='debugtrace=yes'", 'load has no property "debugtrace"'),
    ],
)
def test_what_cannot_be_passed_on_safely_is_refused(tmp_path, monkeypatch, more, said):
    monkeypatch.chdir(tmp_path)
    path, before = small(tmp_path, more), contents(tmp_path)
    line = 2 + len(more.splitlines())
    with pytest.raises(InputError, match=rf"master.dss, line {line}: .*{said}"):
        read(path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["a (b) [c]", "it's {d}", 'say "e"', "f=g @h !i", "j)]}"])
def test_a_path_may_hold_quotes_and_brackets(tmp_path, name):
    if os.name == "nt" and '"' in name:
        pytest.skip("Windows has no such folder")
    (folder := tmp_path / name).mkdir()
    (folder / "two.csv").write_text("p,q\n1,0.25\n2,0.75\n")
    more = SHAPE + "mult=(File=two.csv, col=2, Headers=True)\nnew loadshape.b 2 1 csvfile=f.csv"
    with engine("the test") as dss:
        Script(dss, small(folder, more), None)
        shapes = {each.Name: list(each.Pmult) for each in dss.ActiveCircuit.LoadShapes}
    assert (shapes["mark"], shapes["b"]) == ([0.25, 0.75], [0.5, 1])


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such folder")
@pytest.mark.parametrize("name", [")]}' action=dblsave '", "two\nlines"])
def test_a_path_that_cannot_be_quoted_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / name).mkdir()
    path, before = small(folder, SHAPE + "mult=(file=f.csv)"), contents(tmp_path)
    with pytest.raises(InputError, match=r"master.dss, line 3: .*; (take them out|rename it)"):
        read(path)
    assert contents(tmp_path) == before


def test_what_is_rebuilt_does_what_it_does_in_opendss(tmp_path):
    more = """var @bus="b" @km=(1 2 +)
        new linecode.thick r1=0.1 x1=0.1
        new line.l2 bus1=a bus2=@bus.1.2.3 length=@km
        new line.l3 bus1=b bus2=c
        new load.y bus1=c kv=12.47 kw=10
        new energymeter.m line.l1
        solve
        reconductor line.l1 line.l2 linec=thick edit="norma=(100 2 *) emergamps=300"
        remove line.l3 yes 'vminp=0.7'
        open object=line.l2 term=2 cond=3
        setkvbase bus=b kVLN=7
        setkvbase a kvl=7"""
    path, found = small(tmp_path, more), []
    path.write_text(path.read_text().partition("new load.x")[0])
    for run in (lambda: Script(dss, path, None), lambda: dss.Text.Commands(path.read_text())):
        with engine("the test") as dss:
            run()
            circuit = dss.ActiveCircuit
            lines = [(e.Name, e.Bus2, e.Length, e.LineCode, e.NormAmps) for e in circuit.Lines]
            loads = [(each.Name, each.Vminpu) for each in circuit.Loads]
            bases = [circuit.Buses[name].kVBase for name in "ab"]
            wires = [(n, t, c) for n in ("line.l1", "line.l2") for t in (1, 2) for c in (1, 2, 3)]
            opened = [(n, t, c) for n, t, c in wires if circuit.CktElements[n].IsOpen(t, c)]
            found.append((lines, loads, bases, opened))
    assert found[0] == found[1]
    assert found[0][0][1] == ("l2", "b.1.2.3", 3, "thick", 200)
    assert 0.7 in dict(found[0][1]).values()
    assert ("line.l2", 2, 3) in found[0][3]


def test_an_element_after_remove_is_of_the_class_that_it_was_checked_for(tmp_path):
    more = "new line.l2 a b\nnew load.y bus1=b\nnew energymeter.m line.l1\nsolve\nremove line.l2"
    with engine("the test") as dss:
        Script(dss, small(tmp_path, more), None)
        assert "x" in dss.ActiveCircuit.Loads.AllNames


class Overheard:
    """Stands for an engine, and keeps the commands that it passes on to it."""

    def __init__(self, dss):
        self.dss, self.commands, self.Text = dss, [], self
        self.SetActiveClass = dss.SetActiveClass

    def hear(self, command):
        self.commands.append(command)
        self.dss.Text.Command = command

    Command = property(fset=hear)


def parsed(dss, text):
    """The (name, value) pairs that OpenDSS's own parser finds."""
    dss.Parser.CmdString = text.replace("@", "#")  # this parser has no variables, and would crash
    pairs = [(dss.Parser.NextParam.lower(), dss.Parser.StrValue) for _ in text]
    return [(name, value.replace("#", "@")) for name, value in pairs if name or value]


MARKS = st.lists(st.sampled_from([*"\"'()[]{} ,=!@", ")]}", ")]}'", "//", "a"]), max_size=4).map(
    "".join
)
QUOTES = st.sampled_from(['""', "''", "()", "[]", "{}", "  "])
# The drawn text goes in place of #, and a drawn pair of quotes in place of < and >.
PLACES = [
    SHAPE + "mult=<file=f.csv a=#>",
    SHAPE + "mult=<file=f.csv header=#>",
    SHAPE + "mult=<file=f.csv column=1 #>",
    SHAPE + "qmult=<#>",
    SHAPE + "<#>",
    SHAPE + "action=<n#>",
    "new <loadshape.mark#> npts=2",
    "<loadshape.mark#.npts>=2",
    "batchedit <loadshape.mark#> npts=2",
    "~<#>",
    "var @v=<#>\nedit loadshape.mark qmult=@v",
    "var @v=1\nedit loadshape.mark qmult=<@v.#>",
    "var @v=<mark#>\nedit @v npts=2",
    "set loadmult=<1#>",
    "disable <line.l1#>",
    "remove line.l1 editstring=<daily=#>",
    "reconductor line.l1 line.l1 <a#>",
]


@pytest.mark.parametrize("line", PLACES)
def test_no_quotes_or_brackets_bring_opendss_an_unchecked_word(tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)

    @seed(1)
    @settings(max_examples=20)
    @given(QUOTES, MARKS, st.sampled_from([MARKER, " "]), MARKS)
    @example('""', ")]}'", MARKER, "'")
    @example("''", "", MARKER, '"')
    def check(quotes, first, middle, last):
        more = line.replace("<", quotes[0].strip()).replace(">", quotes[1].strip())
        more = f"new loadshape.mark 2 1 [1 2]\n{more.replace('#', first + middle + last)}"
        path, before = small(tmp_path, more), contents(tmp_path)
        dss.ClearAll()
        heard = Overheard(dss)
        with suppress(InputError):
            Script(heard, path, None)
        assert contents(tmp_path) == before
        for command in heard.commands[3:]:
            for name, value in parsed(dss, command):
                assert name != "action" or value == "normalize", command
                assert not any(text.startswith("@") for _, text in parsed(dss, value)), command
                inner = {name for name, _ in parsed(dss, value)}
                assert inner <= {"", "file", "column", "header"} or name == "editstring", command
                assert "action" not in inner, command

    with engine("the test") as dss:
        check()


@pytest.fixture(scope="module")
def parser():
    with engine("the test") as dss:
        return dss  # its parser outlasts the circuit


@seed(1)
@settings(max_examples=200)
@given(st.lists(st.tuples(st.sampled_from(["", "mult"]), MARKS.filter(bool), QUOTES), max_size=3))
def test_opendss_reads_just_the_words_that_are_joined(parser, drawn):
    made = [Word(name, text, quotes[0].strip()) for name, text, quotes in drawn]
    if any(set(word.text) >= set("\"')]}") for word in made):
        with pytest.raises(InputError, match="too many kinds"):
            joined(made)
    else:
        assert parsed(parser, joined(made)) == [(word.name, word.text) for word in made]


def test_a_windows_script_finds_its_files(tmp_path):
    (tmp_path / "Parts (old)").mkdir()
    (tmp_path / "Parts (old)" / "Feeder.DSS").write_bytes(ORCHARD.read_bytes() + b"! \xb0C \0\n")
    (tmp_path / "Parts (old)" / "Day.CSV").write_text("0.5\n1\n")
    (tmp_path / "XY.csv").write_text("// metres\nRIDGE, 1, 2\n")
    master = (
        '/* two\nlines */\nRedirect "parts (OLD)\\feeder.dss"\nBusCoords C:\\Users\\me\\xy.CSV\n'
        'New LoadShape.Day npts=2 interval=12 mult=[file="PARTS (old)\\day.csv"]\n'
        "Load.mill.daily=day\n"
    )
    (tmp_path / "Master.dss").write_text(master, "utf-16", newline="\r\n")
    network = read(tmp_path / "Master.dss")
    assert network.source.coordinates()["ridge"] == (1, 2)
    assert "loadshape.day" in network.loads.profile


def test_coordinates_beside_the_master_are_found(tmp_path):
    (tmp_path / "feeder.dss").write_text(ORCHARD.read_text().partition("SetBusXY")[0])
    (tmp_path / "BusCoords.dat").write_text("Mill 3 4\n")
    assert read(tmp_path / "feeder.dss").source.coordinates() == {"mill": (3, 4)}


def test_the_primary_buses_coordinates_are_enough_to_draw_by(tmp_path):
    more = "".join(f"New Line.s{n} plant s{n} length=0.01\n" for n in range(3))
    more += "".join(f"New Line.c{n} phases=1 bus1=cottages.1 bus2=c{n}.1\n" for n in range(12))
    points = layout.coordinates(read(variant(tmp_path, more)))
    assert points["c0"] == points["cottages"] == (9300, 3200)


def test_a_line_is_taken_apart_as_opendss_does():
    assert words('New "Line.a b",r1 = (1 2 /) x=1/2 [3, 4]! no // more') == [
        Word("", "New"), Word("", "Line.a b", '"'), Word("r1", "1 2 /", "("), Word("x", "1/2"),
        Word("", "3, 4", "["),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("New Fuse.f monitoredobj=line.lane ratedcurrent=500", "fuse f: not modelled"),
        ("New Storage.old bus1=mill kv=12.47", "storage old: not modelled; it keeps the power"),
        ("CapControl.village.type=time", "capcontrol village: its type time is not modelled"),
        ("RegControl.boost1.reversible=yes", "regcontrol boost1: it keeps its forward settings"),
        ("Open line.farms 1", "load farms: not supplied and left out"),
        ("New Load.x bus1=lane kv=12.47", "load x: a phase of it is not supplied"),
        ("New Load.mill kw=1", "element load.mill: defined again"),
        ("Vsource.source.daily=default", "vsource source: its daily shape is not modelled"),
        ("Line.lane.length=9000", "kW, so something is not modelled as in OpenDSS"),
        ("Set controlmode=off", "it turns its controls off"),
        ("Buscoords none.csv", "the coordinates in none.csv are not found"),
    ],
)
def test_what_is_not_modelled_is_named(tmp_path, more, said):
    assert said in " ".join(read(variant(tmp_path, more)).notices)


@pytest.mark.parametrize("missing", ["CalcVoltageBases", " 0.48 0.208"])
def test_a_bus_without_a_fitting_voltage_base_gets_a_rated_one(tmp_path, missing):
    (path := tmp_path / "bare.dss").write_text(ORCHARD.read_text().replace(missing, ""))
    assert read(path).branches.to_kv == pytest.approx(read(ORCHARD).branches.to_kv, rel=1e-3)


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("Redirect missing.dss", r"variant.dss, line \d+: missing.dss is not found"),
        ("Redirect variant.dss", "variant.dss is run again and again"),
        ("Nwe Line.x", r'line \d+: "Nwe" is not an OpenDSS command'),
        ("New Lien.x", '"lien" is not a kind of element'),
        ("New Line.x lenght=3", 'line has no property "lenght"; .*length'),
        ("New Line.x linecode=none_such", r"line \d+: OpenDSS refuses it: .*none_such"),
        ("Reduce", "Save Circuit"),
        ("Clear", "it makes no circuit"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, more, said):
    with pytest.raises(InputError, match=said):
        read(variant(tmp_path, more))


def test_without_the_extra_the_install_command_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    with pytest.raises(InputError, match=r'pip install "gridstow\[opendss\]"'):
        read(ORCHARD)
