"""The limits by which a study's hours are judged: those of `grid_limits`, else the network's."""

from collections import defaultdict

import numpy as np

from gridstow import Study
from gridstow_plugins.constraints.grid_limits import GridLimits
from gridstow_plugins.criteria.criteria import Criteria
from gridstow_plugins.hours import Floats, Hours, Ints
from gridstow_plugins.stress.arrays import Network


class LimitsInForce:
    """Of the untouched study. A `network` is the study's, or a changed copy."""

    def __init__(self, study: Study) -> None:
        self._criteria = [
            Criteria.of(study, each)
            for each in study.plugins.values()
            if isinstance(each, GridLimits)
        ]
        self.are_criteria = bool(self._criteria)
        self._month = np.asarray(study.record.dates.month)
        alike: dict[tuple[bool, ...], list[int]] = defaultdict(list)
        for month in np.unique(self._month).tolist():
            alike[tuple(month in s for each in self._criteria for s in each.seasons)].append(month)
        self.seasons = list(alike.values())  # the recorded months, in groups of the same limits

    def season(self, hours: Hours) -> Ints:
        """(hours,): positions in `seasons`."""
        of_month = np.zeros(13, int)
        for number, months in enumerate(self.seasons):
            of_month[months] = number
        return np.asarray(of_month[self._month[hours.study.record.day[hours.row]]])

    def by_row(self, network: Network) -> tuple[Floats, Floats]:
        """The lowest and the highest, (seasons, rows of `network.limits`); ∓∞ if not watched."""
        rows = network.limits
        if not self._criteria:
            return rows.lowest[None], rows.highest[None]
        every = np.array([[c.bounds(network, s[0]) for s in self.seasons] for c in self._criteria])
        lowest, highest = every[:, :, 0].max(axis=0), every[:, :, 1].min(axis=0)
        lowest[lowest == 0] = -np.inf
        # Nothing mends a grid connection's own voltage, so the criteria never tighten its limits.
        at_supply = rows.is_voltage & rows.at_supply
        return (
            np.where(at_supply, np.minimum(lowest, rows.lowest), lowest),
            np.where(at_supply, np.maximum(highest, rows.highest), highest),
        )

    def by_place(self, network: Network) -> dict[str, Floats]:
        """(seasons, buses or branches) for each kind of limit; NaN if not watched."""
        rows, (lowest, highest) = network.limits, self.by_row(network)
        voltages = np.flatnonzero(rows.is_voltage)
        row_of = np.zeros(len(network.buses), int)
        row_of[network.node_bus[rows.node[voltages]]] = voltages
        row_of = row_of[network.node_bus[network.nodes_of(network.buses)]]  # some share a node
        rated = ~rows.is_voltage & np.isfinite(rows.highest)
        loading = np.tile(network.branches.max_loading.astype(float), (len(self.seasons), 1))
        loading[:, rows.branch[rated]] = highest[:, rated]
        found = {
            "min_voltage_pu": lowest[:, row_of],
            "max_voltage_pu": highest[:, row_of],
            "max_loading": loading,
        }
        return {kind: np.where(np.isinf(each), np.nan, each) for kind, each in found.items()}
