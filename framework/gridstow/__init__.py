"""Where to put batteries in a distribution grid, how big, how to run them and what that is worth.

The names in `__all__`, `gridstow.testing` and the command line are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridstow.errors import GridstowError, InfeasibleError, InputError, PluginError
    from gridstow.extension.base import (
        Constraint,
        Estimator,
        Evaluator,
        GainTerm,
        Option,
        SecurityConstraint,
    )
    from gridstow.extension.evaluation import Chart, Evaluation, Section, Table
    from gridstow.extension.gain import Gain
    from gridstow.extension.hooks import hookimpl
    from gridstow.fields import setting
    from gridstow.loading.load import load_study
    from gridstow.model.view import PlanningModel
    from gridstow.needs.answer import need
    from gridstow.network.ac import AcFlow, AcState
    from gridstow.network.changes import Closing, NewCapacitor, NewLine, NewTrafo, Outage
    from gridstow.output.result import Result, load_result
    from gridstow.planning import evaluate, plan
    from gridstow.series.record import TypicalDays
    from gridstow.solve.recorded.redispatch import dispatch_recorded_days
    from gridstow.study.measures import Measure, OnCall
    from gridstow.study.plan import Plan, Purchase, Site
    from gridstow.study.study import Study
    from gridstow.sweep.decision.driver import decide

__all__ = [
    "AcFlow",
    "AcState",
    "Chart",
    "Closing",
    "Constraint",
    "Estimator",
    "Evaluation",
    "Evaluator",
    "Gain",
    "GainTerm",
    "GridstowError",
    "InfeasibleError",
    "InputError",
    "Measure",
    "NewCapacitor",
    "NewLine",
    "NewTrafo",
    "OnCall",
    "Option",
    "Outage",
    "Plan",
    "PlanningModel",
    "PluginError",
    "Purchase",
    "Result",
    "Section",
    "SecurityConstraint",
    "Site",
    "Study",
    "Table",
    "TypicalDays",
    "decide",
    "dispatch_recorded_days",
    "evaluate",
    "hookimpl",
    "load_result",
    "load_study",
    "need",
    "plan",
    "setting",
]

# Imported on first use, so that `gridstow --help` answers at once.
_HOMES = {
    "errors": ("GridstowError", "InfeasibleError", "InputError", "PluginError"),
    "extension.base": (
        "Constraint",
        "Estimator",
        "Evaluator",
        "GainTerm",
        "Option",
        "SecurityConstraint",
    ),
    "extension.evaluation": ("Chart", "Evaluation", "Section", "Table"),
    "extension.gain": ("Gain",),
    "extension.hooks": ("hookimpl",),
    "fields": ("setting",),
    "model.view": ("PlanningModel",),
    "needs.answer": ("need",),
    "network.ac": ("AcFlow", "AcState"),
    "network.changes": ("Closing", "NewCapacitor", "NewLine", "NewTrafo", "Outage"),
    "planning": ("evaluate", "plan"),
    "output.result": ("Result", "load_result"),
    "solve.recorded.redispatch": ("dispatch_recorded_days",),
    "study.measures": ("Measure", "OnCall"),
    "study.plan": ("Plan", "Purchase", "Site"),
    "sweep.decision.driver": ("decide",),
    "series.record": ("TypicalDays",),
    "loading.load": ("Study", "load_study"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"gridstow.{home}"), name)
        raise AttributeError(f"module 'gridstow' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
