"""Ids with their vectors, and how they travel in the binary column of a DataFrame."""

import functools
import math
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql.types import ArrayType, DataType, FloatType, StructField, StructType

from .. import _native

# Well inside the 32-bit offsets of an Arrow list, at any rank.
_BATCH_ROWS = 1 << 16


@functools.lru_cache(maxsize=2)
def _opened(compute: str, magnitude: int) -> _native.BlockSolver:
    return _native.BlockSolver(compute, 10.0**magnitude)


def solver(compute: str, operations: float) -> _native.BlockSolver:
    """This process's back end for a job of that size. It is kept, since opening a GPU is slow."""
    return _opened(compute, round(math.log10(max(operations, 1e9))))


def texts(ids: pa.Array) -> list[str]:
    """Ids as a single-machine model spells them."""
    return list(ids.cast(pa.large_string()).to_pylist())


def positions(ids: pa.Array, among: pa.Array) -> NDArray[np.uint32]:
    """Where each of ``ids`` is, ``among`` which all of them are."""
    return np.asarray(pc.index_in(ids, value_set=among).to_numpy(zero_copy_only=True), np.uint32)


def numbered(column: pa.ChunkedArray) -> tuple[pa.Array, NDArray[np.uint32]]:
    """The distinct ids in a model's order, so that no result depends on the order of a shuffle,
    and each rating's index into them."""
    encoded = column.combine_chunks().dictionary_encode()
    text = encoded.dictionary.cast(pa.large_string())
    order = pc.sort_indices(
        pa.table({"length": pc.binary_length(text), "text": text}),
        [("length", "ascending"), ("text", "ascending")],
    )
    places = np.argsort(order.to_numpy()).astype(np.uint32)
    return encoded.dictionary.take(order), places[encoded.indices.to_numpy()]


def factor_schema(ids: DataType) -> StructType:
    """The columns of ``userFactors`` and ``itemFactors``, as Spark declares them."""
    return StructType([StructField("id", ids, False), StructField("features", ArrayType(FloatType(), False))])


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
        return Vectors(pa.concat_arrays(table["id"].chunks), values.reshape(len(table), -1))

    def taken(self, rows: NDArray[Any]) -> "Vectors":
        """These rows alone."""
        return Vectors(self.ids.take(rows), self.values[rows])

    def gram(self) -> NDArray[np.float64]:
        """The sum of each vector's outer product with itself."""
        wide = self.values.astype(np.float64)
        return wide.T @ wide

    def batches(self) -> Iterator[pa.RecordBatch]:
        """As the columns ``id`` and ``features``."""
        for start in range(0, len(self.ids), _BATCH_ROWS):
            values = self.values[start : start + _BATCH_ROWS]
            offsets = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
            kind = pa.list_(pa.field("element", pa.float32(), False))
            features = pa.ListArray.from_arrays(offsets, values.ravel(), kind)
            yield pa.record_batch({"id": self.ids.slice(start, len(values)), "features": features})


def packed(value: object, key: int = 0) -> pa.RecordBatch:
    """A row of :data:`PACKED` that holds ``value``. Such rows never leave the job that made them."""
    return pa.record_batch({"key": pa.array([key], pa.int32()), "packed": [pickle.dumps(value, 5)]})


PACKED = "key int, packed binary"


def unpacked(batches: Iterable[pa.RecordBatch]) -> Iterator[Any]:
    """The value of each row."""
    for batch in batches:
        for cell in batch.column("packed"):
            yield pickle.loads(cell.as_buffer())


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


def pieces(batches: Iterable[pa.RecordBatch], rows: int) -> Iterator[Vectors]:
    """Batches of ``id`` and ``features`` in pieces of at most ``rows`` rows."""
    for table in gathered(batches, rows):
        for start in range(0, len(table), rows):
            yield Vectors.of(table.slice(start, rows))
