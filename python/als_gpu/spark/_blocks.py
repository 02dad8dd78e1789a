"""Ratings blocked by user and by item. Blocks are built once and stay on the executors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark import RDD
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

from .. import _native
from ._vectors import Vectors, gathered, pack, positions, solver, texts, unpack

# Ratings that a task sorts into blocks at a time.
_CHUNK_ROWS = 1 << 20
_SIDES = ("user", "item")


def block_number(key: int) -> int:
    """The partitioner of all that is keyed by block. One function, so that Spark sees one partitioner."""
    return key


@dataclass
class Block:
    """All ratings of some users, or of some items."""

    ids: pa.Array
    """The rows' ids."""
    others: pa.Array
    """The columns' ids: the vectors that this block needs."""
    rows: tuple[NDArray[np.uintp], NDArray[np.uint32], NDArray[np.float32]]
    routes: dict[int, NDArray[np.uint32]]
    """For each block of the other side, which of these rows' vectors it needs."""

    def start(self, settings: str) -> Vectors:
        """The same start as these users would have on one machine."""
        return Vectors(self.ids, _native.start_factors(texts(self.ids), settings).reshape(len(self.ids), -1))

    def solve(
        self, items: bool, others: Vectors, gram: NDArray[np.float64] | None, settings: str, compute: str
    ) -> Vectors:
        """Every row's new vector. ``others`` holds at least the vectors needed."""
        needed = others.values[positions(self.others, others.ids)]
        solved = solver(compute).solve(
            items, texts(self.ids), self.rows, needed, None if gram is None else gram.ravel(), settings
        )
        return Vectors(self.ids, solved.reshape(len(self.ids), -1))


def _numbered(column: pa.ChunkedArray) -> tuple[pa.Array, NDArray[np.uint32]]:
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


def _build(pieces: Iterable[tuple[int, tuple[int, bytes]]], side: int) -> Iterator[tuple[int, Block]]:
    own = [(number, unpack(packed)) for number, (piece_side, packed) in pieces if piece_side == side]
    if not own:
        return
    table = pa.concat_tables(piece for _, piece in own)
    (ids, rows), (others, columns) = _numbered(table["own"]), _numbered(table["other"])
    compressed = _native.group((len(ids), len(others)), rows, columns, table["rating"].to_numpy())
    # The distinct (other side's block, row) pairs, in order.
    pairs = np.sort(pc.unique(table["block"].to_numpy().astype(np.int64) << 32 | rows).to_numpy())
    targets, starts = np.unique(pairs >> 32, return_index=True)
    routes = dict(zip(targets.tolist(), np.split(pairs.astype(np.uint32), starts[1:]), strict=True))
    yield own[0][0], Block(ids, others, compressed, routes)


def _cut(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Sorts ratings into one packed piece for each block of each side."""
    for chunk in gathered(batches, _CHUNK_ROWS):
        for side, (own, other) in enumerate((_SIDES, _SIDES[::-1])):
            numbers = chunk[f"{own}_block"].to_numpy()
            order = np.argsort(numbers, kind="stable")
            table = pa.table(
                {
                    "own": chunk[own],
                    "other": chunk[other],
                    "block": chunk[f"{other}_block"],
                    "rating": chunk["rating"],
                }
            ).take(order)
            start = 0
            for number, count in enumerate(np.bincount(numbers).tolist()):
                if count:
                    yield pa.record_batch(
                        {"number": [number], "side": [side], "packed": [pack(table.slice(start, count))]}
                    )
                start += count


def blocked(ratings: DataFrame, counts: tuple[int, int]) -> list[RDD[tuple[int, Block]]]:
    """The users' blocks and the items', from the columns ``user``, ``item`` and ``rating``.

    Block ``n`` of either side is in partition ``n``. Both sides come from one pass and one shuffle.
    """
    kind = "short" if max(counts) < 2**15 else "int"
    numbers = {
        f"{side}_block": sql.pmod(sql.xxhash64(side), sql.lit(count)).cast(kind)
        for side, count in zip(_SIDES, counts, strict=True)
    }
    pieces: RDD[Any] = (
        ratings.withColumns(numbers).mapInArrow(_cut, "number long, side long, packed binary").rdd
    )
    shuffled = pieces.map(lambda row: (row[0], (row[1], row[2]))).partitionBy(max(counts), block_number)

    def of_side(side: int) -> RDD[tuple[int, Block]]:
        return shuffled.mapPartitions(lambda pieces: _build(pieces, side), preservesPartitioning=True)

    return [of_side(0), of_side(1)]
