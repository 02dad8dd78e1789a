"""The iterations: each half-step is one Spark job that solves every block of one side.

A side whose factors are small is collected and broadcast, which also ends its lineage. A large one
stays on the executors, and each block of the other side is sent only the vectors that it needs.
"""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from py4j.protocol import Py4JJavaError
from pyspark import RDD, Broadcast, StorageLevel

from ._blocks import Block, block_number
from ._vectors import Vectors

# A large side's lineage is cut at least this often, in iterations: far short of overflowing the
# JVM's stack, and it bounds the work that a lost executor costs.
_LONGEST_LINEAGE = 5
# How often a fit starts again after losing every copy of the factors at a cut.
_RESTARTS = 2

_Solved = RDD[tuple[int, Vectors | ArithmeticError]]


@dataclass
class Plan:
    """What to fit, and how."""

    settings: str
    compute: str
    rank: int
    iterations: int
    implicit: bool
    broadcast_bytes: int
    checkpoint_interval: int
    storage: StorageLevel


@dataclass
class _Factors:
    """One side's current vectors: all ``collected`` on the driver, or ``spread`` by block."""

    collected: list[Vectors] | None
    spread: RDD[Any] | None
    gram: NDArray[np.float64] | None


@dataclass
class Fit:
    """One run over blocked ratings. :meth:`close` frees all that it cached but the result."""

    blocks: list[RDD[tuple[int, Block]]]
    plan: Plan
    _small: list[bool] = field(default_factory=list)
    _routes: dict[int, RDD[Any]] = field(default_factory=dict)
    _cached: list[RDD[Any]] = field(default_factory=list)
    _transient: list[RDD[Any] | Broadcast[Any]] = field(default_factory=list)

    def run(self) -> list[RDD[Vectors]]:
        """The users' and the items' vectors."""
        for side, blocks in enumerate(self.blocks):
            self._cache(blocks)
            rows = blocks.map(lambda block: len(block[1].ids)).sum()
            self._small.append(rows * self.plan.rank * 4 <= self.plan.broadcast_bytes)
            if not self._small[side]:
                self._routes[side] = self._cache(blocks.mapValues(lambda block: block.routes))
        for _ in range(_RESTARTS):
            try:
                return self._iterate()
            except Py4JJavaError as error:
                if "CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND" not in str(error):
                    raise
            warnings.warn(
                "every copy of some factors was lost with the executors that held it, so the fit starts"
                " again; call SparkContext.setCheckpointDir to keep them safe",
                RuntimeWarning,
                stacklevel=1,
            )
            self._forget(keep=[])
        return self._iterate()

    def _iterate(self) -> list[RDD[Vectors]]:
        plan, settings = self.plan, self.plan.settings
        interval = (
            plan.checkpoint_interval if 0 < plan.checkpoint_interval < _LONGEST_LINEAGE else _LONGEST_LINEAGE
        )
        users = self._settle(0, self.blocks[0].mapValues(lambda block: block.start(settings)), cut=False)
        for iteration in range(1, plan.iterations + 1):
            last = iteration == plan.iterations
            items = self._settle(1, self._solve(1, users), cut=last)
            users = self._settle(0, self._solve(0, items), cut=last or iteration % interval == 0)
            if self._small[0] or last or iteration % interval == 0:
                self._forget(keep=[users.spread, items.spread if last else None])
        self._transient = []
        context = self.blocks[0].context
        return [
            side.spread.values()
            if side.spread is not None
            else context.parallelize(side.collected or [], len(side.collected or []))
            for side in (users, items)
        ]

    def close(self) -> None:
        """Frees the ratings and whatever else is still cached."""
        self._forget(keep=[])
        for cached in self._cached:
            cached.unpersist()

    def _cache(self, rdd: RDD[Any]) -> RDD[Any]:
        self._cached.append(rdd.persist(self.plan.storage))
        return rdd

    def _forget(self, keep: list[RDD[Any] | None]) -> None:
        """Frees what no lineage leads back to any more."""
        kept = [held for held in self._transient if any(held is rdd for rdd in keep)]
        for held in self._transient:
            if held not in kept:
                held.unpersist()
        self._transient = kept

    def _solve(self, side: int, others: _Factors) -> _Solved:
        """Every block of ``side`` solved against the other side, lazily."""
        blocks, gram, settings, compute = (
            self.blocks[side],
            others.gram,
            self.plan.settings,
            self.plan.compute,
        )

        def solve(block: Block, vectors: Vectors) -> Vectors | ArithmeticError:
            try:
                return block.solve(bool(side), vectors, gram, settings, compute)
            except ArithmeticError as error:
                # Raised here, it would be retried to no purpose and reach the user as a Java trace.
                return error

        if others.spread is None:
            shared = blocks.context.broadcast(Vectors.joined(others.collected or []))
            self._transient.append(shared)
            return blocks.mapValues(lambda block: solve(block, shared.value))

        def solve_with_parcels(
            records: Iterable[tuple[int, Any]],
        ) -> Iterator[tuple[int, Vectors | ArithmeticError]]:
            own, parcels = _sorted_out(records, Block)
            for number, block in own:
                yield number, solve(block, Vectors.joined(parcel for _, parcel in parcels))

        partitions = blocks.getNumPartitions()
        parcels = (
            _together(others.spread, self._routes[1 - side])
            .mapPartitions(_send)
            .partitionBy(partitions, block_number)
        )
        return _together(blocks, parcels).mapPartitions(solve_with_parcels, preservesPartitioning=True)

    def _settle(self, side: int, solved: _Solved, cut: bool) -> _Factors:
        """Runs the job, raises a block's error, and keeps the vectors where the next step needs them."""
        small, implicit = self._small[side], self.plan.implicit
        if not small:
            self._transient.append(solved)
            if cut and solved.context.getCheckpointDir():
                solved.persist(self.plan.storage).checkpoint()
            elif cut:
                # On two executors, so that losing one loses nothing.
                solved.persist(StorageLevel.MEMORY_AND_DISK_2).localCheckpoint()
            else:
                solved.persist(self.plan.storage)

        def outcome(result: Vectors | ArithmeticError) -> Any:
            if isinstance(result, ArithmeticError):
                return result
            return result if small else None, result.gram() if implicit else None

        outcomes = solved.values().map(outcome).collect()
        for error in outcomes:
            if isinstance(error, ArithmeticError):
                raise ArithmeticError(str(error).replace("--lambda", "regParam").replace("--alpha", "alpha"))
        gram = np.sum([part for _, part in outcomes], axis=0) if implicit else None
        return (
            _Factors([vectors for vectors, _ in outcomes], None, gram)
            if small
            else _Factors(None, solved, gram)
        )


def _together(first: RDD[Any], second: RDD[Any]) -> RDD[Any]:
    """Both RDDs' records, block by block. They share a partitioner, so nothing is shuffled."""
    return first.union(second).partitionBy(first.getNumPartitions(), block_number)


def _sorted_out(
    records: Iterable[tuple[int, Any]], kind: type
) -> tuple[list[tuple[int, Any]], list[tuple[int, Any]]]:
    """The records whose value is a ``kind``, and the others."""
    everything = list(records)
    return [r for r in everything if isinstance(r[1], kind)], [
        r for r in everything if not isinstance(r[1], kind)
    ]


def _send(records: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, Vectors]]:
    """A parcel for each block of the other side that needs any of this block's vectors."""
    own, routes = _sorted_out(records, Vectors)
    for (_, vectors), (_, targets) in zip(own, routes, strict=True):
        for target, rows in targets.items():
            yield target, vectors.taken(rows)
