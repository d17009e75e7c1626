"""Dispatching a fleet with Clarabel."""

from typing import Any, Literal

import attrs
import clarabel
import numpy as np
from scipy import sparse

from gridstow.arrays import Bools, Floats, Ints, Sparse
from gridstow.solve.fleet import Fleet, Layout
from gridstow.solve.program import AT_MOST, EQUAL, SHARED, Objective, Point, Program
from gridstow.solve.watch import Watch

_STATUS = clarabel.SolverStatus
_SOLVED = (_STATUS.Solved, _STATUS.AlmostSolved)
_INFEASIBLE = (_STATUS.PrimalInfeasible, _STATUS.AlmostPrimalInfeasible)
_STOPPED = (_STATUS.MaxTime, _STATUS.CallbackTerminated)


@attrs.frozen(kw_only=True, eq=False)
class Task:
    """What to dispatch, and under which part of the program."""

    fleet: Fleet
    objective: Objective
    master: Floats  # the values of the master variables that stay fixed; 0 for the others
    loose: Ints = attrs.field(factory=lambda: np.zeros(0, int))  # plugins' integers to relax
    shared_rows: bool = True  # false: only the rows and variables of the fleet's own sites
    # (units, slots): true where a unit may only discharge, false where it may only charge.
    discharging: Bools | None = None
    # (network quantities, units): which of the first each unit is taken to move. By default all.
    moves: Bools | None = None
    elastic: bool = False  # find the least violation of the plugins' rows instead
    tolerance: float = 1e-8


@attrs.frozen(kw_only=True, eq=False)
class Dispatch:
    task: Task
    status: Literal["solved", "infeasible", "unbounded", "failed"]
    point: Point  # for "unbounded", the direction
    duals: Floats  # of the program's rows; for "infeasible", the proof
    unit_operation: Floats  # (units, 4, slots)
    unit_sizes: Floats  # (3, units)
    energy_value: Floats  # (units, slots): the duals of the free slots' energy balances


def dispatch(program: Program, task: Task, watch: Watch | None) -> Dispatch:
    """Solve a task. With a `watch` it gives up, as "failed", when the time is over."""
    layout = Layout(program, task.fleet, task.loose, _own_in_play(program, task), task.moves)
    rows, on_rows, limit, row_scale = _plugin_rows(program, task, layout)
    on_fleet, fleet_limit, fleet_cones = layout.rows(task.discharging)
    cones = _cones(program, rows) + fleet_cones
    matrix = sparse.vstack([on_rows, on_fleet], format="csc")
    limit = np.concatenate([limit, fleet_limit])
    curvature, slope = layout.objective(task.objective)
    money = float(np.abs(slope).max(initial=0.0)) or 1.0
    problem = (curvature / money, slope / money, matrix, limit, cones)
    if task.elastic:
        problem = _elastic(problem, program, rows)
    answer = _solve(problem, task.tolerance, watch)

    status: Any = "failed"
    if answer.status in _SOLVED and answer.r_prim < 1e-6 and answer.r_dual < 1e-6:
        status = "solved"
    elif answer.status in _INFEASIBLE:
        status = "infeasible"
    elif answer.status == _STATUS.DualInfeasible:
        status = "unbounded"
    values = np.nan_to_num(np.array(answer.x)[: layout.count])
    all_duals = np.nan_to_num(np.array(answer.z)) * money
    duals = np.zeros(len(program.rows.limit))
    duals[rows] = all_duals[: len(rows)] * row_scale
    operation = layout.operation(values)
    return Dispatch(
        task=task,
        status=status,
        point=layout.point(values, operation, task.master),
        duals=duals,
        unit_operation=operation,
        unit_sizes=layout.sizes(values),
        energy_value=layout.energy_value(all_duals[len(rows) :]),
    )


def _in_play(program: Program, task: Task, site_of: Ints) -> Bools:
    sites = task.fleet.sites(program.sites)
    if task.shared_rows:
        sites |= ~program.locality.idle
    return np.where(site_of == SHARED, task.shared_rows, sites[site_of])


def _own_in_play(program: Program, task: Task) -> Ints:
    return np.flatnonzero(_in_play(program, task, program.locality.own_site))


def _plugin_rows(
    program: Program, task: Task, layout: Layout
) -> tuple[Ints, Sparse, Floats, Floats]:
    """The rows that bind this task: their numbers, matrix, limits and scale factors."""
    all_rows = program.rows
    rows = np.flatnonzero(_in_play(program, task, program.locality.row_site))
    on_master = all_rows.master[rows]
    matrix = layout.matrix(
        all_rows.site[rows], all_rows.network[rows], on_master, all_rows.own[rows]
    )
    limit = all_rows.limit[rows] - on_master @ task.master
    cone = all_rows.cone[rows]
    size = abs(matrix).max(axis=1).toarray().ravel() if matrix.nnz else np.zeros(len(rows))
    noise = 1e-9 * (1 + np.abs(all_rows.limit[rows]) + abs(on_master) @ np.abs(task.master))
    holds = (limit >= -noise) & ((cone == AT_MOST) | ((cone == EQUAL) & (limit <= noise)))
    size[size < 1e-12 * np.abs(limit)] = 0  # rounding in a plugin, which must not set the scale
    kept = ~((size == 0) & holds)
    in_cone = cone >= 0
    largest = np.zeros(len(all_rows.cones))
    np.maximum.at(largest, cone[in_cone], size[in_cone])
    size[in_cone] = largest[cone[in_cone]]
    scale = 1 / np.where(size > 0, size, 1.0)[kept]
    return rows[kept], sparse.diags_array(scale) @ matrix[kept], scale * limit[kept], scale


def _cones(program: Program, rows: Ints) -> list[Any]:
    cone = program.rows.cone[rows]
    return [
        clarabel.ZeroConeT(int((cone == EQUAL).sum())),
        clarabel.NonnegativeConeT(int((cone == AT_MOST).sum())),
        *(program.rows.cones[each] for each in np.unique(cone[cone >= 0])),
    ]


def _elastic(problem: tuple[Any, ...], program: Program, rows: Ints) -> tuple[Any, ...]:
    """The problem of missing the plugins' rows by as little as can be."""
    _, _, matrix, limit, cones = problem
    cone = program.rows.cone[rows]
    is_row = np.array([program.rows.source[row][1] is not None for row in rows], bool)
    leads = (cone < 0) | (np.diff(cone, prepend=-1) != 0)
    eased = np.concatenate(
        [np.flatnonzero(is_row & leads), np.flatnonzero(is_row & (cone == EQUAL))]
    )
    sign = np.where(np.arange(len(eased)) < (is_row & leads).sum(), -1.0, 1.0)
    count, before = len(eased), matrix.shape[1]
    easing = sparse.csc_array((sign, (eased, np.arange(count))), shape=(matrix.shape[0], count))
    return (
        sparse.csc_array((before + count,) * 2),
        np.concatenate([np.zeros(before), np.ones(count)]),
        sparse.block_array([[matrix, easing], [None, -sparse.eye_array(count)]], format="csc"),
        np.concatenate([limit, np.zeros(count)]),
        [*cones, clarabel.NonnegativeConeT(count)],
    )


def _solve(problem: tuple[Any, ...], tolerance: float, watch: Watch | None) -> Any:
    curvature, slope, matrix, limit, cones = problem
    if not len(slope) or not len(limit):
        # Clarabel needs a variable and a row.
        curvature = sparse.block_diag([curvature, [[1.0]]], format="csc")
        matrix = sparse.block_diag([matrix, [[1.0]]], format="csc")
        slope, limit = np.append(slope, 0.0), np.append(limit, 1.0)
        cones = [*cones, clarabel.NonnegativeConeT(1)]
    for careful in (False, True):
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = False
        settings.direct_solve_method = "qdldl"
        settings.iterative_refinement_enable = careful
        settings.tol_gap_abs = settings.tol_gap_rel = tolerance
        settings.tol_feas = min(tolerance, 1e-7)
        solver = clarabel.DefaultSolver(curvature, slope, matrix, limit, cones, settings)
        if watch:
            solver.set_termination_callback(lambda _: watch.over)
        answer = solver.solve()
        accurate = answer.r_prim < 1e-7 and answer.r_dual < 1e-7
        near = abs(answer.obj_val - answer.obj_val_dual) < 10 * tolerance * (
            1 + abs(answer.obj_val)
        )
        if answer.status in (_STATUS.Solved, _STATUS.PrimalInfeasible, *_STOPPED) or (
            answer.status in _SOLVED and accurate and near
        ):
            break
    return answer
