"""The five kinds of plugin. A plugin's attrs fields are its settings."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

from gridstow.extension.evaluation import Evaluation, side_by_side
from gridstow.study.study import Plugin as Plugin

if TYPE_CHECKING:
    import pyomo.environ as pyo

    from gridstow.arrays import Floats
    from gridstow.extension.gain import Gain
    from gridstow.model.view import PlanningModel, Stock
    from gridstow.network.ac import AcFlow
    from gridstow.series.record import TypicalDays
    from gridstow.study.measures import Investment, Measure
    from gridstow.study.plan import Plan
    from gridstow.study.study import Study


class ModelPlugin(Plugin):
    """What gain terms, constraints and options share: a block of the model."""

    def refine(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Self | None:
        """Check a solved plan, and return a corrected copy of the plugin to solve again with.

        It sees each clearly better plan of the search, and the last. The variables of `block` and
        `model` hold that solution. None accepts the plan.
        """
        return None

    def report(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Evaluation | None:
        """Figures and report sections of a solution. They carry no gain.

        It may see several plans, even rejected ones. The answer for the returned plan is kept.
        """
        return None

    def join_reports(
        self, study: Study, plan: Plan, reports: Mapping[range, Evaluation]
    ) -> Evaluation:
        """One report from those of several periods, which are given by their years."""
        return side_by_side(reports)

    def explain(self, row: Any, shortfall: float, model: PlanningModel) -> str:
        """Say what it means that no plan meets a Pyomo row, which is missed by `shortfall`."""
        return f"{row.local_name} is missed by {shortfall:.6g}"


class GainTerm(ModelPlugin, ABC):
    """A term of the objective. It is zero without storage, and should be concave."""

    @abstractmethod
    def build(self, block: pyo.Block, model: PlanningModel) -> Gain:
        """Add any variables and rows to `block`, and return the gain."""

    def by_recorded_day(self, study: Study, plan: Plan, flow: AcFlow) -> Floats | None:
        """(recorded days,): the present value if every day were like that one; NaN at gaps.

        Optional. With it, the gain's spread over the recorded days can be estimated.
        """
        return None


class Constraint(ModelPlugin, ABC):
    """A limit on the plan or on its operation."""

    @abstractmethod
    def build(self, block: pyo.Block, model: PlanningModel) -> None:
        """Add variables and rows to `block`."""


class SecurityConstraint(Constraint, ABC):
    """A constraint on the network's voltages and loadings, which it judges by AC power flow.

    In each method, `tell` shows a line of progress.
    """

    def need(
        self, study: Study, investments: Sequence[Investment], tell: Callable[[str], None]
    ) -> Mapping[str, Any] | None:
        """Where and when its limits are violated with these investments, as in need.json."""
        return None

    def doubts(self, study: Study, tell: Callable[[str], None]) -> Sequence[str]:
        """Warnings for `gridstow check`, which calls this in place of `build`."""
        return ()

    def propose(self, models: Sequence[PlanningModel]) -> Iterator[Sequence[Stock] | str]:
        """Plans that meet it, to be valued before the search begins.

        `models` has the periods, with no plugin's block. A plan has each one's sites and its units
        of each measure. While there is none, a sentence may say what is still violated.
        """
        return iter(())


class Option(ModelPlugin, ABC):
    """A kind of investment beside storage, which the core prices and builds in stages."""

    @abstractmethod
    def measures(self, study: Study) -> Iterable[Measure]:
        """What can be bought."""

    def build(self, block: pyo.Block, model: PlanningModel) -> None:
        """Add any rows on `model.own_measures` to `block`, and switch on those that are on call."""


class Estimator(Plugin, ABC):
    """Turns the recorded days into the weighted typical days that the model is built on."""

    @abstractmethod
    def estimate(self, study: Study) -> TypicalDays:
        """The typical days of `study.record`."""


class Evaluator(Plugin, ABC):
    """Checks or values a finished plan."""

    # If true, it runs after the others, finds their gains in `plan.gains`, and returns no gain.
    summarises: ClassVar[bool] = False
    # If true, it takes each year's fleet from `plan.in_year`. Else it is run for each period.
    staged: ClassVar[bool] = False

    @abstractmethod
    def evaluate(self, study: Study, plan: Plan, flow: AcFlow) -> Evaluation:
        """Figures, an optional gain, and sections for the report."""


KINDS: dict[str, type[Plugin]] = {
    "gridstow_gain_terms": GainTerm,
    "gridstow_constraints": Constraint,
    "gridstow_estimators": Estimator,
    "gridstow_evaluators": Evaluator,
    "gridstow_options": Option,
}
