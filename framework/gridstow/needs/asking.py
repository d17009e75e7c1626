"""Asking a study's constraints for the need, and joining their answers."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import attrs

from gridstow.errors import GridstowError
from gridstow.extension.base import SecurityConstraint
from gridstow.extension.calling import blame, expect, fault
from gridstow.extension.registry import Registry
from gridstow.fields import unstructure
from gridstow.progress import Progress, Watch
from gridstow.study.measures import Investment
from gridstow.study.study import Study

Entry: TypeAlias = dict[str, Any]

# Of a constraint in one year.
YEAR_KEYS = (
    "year", "worst", "limit", "hours", "days", "longest_hours",
    "peak_kw", "worst_day_kwh", "energy_kwh", "date", "hour",
)  # fmt: skip
_LISTS = ("years", "constraints", "existing", "not_secured", "notices", "warnings")
_LAYOUT = "return a mapping laid out as need.json, or None"


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Findings:
    """The joined answers, with every key of need.json filled in."""

    study: Study
    investments: tuple[Investment, ...]
    by_default: bool  # the study has no limits of its own
    years: tuple[int, ...]  # those that were checked
    constraints: tuple[Entry, ...]
    existing: tuple[Entry, ...]
    not_secured: tuple[str, ...]
    notices: tuple[str, ...]  # without the study's own
    warnings: tuple[str, ...]  # likewise

    @property
    def first_year(self) -> int | None:
        return self.constraints[0]["first_year"] if self.constraints else None


def find_need(
    study: Study,
    investments: Sequence[Investment] = (),
    progress: Callable[[Progress], None] | None = None,
) -> Findings:
    tell = Watch(math.inf, progress).tell
    own = list(_answers(study, study, investments, tell))
    answers = own or list(_answers(_with_default_limits(study), study, investments, tell))
    if not answers:
        raise GridstowError("no installed plugin can find the need; install Gridstow again")
    joined = {key: [each for answer in answers for each in answer[key]] for key in _LISTS}
    return Findings(
        study=study,
        investments=tuple(investments),
        by_default=not own,
        years=tuple(sorted(set(joined["years"]))),
        constraints=tuple(sorted(joined["constraints"], key=lambda each: each["first_year"])),
        existing=tuple({repr(each): each for each in joined["existing"]}.values()),
        not_secured=tuple(dict.fromkeys(joined["not_secured"])),
        notices=tuple(dict.fromkeys(joined["notices"])),
        warnings=tuple(dict.fromkeys(joined["warnings"])),
    )


def _with_default_limits(study: Study) -> Study:
    offers = [
        offer
        for offer in Registry().offers
        if offer.package.split()[0] == "gridstow" and issubclass(offer.plugin, SecurityConstraint)
    ]
    plugins = {offer.plugin.name: offer.plugin() for offer in offers}
    return attrs.evolve(study, plugins=plugins, packages={o.plugin.name: o.package for o in offers})


def _answers(
    holder: Study, study: Study, investments: Sequence[Investment], tell: Callable[[str], None]
) -> Iterator[Entry]:
    """What the plugins of `holder` say about `study`."""
    for label, plugin in sorted(holder.plugins.items()):
        if not isinstance(plugin, SecurityConstraint):
            continue
        with blame(holder, label, "need"):
            answer = plugin.need(study, investments, tell)
        if answer is None:
            continue
        plain = expect(holder, label, "need", unstructure(answer), dict, _LAYOUT)
        try:
            yield _completed(plain)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            message = f"the answer of need cannot be read ({cause}); {_LAYOUT}"
            raise fault(holder, label, message) from error


def _completed(answer: Entry) -> Entry:
    lists = {key: list(answer.get(key, ())) for key in _LISTS}
    keys = ("kind", "place", "limit", "worst", "treatment")
    return lists | {
        "years": [int(year) for year in answer["years"]],
        "constraints": [_constraint(each) for each in answer["constraints"]],
        "existing": [{key: each[key] for key in keys} | each for each in lists["existing"]],
    }


def _constraint(given: Entry) -> Entry:
    years = [dict.fromkeys(YEAR_KEYS) | each | {"year": each["year"]} for each in given["years"]]
    if not years:
        raise ValueError(f"{given['place']} has no year with a need")
    defaults = {
        "kind": given["kind"],
        "place": given["place"],
        "places": [given["place"]],
        "outage": None,
        "relief_bus": None,
        "direction": None,
        "held_by": [],
        "first_year": min(each["year"] for each in years),
        "years": years,
        "buses": [],
        "curve": [{key: each[key] for key in ("year", "worst", "limit")} for each in years],
        "by_month_and_hour": None,
        "worst_day": None,
    }
    return defaults | given | {"years": years}
