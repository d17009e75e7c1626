"""Calling a plugin, so that whatever goes wrong names it."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import attrs
import numpy as np

from gridstow.arrays import read_only
from gridstow.errors import BalancedOnlyError, GridstowError, InputError, PluginError
from gridstow.extension.base import Estimator
from gridstow.progress import OutOfTimeError
from gridstow.series.record import TypicalDays, split_by_tariff, weighed

if TYPE_CHECKING:
    from gridstow.study.study import Study

T = TypeVar("T")


def title(study: "Study", label: str) -> str:
    name = study.plugins[label].name
    instance = "" if name == label else f" (as {label})"
    return f"plugin {name}{instance} of {study.packages[label]}"


def fault(study: "Study", label: str, message: str) -> PluginError:
    return PluginError(f"{title(study, label)}: {message}")


@contextmanager
def blame(study: "Study", label: str, phase: str) -> Iterator[None]:
    """Turn a crash in a plugin's method into a `PluginError`."""
    try:
        yield
    except BalancedOnlyError as error:
        raise InputError(f"{title(study, label)}: {error}") from error
    except (GridstowError, OutOfTimeError):
        raise
    except (Exception, SystemExit) as error:
        message = f"{phase} {failure(error, phase)}; fix that (--debug shows the traceback)"
        raise fault(study, label, message) from error


def failure(error: BaseException, function: str) -> str:
    """What went wrong, and at which line of the file that holds the author's `function`."""
    frames = traceback.extract_tb(error.__traceback__)
    file = next((frame.filename for frame in frames if frame.name == function), None)
    lines = [frame.lineno for frame in frames if frame.filename == file]
    place = f" at {Path(file).name}, line {lines[-1]}," if file else ""
    return f"failed{place} with {type(error).__name__}: {error}"


def expect(study: "Study", label: str, phase: str, answer: Any, kind: type[T], fix: str) -> T:
    """Refuse an answer of the wrong type."""
    if not isinstance(answer, kind):
        got = "None" if answer is None else f"a value of type {type(answer).__name__}"
        raise fault(study, label, f"{phase} returned {got}; {fix}")
    return answer


def estimate(study: "Study") -> TypicalDays:
    """The typical days of the study's estimator, checked."""
    label, plugin = next((k, p) for k, p in study.plugins.items() if isinstance(p, Estimator))
    with blame(study, label, "estimate"):
        answer = plugin.estimate(study)
    typical = expect(study, label, "estimate", answer, TypicalDays, "return a TypicalDays")
    if problem := _typical_days_problem(typical, len(study.record.dates), len(study.record.names)):
        raise fault(study, label, problem)
    typical = weighed(typical, study.record)
    if study.tariff.prices is None:
        typical = split_by_tariff(
            typical, study.record, study.tariff.is_peak_day(study.record.dates)
        )
    # Every plugin reads these arrays, so none may write to them.
    return attrs.evolve(
        typical,
        values=read_only(typical.values, float),
        segment_of_day=read_only(typical.segment_of_day, int),
        days_per_year=read_only(typical.days_per_year, float),
        names=tuple(map(str, typical.names)),
    )


def _typical_days_problem(typical: TypicalDays, days: int, series: int) -> str | None:
    values, member, weights = typical.values, typical.segment_of_day, typical.days_per_year
    if not all(isinstance(each, np.ndarray) for each in (values, member, weights)):
        return "values, segment_of_day and days_per_year must be NumPy arrays; convert them"
    if values.dtype.kind not in "fiu" or weights.dtype.kind not in "fiu":
        return "values and days_per_year must hold real numbers; convert them to float"
    if values.shape[1:] != (24, series) or not (count := len(values)):
        return f"values has the shape {values.shape}; make it (segments, 24, {series})"
    if not np.isfinite(values).all():
        return "values is not finite everywhere; leave out the hours where the record has gaps"
    if member.shape != (days,) or member.dtype.kind not in "iu":
        return f"segment_of_day must hold a whole number for each of the {days} recorded days"
    if member.min() < 0 or member.max() >= count:
        return f"segment_of_day must lie between 0 and {count - 1}; put every day in a segment"
    if weights.shape != (count,) or len(typical.names) != count:
        return f"days_per_year and names must have an entry for each of the {count} segments"
    if weights.min() < 0 or not abs(weights.sum() - 365) < 1e-6:
        return f"days_per_year sums to {weights.sum():g}; make it sum to 365, with none negative"
    return None
