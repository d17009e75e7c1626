"""Tables of a subtree's best value, by its count of inverter modules and its shift."""

import attrs
import numpy as np

from gridstow.arrays import Floats
from gridstow.solve.site_tables import NONE


@attrs.frozen(eq=False)
class Table:
    """Columns are shifts spread evenly from −1 to 1. The last row stands for all higher counts."""

    value: Floats
    capacity: int  # the highest count there is
    site: int | None = None  # how it was made: from a site, from two tables, or through a group
    parts: tuple["Table", ...] = ()
    group: int | None = None

    def rows(self, most: int) -> Floats:
        """The values, with the last row repeated up to the count `most`."""
        wanted = min(most, self.capacity) + 1
        last = len(self.value) - 1
        return self.value if wanted <= last else self.value[np.minimum(np.arange(wanted), last)]

    def unshifted(self) -> "Table":
        return Table(self.value[:, [self.value.shape[1] // 2]], self.capacity, parts=(self,))

    def merged(self, other: "Table", most: int) -> "Table":
        """The best of two tables together, up to the count `most`."""
        short, long = sorted((self.rows(most), other.rows(most)), key=len)
        total = np.full((len(short) + len(long) - 1, long.shape[1]), NONE)
        for count, row in enumerate(short):
            part = total[count : count + len(long)]
            np.maximum(part, long + row, out=part)
        if len(total) > most + 1:
            total[most] = total[most:].max(axis=0)
        return Table(total[: most + 1], self.capacity + other.capacity, parts=(self, other))

    def split(self, count: int, shift: float) -> list[int]:
        """The counts of its parts that make up an entry of a merged table."""
        most = len(self.value) - 1
        left, right = (between(part.rows(most), np.array([shift]))[:, 0] for part in self.parts)
        counts = np.minimum(np.add.outer(np.arange(len(left)), np.arange(len(right))), most)
        best = np.where(counts == count, np.add.outer(left, right), -np.inf).argmax()
        return [int(each) for each in divmod(best, len(right))]


def between(value: Floats, shift: Floats) -> Floats:
    """A table's rows at any shifts. The values are convex in the shift, so this errs upwards."""
    steps = value.shape[1] - 1
    if not steps:
        return value
    place = np.clip((shift + 1) / 2 * steps, 0, steps)
    below = np.minimum(place.astype(int), steps - 1)
    interpolated: Floats = value[:, below] + np.diff(value)[:, below] * (place - below)
    return interpolated
