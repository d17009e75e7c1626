"""The contract check of estimators."""

import attrs
import numpy as np

from gridstow.errors import PluginError
from gridstow.extension.base import Estimator
from gridstow.extension.calling import estimate
from gridstow.series.record import TypicalDays
from gridstow.study.study import Study
from gridstow.testing.probes import EVEN_DAYS, Trial, trial_of, with_gap, with_values


def check_estimator(estimator: Estimator, study: Study | None = None) -> None:
    """Raise a `PluginError` unless the estimator keeps its contract.

    Its typical days are finite and well shaped, weigh 365 days, and each that has weight stands
    for a recorded day. They are the same on every call. A gap in the record does no harm, and a
    record of one day repeated gives that day back.
    """
    trial = trial_of(estimator, Estimator, study)
    typical, again = estimate(trial.study), estimate(trial.study)
    if not all(map(np.array_equal, attrs.astuple(typical), attrs.astuple(again))):
        raise trial.fault("two calls gave different typical days; seed any random numbers")
    _check_members(trial, typical)
    if gapped := with_gap(trial.study):
        _estimate(gapped, "with one hour missing from the record")
    _check_repeated_day(trial)


def _estimate(study: Study, case: str) -> TypicalDays:
    try:
        return estimate(study)
    except PluginError as error:
        raise PluginError(f"{error} ({case})") from error


def _check_members(trial: Trial, typical: TypicalDays) -> None:
    members = np.bincount(typical.segment_of_day.astype(int), minlength=len(typical.values))
    if len(empty := np.flatnonzero((members == 0) & (typical.days_per_year > 0))):
        raise trial.fault(
            f"segment {empty[0]} has weight but no recorded day, so its schedule would be paid "
            "for and never replayed; put its days in segment_of_day"
        )


def _check_repeated_day(trial: Trial) -> None:
    record = trial.study.record
    # No two values are alike, so that a shifted hour or a swapped series shows.
    day = np.linspace(0.1, 0.9, 24 * len(record.names)).reshape(-1, 24).T
    typical = _estimate(with_values(trial.study, day[record.hour]), EVEN_DAYS)
    for segment, hour, series in np.argwhere(~np.isclose(typical.values, day, rtol=1e-6))[:1]:
        raise trial.fault(
            f'{EVEN_DAYS}, "{record.names[series]}" at {hour:02}:00 is {day[hour, series]:.4g}, '
            f"but segment {segment} has {typical.values[segment, hour, series]:.4g}; take the "
            "values from study.record, by clock hour, with the series in the order of record.names"
        )
