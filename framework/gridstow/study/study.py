"""A study: everything that a plan is made from, read and checked."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import attrs

from gridstow.fields import unstructure
from gridstow.network.model import Network
from gridstow.series.record import Record
from gridstow.study.demand import Demand
from gridstow.study.horizon import Horizon
from gridstow.study.new_devices import NewDevice
from gridstow.study.scenarios import ScenarioSettings
from gridstow.study.settings import Solver, Storage
from gridstow.study.tariff import Tariff


class Plugin:
    """What all kinds share."""

    name: ClassVar[str]  # as in [plugins.NAME]

    def check(self, study: "Study") -> None:
        """Raise an `InputError` if the settings do not fit the study.

        Start each problem with the setting's key; the core adds the file and the table.
        """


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
    new_loads: tuple[NewDevice, ...] = ()  # also the last of `network.loads`
    new_generators: tuple[NewDevice, ...] = ()
    scenarios: tuple[ScenarioSettings, ...] = ()  # for `decide` alone, so not in `settings`

    def __repr__(self) -> str:
        return (
            f"<Study {self.name!r}: {len(self.network.buses)} buses, "
            f"{len(self.record.dates)} recorded days, plugins {', '.join(self.plugins)}>"
        )

    if TYPE_CHECKING:
        # Making and changing a study need the loader, so its subclass there defines these.
        @classmethod
        def from_pandapower(cls, net: Any, profiles: Any = None, /, **tables: Any) -> "Study": ...
        def with_plugins(
            self, *plugins: Plugin, **labelled: Plugin | Mapping[str, Any] | None
        ) -> "Study": ...
        def with_settings(self, overrides: Mapping[str, Any]) -> "Study": ...
        def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> list[Path]: ...

    def technology(self, name: str) -> Storage:
        return next(each for each in self.technologies if each.name == name)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings in force, defaults included, laid out as in a study file."""
        storage = unstructure(self.technologies)
        new = {"new_loads": self.new_loads, "new_generators": self.new_generators}
        return {
            "name": self.name,
            "currency": self.currency,
            **self.reading,
            "horizon": unstructure(self.horizon),
            "tariff": unstructure(self.tariff),
            **{key: unstructure(devices) for key, devices in new.items() if devices},
            "storage": storage[0] if len(storage) == 1 else storage,
            "solver": unstructure(self.solver),
            "plugins": {
                label: ({} if label == plugin.name else {"use": plugin.name})
                | (unstructure(plugin) if attrs.has(type(plugin)) else {})
                for label, plugin in self.plugins.items()
            },
        }
