"""The fit on the executors: each half-step is one Spark job that solves every block of one side.

A side whose factors are small is collected, and goes out again with the next job's function. A large one
stays on the executors, and each block of the other side is sent only the vectors that it needs.
"""

import pickle
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark import StorageLevel
from pyspark.sql import DataFrame

from . import _session
from ._blocks import Block
from ._vectors import PACKED, Vectors, factor_schema, packed, solver, unpacked

# How often a fit goes back after losing every copy of some factors.
_RESTARTS = 2
_LOST = re.compile(r"CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND|Checkpoint block rdd_\w+ not found")

_Gram = NDArray[np.float64] | None


@dataclass
class Plan:
    """What to fit, and how."""

    settings: str
    compute: str
    operations: float
    """The arithmetic that one task's process does in the whole fit."""
    iterations: int
    implicit: bool
    partitions: int
    small: tuple[bool, bool]
    """Whether each side's factors are collected."""
    checkpoint_interval: int
    storage: StorageLevel
    final_storage: StorageLevel


@dataclass
class _Factors:
    """One side's vectors, on the driver or spread by block, and their ``YᵀY`` if the data is implicit."""

    vectors: Vectors | DataFrame
    gram: _Gram
    safe: bool
    """Whether they would outlive all executors."""

    def free(self) -> None:
        if not self.safe and not isinstance(self.vectors, Vectors):
            _session.free(self.vectors)


def _solve(
    batches: Iterable[pa.RecordBatch], plan: Plan, side: int, shared: Vectors | None, gram: _Gram
) -> Iterator[pa.RecordBatch]:
    """Each block's vectors and routes, and its ``YᵀY`` or its error. With no other vectors, its start."""
    values = list(unpacked(batches))
    parts = [shared] if shared else [value for value in values if isinstance(value, Vectors)]
    for block in (value for value in values if isinstance(value, Block)):
        vectors, outcome = None, None
        try:
            if parts:
                backend = solver(plan.compute, plan.operations)
                vectors = block.solve(backend, bool(side), Vectors.joined(parts), gram, plan.settings)
            else:
                vectors = block.start(plan.settings)
            outcome = pickle.dumps(vectors.gram() if plan.implicit else None)
        except ArithmeticError as error:
            # Raised here, it would be retried to no purpose and reach the user as a Java trace.
            outcome = pickle.dumps(error)
        solved = pickle.dumps((vectors, None if plan.small[side] else block.routes), 5)
        yield pa.record_batch({"packed": [solved], "outcome": [outcome]})


def _send(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """A parcel for each block of the other side that needs any of a block's vectors."""
    for vectors, routes in unpacked(batches):
        for key, rows in routes.items():
            yield packed(vectors.taken(rows), key)


def _spread_out(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for vectors, _ in unpacked(batches):
        yield from vectors.batches()


class Fit:
    """One run over blocked ratings."""

    def __init__(self, blocks: DataFrame, plan: Plan) -> None:
        self.blocks, self.plan = blocks, plan
        self._durable = _session.has_checkpoint_folder(blocks.sparkSession)
        # The last iteration whose users' vectors are safe, and those.
        self._safe: tuple[int, _Factors | None] = (0, None)

    def run(self, ratings: DataFrame) -> list[Vectors | DataFrame]:
        """The users' and the items' vectors, with ids of the types that ``ratings`` has."""
        self.blocks.persist(self.plan.storage)
        try:
            for _ in range(_RESTARTS):
                try:
                    return self._iterate(ratings)
                except Exception as error:
                    if not _LOST.search(str(error)):
                        raise
                warnings.warn(
                    "every copy of some factors was lost with the executors that held it, so the fit starts"
                    f" again from iteration {self._safe[0]}; call SparkContext.setCheckpointDir, or set"
                    " spark.checkpoint.dir, to keep them safe",
                    RuntimeWarning,
                    stacklevel=1,
                )
            return self._iterate(ratings)
        finally:
            self.blocks.unpersist()

    def _iterate(self, ratings: DataFrame) -> list[Vectors | DataFrame]:
        plan, (done, users) = self.plan, self._safe
        users = users or self._half_step(0, None)
        for iteration in range(done + 1, plan.iterations + 1):
            items = self._half_step(1, users)
            users.free()
            due = plan.checkpoint_interval > 0 and iteration % plan.checkpoint_interval == 0
            users = self._half_step(0, items, checkpoint=due and iteration < plan.iterations)
            if iteration < plan.iterations:
                items.free()
                self._safe = (iteration, users) if users.safe else self._safe
        results: list[Vectors | DataFrame] = []
        for side, field in zip((users, items), ratings.schema.fields, strict=False):
            if isinstance(side.vectors, Vectors):
                results.append(side.vectors)
                continue
            rows = side.vectors.mapInArrow(_spread_out, factor_schema(field.dataType))
            results.append(rows.checkpoint() if self._durable else _session.cut(rows, plan.final_storage))
            side.free()
        return results

    def _half_step(self, side: int, others: _Factors | None, checkpoint: bool = False) -> _Factors:
        """Solves every block of ``side``, raises a block's error, and keeps the vectors for the next step."""
        plan, work = self.plan, self.blocks.where(f"side = {side}").select("key", "packed")
        shared, gram = None, others.gram if others else None
        if others and isinstance(others.vectors, Vectors):
            shared = others.vectors
        elif others and not isinstance(others.vectors, Vectors):
            parcels = others.vectors.select("packed").mapInArrow(_send, PACKED)
            work = work.union(parcels).repartition(plan.partitions, "key")
        solved = work.mapInArrow(
            lambda batches: _solve(batches, plan, side, shared, gram), "packed binary, outcome binary"
        )
        if not plan.small[side]:
            solved = _session.cut(solved, plan.storage)
        table = _session.to_arrow(solved if plan.small[side] else solved.select("outcome"))
        outcomes = [pickle.loads(outcome) for outcome in table["outcome"].to_pylist()]
        for error in outcomes:
            if isinstance(error, ArithmeticError):
                raise error
        total = np.sum(outcomes, axis=0) if plan.implicit else None
        if plan.small[side]:
            return _Factors(Vectors.joined(part for part, _ in unpacked(table.to_batches())), total, True)
        if checkpoint and self._durable:
            written = solved.checkpoint()
            _session.free(solved)
            return _Factors(written, total, True)
        return _Factors(solved, total, False)
