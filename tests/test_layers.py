"""Imports run one way, late and type-only ones too, and no folder grows past 16 modules."""

import ast
from collections import Counter

import networkx as nx

from support import ROOT

CORE = ROOT / "framework" / "gridstow"
# From the bottom up; `import gridstow` counts as `testing`.
# A module belongs to the longest name that it starts with.
LAYERS = """
    errors folder arrays fields progress tables series network readers study model extension loading
    results report output solve.formulation solve.program solve.dispatch solve.bounds solve.search
    solve.direct solve.stages solve planning needs alternatives sweep testing examples scaffold
    cli __main__
""".split()  # noqa: SIM905


def layer(module):
    name = max((each for each in LAYERS if f"{module}.".startswith(f"{each}.")), key=len)
    return LAYERS.index(name)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{each.name}" for each in node.names)
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names)


def test_each_layer_imports_only_from_those_below():
    upwards = []
    for path in sorted(set(CORE.rglob("*.py")) - {CORE / "__init__.py"}):
        own = ".".join(path.relative_to(CORE).with_suffix("").parts)
        for name in imports(path):
            package, _, rest = name.partition(".")
            if package == "gridstow_plugins" or (
                package == "gridstow" and layer(rest or "testing") > layer(own)
            ):
                upwards.append(f"{own} imports {name}")
    assert not upwards


def test_no_folder_has_more_than_16_modules():
    files = [*CORE.rglob("*.py"), *(ROOT / "plugins").rglob("*.py")]
    counts = Counter(path.parent for path in files if path.name != "__init__.py")
    assert not {folder: count for folder, count in counts.items() if count > 16}


def test_no_files_import_each_other_in_a_circle():
    files = {
        ".".join(path.relative_to(top).with_suffix("").parts): path
        for top in (CORE.parent, ROOT / "plugins")
        for path in top.rglob("*.py")
    }
    graph = nx.DiGraph(
        (own, other)
        for own, path in files.items()
        for name in imports(path)
        for other in {name, name.rpartition(".")[0]} & files.keys()
    )
    assert graph.number_of_edges() > 1000
    assert not list(nx.simple_cycles(graph))
