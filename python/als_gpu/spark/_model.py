"""The fitted model: two DataFrames of factors."""

import math
import posixpath
import uuid

import numpy as np
import pyarrow as pa
from pyspark.ml import Model
from pyspark.ml.util import (
    DefaultParamsReader,
    DefaultParamsWriter,
    MLReadable,
    MLReader,
    MLWritable,
    MLWriter,
)
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql
from pyspark.sql.types import FloatType, StructField, StructType

from ._columns import like
from ._params import ModelParams
from ._vectors import Vectors, solver, to_frame, to_vectors

# The queries and the candidates that one call ranks.
_QUERY_ROWS = 1 << 15
_CANDIDATE_ROWS = 1 << 17
_FOLDERS = ("userFactors", "itemFactors")


class ALSModel(Model, ModelParams, MLReadable["ALSModel"], MLWritable):
    """Spark's ``ALSModel``, for ids of any kind. Get one from :meth:`ALS.fit` or :meth:`load`."""

    def __init__(self, rank: int, userFactors: DataFrame, itemFactors: DataFrame) -> None:
        super().__init__()
        self._rank = rank
        self._factors = (userFactors, itemFactors)

    @property
    def rank(self) -> int:
        """The number of factors."""
        return self._rank

    @property
    def userFactors(self) -> DataFrame:
        """The columns ``id`` and ``features``, for each user."""
        return self._factors[0]

    @property
    def itemFactors(self) -> DataFrame:
        """The columns ``id`` and ``features``, for each item."""
        return self._factors[1]

    def _transform(self, dataset: DataFrame) -> DataFrame:
        prediction, drops_cold = self.getPredictionCol(), self._drops_cold()
        if prediction in dataset.columns:
            raise ValueError(f"column {prediction!r} exists already; set another predictionCol")
        # Names that no column of the user's can have.
        user_id, user, item_id, item = (f"als_{uuid.uuid4().hex}" for _ in range(4))
        scored = dataset
        for factors, column, key, vector in zip(
            self._factors, self._columns(), (user_id, item_id), (user, item), strict=True
        ):
            scored = scored.join(
                factors.select("id", "features").toDF(key, vector),
                like(dataset, column, factors) == sql.col(key),
                "left",
            )
        products = sql.zip_with(user, item, lambda x, y: x.cast("double") * y)
        score = sql.aggregate(products, sql.lit(0.0), lambda total, product: total + product)
        if drops_cold:
            scored = scored.where(sql.col(user_id).isNotNull() & sql.col(item_id).isNotNull())
        return scored.withColumn(prediction, sql.coalesce(score, sql.lit(math.nan)).cast("float")).drop(
            user_id, user, item_id, item
        )

    def recommendForAllUsers(self, numItems: int) -> DataFrame:
        """The best items for each user. As in Spark, items that were rated are not left out."""
        return self._recommend(0, None, numItems)

    def recommendForAllItems(self, numUsers: int) -> DataFrame:
        """The best users for each item."""
        return self._recommend(1, None, numUsers)

    def recommendForUserSubset(self, dataset: DataFrame, numItems: int) -> DataFrame:
        """The best items for each distinct known user of ``dataset``."""
        return self._recommend(0, dataset, numItems)

    def recommendForItemSubset(self, dataset: DataFrame, numUsers: int) -> DataFrame:
        """The best users for each distinct known item of ``dataset``."""
        return self._recommend(1, dataset, numUsers)

    def _columns(self) -> tuple[str, str]:
        return self.getUserCol(), self.getItemCol()

    def _recommend(self, side: int, subset: DataFrame | None, k: int) -> DataFrame:
        """Ranks each piece of the askers against each piece of the candidates, then merges."""
        if k < 1:
            raise ValueError(f"cannot make lists of length {k}; it must be at least 1")
        askers, candidates, columns = self._factors[side], self._factors[1 - side], self._columns()
        if subset is not None:
            askers = askers.join(
                subset.select(like(subset, columns[side], askers).alias("id")), "id", "left_semi"
            )
        session = askers.sparkSession
        compute = self._compute(session)

        def best(pair: tuple[Vectors, Vectors]) -> pa.Table:
            queries, choices = pair
            indices, scores = solver(compute).top(queries.values, choices.values, k)
            asking = np.repeat(np.arange(len(queries.ids)), len(indices) // len(queries.ids))
            return pa.table(
                {"asker": queries.ids.take(asking), "id": choices.ids.take(indices), "rating": scores}
            )

        pieces = candidates.repartitionByRange(
            math.ceil(candidates.count() / _CANDIDATE_ROWS), "id"
        ).sortWithinPartitions("id")
        pairs = to_vectors(askers, min(_QUERY_ROWS, 1 + (1 << 22) // k)).cartesian(
            to_vectors(pieces, _CANDIDATE_ROWS)
        )
        fields = {
            "asker": askers.schema["id"].dataType,
            "id": candidates.schema["id"].dataType,
            "rating": FloatType(),
        }
        hits = to_frame(
            session, pairs.map(best), StructType([StructField(*field) for field in fields.items()])
        )
        merged = sql.slice(
            sql.sort_array(sql.collect_list(sql.struct((-hits.rating).alias("cost"), "id"))), 1, k
        )
        lists = sql.transform(
            merged, lambda hit: sql.struct(hit.id.alias(columns[1 - side]), (-hit.cost).alias("rating"))
        )
        return hits.groupBy("asker").agg(lists).toDF(columns[side], "recommendations")

    def write(self) -> MLWriter:
        """A writer of Spark's own folder layout."""
        return _Writer(self)

    @classmethod
    def read(cls) -> MLReader["ALSModel"]:
        """A reader of folders that this class, Spark's ``ALSModel`` or ``als-gpu export`` wrote."""
        return _Reader()


class _Writer(MLWriter):
    def __init__(self, model: ALSModel) -> None:
        super().__init__()
        self._model = model

    def saveImpl(self, path: str) -> None:
        for factors, folder in zip(self._model._factors, _FOLDERS, strict=True):
            factors.write.parquet(posixpath.join(path, folder))
        DefaultParamsWriter.saveMetadata(self._model, path, self.sparkSession, {"rank": self._model.rank})


class _Reader(MLReader[ALSModel]):
    def load(self, path: str) -> ALSModel:
        metadata = DefaultParamsReader.loadMetadata(path, self.sparkSession)
        if not metadata["class"].endswith(".ALSModel"):
            raise ValueError(f"{path} holds a {metadata['class']!r}, not an ALSModel")
        model = ALSModel(
            metadata["rank"],
            *(self.sparkSession.read.parquet(posixpath.join(path, folder)) for folder in _FOLDERS),
        )
        model._resetUid(metadata["uid"])
        DefaultParamsReader.getAndSetParams(model, metadata)
        return model
