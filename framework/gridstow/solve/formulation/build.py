"""Building the shared model: the core's variables, then a block for each plugin."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from numbers import Real
from typing import Any

import attrs
import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr.relational_expr import RelationalExpression

from gridstow.arrays import Floats
from gridstow.errors import Problems
from gridstow.extension.base import GainTerm, ModelPlugin, Option, SecurityConstraint
from gridstow.extension.calling import blame, expect, fault
from gridstow.extension.gain import Gain
from gridstow.extension.offers import offered_in
from gridstow.model.effects import Offered
from gridstow.model.families import Bulk, Family
from gridstow.model.view import PlanningModel, RunState
from gridstow.network.linear import LinearFlow
from gridstow.series.record import TypicalDays
from gridstow.solve.formulation.links import Link, take_links, uses_earlier
from gridstow.solve.formulation.measures import Injections, add_rules
from gridstow.study.settings import Storage
from gridstow.study.study import Study

_RETURN_GAIN = "return Gain.yearly(…), Gain.present_value(…) or Gain.steering(…)"


@attrs.frozen(kw_only=True, eq=False)
class Model:
    """The Pyomo model with the plugins' parts in it. The rows of the sites are the solver's."""

    root: Any
    view: PlanningModel
    blocks: Mapping[str, Any]  # by label
    gains: Mapping[str, Gain]  # by label
    families: Sequence[Family]
    bulks: Sequence[Bulk]
    slot_count: int  # stress days included
    links: Sequence[Link]
    injections: Injections | None

    @property
    def study(self) -> Study:
        return self.view.study

    @property
    def plugins(self) -> dict[str, ModelPlugin]:
        """The plugins that have a block, by label."""
        plugins = sorted(self.study.plugins.items())
        return {label: each for label, each in plugins if isinstance(each, ModelPlugin)}

    @property
    def is_exact(self) -> bool:
        """Whether a bound on this model holds for every plan."""
        return not (self.view.measures or self.view._run_state.is_linearised)

    @property
    def share(self) -> float:
        """The period's share of the annuity."""
        horizon = self.study.horizon
        return float(horizon.discount[self.view.years].sum()) / horizon.annuity

    def terms(self, label: str) -> list[tuple[float, Any]]:
        """A gain's present value in this period, as expressions and their discount weights."""
        return list(self._discounted(self.gains[label]))

    def stock(self) -> list[Any]:
        """The variables for what stands. They start with `design`."""
        return [variable for variable, _ in self.view._stock]

    def rents(self) -> Floats:
        """What this period pays for each unit of `stock`."""
        return np.concatenate([each.ravel() for each in self.view.rents])

    def design(self) -> list[Any]:
        """The variables for every site's battery modules, then inverter modules, then openness."""
        return self.stock()[: 3 * len(self.view.site_bus)]

    def _discounted(self, gain: Gain) -> Iterator[tuple[float, Any]]:
        horizon = self.study.horizon
        if gain.basis == "parts":
            for part in gain.amount.values():
                yield from self._discounted(part)
        elif gain.basis == "by_year":
            discount = horizon.discount.tolist()
            yield from ((discount[year], gain.amount[year]) for year in self.view.years)
        else:
            yield self.share * (horizon.annuity if gain.basis == "yearly" else 1.0), gain.amount


def calling(view: PlanningModel, label: str, phase: str) -> AbstractContextManager[None]:
    """Around a call of a plugin's method: it finds its own state, and a crash names it."""
    view._run_state.label = label
    return blame(view.study, label, phase)


def build_model(
    study: Study,
    typical: TypicalDays,
    linear: LinearFlow,
    sites: Sequence[tuple[int | str, Storage]],
    years: range | None = None,
    run_state: RunState | None = None,
    offered: Offered | None = None,
) -> Model:
    root = pyo.ConcreteModel()
    root.core, root.plugin = pyo.Block(), pyo.Block(pyo.Any)
    years = years or range(study.horizon.years)
    run_state, offered = run_state or RunState(), offered or offered_in(study)
    view = PlanningModel(root.core, study, typical, linear, sites, years, run_state, offered)
    blocks, gains, links, problems = {}, {}, list[Link](), Problems()
    # In order of label, so that the order in the study file cannot change the answer. The options
    # go first, since the others may ask what is in use.
    by_label = sorted(study.plugins.items())
    for label, plugin in sorted(by_label, key=lambda each: not isinstance(each[1], Option)):
        if isinstance(plugin, ModelPlugin):
            blocks[label] = root.plugin[label]
            if run_state.is_dry_run and isinstance(plugin, SecurityConstraint):
                continue
            with problems.collect(f"{study.source}: plugins.{label}."), PauseGC():
                stand_ins = len(view._earlier)
                if gain := _build_block(label, plugin, blocks, view):
                    gains[label] = gain
                if len(view._earlier) > stand_ins:
                    links += take_links(label, blocks[label], view)
    problems.raise_if_any()
    model = Model(
        root=root,
        view=view,
        blocks=blocks,
        gains=gains,
        families=view._families,
        bulks=view._bulks,
        slot_count=view._slot_count(),
        links=links,
        injections=Injections.of(view),
    )
    for label in gains if view._earlier else ():
        if any(uses_earlier(amount, view) for _, amount in model.terms(label)):
            raise fault(study, label, "its gain uses model.earlier; use that in rows only")
    return model


def _build_block(
    label: str, plugin: Any, blocks: Mapping[str, Any], view: PlanningModel
) -> Gain | None:
    study, block = view.study, blocks[label]
    before = _outside(block, view)
    with calling(view, label, "build"):
        answer = plugin.build(block, view)
    after = _outside(block, view)
    if changed := [part for part in before | after if before.get(part) != after.get(part)]:
        raise fault(
            study,
            label,
            f"build changed {changed[0]}, outside its own block; add variables and rows to "
            "`block` only, and state a limit as a pyo.Constraint there",
        )
    for kind in block.collect_ctypes(active=True) - _ALLOWED:
        raise fault(
            study,
            label,
            f"its block holds a {kind.__name__}; use variables and rows, and return the gain",
        )
    for name in (name for name, value in vars(block).items() if _is_loose_row(value)):
        raise fault(
            study,
            label,
            f"block.{name} is not a row of the model; write block.{name} = pyo.Constraint(expr=…), "
            "or use a pyo.ConstraintList for several",
        )
    if isinstance(plugin, Option) and view.given is None:
        add_rules(block, view)
    if not isinstance(plugin, GainTerm):
        expect(study, label, "build", answer, type(None), "add rows to `block`, and return None")
        return None
    gain = expect(study, label, "build", answer, Gain, _RETURN_GAIN)
    if problem := _gain_problem(gain, study.horizon.years):
        raise fault(study, label, problem)
    return gain


_ALLOWED = {
    pyo.Block,
    pyo.Constraint,
    pyo.Expression,
    pyo.Param,
    pyo.RangeSet,
    pyo.Set,
    pyo.SetOf,
    pyo.Var,
}


def _is_loose_row(value: Any) -> bool:
    """Pyomo lets a bare comparison or a list of rows be set on a block, and then ignores it."""
    if isinstance(value, list | tuple | dict):
        return any(map(_is_loose_row, value.values() if isinstance(value, dict) else value))
    if isinstance(value, pyo.Constraint):
        return value.parent_block() is None
    return isinstance(value, RelationalExpression)


def _outside(own: Any, view: PlanningModel) -> dict[str, Any]:
    """The state of everything but one plugin's block."""
    root = own.model()
    state: dict[str, Any] = {f"model.{name}": id(value) for name, value in vars(view).items()}
    del state["model._stress_days"]
    for block in (root, root.core, *root.plugin.values()):
        for part in block.component_objects(descend_into=False) if block is not own else ():
            name = f"model.{part.local_name}" if block is root.core else part.name
            state[f"the component {name}"] = (id(part), part.active)
            if part.ctype is pyo.Var and block is not root:
                # Variables made on demand are free, so only the others are listed.
                state[f"the bounds or value of {name}"] = [
                    (v.bounds, v.fixed, id(v.domain))
                    for v in part.values()
                    if v.fixed
                    or v._lb is not None
                    or v._ub is not None
                    or v.domain is not pyo.Reals
                ]
    for name in ("energy_kwh", "power_kva"):
        state[f"the expression model.{name}"] = [id(e.expr) for e in getattr(view, name).values()]
    return state


def _gain_problem(gain: Gain, years: int) -> str | None:
    if gain.basis == "parts":
        parts = gain.amount.values()
        if not all(isinstance(part, Gain) and part.basis != "steering" for part in parts):
            return "Gain.of_parts takes money gains by name; make each with Gain.yearly or the like"
        return next(filter(None, (_gain_problem(part, years) for part in parts)), None)
    if gain.basis == "by_year" and len(gain.amount) != years:
        return f"Gain.by_year got {len(gain.amount)} amounts; give one for each of {years} years"
    for amount in gain.amount if gain.basis == "by_year" else [gain.amount]:
        is_scalar = isinstance(amount, pyo.NumericValue) and not amount.is_indexed()
        if not (is_scalar or (isinstance(amount, Real) and np.isfinite(float(amount)))):
            return f"its gain is {str(amount)[:60]}; give one finite number or Pyomo expression"
    return None
