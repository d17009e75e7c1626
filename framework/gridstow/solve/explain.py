"""Saying, in the plugins' words, why a model has no best plan."""

from collections.abc import Iterable

import numpy as np

from gridstow.errors import GridstowError
from gridstow.extension.calling import fault
from gridstow.solve.dispatch.dispatch import Dispatch
from gridstow.solve.formulation.build import Model, calling
from gridstow.solve.formulation.values import load_operation, load_variables
from gridstow.solve.program.compile import Compiled
from gridstow.solve.program.program import Point

_ROWS_EXPLAINED = 3


def no_plan(models: Iterable[Model], what: str = "the constraints") -> str:
    """Only an exact model proves that there is none."""
    if all(each.is_exact for each in models):
        return f"No plan meets {what}."
    return f"No plan was found that meets {what}."


def unbounded(model: Model, compiled: Compiled, direction: Point) -> GridstowError:
    growth = np.concatenate([direction.decisions.integers, direction.own])
    variables = compiled.integers + compiled.own
    for place in np.argsort(-np.abs(growth)):
        for label, block in model.blocks.items():
            if variables[place] is not None and variables[place].name.startswith(block.name + "."):
                name = variables[place].local_name
                return fault(
                    model.study, label, f"its gain is unbounded; give {name} a bound or a row"
                )
    return GridstowError("the objective is unbounded; check the gain terms")


def missed_rows(model: Model, compiled: Compiled, nearest: Dispatch | None) -> list[str]:
    """A line for each of the rows that the nearest miss breaks most."""
    if not nearest or nearest.status != "solved":
        return []
    point, lines = nearest.point, []
    load_variables(compiled.integers, point.decisions.integers)
    load_variables(compiled.own, point.own)
    load_operation(model, point.decisions.sizes, point.site.reshape(4, compiled.program.sites, -1))
    for label, row, shortfall in _missed(compiled)[:_ROWS_EXPLAINED]:
        with calling(model.view, label, "explain"):
            lines.append(f"  {label}: {model.plugins[label].explain(row, shortfall, model.view)}")
    return list(dict.fromkeys(lines))


def _missed(compiled: Compiled) -> list[tuple[str, object, float]]:
    """The Pyomo rows that the loaded values break: each plugin's worst first."""
    missed = []
    for label, row in dict.fromkeys(compiled.program.rows.source):
        if row is not None and (shortfall := -row.slack()) > 1e-6:
            missed.append((label, row, shortfall))
    missed.sort(key=lambda each: -each[2])
    worst = {(label, row.parent_component().name): row for label, row, _ in reversed(missed)}
    return [each for each in missed if any(each[1] is row for row in worst.values())]
