"""The plugins that a study switches on."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from gridstow.errors import InputError, PluginError, Problems
from gridstow.extension.base import KINDS, Estimator, Plugin
from gridstow.extension.calling import blame, estimate
from gridstow.extension.registry import Registry, check_class, package_of
from gridstow.fields import convert, settings_of, structure
from gridstow.study.document import Document

if TYPE_CHECKING:
    from gridstow.study.study import Study

DEFAULT_ESTIMATOR = "sample_mean"


def choose_plugins(
    document: Document, registry: Registry, problems: Problems
) -> tuple[dict[str, Plugin], dict[str, str]]:
    """The plugin objects of a study, and their packages, by label."""
    tables = document.tables.get("plugins", {})
    plugins: dict[str, Plugin] = {}
    packages: dict[str, str] = {}
    for label, table in tables.items() if isinstance(tables, Mapping) else ():
        with problems.collect():
            if chosen := _choose(label, table, document, registry):
                plugins[label], packages[label] = chosen
    _settle_estimator(plugins, packages, registry, problems)
    return plugins, packages


def change_plugins(
    study: "Study", unlabelled: tuple[Plugin, ...], labelled: Mapping[str, Plugin | None]
) -> "Study":
    plugins, packages, problems = dict(study.plugins), dict(study.packages), Problems()
    changes = {_checked(plugin).name: plugin for plugin in unlabelled} | dict(labelled)
    if any(isinstance(plugin, Estimator) for plugin in changes.values()):
        plugins = {k: plugin for k, plugin in plugins.items() if not isinstance(plugin, Estimator)}
    for label, plugin in changes.items():
        if plugin is not None:
            plugins[label], packages[label] = _checked(plugin), package_of(type(plugin))
        elif plugins.pop(label, None) is None:
            problems.add(f"there is no plugin {label} to remove; there are {', '.join(plugins)}")
    _settle_estimator(plugins, packages, None, problems)
    changed = attrs.evolve(study, plugins=plugins, packages={k: packages[k] for k in plugins})
    check_plugins(changed, problems)
    problems.raise_if_any()
    return changed


def check_plugins(study: "Study", problems: Problems) -> None:
    """Let each plugin hold its settings against the study."""
    for label, plugin in study.plugins.items():
        with problems.collect(f"plugins.{label}."), blame(study, label, "check"):
            plugin.check(study)
    if not problems.found:
        with problems.collect():
            estimate(study)


def _checked(plugin: Any) -> Plugin:
    if not isinstance(plugin, tuple(KINDS.values())):
        raise PluginError(f"{plugin!r} is not a plugin object; pass an instance, as in MyGain(…)")
    check_class(type(plugin), package_of(type(plugin)))
    return plugin


def _choose(
    label: str, table: Any, document: Document, registry: Registry
) -> tuple[Plugin, str] | None:
    place = f"plugins.{label}"
    if isinstance(table, Plugin | type):
        return _checked(table), package_of(type(table))
    if not isinstance(table, Mapping):
        raise InputError(f"{place} must be a table; write [{place}] on a line of its own")
    settings = dict(table)
    if not convert(bool, settings.pop("enabled", True), f"{place}.enabled"):
        return None
    name = convert(str, settings.pop("use", label), f"{place}.use")
    try:
        offer = registry.find(name)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    plugin = structure(offer.plugin, settings, place)
    paths = {
        field.name: document.folder_of(f"{place}.{field.name}") / value
        for field in settings_of(offer.plugin)
        if isinstance(value := getattr(plugin, field.name), Path)
    }
    if paths:
        document.files += [path for path in paths.values() if path.is_file()]
        plugin = structure(offer.plugin, settings | paths, place)
    return plugin, offer.package


def _settle_estimator(
    plugins: dict[str, Plugin],
    packages: dict[str, str],
    registry: Registry | None,
    problems: Problems,
) -> None:
    labels = [label for label, plugin in plugins.items() if isinstance(plugin, Estimator)]
    if len(labels) > 1:
        problems.add(
            f"plugins has the estimators {' and '.join(labels)}; "
            "keep one, and remove the others or set enabled = false"
        )
    if not labels:
        with problems.collect("plugins: "):
            offer = (registry or Registry()).find(DEFAULT_ESTIMATOR)
            plugins[DEFAULT_ESTIMATOR], packages[DEFAULT_ESTIMATOR] = offer.plugin(), offer.package
