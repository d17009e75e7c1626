"""Plans for all periods, in which what is built stays."""

from collections.abc import Iterator, Sequence
from itertools import islice, product

import numpy as np

from gridstow import PlanningModel
from gridstow_plugins.construction.mending import Mender
from gridstow_plugins.construction.stock import Prices, Stock
from gridstow_plugins.holding.misses import what_is_left
from gridstow_plugins.holding.standing import Task

_SMALL = 2000  # nodes × states of the network; up to here, every way of construction is tried
_TIES_TOGETHER = 16  # choices of a tie for every outage at once


class Construction:
    def __init__(
        self, models: Sequence[PlanningModel], tasks: Sequence[Sequence[tuple[Task, int]]]
    ) -> None:
        """`tasks` is by period."""
        self._models, self._given = models, [Stock.given(each) for each in models]
        self._rents = [Prices(*each.rents) for each in models]
        # What is bought in a period pays the rent of all that follow.
        prices = [
            Prices(
                *(
                    np.sum(parts, axis=0)
                    for parts in zip(*(each.rents for each in models[k:]), strict=True)
                )
            )
            for k in range(len(models))
        ]
        self._menders = [Mender(*each) for each in zip(models, tasks, prices, strict=True)]
        every = [task for own in tasks for task, _ in own]
        self._branch = every[0].branch
        self._is_small = models[0].study.network.nodes * len(every[0].contingencies) <= _SMALL
        self._latest: Mender | None = None

    def plans(self) -> Iterator[list[Stock] | str]:
        """Ever cheaper plans; or, while there is none, the violation that is left."""
        least, is_told = np.inf, False
        for ceiling in (each for _ in self._ties() for each in self._ceilings()):
            for construct in (self._backwards, self._forwards):
                stocks = construct(ceiling)
                if stocks and (cost := sum(map(Prices.of, self._rents, stocks))) < least - 1:
                    least = cost
                    yield stocks
                if least == 0 or (least < np.inf and not self._is_small):
                    return
            if least == np.inf and not is_told and (left := self.left()):
                is_told = True
                yield left

    def left(self) -> str | None:
        """The first violation of the plan that came nearest, in the period that was last tried."""
        mender = self._latest
        checks = mender.checks(mender.nearest) if mender else ()
        return next(filter(None, map(what_is_left, checks)), None)

    def nearest(self) -> tuple[PlanningModel, Stock] | None:
        """That period, and that plan."""
        return (self._latest.model, self._latest.nearest) if self._latest else None

    def left_so_far(self) -> str | None:
        """The same at once, when the construction is cut short."""
        return self._latest.worst_miss() if self._latest else None

    def _ties(self) -> Iterator[None]:
        """First each outage takes its best tie. But another may be the cheaper one to mend."""
        yield
        ways = {k: own for mender in self._menders for k, own in mender.open_ties().items()}
        choices = [{branch: way} for branch, own in ways.items() for way in own]
        if len(ways) > 1:
            together = islice(product(*ways.values()), _TIES_TOGETHER)
            choices += [dict(zip(ways, each, strict=True)) for each in together]
        for choice in choices:
            for mender in self._menders:
                mender.keep_to(choice)
            yield

    def _ceilings(self) -> Iterator[Stock]:
        """Everything, no storage, and wires alone: one may get through where another sticks."""
        most, seen = Stock.most(self._models[0]), set()
        wires = Stock(0 * most.modules, most.units * (self._branch >= 0))
        no_storage = Stock(wires.modules, most.units)
        for each in (most, no_storage, wires):
            if each.key not in seen and (each is most or each.units.any()):
                seen.add(each.key)
                yield each

    def _backwards(self, ceiling: Stock) -> list[Stock] | None:
        """The last period's plan, and then for each earlier one the part of it that is needed."""
        floors, stocks = [Stock.nothing(self._models[0])], list[Stock]()
        for given in self._given:
            floors.append(given or floors[-1])
        for k in reversed(range(len(self._models))):
            floor = floors[k + 1]
            most = floor if self._given[k] else stocks[0] if stocks else ceiling.joined(floor)
            self._latest = mender = self._menders[k]
            found = mender.mend(floor, floor, most)
            if not found and stocks and not self._given[k]:
                found = mender.mend(most, floor, most)
            if not found:
                return None
            stocks.insert(0, found)
        return stocks if all(map(self._is_within, stocks, stocks[1:])) else None

    def _forwards(self, ceiling: Stock) -> list[Stock] | None:
        """Each period adds what it needs to the one before."""
        stocks = [Stock.nothing(self._models[0])]
        for mender, given in zip(self._menders, self._given, strict=True):
            floor, self._latest = given or stocks[-1], mender
            if not (found := mender.mend(floor, floor, given or ceiling.joined(floor))):
                return None
            stocks.append(found)
        return stocks[1:]

    @staticmethod
    def _is_within(earlier: Stock, later: Stock) -> bool:
        return earlier.joined(later).key == later.key
