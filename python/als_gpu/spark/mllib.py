"""A drop-in for ``pyspark.mllib.recommendation``, on top of :class:`als_gpu.spark.ALS`."""

import array
import json
import posixpath
import secrets
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import RDD, SparkContext
from pyspark.errors import IllegalArgumentException
from pyspark.mllib.recommendation import Rating
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sql

from . import _estimator
from ._lists import best
from ._model import ALSModel
from ._params import in_sparks_words
from ._storage import read_factors
from ._vectors import Vectors

__all__ = ["ALS", "MatrixFactorizationModel", "Rating"]

_CLASS = "org.apache.spark.mllib.recommendation.MatrixFactorizationModel"
_FOLDERS = ("data/user", "data/product")


def _frame(rows: RDD[Any], schema: str) -> DataFrame:
    return SparkSession(rows.context).createDataFrame(rows, schema, verifySchema=False)


def _id(value: Any) -> int:
    if not -(2**31) <= (number := int(value)) < 2**31:
        raise ValueError(f"id {number} needs more than 32 bits; als_gpu.spark.ALS takes such ids")
    return number


def _rating(side: int, asker: int, other: int, score: float) -> Rating:
    return Rating(other, asker, score) if side else Rating(asker, other, score)


class MatrixFactorizationModel:
    """Spark's class of this name. Get one from :class:`ALS` or :meth:`load`."""

    def __init__(self, model: ALSModel) -> None:
        self._model = model.setColdStartStrategy("drop")

    @property
    def rank(self) -> int:
        """The number of factors."""
        return self._model.rank

    def predict(self, user: int, product: int) -> float:
        """One predicted rating."""
        left, right = (self._vector(side, int(name)).values[0] for side, name in enumerate((user, product)))
        return float(left.astype(np.float64) @ right)

    def predictAll(self, user_product: RDD[tuple[int, int]]) -> RDD[Rating]:
        """A predicted rating for each pair whose user and product are both known."""
        if not isinstance(user_product, RDD) or len(user_product.first()) != 2:
            raise AssertionError("user_product should be RDD of (user, product)")
        pairs = _frame(user_product.map(lambda pair: (_id(pair[0]), _id(pair[1]))), "user int, item int")
        scored = self._model.transform(pairs).repartition("user").sortWithinPartitions("user", "item")
        return scored.rdd.map(lambda row: Rating(*row))

    def userFeatures(self) -> "RDD[tuple[int, array.array[float]]]":
        """Each user's id and vector."""
        return self._model.userFactors.rdd.map(lambda row: (row[0], array.array("d", row[1])))

    def productFeatures(self) -> "RDD[tuple[int, array.array[float]]]":
        """Each product's id and vector."""
        return self._model.itemFactors.rdd.map(lambda row: (row[0], array.array("d", row[1])))

    def recommendProducts(self, user: int, num: int) -> list[Rating]:
        """The best products for a user. As in Spark, those that were rated are not left out."""
        return self._for_one(0, int(user), num)

    def recommendUsers(self, product: int, num: int) -> list[Rating]:
        """The best users for a product."""
        return self._for_one(1, int(product), num)

    def recommendProductsForUsers(self, num: int) -> RDD[tuple[int, tuple[Rating, ...]]]:
        """The best products for every user."""
        return self._lists(0, None, num)

    def recommendUsersForProducts(self, num: int) -> RDD[tuple[int, tuple[Rating, ...]]]:
        """The best users for every product."""
        return self._lists(1, None, num)

    def save(self, sc: SparkContext, path: str) -> None:
        """Writes the folder that Spark's class would."""
        for side, folder in enumerate(_FOLDERS):
            factors = self._model._factors(side).select("id", sql.col("features").cast("array<double>"))
            factors.write.parquet(posixpath.join(path, folder))
        line = json.dumps({"class": _CLASS, "version": "1.0", "rank": self.rank})
        sc.parallelize([line], 1).saveAsTextFile(posixpath.join(path, "metadata"))

    @classmethod
    def load(cls, sc: SparkContext, path: str) -> "MatrixFactorizationModel":
        """Opens a folder that this class or Spark's wrote."""
        metadata = json.loads(sc.textFile(posixpath.join(path, "metadata")).first())
        if metadata["class"] != _CLASS:
            raise ValueError(f"{path} holds a {metadata['class']!r}, not a MatrixFactorizationModel")
        return cls(ALSModel(metadata["rank"], *(read_factors(SparkSession(sc), path, at) for at in _FOLDERS)))

    def _vector(self, side: int, name: int) -> Vectors:
        if (vectors := self._model._collected(side)) is not None:
            found = vectors.values[pc.equal(vectors.ids, name).to_numpy(zero_copy_only=False)]
        else:
            rows = self._model._factors(side).where(sql.col("id") == name).collect()
            found = np.array([row.features for row in rows], np.float32)
        if not len(found):
            noun = "productId" if side else "userId"
            raise IllegalArgumentException(f"requirement failed: {noun}: {name} not found in the model")
        return Vectors(pa.array([name]), found)

    def _for_one(self, side: int, name: int, num: int) -> list[Rating]:
        vector, session = self._vector(side, name), self._model.userFactors.sparkSession
        if (choices := self._model._collected(1 - side)) is None or num < 1:
            asker = session.createDataFrame([(name, name)], "user int, item int")
            return list(self._lists(side, asker, num).first()[1])
        hits = best(vector, choices, num, self._model._compute(session), ["asker", "id"]).column(1)[0].as_py()
        return [_rating(side, name, hit["id"], hit["rating"]) for hit in hits]

    def _lists(self, side: int, subset: DataFrame | None, num: int) -> RDD[tuple[int, tuple[Rating, ...]]]:
        return self._model._recommend(side, subset, num).rdd.map(
            lambda row: (row[0], tuple(_rating(side, row[0], *hit) for hit in row[1]))
        )


class ALS:
    """Spark's class of this name, with its arguments and defaults."""

    @classmethod
    def train(
        cls,
        ratings: RDD[Any] | DataFrame,
        rank: int,
        iterations: int = 5,
        lambda_: float = 0.01,
        blocks: int = -1,
        nonnegative: bool = False,
        seed: int | None = None,
    ) -> MatrixFactorizationModel:
        """Fits ``(user, product, rating)`` rows."""
        return _train(
            ratings, blocks, seed, rank=rank, maxIter=iterations, regParam=lambda_, nonnegative=nonnegative
        )

    @classmethod
    def trainImplicit(
        cls,
        ratings: RDD[Any] | DataFrame,
        rank: int,
        iterations: int = 5,
        lambda_: float = 0.01,
        blocks: int = -1,
        alpha: float = 0.01,
        nonnegative: bool = False,
        seed: int | None = None,
    ) -> MatrixFactorizationModel:
        """Fits ``(user, product, strength)`` rows, such as counts of plays."""
        params = {"rank": rank, "maxIter": iterations, "regParam": lambda_, "nonnegative": nonnegative}
        return _train(ratings, blocks, seed, implicitPrefs=True, alpha=alpha, **params)


def _train(ratings: Any, blocks: int, seed: int | None, **params: Any) -> MatrixFactorizationModel:
    if not isinstance(ratings, RDD | DataFrame):
        raise TypeError(f"ratings must be an RDD or a DataFrame, not {type(ratings).__name__}")
    rows = ratings if isinstance(ratings, RDD) else ratings.rdd
    if not isinstance(first := rows.first(), tuple | list) or len(first) != 3:
        raise TypeError(f"each row must be a Rating, or a tuple or list of three, not {first!r}")
    als = _estimator.ALS(seed=secrets.randbits(63) if seed is None else seed, **params)
    if blocks != -1:
        als.setNumBlocks(blocks)
    typed = rows.map(lambda row: (_id(row[0]), _id(row[1]), float(row[2])))
    # The fit reads it twice.
    frame = _frame(typed, "user int, item int, rating float").cache()
    names = {"maxIter": "iterations", "regParam": "lambda_", "numUserBlocks": "blocks"}
    try:
        with in_sparks_words(names):
            return MatrixFactorizationModel(als.fit(frame))
    finally:
        frame.unpersist()
