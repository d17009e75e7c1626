"""Names for the array types used throughout, and keeping arrays from being written to."""

from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no types


def read_only(values: ArrayLike, kind: type | None = None) -> Any:
    """A copy that cannot be changed."""
    array: Any = np.array(values, kind)
    array.flags.writeable = False
    return array


class Locked:
    """For attrs classes that all plugins share: none can then spoil the arrays for the others."""

    def __attrs_post_init__(self: Any) -> None:
        for value in attrs.astuple(self, recurse=False):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
