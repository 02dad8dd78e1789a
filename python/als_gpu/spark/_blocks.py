"""Ratings blocked by user and by item. Blocks are built once and stay on the executors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sql

from .. import _native
from ._vectors import PACKED, Vectors, gathered, numbered, packed, positions, texts, unpacked

# Ratings that a task sorts into blocks at a time.
_CHUNK_ROWS = 1 << 20
_SIDES = ("user", "item")

Routes = dict[int, NDArray[np.uint32]]
"""For the key of each block of the other side, which of a block's vectors it needs."""


@dataclass
class Block:
    """All ratings of some users, or of some items."""

    ids: pa.Array
    """The rows' ids."""
    others: pa.Array
    """The columns' ids: the vectors that this block needs."""
    rows: tuple[NDArray[np.uintp], NDArray[np.uint32], NDArray[np.float32]]
    routes: Routes

    def start(self, settings: str) -> Vectors:
        """The same start as these users would have on one machine."""
        return Vectors(self.ids, _native.start_factors(texts(self.ids), settings).reshape(len(self.ids), -1))

    def solve(
        self,
        solver: _native.BlockSolver,
        items: bool,
        others: Vectors,
        gram: NDArray[np.float64] | None,
        settings: str,
    ) -> Vectors:
        """Every row's new vector. ``others`` holds at least the vectors needed."""
        needed = others.values[positions(self.others, others.ids)]
        solved = solver.solve(
            items, texts(self.ids), self.rows, needed, None if gram is None else gram.ravel(), settings
        )
        return Vectors(self.ids, solved.reshape(len(self.ids), -1))


def _keys(session: SparkSession, count: int) -> list[int]:
    """For each of ``count`` partitions, a key that ``repartition`` sends there. Plain numbers collide."""
    keys = session.range(count * 40, numPartitions=1).select(sql.col("id").cast("int"))
    places = keys.select(sql.pmod(sql.hash("id"), sql.lit(count)), "id").collect()
    found = {place: key for place, key in places}
    return [found[place] for place in range(count)]


def _cut(batches: Iterable[pa.RecordBatch], keys: list[int]) -> Iterator[pa.RecordBatch]:
    """Sorts ratings into one piece for each block of each side."""
    for chunk in gathered(batches, _CHUNK_ROWS):
        for side, (own, other) in enumerate((_SIDES, _SIDES[::-1])):
            numbers = chunk[f"{own}_block"].to_numpy()
            columns = {"own": own, "other": other, "block": f"{other}_block", "rating": "rating"}
            table = chunk.select(list(columns.values())).rename_columns(list(columns)).combine_chunks()
            ends = np.cumsum(np.bincount(numbers))
            for number, rows in enumerate(np.split(np.argsort(numbers, kind="stable"), ends[:-1])):
                if len(rows):
                    yield packed((side, keys[number], table.take(rows)), keys[number])


def _build(batches: Iterable[pa.RecordBatch], keys: list[int]) -> Iterator[pa.RecordBatch]:
    """Joins each block's pieces."""
    blocks: dict[tuple[int, int], list[pa.Table]] = {}
    for side, key, piece in unpacked(batches):
        blocks.setdefault((side, key), []).append(piece)
    while blocks:
        (side, key), own = blocks.popitem()
        table = pa.concat_tables(own)
        (ids, rows), (others, columns) = numbered(table["own"]), numbered(table["other"])
        compressed = _native.group((len(ids), len(others)), rows, columns, table["rating"].to_numpy())
        # The distinct (other side's block, row) pairs, in order.
        pairs = np.sort(pc.unique(table["block"].to_numpy().astype(np.int64) << 32 | rows).to_numpy())
        targets, starts = np.unique(pairs >> 32, return_index=True)
        needs = np.split(pairs.astype(np.uint32), starts[1:])
        routes = {keys[target]: needed for target, needed in zip(targets.tolist(), needs, strict=True)}
        row = packed(Block(ids, others, compressed, routes), key)
        yield pa.record_batch([*row.columns, pa.array([side], pa.int32())], ["key", "packed", "side"])


def blocked(ratings: DataFrame, counts: tuple[int, int]) -> DataFrame:
    """The columns ``key``, ``packed`` and ``side``, from ``user``, ``item`` and ``rating``.

    A partition has one block of each side at most. Both sides come from one pass and one shuffle.
    """
    kind, keys = "short" if max(counts) < 2**15 else "int", _keys(ratings.sparkSession, max(counts))
    numbers = {
        f"{side}_block": sql.pmod(sql.xxhash64(side), sql.lit(count)).cast(kind)
        for side, count in zip(_SIDES, counts, strict=True)
    }
    return (
        ratings.withColumns(numbers)
        .mapInArrow(lambda batches: _cut(batches, keys), PACKED)
        .repartition(len(keys), "key")
        .mapInArrow(lambda batches: _build(batches, keys), f"{PACKED}, side int")
    )
