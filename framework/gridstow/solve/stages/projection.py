"""A period's rows projected on the master's columns: each site does its most in each row.

Without storage they are the rows themselves. With it they know nothing of how hours share a
battery, which the dispatch's cuts add. The master has a column for each continuous variable that
shares a row with a measure.
"""

import numpy as np
from scipy import sparse

from gridstow.arrays import Bools, Floats, Ints, Sparse
from gridstow.model.families import ACTIVE, DISCHARGE, REACTIVE, STORED
from gridstow.solve.program.program import EQUAL, Program

# The master's tolerances are absolute. At this size they pass no plan that a dispatch refuses.
LARGEST_ENTRY = 100.0


def master_rows(program: Program, stock: int) -> tuple[Bools, Ints]:
    """The rows that the master takes, and the own variables in them."""
    rows = program.rows
    is_linear = (np.diff(rows.network.indptr) + np.diff(rows.squares.indptr) == 0) & (rows.cone < 0)
    has_measure = np.diff(rows.decisions[:, 3 * program.sites : stock].indptr) > 0
    is_taken = abs(rows.own).T @ (is_linear & has_measure) > 0
    return is_linear & (abs(rows.own) @ ~is_taken == 0), np.flatnonzero(is_taken)


def projected_rows(program: Program, stock: int, is_whole: bool) -> tuple[Sparse, Floats]:
    """matrix · (decisions, own) ≤ limit, which every plan that can be dispatched keeps."""
    rows, (is_plain, own) = program.rows, master_rows(program, stock)
    plain = np.flatnonzero(is_plain)
    numbers = np.concatenate([plain, plain[rows.cone[plain] == EQUAL]])
    sign = sparse.diags_array(np.where(np.arange(len(numbers)) < len(plain), 1.0, -1.0))
    matrix = sign @ rows.decisions[numbers] - _relief(program, sign @ rows.site[numbers])
    on_own = sign @ rows.own[numbers][:, own]
    matrix, limit = sparse.hstack([matrix, on_own], "csr"), sign @ rows.limit[numbers]
    if is_whole and (program.lowest.vector >= 0).all():
        # Whole units need give no more than a row lacks. Else a sliver of a line would meet it.
        is_lacking = (limit < 0) & (matrix.min(axis=1).toarray().ravel() < 2 * limit)
        lacking = np.flatnonzero(is_lacking & (abs(on_own).sum(axis=1) == 0))
        clipped = sparse.csr_array(matrix[lacking].minimum(0))
        clipped.data = np.maximum(clipped.data, np.repeat(limit[lacking], np.diff(clipped.indptr)))
        matrix, limit = sparse.vstack([matrix, clipped], "csr"), np.append(limit, limit[lacking])
    largest = np.abs(limit)
    np.maximum.at(largest, matrix.tocoo().row, np.abs(matrix.tocoo().data))
    scale = LARGEST_ENTRY / np.where(largest > 0, largest, 1.0)
    return sparse.csr_array(sparse.diags_array(scale) @ matrix), scale * limit


def _relief(program: Program, on_site: Sparse) -> Sparse:
    """(rows, decisions): the most by which a module can lower each row."""
    size, places = program.sites * program.slots, program.lowest.positions()
    part = [sparse.csr_array(on_site[:, each * size : (each + 1) * size]) for each in range(4)]
    cycles = [program.cycles[each] for each in program.site_cycle]
    site = np.repeat(np.arange(program.sites), program.slots)

    def to(columns: Floats, per_module: list[float]) -> Sparse:
        entries = (np.array(per_module)[site], (np.arange(size), columns[site]))
        return sparse.csr_array(entries, (size, len(places.vector)))

    per_kva = (part[ACTIVE].power(2) + part[REACTIVE].power(2)).sqrt() - part[DISCHARGE].minimum(0)
    by_inverters = per_kva @ to(places.inverters, [each.storage.module_kva for each in cycles])
    usable_kwh = [each.usable_kwh_per_module for each in cycles]
    return by_inverters - part[STORED].minimum(0) @ to(places.batteries, usable_kwh)
