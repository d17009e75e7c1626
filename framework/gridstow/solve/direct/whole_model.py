"""The whole Pyomo model in SCIP: for small or non-convex studies, and as a cross-check."""

import locale
import math
import operator
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pyomo.environ as pyo
import pyscipopt
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn.plugins.nl_writer import NLWriter

from gridstow.arrays import Floats
from gridstow.errors import GridstowError, InfeasibleError
from gridstow.progress import OutOfTimeError, Watch
from gridstow.solve.direct.written_out import WrittenOut
from gridstow.solve.formulation.stage import Stage, joining_rows
from gridstow.solve.program.scip import finite, new_scip, run_scip
from gridstow.solve.program.solution import NoPlanYetError, Solution, StagedSolution

_MONEY = 1000.0  # SCIP's tolerances are absolute, and suit an objective in thousands


@attrs.frozen(eq=False)
class ScipAnswer:
    status: str
    value: float  # −inf without a solution
    bound: float
    variables: list[Any]
    values: Floats


def solve_direct(stages: Sequence[Stage], watch: Watch) -> StagedSolution:
    """The best plan of all the stages. It adds rows to their models."""
    rows, root, written, goals = list(joining_rows(stages)), pyo.ConcreteModel(), [], []
    for number, stage in enumerate(stages):
        model = stage.model
        try:
            written.append(WrittenOut(model, stage.fixed_sizes, lambda: watch.over))
        except OutOfTimeError:
            raise NoPlanYetError(watch.interrupted) from None
        gains = [w * each for label in model.gains for w, each in model.terms(label)]
        costs = map(operator.mul, model.rents().tolist(), model.stock())
        goals.append(pyo.quicksum(gains) - pyo.quicksum(costs))
        root.add_component(f"stage_{number}", model.root)
        if stage.fixed is not None:
            for variable, units in zip(model.stock(), stage.fixed.tolist(), strict=True):
                variable.fix(units, skip_validation=True)
    root.joining = pyo.ConstraintList()
    for row in rows:
        body = pyo.quicksum(coefficient * variable for coefficient, _, variable in row.terms)
        root.joining.add((finite(row.lower), body, finite(row.upper)))
    goal = pyo.quicksum(stage.weight * each for stage, each in zip(stages, goals, strict=True))
    root.objective = pyo.Objective(expr=goal / _MONEY, sense=pyo.maximize)
    answer = solve_block(root, model.study.solver.gap, watch, _MONEY, tell=True)
    if answer.status == "infeasible":
        labels = [k for k, b in model.blocks.items() if b.component_map(pyo.Constraint)]
        found = "meets" if all(each.model.is_exact for each in stages) else "was found that meets"
        raise InfeasibleError(f"No plan {found} the rows of {', '.join(labels)} together.")
    if answer.status in ("unbounded", "inforunbd"):
        raise GridstowError("the objective is unbounded; check the gain terms")
    if not math.isfinite(answer.value):
        raise NoPlanYetError(watch.interrupted)
    for variable, value in zip(answer.variables, answer.values.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    return StagedSolution(tuple(map(_solution, stages, written, goals)), answer.value, answer.bound)


def _solution(stage: Stage, written: WrittenOut, goal: Any) -> Solution:
    model = stage.model
    for variable in model.stock():
        variable.set_value(variable.value or 0.0, skip_validation=True)
    sizes = np.array([each.value for each in model.design()], float).reshape(3, -1)
    own = [each for b in model.blocks.values() for each in b.component_data_objects(pyo.Var)]
    own = [each for each in own if each.value is not None] + model.stock()[sizes.size :]
    return Solution(
        method="direct",
        value=pyo.value(goal),
        bound=math.inf,
        sizes=sizes,
        operation=written.operation() * sizes[2, :, None],
        variables=own,
        values=np.array([each.value for each in own], float),
    )


def nothing_installed(scratch: Sequence[Stage], stages: Sequence[Stage]) -> StagedSolution | None:
    """The empty plan of `stages`, if it is allowed: what stands if SCIP finds nothing in time.

    It is solved on `scratch`, a second build of the same models.
    """
    empty = [attrs.evolve(each, fixed=np.zeros(len(each.model.stock()))) for each in scratch]
    try:
        found = solve_direct(empty, Watch(20))
    except GridstowError:
        return None
    moved = []
    for solution, old, new in zip(found.stages, scratch, stages, strict=True):
        names = (pyo.ComponentUID(each, context=old.model.root) for each in solution.variables)
        variables = [name.find_component_on(new.model.root) for name in names]
        moved.append(attrs.evolve(solution, variables=variables))
    return StagedSolution(tuple(moved), found.value, math.inf)


def solve_block(
    block: Any, gap: float, watch: Watch, money: float, tell: bool = False
) -> ScipAnswer:
    """Maximise a block's objective, which counts in units of `money`."""
    with tempfile.TemporaryDirectory() as folder:
        # An NL file takes any Pyomo expression, and is written in linear time.
        path = Path(folder, "model.nl")
        with path.open("w", newline="") as file:
            try:
                written = NLWriter().write(block, file, linear_presolve=False, scale_model=False)
            except InfeasibleConstraintException:
                return ScipAnswer("infeasible", -math.inf, -math.inf, [], np.zeros(0))
        if watch.over:
            return ScipAnswer("timelimit", -math.inf, math.inf, [], np.zeros(0))
        if not written.variables:
            value = money * pyo.value(written.objectives[0])
            return ScipAnswer("optimal", value, value, [], np.zeros(0))
        path.with_suffix(".col").write_text(
            "".join(f"v{k}\n" for k in range(len(written.variables)))
        )
        # Nonlinear presolve can report a false infeasibility, so that is tried again without.
        for presolve in (True, False):
            scip = _run(path, gap, watch, money, presolve, tell)
            if scip.getStatus() not in ("infeasible", "inforunbd"):
                break
    value, values = -math.inf, np.zeros(len(written.variables))
    if scip.getNSols():
        best = scip.getBestSol()
        value = money * scip.getSolObjVal(best)
        for variable in scip.getVars():
            if variable.name[0] == "v" and variable.name[1:].isdecimal():
                number = best[variable]
                whole = variable.vtype() in ("BINARY", "INTEGER")
                values[int(variable.name[1:])] = round(number) if whole else number
    bound = scip.getDualbound()
    bound = money * bound if abs(bound) < 1e19 else math.inf
    return ScipAnswer(scip.getStatus(), value, bound, list(written.variables), values)


def _run(path: Path, gap: float, watch: Watch, money: float, presolve: bool, tell: bool) -> Any:
    scip = new_scip()
    # PySCIPOpt cannot put back a locale such as C.UTF-8, which loading OpenDSS sets.
    numeric = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        scip.readProblem(str(path))
    finally:
        locale.setlocale(locale.LC_NUMERIC, numeric)
    scip.setParam("limits/gap", 0.9 * gap)
    scip.setParam("limits/absgap", 0.5 / money)
    if not presolve:
        scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)

    def note(*_: object) -> None:
        value, bound = scip.getPrimalbound(), scip.getDualbound()
        watch.objective = money * value if abs(value) < 1e19 else -math.inf
        watch.bound = money * bound if abs(bound) < 1e19 else math.inf

    if tell:
        events = pyscipopt.SCIP_EVENTTYPE
        scip.attachEventHandlerCallback(note, [events.BESTSOLFOUND, events.NODESOLVED])
    run_scip(scip, watch, tick=(lambda: watch.tell("solving directly")) if tell else None)
    return scip
