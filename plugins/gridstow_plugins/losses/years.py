"""A figure of the AC flow in every year, from the flow in a few of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridstow import Study

# Losses go with the square of the demand. Where the sampled years give that this closely in every
# year, the present value of a loss gain is within 0.1 %.
_TOLERANCE = 1.5e-3
_MOST_SAMPLES = 6
_MANY_VALUES, _FEWEST_SLOTS = 2e5, 8  # nodes × slots, from which a first guess takes fewer slots


def in_each_year(
    study: Study,
    years: range,
    values: NDArray[Any],
    figure: Callable[[int, NDArray[np.intp]], NDArray[Any]],
) -> NDArray[Any]:
    """(years, …, cases), from `figure(year, cases)`, which is NaN where the flow has no solution.

    Under steady growth a polynomial through a few years gives the others. A case that fails in one
    of those is worked out for every year.
    """
    samples, shares = _samples(study, years, values)
    sampled = np.array([figure(year, np.arange(len(values))) for year in samples])
    found = np.tensordot(shares, sampled, 1)
    failed = np.flatnonzero(np.isnan(sampled).reshape(-1, len(values)).any(axis=0))
    if len(failed):
        found[..., failed] = [figure(year, failed) for year in years]
    return found


def roughly_in_each_year(
    study: Study,
    years: range,
    values: NDArray[Any],
    figure: Callable[[int, NDArray[np.intp]], NDArray[Any]],
) -> NDArray[Any]:
    """The same for a first guess. On a large network it is a parabola through `some_slots`."""
    slots = some_slots(study, values)
    found = in_each_year(study, years, values[slots], lambda year, at: figure(year, slots[at]))
    if len(slots) == len(values):
        return found
    if np.isnan(found).any():
        return in_each_year(study, years, values, figure)
    terms = _terms(study, values)
    return np.asarray(found @ (terms @ np.linalg.pinv(terms[slots], 1e-8)).T)


def some_slots(study: Study, values: NDArray[Any]) -> NDArray[np.intp]:
    """All; or on a large network a few, of every level of demand and each series' extremes."""
    count = max(2 * (terms := _terms(study, values)).shape[1], _FEWEST_SLOTS)
    if len(values) * study.network.nodes <= _MANY_VALUES or 2 * count > len(values):
        return np.arange(len(values))
    evenly = np.argsort(terms[:, -1])[np.linspace(0, len(values) - 1, count).round().astype(int)]
    return np.unique(np.r_[evenly, terms.argmin(axis=0), terms.argmax(axis=0)])


def _terms(study: Study, values: NDArray[Any]) -> NDArray[np.float64]:
    """(cases, …): 1, the series that move power, those times the net demand, and that."""
    series = values[:, :-1][:, np.ptp(values[:, :-1], axis=0) > 0]
    series = series / np.abs(series).max(axis=0)
    total = study.demand.net_kva(values).real.sum(axis=0)[:, None]
    total = total / (np.abs(total).max() or 1)
    return np.hstack([np.ones_like(total), series, series * total, total])


def _samples(
    study: Study, years: range, values: NDArray[Any]
) -> tuple[list[int], NDArray[np.float64]]:
    """The years to solve, and (years, samples): the share of each in every year."""
    mean, demand = values.mean(axis=0, keepdims=True), study.demand
    squares = np.array(
        [np.vstack([demand.load_kva(mean, y), demand.generation_kva(mean, y)])[:, 0] for y in years]
    )
    squares = np.abs(squares) ** 2
    for count in range(1, min(len(years), _MOST_SAMPLES + 1)):
        # Chebyshev's points, which hold the first and the last year.
        along = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        places = np.unique(np.rint(along * (len(years) - 1)).astype(int))
        powers = np.vander(np.linspace(-1, 1, len(years)), len(places))
        shares = np.linalg.solve(powers[places].T, powers.T).T
        allowed = (_TOLERANCE if count > 1 else 1e-12) * squares.max(axis=0)
        if (np.abs(shares @ squares[places] - squares) <= allowed).all():
            return [years[place] for place in places], shares
    return list(years), np.eye(len(years))


def discount_in(study: Study, years: range) -> NDArray[np.float64]:
    """(the horizon's years,): the discount factors of these years, and zero in the others."""
    return np.where(np.isin(range(study.horizon.years), years), study.horizon.discount, 0.0)
