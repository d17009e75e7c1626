"""What a study was made from, so that it can be made again with changes, or saved."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from gridstow.extension.registry import Offer, Registry
from gridstow.loading.document import Document
from gridstow.study.study import Plugin, Study

SOURCE_KEYS = ("file", "buses", "lines", "simbench")


@attrs.frozen(kw_only=True, eq=False)
class Origin:
    document: Document  # as it was before it was read
    cwd: Path  # what its paths are relative to
    has_net: bool = False  # whether the network came from Python
    frame: Any = None  # the profiles, if they did
    offers: tuple[Offer, ...]  # the plugins that were passed in
    local_files: tuple[Path, ...]  # the files of those
    hashes: Mapping[str, str]  # of the study files and the plugin files
    inputs: Mapping[str, str] = attrs.field(factory=dict)  # those and the data's
    settings: Mapping[str, Any] = attrs.field(factory=dict)  # the study's, when it was new
    plugins: Mapping[str, Plugin] = attrs.field(factory=dict)  # likewise

    def registry(self, study: Study) -> Registry:
        """What is installed and what was passed in; the study's own classes win a name."""
        registry = Registry()
        own = [Offer(type(each), study.packages[k], "") for k, each in study.plugins.items()]
        names = {offer.plugin.name for offer in own}
        others = (*registry.offers, *self.offers)
        registry.offers = [offer for offer in others if offer.plugin.name not in names] + own
        return registry

    def document_of(self, study: Study) -> Document:
        """A document of the study as it stands, with whatever has been replaced in it since."""
        document = self.document.copy(None if Path.cwd() == self.cwd else self.cwd)
        for key, value in study.settings.items():
            if key != "plugins" and value != self.settings.get(key):
                document.tables[key] = value
        tables = document.tables.setdefault("plugins", {})
        for label in self.plugins.keys() - study.plugins.keys():
            tables.pop(label, None)
        for label, plugin in study.plugins.items():
            if plugin is not self.plugins.get(label):
                tables[label] = plugin
        return document

    def overridden(self, study: Study, overrides: Mapping[str, Any]) -> tuple[Document, "Origin"]:
        """A file that the overrides name takes the place of the net or the frame."""
        document = self.document_of(study)
        network, profiles = _sources(document, "network"), _sources(document, "profiles")
        document.override(overrides)
        has_net = self.has_net and _sources(document, "network") == network
        frame = self.frame if _sources(document, "profiles") == profiles else None
        return document, attrs.evolve(self, has_net=has_net, frame=frame)


def _sources(document: Document, name: str) -> list[Any]:
    table = document.tables.get(name)
    return [table.get(key) if isinstance(table, Mapping) else None for key in SOURCE_KEYS]
