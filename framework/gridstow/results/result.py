"""A result: the plan, its proof, and what the post-evaluators found."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias

import attrs

from gridstow.extension.evaluation import Section
from gridstow.report.context import ReportContext
from gridstow.results.plan import Site

Status: TypeAlias = Literal["optimal", "time_limit", "interrupted", "infeasible"]


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Result:
    """Everything that a run found. Money is present value."""

    name: str
    currency: str
    status: Status
    objective: float  # Σ terms − Σ costs
    bound: float | None  # on the objective of every plan; None if none was proven
    gap: float | None
    sites: tuple[Site, ...]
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
    # A DataFrame: bus, segment, hour, p_kw, q_kvar, stored_kwh, technology.
    schedule: Any
    context: ReportContext | None = None  # the network and the demand, for the report

    @property
    def given(self) -> bool:
        """Whether the sites were the user's, so that the bound speaks of their dispatch only."""
        return bool(self.solver.get("plan_given"))

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the result files and the report, all or none, and return their paths.

        Files that no earlier run wrote are never overwritten. If only the report or the network
        cannot be made, the others are written and a `GridstowError` is raised after.
        """
        from gridstow.results.files import write_result

        return write_result(self, Path(folder))

    def frames(self) -> dict[str, Any]:
        """DataFrames by name: `sites`, `money`, `schedule`, then each table of the plugins."""
        from gridstow.results.frames import frames

        return frames(self)

    def figures(self) -> dict[str, Any]:
        """The report's charts as Plotly figures, by title."""
        from gridstow.report.page import figures

        return figures(self)

    def __repr__(self) -> str:
        return (
            f"<Result {self.name!r}: {self.status}, {len(self.sites)} "
            f"site{'' if len(self.sites) == 1 else 's'}, net benefit {self.net_benefit:,.0f}>"
        )

    def _repr_html_(self) -> str:
        from gridstow.report.page import notebook_html

        return notebook_html(self)
