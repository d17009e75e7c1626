"""New lines and transformers, in place of the old or beside them."""

from collections.abc import Iterator
from typing import Any, Literal

import attrs

from gridstow import InputError, Measure, Option, Study, setting
from gridstow_plugins.options.catalogue import LineType, TransformerType, Type
from gridstow_plugins.stress.assets import Asset


@attrs.frozen(kw_only=True)
class Reinforcement(Option):
    """Each branch may be replaced by a type of the catalogue, or get one in parallel, once."""

    name = "reinforcement"

    actions: tuple[Literal["replace", "parallel"], ...] = setting(
        ("replace", "parallel"), doc="What may be done with a branch."
    )
    lines: tuple[LineType, ...] = setting((), doc="The types of line.")
    transformers: tuple[TransformerType, ...] = setting((), doc="The types of transformer.")

    def check(self, study: Study) -> None:
        problems, reinforced = [], set[tuple[str, Any]]()
        if not self.actions:
            problems.append('actions is empty; list "replace", "parallel" or both')
        if not self.lines and not self.transformers:
            problems.append("lines and transformers are both missing; add a type of either")
        for key, types in (("lines", self.lines), ("transformers", self.transformers)):
            for number, each in enumerate(types, start=1):
                try:
                    if each.name in [other.name for other in types[: number - 1]]:
                        raise InputError(f'name is "{each.name}" again; give each type its own')
                    indices = study.network.branches.index[_branches(study, each)].tolist()
                    reinforced.update((each.table, index) for index in indices)
                except InputError as error:
                    problems += [f"{key}[{number}].{problem}" for problem in error.problems]
        problems += _deferred(study, reinforced)
        if problems:
            raise InputError(*problems)

    def measures(self, study: Study) -> Iterator[Measure]:
        network, branches = study.network, study.network.branches
        buses, indices = [*network.buses.tolist(), None], branches.index.tolist()
        for each in (*self.lines, *self.transformers):
            data = each.data(study)
            for branch in _branches(study, each):
                ends = network.node_bus[[branches.from_node[branch], branches.to_node[branch]]]
                about = {"from_bus": buses[ends[0]], "to_bus": buses[ends[1]]}
                length_km = float(branches.length_km[branch])
                for action in dict.fromkeys(self.actions):
                    yield Measure(
                        kind=each.table,
                        place={"index": indices[branch], "type": each.name, "action": action},
                        about=about | ({"length_km": length_km} if each.table == "line" else {}),
                        effect=each.change(data, indices[branch], action == "parallel"),
                        price=each.price(length_km),
                        life_years=each.life_years,
                    )


def _branches(study: Study, kind: Type) -> list[int]:
    """The positions in `network.branches` that a type may reinforce."""
    network, branches, data = study.network, study.network.branches, kind.data(study)

    def misfit(branch: int) -> str | None:
        if not branches.replaceable[branch]:
            return "only a line of known length or a two-winding transformer can be reinforced"
        return kind.misfit(data, branches.from_kv[branch], branches.to_kv[branch])

    if kind.candidates is None:
        own = [branch for branch, table in enumerate(branches.table) if table == kind.table]
        # A line that is open at one end supplies nothing.
        joined = network.node_bus[[branches.from_node, branches.to_node]].min(axis=0) >= 0
        if fitting := [branch for branch in own if joined[branch] and not misfit(branch)]:
            return fitting
        why = f" ({branches.name[own[0]]}: {misfit(own[0])})" if own else ""
        raise InputError(f'name: "{kind.name}" fits no {kind.table} of the network{why}; remove it')
    found, problems = [], []
    for index in kind.candidates:
        places = network.branches_of(kind.table, index)
        why_not: str | None = f"the network has no such {kind.table}"
        if places:
            why_not = misfit(places[0])
        elif network.bus(index) in network.indices(kind.table):
            why_not = "it is open, out of service or unsupplied; an open tie cannot be reinforced"
        if why_not:
            problems.append(f"candidates has {kind.table} {index}, but {why_not}; remove it")
        found += places
    if problems or not found:
        raise InputError(*problems or ["candidates is empty; list some, or remove it to allow all"])
    return sorted(set(found))


def _deferred(study: Study, reinforced: set[tuple[str, Any]]) -> Iterator[str]:
    for label, plugin in study.plugins.items():
        assets = getattr(plugin, "assets", ())
        for asset in assets if isinstance(assets, tuple | list) else ():
            if isinstance(asset, Asset) and asset.element:
                table, index = asset.element
                if (table, study.network.bus(index)) in reinforced:
                    yield (
                        f"{'lines' if table == 'line' else 'transformers'} may reinforce {table} "
                        f"{index}, which plugins.{label} values as the deferred asset "
                        f'"{asset.name}". The plan already pays less for a later upgrade, so that '
                        "would count twice; remove the asset, or give the types `candidates` "
                        "without it"
                    )
