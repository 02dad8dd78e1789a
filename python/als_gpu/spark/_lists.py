"""The best ``k`` candidates for each asker."""

import math
import pickle
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql
from pyspark.sql.types import ArrayType, FloatType, StructField, StructType

from ._vectors import PACKED, Vectors, packed, pieces, solver

# The queries and the candidates that one call ranks.
_QUERY_ROWS = 1 << 15
_CANDIDATE_ROWS = 1 << 17


def best(queries: Vectors, choices: Vectors, k: int, compute: str, names: list[str]) -> pa.RecordBatch:
    """Each query's id and list. ``names`` has the askers' column, then the candidates'."""
    operations = 2.0 * len(queries.ids) * choices.values.size
    indices, scores = solver(compute, operations).top(queries.values, choices.values, k)
    hits = pa.StructArray.from_arrays([choices.ids.take(indices), pa.array(scores)], [names[1], "rating"])
    offsets = np.arange(0, len(hits) + 1, len(hits) // len(queries.ids), dtype=np.int32)
    return pa.record_batch(
        [queries.ids, pa.ListArray.from_arrays(offsets, hits)], [names[0], "recommendations"]
    )


def lists(
    askers: DataFrame,
    candidates: DataFrame,
    collected: Vectors | None,
    k: int,
    compute: str,
    names: list[str],
) -> DataFrame:
    """Spark's ``recommendations``. ``collected`` has the candidates in order of id, if they are few."""
    hit = StructType(
        [StructField(names[1], candidates.schema["id"].dataType), StructField("rating", FloatType())]
    )
    schema = StructType(
        [StructField(names[0], askers.schema["id"].dataType), StructField("recommendations", ArrayType(hit))]
    )
    at_once = min(_QUERY_ROWS, 1 + (1 << 22) // k)
    if collected is not None:
        return askers.mapInArrow(
            lambda batches: (best(part, collected, k, compute, names) for part in pieces(batches, at_once)),
            schema,
        )

    def in_pieces(factors: DataFrame, rows: int, name: str) -> DataFrame:
        frame = factors.mapInArrow(lambda batches: map(packed, pieces(batches, rows)), PACKED)
        return frame.select(sql.col("packed").alias(name))

    def rank_pairs(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for queries, choices in zip(*batch.columns, strict=True):
                pair = pickle.loads(queries.as_buffer()), pickle.loads(choices.as_buffer())
                yield best(*pair, k, compute, ["asker", "id"])

    # Each piece of the askers meets each piece of the candidates, and the short lists are merged.
    parts = math.ceil(candidates.count() / _CANDIDATE_ROWS)
    ordered = candidates.repartitionByRange(parts, "id").sortWithinPartitions("id")
    pairs = in_pieces(askers, at_once, "queries").crossJoin(
        in_pieces(ordered, _CANDIDATE_ROWS, "choices").hint("shuffle_replicate_nl")
    )
    kinds = [frame.schema["id"].dataType.simpleString() for frame in (askers, candidates)]
    short = pairs.mapInArrow(
        rank_pairs, "asker {}, recommendations array<struct<id: {}, rating: float>>".format(*kinds)
    )
    costs = sql.transform(
        "recommendations", lambda hit: sql.struct((-hit.rating).alias("cost"), hit.id.alias("id"))
    )
    merged = sql.slice(sql.sort_array(sql.flatten(sql.collect_list(costs))), 1, k)
    named = sql.transform(merged, lambda hit: sql.struct(hit.id.alias(names[1]), (-hit.cost).alias("rating")))
    return short.groupBy("asker").agg(named).toDF(names[0], "recommendations")
