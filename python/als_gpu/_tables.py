"""A pandas, polars or Arrow table or a sparse matrix, as an Arrow stream for the library's reader."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ._ids import as_text

_ROWS_PER_BATCH = 1 << 18


class Table(NamedTuple):
    """Columns with their own labels, which may be of any type and may repeat."""

    labels: list[Any]
    columns: list[Any]

    @staticmethod
    def of(data: Any, index_first: bool = False) -> "Table":
        """With ``index_first``, a pandas index becomes the first column."""
        # First, since under Spark Connect a DataFrame seems to have every attribute.
        if type(data).__module__.startswith("pyspark."):
            raise TypeError("for a Spark DataFrame, use als_gpu.spark.ALS, or collect it with toArrow()")
        if hasattr(data, "tocoo"):
            entries = data.tocoo(copy=True)
            entries.sum_duplicates()
            return Table(["user", "item", "rating"], [entries.row, entries.col, entries.data])
        if hasattr(data, "iloc") and hasattr(data, "columns"):
            columns = [data.iloc[:, at] for at in range(len(data.columns))]
            if index_first:
                return Table([data.index.name or "", *data.columns], [data.index, *columns])
            return Table(list(data.columns), columns)
        if isinstance(data, dict):
            return Table(list(data), list(data.values()))
        if hasattr(data, "get_columns"):
            return Table(list(data.columns), [column.to_arrow() for column in data.get_columns()])
        if hasattr(data, "__arrow_c_stream__"):
            table = pa.table(data)
            return Table(table.column_names, table.columns)
        raise TypeError(
            f"expected a path, a pandas, polars or Arrow table or a sparse matrix, not {type(data).__name__}"
        )

    def select(self, wanted: Sequence[Any]) -> tuple["Table", str]:
        """The columns with these labels, and the library's ``columns`` for them. ``None`` skips a role."""
        labels = [label for label in wanted if label is not None]
        for label in labels:
            if (count := self.labels.count(label)) != 1:
                raise ValueError(
                    f"the table has {count or 'no'} columns called {label!r}, among {self.labels};"
                    " give columns=[user, item, rating, time] names that it has once"
                )
        picks = ["-" if label is None else str(labels.index(label) + 1) for label in wanted]
        return Table(labels, [self.columns[self.labels.index(label)] for label in labels]), ",".join(picks)

    def to_arrow(self) -> pa.Table:
        names = [as_text(label) if isinstance(label, float) else str(label) for label in self.labels]
        return pa.table([_array(column) for column in self.columns], names)


def _array(column: Any) -> Any:
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    if hasattr(column, "sparse"):
        column = column.sparse.to_dense()
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        # Values of mixed types are read as a file would have them.
        texts = [
            None if value is None or str(value) in ("nan", "<NA>", "NaT") else str(value) for value in column
        ]
        return pa.array(texts, pa.large_string())


def stream(table: pa.Table) -> NDArray[np.uint8]:
    """The table in Arrow's streaming format."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table, _ROWS_PER_BATCH)
    return np.frombuffer(sink.getvalue(), np.uint8)


def id_type(kind: pa.DataType) -> str:
    """The name of the Python type that ids from such a column have."""
    while hasattr(kind, "value_type"):
        kind = kind.value_type
    return "int" if pa.types.is_integer(kind) else "float" if pa.types.is_floating(kind) else "str"
