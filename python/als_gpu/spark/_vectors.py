"""Ids with their vectors, and how Arrow data travels between RDDs and DataFrames."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark import RDD
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from .. import _native

# Well inside the 32-bit offsets of an Arrow list, at any rank.
_BATCH_ROWS = 1 << 16


@functools.cache
def solver(compute: str) -> _native.BlockSolver:
    """This worker process's back end. It is opened once, since opening a GPU is slow."""
    return _native.BlockSolver(compute)


def texts(ids: pa.Array) -> list[str]:
    """Ids as a single-machine model spells them."""
    return list(ids.cast(pa.large_string()).to_pylist())


def positions(ids: pa.Array, among: pa.Array) -> NDArray[np.uint32]:
    """Where each of ``ids`` is, ``among`` which all of them are."""
    return np.asarray(pc.index_in(ids, value_set=among).to_numpy(zero_copy_only=True), np.uint32)


@dataclass
class Vectors:
    """Some users or items, and a row of ``values`` for each."""

    ids: pa.Array
    values: NDArray[np.float32]

    @staticmethod
    def joined(parts: Iterable["Vectors"]) -> "Vectors":
        """All of ``parts``, of which there is at least one."""
        ids, values = zip(*((part.ids, part.values) for part in parts), strict=True)
        return (
            Vectors(ids[0], values[0])
            if len(ids) == 1
            else Vectors(pa.concat_arrays(ids), np.concatenate(values))
        )

    @staticmethod
    def of(table: pa.Table) -> "Vectors":
        """From the columns ``id`` and ``features``."""
        values = table["features"].combine_chunks().flatten().to_numpy()
        return Vectors(table["id"].combine_chunks(), values.reshape(len(table), -1))

    def taken(self, rows: NDArray[Any]) -> "Vectors":
        """These rows alone."""
        return Vectors(self.ids.take(rows), self.values[rows])

    def gram(self) -> NDArray[np.float64]:
        """The sum of each vector's outer product with itself."""
        wide = self.values.astype(np.float64)
        return wide.T @ wide

    def tables(self) -> Iterator[pa.Table]:
        """As the columns ``id`` and ``features``."""
        for start in range(0, len(self.ids), _BATCH_ROWS):
            values = self.values[start : start + _BATCH_ROWS]
            offsets = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
            yield pa.table(
                {
                    "id": self.ids.slice(start, len(values)),
                    "features": pa.ListArray.from_arrays(offsets, values.ravel()),
                }
            )


def pack(table: pa.Table) -> bytes:
    """A table as one value."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue().to_pybytes())


def unpack(packed: bytes | bytearray) -> pa.Table:
    """The table that was packed."""
    return pa.ipc.open_stream(pa.py_buffer(packed)).read_all()


def gathered(batches: Iterable[pa.RecordBatch], rows: int) -> Iterator[pa.Table]:
    """Spark's small batches as tables of about ``rows`` rows, none empty."""
    waiting: list[pa.RecordBatch] = []
    count = 0
    for batch in batches:
        waiting.append(batch)
        count += len(batch)
        if count >= rows:
            yield pa.Table.from_batches(waiting)
            waiting, count = [], 0
    if count:
        yield pa.Table.from_batches(waiting)


def to_frame(session: SparkSession, tables: RDD[pa.Table], schema: StructType) -> DataFrame:
    """Tables as a DataFrame, with no row ever a Python object."""

    def spread(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for packed in batch.column(0):
                yield from unpack(packed.as_py()).to_batches()

    return session.createDataFrame(tables.map(lambda table: (pack(table),)), "packed binary").mapInArrow(
        spread, schema
    )


def to_vectors(factors: DataFrame, rows: int) -> RDD[Vectors]:
    """A DataFrame of ``id`` and ``features`` in pieces of at most ``rows`` rows."""

    def packed(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for table in gathered(batches, rows):
            for start in range(0, len(table), rows):
                yield pa.record_batch({"packed": [pack(table.slice(start, rows))]})

    return (
        factors.select("id", "features")
        .mapInArrow(packed, "packed binary")
        .rdd.map(lambda row: Vectors.of(unpack(row[0])))
    )
