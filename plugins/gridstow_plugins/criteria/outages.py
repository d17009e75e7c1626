"""The branches that may be out, one at a time, and what is closed meanwhile."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import attrs

from gridstow import Closing, InputError, Outage, setting
from gridstow_plugins.criteria.ties import Closings, Ties
from gridstow_plugins.stress.arrays import Network
from gridstow_plugins.words import listed

# The lowest voltage, the highest, and the most loading. None leaves a limit as it is.
Bounds = tuple[float | None, float | None, float | None]
NO_BOUNDS: Bounds = None, None, None
_TABLES = ("line", "trafo", "trafo3w")


@attrs.frozen(kw_only=True)
class BranchOutage:
    """A line or a transformer that may be out for a whole day."""

    line: int | str | None = setting(
        None, doc='The line\'s index, or its name in OpenDSS; or "all" for each that can be lost.'
    )
    trafo: int | str | None = setting(None, doc="The same for a transformer.")
    trafo3w: int | str | None = setting(None, doc="The same for a three-winding transformer.")
    close_lines: tuple[int | str, ...] = setting(
        (), doc="Lines that are put into service meanwhile, with all their switches closed."
    )
    close_switches: tuple[int | str, ...] = setting((), doc="Switches that are closed meanwhile.")
    restore: Literal["auto"] | None = setting(
        None, doc='"auto" finds the switches or lines to close, and makes no new loop.'
    )
    generation: Literal["hold", "curtail"] = setting(
        "hold",
        doc='"curtail": meanwhile generation may be cut at no cost, so only load is secured.',
    )
    min_voltage_pu: float | None = setting(
        None, doc="An emergency limit. By default the normal one.", unit="pu", above=0, maximum=2
    )
    max_voltage_pu: float | None = setting(
        None, doc="An emergency limit. By default the normal one.", unit="pu", above=0, maximum=2
    )
    max_loading: float | None = setting(
        None, doc="An emergency limit. By default the normal one.", unit="fraction", above=0,
        maximum=3,
    )  # fmt: skip

    def __attrs_post_init__(self) -> None:
        named = [table for table in _TABLES if getattr(self, table) is not None]
        if not named:
            raise InputError("line is missing; name the line or the trafo that is out")
        if len(named) > 1:
            raise InputError(f"{named[0]} is given as well as {named[1]}; make them two outages")
        if self.element[1] == "all" and self.closings:
            raise InputError(
                f'{named[0]} is "all", so no closing can be listed for it; write restore = "auto", '
                "or give each branch that needs a closing an outage of its own"
            )
        if self.restore and self.closings:
            raise InputError('restore is "auto", but closings are listed too; keep one of the two')

    @property
    def element(self) -> tuple[str, int | str]:
        return next((t, getattr(self, t)) for t in _TABLES if getattr(self, t) is not None)

    @property
    def closings(self) -> tuple[Closing, ...]:
        lines = (Closing("line", index) for index in self.close_lines)
        return (*lines, *(Closing("switch", index) for index in self.close_switches))

    @property
    def limits(self) -> Bounds:
        return self.min_voltage_pu, self.max_voltage_pu, self.max_loading


Outages = Sequence[BranchOutage] | Literal["all"]


@attrs.frozen(kw_only=True, eq=False)
class Contingency:
    """A state in which the limits must hold in some months; without an `outage`, the intact one."""

    outage: Outage | None = None
    branch: int = -1  # that is out, in `network.branches`
    restorations: tuple[Closings, ...] = ((),)  # any one of which will do
    emergency: Bounds = NO_BOUNDS
    is_auto: bool = False
    curtails: bool = False
    # What is out is the parallel that a plan gives that branch. Without one, nothing is.
    of_parallel: bool = False
    is_named: bool = True  # and not one of "all"
    months: tuple[int, ...] = tuple(range(1, 13))

    def figures(self, closings: Closings) -> dict[str, Any] | None:
        if not self.outage:
            return None
        closed = [f"{each.table} {each.index}" for each in closings]
        name = "the parallel of " * self.of_parallel + f"{self.outage.table} {self.outage.index}"
        return {
            "name": f"{name} out" + (f" and {listed(closed)} closed" if closed else ""),
            self.outage.table: self.outage.index,
            "parallel": self.of_parallel,
            "close_lines": [each.index for each in closings if each.table == "line"],
            "close_switches": [each.index for each in closings if each.table == "switch"],
        }


def contingencies(
    ties: Ties, outages: Sequence[BranchOutage]
) -> tuple[list[Contingency], list[str]]:
    """And the branches whose loss no tie can restore. Raises every problem with the outages."""
    found, general, problems = list[Contingency](), list[Contingency](), list[str]()
    for number, each in enumerate(outages, start=1):
        try:
            if each.element[1] == "all":
                general += _each_that_can_be_lost(ties, each)
            else:
                found.append(_named(ties, each))
            if any(_is_alike(ties.network, each, other) for other in outages[: number - 1]):
                raise InputError("{} is {} again; list it once".format(*each.element))
        except InputError as error:
            problems += [f"outages[{number}].{problem}" for problem in error.problems]
    if problems:
        raise InputError(*problems)
    named = {each.branch for each in found}
    found += [each for each in general if each.of_parallel or each.branch not in named]
    names = ties.network.branches.name
    unsecured = [names[each.branch] for each in found if not each.restorations]
    return [each for each in found if each.restorations], unsecured


def as_listed(outages: Outages) -> Sequence[BranchOutage]:
    if outages == "all":
        return [BranchOutage(line="all"), BranchOutage(trafo="all"), BranchOutage(trafo3w="all")]
    return outages


def of_several_circuits(network: Network, outages: Sequence[BranchOutage]) -> list[str]:
    """The branches among these outages that pandapower's `parallel` makes more than one."""
    found = set[int]()
    for table, index in (each.element for each in outages):
        if network.is_balanced and "parallel" in (rows := network.net[table]):
            for each in rows.index[rows["parallel"] > 1]:
                if index == "all" or network.bus(index) == each:
                    found.update(network.branches_of(table, each))
    return [network.branches.name[branch] for branch in sorted(found)]


def _is_alike(network: Network, one: BranchOutage, other: BranchOutage) -> bool:
    keys = [
        (each.element[0], network.bus(each.element[1]), set(each.closings)) for each in (one, other)
    ]
    return keys[0] == keys[1]


def _of(ties: Ties, settings: BranchOutage, outage: Outage, *restorations: Closings) -> Contingency:
    return Contingency(
        outage=outage,
        branch=ties.network.branches_of(outage.table, outage.index)[0],
        restorations=restorations,
        emergency=settings.limits,
        is_auto=bool(settings.restore),
        curtails=settings.generation == "curtail",
        is_named=settings.element[1] != "all",
    )


def _named(ties: Ties, settings: BranchOutage) -> Contingency:
    (table, index), network = settings.element, ties.network
    outage, problems = Outage(table, network.bus(index)), []
    if not network.branches_of(table, index):
        problems.append(f"{table} is {index}, but the network has none such in service")
    closings = tuple(Closing(each.table, network.bus(each.index)) for each in settings.closings)
    for each in closings:
        key = "close_lines" if each.table == "line" else "close_switches"
        if each.index not in network.indices(each.table):
            problems.append(f"{key} has {each.index}, but the network has no such {each.table}")
        elif (each.table, each.index) == (table, outage.index):
            problems.append(f"{key} has {each.index}, which is the line that is out; remove it")
    if problems:
        raise InputError(*problems)
    if settings.restore and (restorations := ties.restorations(outage)):
        return _of(ties, settings, outage, *restorations)
    try:
        closed = ties.closed(closings)
    except InputError as error:
        raise InputError(*(f"{table} is {index}, but {each}" for each in error.problems)) from None
    try:
        closed.changed([outage])
    except InputError as error:
        said = f"{table} is {index}, but " + "even with its closings " * bool(closings)
        problems = [said + problem for problem in error.problems]
        lost = problems[0].partition(";")[0]
        if of_several_circuits(network, [settings]):
            problems = [
                f"{lost}, since all its `parallel` circuits go out together; to lose just one, "
                f"enter each in the network as a {table} of its own"
            ]
        elif settings.restore:
            problems = [f"{lost}, and no open switch or line restores that; remove the outage"]
        raise InputError(*problems) from None
    return _of(ties, settings, outage, closings)


def _each_that_can_be_lost(ties: Ties, settings: BranchOutage) -> Iterator[Contingency]:
    """With `restore`, also those that no tie can restore, which have no restoration."""
    table, branches = settings.element[0], ties.network.branches
    each = zip(branches.table, branches.index.tolist(), strict=True)
    for outage in (Outage(table, index) for kind, index in dict.fromkeys(each) if kind == table):
        if ties.is_in_a_loop(outage):
            own = _of(ties, settings, outage, ())
        elif settings.restore and ties.cuts_off(outage):
            own = _of(ties, settings, outage, *ties.restorations(outage))
        else:
            continue
        yield own
        if own.restorations:
            yield attrs.evolve(own, of_parallel=True, restorations=((),))
