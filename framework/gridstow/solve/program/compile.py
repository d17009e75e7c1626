"""Reading the Pyomo model, once, into a `Program`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from gridstow.arrays import Floats
from gridstow.extension.base import Option
from gridstow.extension.calling import blame, fault, title
from gridstow.model.families import STORED
from gridstow.solve.formulation.build import Model
from gridstow.solve.program.columns import Affine, Columns
from gridstow.solve.program.conic import ConicWriter, NotConvexError
from gridstow.solve.program.cycle import Cycle
from gridstow.solve.program.decisions import Decisions
from gridstow.solve.program.locality import find_locality
from gridstow.solve.program.program import AT_MOST, EQUAL, ConicRows, Objective, Point, Program


@attrs.frozen(eq=False)
class Compiled:
    program: Program
    # The Pyomo variables behind the plugins' integers and own variables; None where there is none.
    integers: list[Any]
    own: list[Any]


def compile_model(model: Model) -> Compiled:
    """Raises `NotConvexError`, naming the plugin, if the decomposition cannot take the model."""
    writer = ConicWriter(Columns(model))
    gain = Affine({}, 0.0)
    weight = np.zeros(writer.columns.first_fleet)  # of the site and network squares
    own_squares: dict[int, float] = {}
    with PauseGC():
        for label, block in model.blocks.items():
            met = len(writer.columns.rest)
            for row in block.component_data_objects(pyo.Constraint, active=True):
                with _reading(model, writer, label, row):
                    writer.constrain(row.body, row.lb, row.ub)
            with _reading(model, writer, label, None):
                if label in model.gains:
                    _read_gain(model, label, writer, gain, weight, own_squares)
                _read_variables(model, label, writer, met)
    return _assemble(model, writer, gain, weight, own_squares)


@contextmanager
def _reading(model: Model, writer: ConicWriter, label: str, row: Any) -> Iterator[None]:
    writer.source = (label, row)
    try:
        yield
    except NotConvexError as reason:
        part = "it" if row is None else f"its row {row.local_name}"
        raise NotConvexError(f"{title(model.study, label)}: {part} {reason}") from None
    except Exception:
        with blame(model.study, label, "build"):
            raise


def _read_gain(
    model: Model,
    label: str,
    writer: ConicWriter,
    gain: Affine,
    weight: Floats,
    own_squares: dict[int, float],
) -> None:
    columns = writer.columns
    loss = writer.above(pyo.quicksum(w * each for w, each in model.terms(label)), -1)
    bulk_weight = np.zeros_like(weight)
    for column, bulk in columns.bulks.items():
        if bulk.squared and column in loss.linear.terms:
            places, values = columns.entries(bulk)
            np.add.at(bulk_weight, places, loss.linear.terms.pop(column) * values)
    if bulk_weight.min() < -1e-12 * bulk_weight.max():
        raise NotConvexError("rewards a sum of squares, so its gain is not concave")
    weight += np.maximum(bulk_weight, 0)
    for factor, form in writer.convex_squares(loss):
        if len(form.terms) != 1 or not _takes_squares(columns, *form.terms):
            stand_in = columns.new()
            form.add(stand_in, -1)
            writer.add(form, EQUAL)
            form = stand_in
        ((column, slope),) = form.terms.items()
        loss.linear.add(Affine({column: 2 * slope}, form.constant), factor * form.constant)
        if column < columns.first_fleet:
            weight[column] += factor * slope**2
        else:
            own_squares[column] = own_squares.get(column, 0.0) + factor * slope**2
    gain.add(loss.linear, -1)
    if not np.isfinite([loss.linear.constant, *loss.linear.terms.values()]).all():
        raise fault(model.study, label, "its gain has a coefficient that is not finite; check it")


def _takes_squares(columns: Columns, column: int) -> bool:
    if column < columns.first_rest:
        return column < columns.first_fleet
    variable = columns.rest[column - columns.first_rest]
    return variable is None or variable.is_continuous()


def _read_variables(model: Model, label: str, writer: ConicWriter, first: int) -> None:
    """Turn the bounds of a plugin's continuous variables into rows, and vet its integers."""
    columns, vetted = writer.columns, set()
    for variable in filter(lambda each: each is not None, columns.rest[first:]):
        if variable.is_continuous():
            form = Affine({columns.of(variable): 1.0}, 0.0)
            lower, upper = variable.bounds
            if lower is not None:
                writer.add(form.times(-1).plus(lower), AT_MOST)
            if upper is not None:
                writer.add(form.plus(-upper), AT_MOST)
        component = variable.parent_component()
        if id(component) not in vetted:
            vetted.add(id(component))
            if not component.name.startswith(model.blocks[label].name + "."):
                raise fault(
                    model.study,
                    label,
                    f"it uses the variable {component.local_name}, which is not on its block; "
                    "make it as in block.x = pyo.Var()",
                )
            is_option = isinstance(model.plugins[label], Option)  # which the master is made for
            if not (variable.is_continuous() or is_option) and _is_per_slot(component, model):
                raise NotConvexError(f"has whole-number variables per slot, {component.local_name}")


def _is_per_slot(component: Any, model: Model) -> bool:
    sets = list(component.index_set().subsets()) if component.is_indexed() else []
    if any(each is model.view.slots for each in sets):
        return True
    by_site = any(each is model.view.sites for each in sets)
    return not by_site and len(component) % len(model.view.slots) == 0 and len(component) > 24


def _assemble(
    model: Model, writer: ConicWriter, gain: Affine, weight: Floats, own_squares: dict[int, float]
) -> Compiled:
    columns, view = writer.columns, model.view
    whole = np.array([each is not None and not each.is_continuous() for each in columns.rest])
    decided = [each for each, is_whole in zip(columns.rest, whole, strict=True) if is_whole]
    own = [each for each, is_whole in zip(columns.rest, whole, strict=True) if not is_whole]

    order = np.argsort(writer.cone, kind="stable").astype(int)
    forms = [writer.forms[row] for row in order]
    squares = columns.take_network_squares(forms)
    on_site, on_network, on_rest = columns.matrices(forms)
    rows = ConicRows(
        site=on_site,
        network=on_network,
        squares=squares,
        decisions=on_rest[:, whole],
        own=on_rest[:, ~whole],
        limit=np.array([-form.constant for form in forms]),
        cone=np.array(writer.cone, int)[order],
        cones=writer.cones,
        source=[writer.sources[row] for row in order],
    )
    for matrix in (on_site, on_network, squares, on_rest):
        broken = np.isnan(rows.limit + 0 * matrix.sum(axis=1))
        for label, row in (rows.source[each] for each in np.flatnonzero(broken).tolist()):
            raise fault(model.study, label, f"its row {row} has a number that is not finite")

    rest_weight = np.zeros(len(whole))
    rest_weight[np.array(list(own_squares), int) - columns.first_rest] = list(own_squares.values())
    objective = _objective(model, columns, gain, weight, whole, rest_weight[~whole])
    kinds = list(dict.fromkeys(view.site_technology))
    site_cycle = np.array([kinds.index(kind) for kind in view.site_technology])
    days = (len(view.slots) // 24, model.slot_count // 24)
    quantity, slot = np.divmod(on_site.indices, columns.slots)
    with_store = bool(((quantity // columns.sites == STORED) & (slot < len(view.slots))).any())
    lowest = np.ceil([-np.inf if each.lb is None else each.lb for each in decided])
    highest = np.floor([np.inf if each.ub is None else each.ub for each in decided])
    program = Program(
        linear=view.linear,
        site_node=view.linear.network.nodes_of(view.site_bus),
        site_cycle=site_cycle,
        cycles=[Cycle(kind, model.study.tariff.is_peak, *days, with_store) for kind in kinds],
        typical_slots=len(view.slots),
        has_storage=bool(model.study.technologies),
        objective=objective,
        rows=rows,
        locality=find_locality(rows, objective, site_cycle),
        own_scale=_own_scale(rows, max(kind.module_kva for kind in kinds)),
        lowest=Decisions(lowest, columns.sites),
        highest=Decisions(highest, columns.sites),
    )
    return Compiled(program, [decided[k] for k in program.lowest.positions().integers], own)


def _own_scale(rows: ConicRows, module_kva: float) -> Floats:
    """Clarabel's tolerances are absolute, so variables in kW would be priced too roughly."""
    parts = ((rows.site, module_kva), (rows.network, module_kva), (rows.decisions, 1.0))
    others = np.max(
        [abs(part).max(axis=1).toarray().ravel() * size for part, size in parts], axis=0
    )
    entries = rows.own[others > 0].tocoo()
    logs = np.log(others[others > 0][entries.row] / np.maximum(np.abs(entries.data), 1e-300))
    total, count = (np.bincount(entries.col, each, rows.own.shape[1]) for each in (logs, None))
    return np.asarray(np.exp(total / np.maximum(count, 1)).clip(1e-3, 1e6))


def _objective(
    model: Model, columns: Columns, gain: Affine, weight: Floats, whole: Any, own_weight: Floats
) -> Objective:
    # Bulk sums are added as arrays: as sparse rows they would take far longer.
    in_bulk = {column: gain.terms.pop(column) for column in columns.bulks if column in gain.terms}
    on_site, on_network, on_rest = (each.toarray()[0] for each in columns.matrices([gain]))
    spaces = {
        "site": on_site.reshape(-1, columns.slots),
        "network": on_network.reshape(-1, columns.slots),
    }
    for column, factor in in_bulk.items():
        bulk = columns.bulks[column]
        summed = spaces[bulk.family.space][:, bulk.slots]
        if len(set(bulk.rows.tolist())) == len(bulk.rows):
            summed[bulk.rows] += factor * bulk.weights
        else:
            np.add.at(summed, bulk.rows, factor * bulk.weights)
    on_decisions = Decisions(on_rest[whole], columns.sites)
    on_decisions.vector[: len(model.stock())] -= model.rents()
    site_weight = weight[: columns.first_network].reshape(-1, columns.slots)
    by_row, by_slot = _low_rank(weight[columns.first_network :].reshape(-1, columns.slots))
    return Objective(
        constant=gain.constant,
        linear=Point(**spaces, decisions=on_decisions, own=on_rest[~whole]),
        site_weight=site_weight if site_weight.any() else None,
        own_weight=own_weight,
        network_weight=by_row,
        slot_weight=by_slot,
    )


def _low_rank(matrix: Floats) -> tuple[Floats, Floats]:
    """Factors of a matrix, exact to rounding, by elimination with full pivoting."""
    scale = np.maximum(matrix.max(axis=1, keepdims=True), 1e-300)
    left = matrix / scale
    by_row: list[Floats] = []
    by_slot: list[Floats] = []
    while True:
        row, slot = np.unravel_index(np.abs(left).argmax(), left.shape)
        if abs(left[row, slot]) < 1e-12:
            factors = np.reshape(by_row, (-1, len(matrix))).T * scale
            return factors, np.reshape(by_slot, (-1, matrix.shape[1]))
        by_row.append(left[:, slot].copy())
        by_slot.append(left[row] / left[row, slot])
        left -= np.outer(by_row[-1], by_slot[-1])
