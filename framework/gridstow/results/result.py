"""A result: the plan, its proof, and what the post-evaluators found."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import attrs

from gridstow.extension.evaluation import Section
from gridstow.results.context import ReportContext
from gridstow.study.plan import Purchase, Site

Status: TypeAlias = Literal["optimal", "time_limit", "interrupted", "infeasible"]
BoundKind: TypeAlias = Literal["proven", "estimated"]


@attrs.frozen(kw_only=True, eq=False, repr=False)
class ResultData:
    """Everything that a run found. Money is present value."""

    name: str
    currency: str
    status: Status
    objective: float  # Σ terms − Σ costs
    bound: float | None  # on the objective of every plan; None if there is none
    # "estimated" if it rests on a linearisation. It also speaks for the status "infeasible".
    bound_kind: BoundKind = "proven"
    gap: float | None
    confirmed: bool = True  # every plugin has accepted the plan; false without one
    sites: tuple[Site, ...]  # the final fleet
    purchases: tuple[Purchase, ...] = ()
    investments: tuple[Mapping[str, Any], ...] = ()  # what the options build
    # The net benefit less that of the same plan built in year 0, if anything is put off.
    waiting_saves: float | None = None
    terms: Mapping[str, float]  # by label, as optimised
    steering: tuple[str, ...]  # the labels of the terms that are not money
    costs: Mapping[str, float]
    gains: Mapping[str, float]  # by label: the money in the net benefit, post-evaluators' too
    parts: Mapping[str, Mapping[str, float]]  # of the terms that have parts
    net_benefit: float  # Σ gains − Σ costs
    evaluations: Mapping[str, Mapping[str, Any]]  # by label: plain data
    failures: Mapping[str, str]  # by label: the post-evaluators that failed, and why
    findings: tuple[str, ...]  # sentences for the verdict
    warnings: tuple[str, ...]  # what speaks against the plan or its figures
    notices: tuple[str, ...]  # how the inputs were read and the model was solved
    solver: Mapping[str, Any]  # method, seconds, dispatches, …
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    inputs: Mapping[str, str]
    sections: tuple[Section, ...]  # the plugins' parts of the report
    # A DataFrame: bus, segment, hour, p_kw, q_kvar, stored_kwh, technology; in stages, from_year.
    schedule: Any
    context: ReportContext | None = None  # the network and the demand, for the report
    # If the best plan is nothing: the share of today's costs at which storage pays, and which.
    break_even_cost_factor: float | None = None
    break_even_sites: tuple[Site, ...] = ()

    @property
    def given(self) -> bool:
        """Whether the sites were the user's, so that the bound speaks of their dispatch only."""
        return bool(self.solver.get("plan_given"))

    def __repr__(self) -> str:
        return (
            f"<Result {self.name!r}: {self.status}, {len(self.sites)} "
            f"site{'' if len(self.sites) == 1 else 's'}, net benefit {self.net_benefit:,.0f}>"
        )
