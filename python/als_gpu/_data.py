"""Ratings from wherever they are: a path, a table or a sparse matrix."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypedDict

import pyarrow as pa

from . import _native
from ._bridge import Progress, check_names, keywords
from ._ids import Id, as_text
from ._tables import from_table

Path: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = Any
"""A path or data set name, a pandas, polars or Arrow table, or a SciPy sparse matrix of users by items."""


class Reading(TypedDict, total=False):
    """How to read data: the command line's flags. Only the first three apply to data in memory."""

    columns: str | Sequence[Any]
    titles: Path | Mapping[Id, str]
    skip_bad_rows: bool
    delimiter: str
    encoding: str
    header: bool
    decimal: str
    date_format: str
    sheet: str
    titles_columns: str
    titles_encoding: str


def load(data: Data, reading: Reading, progress: Progress) -> tuple[_native.Ratings, dict[str, str]]:
    """The ratings, and labels that record the ids' types."""
    check_names(reading, Reading)
    columns, titles = reading.get("columns"), reading.get("titles")
    columns = columns.split(",") if isinstance(columns, str) else columns
    titles_file = titles if isinstance(titles, str | os.PathLike) else None
    labels: dict[str, str] = {}
    if isinstance(data, str | os.PathLike):
        options = {**reading, "titles": titles_file, "columns": columns and ",".join(map(str, columns))}
        ratings = _native.Ratings.read(data, keywords(options), progress)
    elif titles_file is not None:
        raise TypeError("with data in memory, titles must be a mapping from item ids to titles")
    else:
        skip = reading.get("skip_bad_rows", False)
        ratings, labels = from_table(
            _as_table(data), columns, skip, lambda text: progress("note", text, 0, None)
        )
    if titles is not None and not isinstance(titles, str | os.PathLike):
        ratings.set_titles(
            [(as_text(item), title) for item, title in titles.items() if isinstance(title, str)]
        )
    return ratings, labels


def _as_table(data: Data) -> Any:
    if hasattr(data, "tocoo"):
        entries = data.tocoo()
        return pa.table({"user": entries.row, "item": entries.col, "rating": entries.data})
    if hasattr(data, "sparkSession"):
        raise TypeError("for a Spark DataFrame, use als_gpu.spark.ALS")
    if (
        type(data).__module__.partition(".")[0] in ("pandas", "polars")
        and hasattr(data, "to_dict")
        and hasattr(data, "columns")
    ):
        return data
    if hasattr(data, "__arrow_c_stream__") or isinstance(data, dict):
        return pa.table(data)
    raise TypeError(
        f"expected a path, a pandas, polars or Arrow table or a sparse matrix, not {type(data).__name__}"
    )
