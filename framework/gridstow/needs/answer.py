"""`gridstow.need`, and the answer that users hold."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import attrs

from gridstow.loading.investments import check_investments
from gridstow.needs.asking import Findings, find_need
from gridstow.needs.files import write_need
from gridstow.needs.page import notebook_html
from gridstow.needs.summary import headline
from gridstow.progress import Progress
from gridstow.study.study import Study


@attrs.frozen(eq=False, repr=False)
class Need:
    """Where and when the network violates its limits. The entries are as in need.json."""

    first_year: int | None
    constraints: tuple[dict[str, Any], ...]
    existing: tuple[dict[str, Any], ...]
    not_secured: tuple[str, ...]
    _found: Findings

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write need.json, need.csv and need.html, all or none, and return their paths.

        Files that no earlier run wrote are never overwritten. If only the page cannot be made,
        the others are written and a `GridstowError` is raised after.
        """
        return write_need(self._found, Path(folder))

    def __repr__(self) -> str:
        return f"<Need of {self._found.study.name!r}: {headline(self._found)}>"

    def _repr_html_(self) -> str:
        return notebook_html(self._found)


def need(
    study: Study,
    *,
    investments: Iterable[Mapping[str, Any]] = (),
    progress: Callable[[Progress], None] | None = None,
) -> Need:
    """Find where and when the network violates its limits, and the power that would relieve it.

    Nothing is optimised, and the study needs no storage, option or tariff. `investments` are like
    those of a result, and stand in the network from their years on. `progress` is as for `plan`.
    """
    found = find_need(study, check_investments(study, investments), progress)
    return Need(found.first_year, found.constraints, found.existing, found.not_secured, found)
