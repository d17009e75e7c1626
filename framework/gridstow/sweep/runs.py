"""The runs of a sweep: which there are, what each depends on, and how each ended."""

import functools
import hashlib
import inspect
import itertools
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from gridstow.fields import unstructure
from gridstow.output.result import Result
from gridstow.results.outcome import library_versions
from gridstow.study.study import Study


@attrs.frozen(kw_only=True, eq=False)
class Run:
    """One study with one value for each varied key."""

    name: str  # of its folder; the same whatever else the sweep holds
    study: Path
    label: str  # the study's path, as short as tells it from the others
    varied: Mapping[str, Any]


@attrs.frozen(kw_only=True, eq=False)
class Row:
    """How a run ended. Besides a result's statuses there are `failed` and `pending`."""

    run: Run
    status: str
    problems: tuple[str, ...] = ()
    bad_input: bool = False
    resumed: bool = False
    currency: str = ""
    objective: float | None = None
    net_benefit: float | None = None
    gap: float | None = None
    sites: int | None = None
    energy_kwh: float | None = None
    power_kva: float | None = None
    initial_cost: float | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, run: Run, result: Result, problems: Sequence[str] = ()) -> "Row":
        if not result.confirmed:
            return cls(run=run, status=result.status, warnings=result.warnings)
        return cls(
            run=run,
            status=result.status,
            problems=(*result.failures.values(), *problems),
            currency=result.currency,
            objective=result.objective,
            net_benefit=result.net_benefit,
            gap=result.gap,
            sites=len(result.sites),
            energy_kwh=float(sum(site.energy_kwh for site in result.sites)),
            power_kva=float(sum(site.power_kva for site in result.sites)),
            initial_cost=result.costs["initial"],
            warnings=result.warnings,
        )


def combinations(studies: Sequence[Path], vary: Mapping[str, Sequence[Any]]) -> list[Run]:
    paths = {path.resolve(): path for path in studies}
    parents = [path.parent for path in paths]
    common = os.path.commonpath(parents) if len({each.drive for each in parents}) == 1 else None
    runs = []
    for (whole, path), *values in itertools.product(paths.items(), *vary.values()):
        varied = dict(zip(vary, values, strict=True))
        label = (whole.relative_to(common) if common else whole).as_posix()
        runs.append(Run(name=_name(whole, varied), study=path, label=label, varied=varied))
    return _told_apart(runs)


def ranked(rows: Sequence[Row]) -> list[Row]:
    """The highest net benefit first, then the runs that have none. Ties keep their order."""
    return sorted(rows, key=lambda row: (row.net_benefit is None, -round(row.net_benefit or 0, 2)))


def fingerprint(study: Study) -> str:
    """Changes with any input, setting or version, and with the code of Gridstow or a plugin."""
    plugins = {
        label: [study.packages[label].rpartition(os.sep)[2], _source_hash(type(plugin))]
        for label, plugin in study.plugins.items()
    }
    return digest([study.inputs, study.settings, library_versions(), plugins, _own_code()])


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(unstructure(value), sort_keys=True).encode()).hexdigest()


def _name(study: Path, varied: Mapping[str, Any]) -> str:
    stem = study.parent.name if study.stem == "study" else study.stem
    words = "_".join([stem[:30], *(str(varied[key])[:16] for key in sorted(varied))])
    slug = re.sub(r"[^A-Za-z0-9_.]+", "-", words)[:64].strip("-_.") or "run"
    return f"{slug}_{digest([study.parent.name, study.name, varied])[:6]}"


def _told_apart(runs: list[Run]) -> list[Run]:
    """Studies whose file and folder have the same names get a mark of their whole path."""
    first: dict[str, Run] = {}
    clashing = {run.name for run in runs if first.setdefault(run.name, run) is not run}
    return [
        attrs.evolve(run, name=f"{run.name}_{digest(run.label)[:6]}")
        if run.name in clashing
        else run
        for run in runs
    ]


@functools.cache
def _own_code() -> str:
    """Between releases, a correction leaves the version as it is."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _source_hash(plugin: type) -> str:
    try:
        return hashlib.sha256(Path(inspect.getfile(plugin)).read_bytes()).hexdigest()
    except (OSError, TypeError):
        return ""
