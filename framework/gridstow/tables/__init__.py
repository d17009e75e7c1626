"""The one place that turns a CSV, Excel or Parquet file into cells."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridstow.tables.reader import read_table, sheet_names
    from gridstow.tables.table import Table

__all__ = ["Table", "read_table", "sheet_names"]


def __getattr__(name: str) -> Any:
    # Late, so that reading a study file through `text` does not load NumPy and Arrow.
    if name in __all__:
        from gridstow.tables import reader

        return getattr(reader, name)
    raise AttributeError(name)
