"""A study: everything that a plan is made from, read and checked."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from gridstow.extension.base import Plugin
from gridstow.fields import unstructure
from gridstow.network.model import Network
from gridstow.series.record import Record
from gridstow.study.demand import Demand
from gridstow.study.settings import Horizon, Solver, Storage, Tariff


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Study:
    """Get one from `load_study` or `Study.from_pandapower`."""

    name: str
    currency: str
    network: Network
    record: Record
    demand: Demand
    horizon: Horizon
    tariff: Tariff
    technologies: tuple[Storage, ...]  # each with its `candidates` filled in
    solver: Solver
    plugins: Mapping[str, Plugin]  # by label; exactly one is an estimator
    packages: Mapping[str, str]  # by label: the package and version that the plugin came from
    notices: tuple[str, ...]  # what the user should know about how the inputs were read
    warnings: tuple[str, ...]  # what looks like a slip in them
    inputs: Mapping[str, str]  # the SHA-256 of each input, by file name
    source: str  # the study file, for messages
    reading: Mapping[str, Any]  # the [network] and [profiles] tables in force

    def __repr__(self) -> str:
        return (
            f"<Study {self.name!r}: {len(self.network.buses)} buses, "
            f"{len(self.record.dates)} recorded days, plugins {', '.join(self.plugins)}>"
        )

    @classmethod
    def from_pandapower(cls, net: Any, profiles: Any = None, /, **tables: Any) -> "Study":
        """A study of a pandapower net and a DataFrame with a column per series.

        Each keyword is a key or table of the study file: `horizon={"years": 18, …}`. An entry of
        `plugins` is a table of settings or a plugin object.
        """
        from gridstow.study.document import Document
        from gridstow.study.load import assemble

        document = Document(source="the study", folder=Path(), tables=dict(tables))
        return assemble(document, net=net, frame=profiles)

    def with_plugins(self, *plugins: Plugin, **labelled: Plugin | None) -> "Study":
        """A copy with these plugin objects added or replaced. `label=None` removes one."""
        from gridstow.study.plugin_set import change_plugins

        return change_plugins(self, plugins, labelled)

    def technology(self, name: str) -> Storage:
        return next(each for each in self.technologies if each.name == name)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings in force, defaults included, laid out as in a study file."""
        storage = unstructure(self.technologies)
        return {
            "name": self.name,
            "currency": self.currency,
            **self.reading,
            "horizon": unstructure(self.horizon),
            "tariff": unstructure(self.tariff),
            "storage": storage[0] if len(storage) == 1 else storage,
            "solver": unstructure(self.solver),
            "plugins": {
                label: ({} if label == plugin.name else {"use": plugin.name})
                | (unstructure(plugin) if attrs.has(type(plugin)) else {})
                for label, plugin in self.plugins.items()
            },
        }
