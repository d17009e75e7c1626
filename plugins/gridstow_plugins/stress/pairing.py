"""How the deferral plugins of one study fit together, so that no upgrade counts twice."""

from collections.abc import Iterator
from typing import Any

from gridstow import Evaluator, GainTerm, Study
from gridstow_plugins.stress.assets import Asset, asset_problems


class Deferral:
    """A plugin that values the deferral of upgrades."""

    assets: tuple[Asset, ...]


def deferrals(study: Study, kind: type[Any]) -> dict[str, Any]:
    """The study's deferral plugins of one kind, by label."""
    plugins = study.plugins.items()
    return {k: each for k, each in plugins if isinstance(each, Deferral) and isinstance(each, kind)}


def assets_of(study: Study, plugin: Deferral) -> tuple[Asset, ...]:
    """A plugin's assets. One that lists none takes those of the other kind."""
    others = deferrals(study, _kinds(plugin)[1]).values()
    return tuple(plugin.assets) or tuple(asset for other in others for asset in other.assets)


def checkers(study: Study, asset: Asset) -> list[Any]:
    """The post-evaluators that value an asset."""
    evaluators = deferrals(study, Evaluator).values()
    return [e for e in evaluators if any(_is_match(asset, each) for each in assets_of(study, e))]


def replaced_parts(study: Study, assets: tuple[Asset, ...]) -> list[tuple[str, str]]:
    """The parts of gain terms that value these assets too: by name, or by being the same."""
    return [
        (label, theirs.name)
        for label, term in deferrals(study, GainTerm).items()
        for theirs in assets_of(study, term)
        if any(_is_match(theirs, ours) for ours in assets)
    ]


def deferral_problems(study: Study, plugin: Deferral) -> list[str]:
    """What is wrong with a plugin's assets, alone and beside those of the other plugins."""
    assets = assets_of(study, plugin)
    if not assets:
        return ["assets is missing; add a table for each asset, with its name, cost and limit"]
    names = [asset.name for asset in assets]
    if not plugin.assets and len(set(names)) < len(names):
        return ["assets is missing, and those of the other plugins share names; list them here"]
    return [*asset_problems(study, plugin.assets), *_overlaps(study, plugin, assets)]


def _overlaps(study: Study, plugin: Deferral, assets: tuple[Asset, ...]) -> Iterator[str]:
    own_kind, other_kind = _kinds(plugin)
    peers = deferrals(study, own_kind)
    peers.pop(next((label for label, each in peers.items() if each is plugin), ""), None)
    for label, peer in peers.items():
        for ours in assets:
            if any(_is_match(ours, theirs) for theirs in assets_of(study, peer)):
                yield (
                    f'assets has "{ours.name}", which {label} values too; '
                    "keep it in one of them, or its gain would count twice"
                )
    for label, term in deferrals(study, other_kind).items() if own_kind is Evaluator else ():
        for theirs in term.assets:
            near = [ours for ours in assets if _is_alike(ours, theirs)]
            if near and not any(_is_match(ours, theirs) for ours in assets):
                yield (
                    f'assets has "{near[0].name}", which looks like "{theirs.name}" of {label} '
                    "with another limit or cost; give both one name if they are one asset, "
                    "or list both here"
                )


def _is_match(one: Asset, other: Asset) -> bool:
    return one.is_same(other) or (one.name == other.name and one.element == other.element)


def _is_alike(one: Asset, other: Asset) -> bool:
    if one.name == other.name or one.element != other.element:
        return one.name == other.name
    return one.element is not None or one.cost == other.cost or one.limit == other.limit


def _kinds(plugin: Deferral) -> tuple[type[Any], type[Any]]:
    return (GainTerm, Evaluator) if isinstance(plugin, GainTerm) else (Evaluator, GainTerm)
