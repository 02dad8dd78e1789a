"""The estimator."""

import math
from typing import Any

from pyspark import StorageLevel
from pyspark.ml import Estimator
from pyspark.ml.util import DefaultParamsReadable, DefaultParamsWritable
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql
from pyspark.sql.types import ArrayType, FloatType, StructField, StructType

from .. import _native
from ._blocks import blocked
from ._columns import id_column, rating_column
from ._fit import Fit, Plan
from ._model import ALSModel
from ._params import EstimatorParams
from ._vectors import Vectors, to_frame

# The mean ratings in a block. It keeps one near 200 MB, far below the JVM's 2 GB limit on a value.
_BLOCK_RATINGS = 20_000_000


def _storage_level(name: str) -> StorageLevel:
    # Python's data is always serialised.
    level = getattr(StorageLevel, name.replace("_SER", ""), None)
    if not isinstance(level, StorageLevel):
        raise ValueError(f"{name!r} is not a storage level; use one such as 'MEMORY_AND_DISK'")
    return level


class ALS(Estimator[ALSModel], EstimatorParams, DefaultParamsReadable["ALS"], DefaultParamsWritable):
    """``pyspark.ml.recommendation.ALS``, solved natively on the executors.

    It has that class's parameters and defaults, and ``backend`` and ``broadcastBytes`` besides.
    Ids may also be strings or 64-bit integers.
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

    def _plan(self, dataset: DataFrame) -> Plan:
        """Checks every parameter before any job runs."""
        try:
            _native.check_settings(self._settings(), None)
        except ValueError as error:
            message = str(error).replace("--lambda", "regParam").replace("--iters", "maxIter")
            raise ValueError(message.replace("--", "")) from None
        if min(self.getNumUserBlocks(), self.getNumItemBlocks()) < 1:
            raise ValueError("numUserBlocks and numItemBlocks must be at least 1")
        if self.getOrDefault("intermediateStorageLevel") == "NONE":
            raise ValueError("intermediateStorageLevel cannot be 'NONE'")
        self._drops_cold()
        return Plan(
            settings=self._settings(),
            compute=self._compute(dataset.sparkSession),
            rank=self.getRank(),
            iterations=self.getMaxIter(),
            implicit=self.getImplicitPrefs(),
            broadcast_bytes=self.getBroadcastBytes(),
            checkpoint_interval=self.getCheckpointInterval(),
            storage=_storage_level(self.getOrDefault("intermediateStorageLevel")),
        )

    def _ratings(self, dataset: DataFrame) -> tuple[DataFrame, int]:
        """The columns ``user``, ``item`` and ``rating``, and their number of rows, none of them bad."""
        names = {"user": self.getUserCol(), "item": self.getItemCol(), "rating": self.getRatingCol()}
        ratings = dataset.select(
            id_column(dataset, names["user"]).alias("user"),
            id_column(dataset, names["item"]).alias("item"),
            rating_column(dataset, names["rating"]).alias("rating"),
        )
        rows, *sound = ratings.select(sql.count("*"), *map(sql.count, names)).collect()[0]
        if rows == 0:
            raise ValueError("there are no ratings to fit")
        for (role, name), count in zip(names.items(), sound, strict=True):
            if count < rows:
                wanted = "a finite number" if role == "rating" else "a whole number or a string"
                raise ValueError(
                    f"in {rows - count:,} row(s), column {name!r} is not {wanted}; fix or drop them"
                )
        return ratings, rows

    def _fit(self, dataset: DataFrame) -> ALSModel:
        plan, final = self._plan(dataset), _storage_level(self.getFinalStorageLevel())
        ratings, rows = self._ratings(dataset)
        least = math.ceil(rows / _BLOCK_RATINGS)
        fit = Fit(
            blocked(ratings, (max(self.getNumUserBlocks(), least), max(self.getNumItemBlocks(), least))), plan
        )
        try:
            sides = fit.run()
        finally:
            fit.close()
        frames = []
        for name, vectors in zip(("user", "item"), sides, strict=True):
            schema = StructType(
                [
                    StructField("id", ratings.schema[name].dataType),
                    StructField("features", ArrayType(FloatType())),
                ]
            )
            # Spark frees a cached RDD once the model is dropped, and a cached DataFrame never.
            tables = vectors.flatMap(Vectors.tables).persist(final)
            frames.append(to_frame(dataset.sparkSession, tables, schema))
        # With this uid, the model takes the estimator's parameters as its own, as Spark's does.
        return self._copyValues(ALSModel(plan.rank, *frames)._resetUid(self.uid))
