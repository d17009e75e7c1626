"""Scaling a recorded day to a year."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def yearly_by_day(by_hour: NDArray[Any]) -> NDArray[np.float64]:
    """(days,): a year of days like each one, from amounts shaped (days, 24)."""
    return np.asarray(365 * by_hour.sum(axis=1), float)
