"""The estimator: it checks the data, and chooses where to fit it."""

import inspect
import math
from typing import Any, NamedTuple

from pyspark.ml import Estimator
from pyspark.ml.util import MLReadable, MLReader, MLWritable, MLWriter
from pyspark.sql import DataFrame, types

from .._bridge import keywords
from . import _driver, _session
from ._blocks import blocked
from ._columns import id_column, rating_column
from ._fit import Fit, Plan
from ._model import ALSModel
from ._params import EstimatorParams, in_sparks_words
from ._storage import Reader, Writer
from ._vectors import Vectors

# The most bytes of ratings and factors for which the driver is chosen: about 20 million ratings.
_DRIVER_BYTES = 256 << 20
# The mean ratings in a block. Fewer are not worth a task. The most keep a block near 200 MB, far
# below the JVM's 2 GB limit on a value.
_BLOCK_RATINGS = (250_000, 20_000_000)


class _Size(NamedTuple):
    ratings: int
    rating_bytes: float
    factor_bytes: tuple[float, float]


class ALS(Estimator[ALSModel], EstimatorParams, MLReadable["ALS"], MLWritable):
    """``pyspark.ml.recommendation.ALS``, solved natively: on the driver if the data is small, else on the
    executors.

    It has that class's parameters and defaults, and more: see ``explainParams()``. Ids may also be strings
    or 64-bit integers.
    """

    def __init__(self, **params: Any) -> None:
        super().__init__()
        self.setParams(**params)

    def setParams(self, **params: Any) -> "ALS":
        """Sets any of the parameters by name."""
        for name in params:
            if not self.hasParam(name):
                raise TypeError(f"unexpected keyword argument {name!r}")
        return self._set(**{name: value for name, value in params.items() if value is not None})

    def write(self) -> MLWriter:
        """A writer of the parameters."""
        return Writer(self, {}, {})

    @classmethod
    def read(cls) -> MLReader["ALS"]:
        """A reader of folders that this class or Spark's ``ALS`` wrote."""
        return Reader("ALS", lambda *_: cls())

    def _ratings(self, dataset: DataFrame) -> tuple[DataFrame, _Size]:
        """The columns ``user``, ``item`` and ``rating``, with no bad row, and their size."""
        names = {"user": self.getUserCol(), "item": self.getItemCol(), "rating": self.getRatingCol()}
        ratings = dataset.select(
            id_column(dataset, names["user"]).alias("user"),
            id_column(dataset, names["item"]).alias("item"),
            rating_column(dataset, names["rating"]).alias("rating"),
        )
        measures = ["count(*)", *(f"count(`{role}`)" for role in names)]
        for field in ratings.schema.fields[:2]:
            text, long = (isinstance(field.dataType, kind) for kind in (types.StringType, types.LongType))
            width = f"avg(octet_length(`{field.name}`)) + 4" if text else "8" if long else "4"
            measures += [width, f"approx_count_distinct(`{field.name}`, 0.1)"]
        rows, *sound, user_bytes, users, item_bytes, items = ratings.selectExpr(*measures).collect()[0]
        if rows == 0:
            raise ValueError("there are no ratings to fit")
        for (role, name), count in zip(names.items(), sound, strict=True):
            if count < rows:
                wanted = "a finite number" if role == "rating" else "a whole number or a string"
                raise ValueError(
                    f"in {rows - count:,} row(s), column {name!r} is not {wanted}; fix or drop them"
                )
        vector = 4 * self.getRank()
        return ratings, _Size(rows, rows * (user_bytes + item_bytes + 4), (users * vector, items * vector))

    def _block_counts(self, ratings: DataFrame, size: _Size) -> tuple[int, int]:
        """As given, or else one for each core; and enough to keep each block small."""
        most, least = (math.ceil(size.ratings / share) for share in _BLOCK_RATINGS)
        users, items = (
            self.getOrDefault(name) if self.isSet(name) else min(most, _session.cores(ratings.sparkSession))
            for name in ("numUserBlocks", "numItemBlocks")
        )
        return max(users, least), max(items, least)

    def _on_executors(self, ratings: DataFrame, size: _Size) -> list[Vectors | DataFrame]:
        self._refuse_on_executors()
        session, counts = ratings.sparkSession, self._block_counts(ratings, size)
        limit = min(self.getBroadcastBytes(), _session.closure_limit(session))
        plan = Plan(
            settings=keywords(self._options()),
            compute=self._compute(session),
            operations=2.0 * self.getMaxIter() * size.ratings * self.getRank() ** 2 / max(counts),
            iterations=self.getMaxIter(),
            implicit=self.getImplicitPrefs(),
            partitions=max(counts),
            small=(size.factor_bytes[0] <= limit, size.factor_bytes[1] <= limit),
            checkpoint_interval=self.getCheckpointInterval(),
            storage=self._storage_level("intermediateStorageLevel"),
            final_storage=self._storage_level("finalStorageLevel"),
        )
        return Fit(blocked(ratings, counts), plan).run(ratings)

    def _fit(self, dataset: DataFrame) -> ALSModel:
        self._check()
        ratings, size = self._ratings(dataset)
        limit = min(_DRIVER_BYTES, _session.result_limit(dataset.sparkSession))
        small = size.rating_bytes + sum(size.factor_bytes) <= limit
        with in_sparks_words():
            if self.getFitOn() == "driver" or (self.getFitOn() == "auto" and small):
                sides: list[Vectors | DataFrame] = [*_driver.fit(ratings, self._options())]
            else:
                sides = self._on_executors(ratings, size)
        rank = sides[0].values.shape[1] if isinstance(sides[0], Vectors) else self.getRank()
        # With this uid, the model takes the estimator's parameters as its own, as Spark's does.
        return self._copyValues(ALSModel._of(rank, sides, ratings)._resetUid(self.uid))


def _signature() -> inspect.Signature:
    """Every parameter with its default, for ``help`` and for editors that complete names."""
    als, kind = ALS(), inspect.Parameter
    defaults = {
        param.name: als.getOrDefault(param) if als.hasDefault(param) else None for param in als.params
    }
    names = [
        kind(name, kind.KEYWORD_ONLY, default=value) for name, value in (defaults | {"seed": None}).items()
    ]
    return inspect.Signature([kind("self", kind.POSITIONAL_OR_KEYWORD), *names])


ALS.__init__.__signature__ = ALS.setParams.__signature__ = _signature()  # type: ignore[attr-defined]
