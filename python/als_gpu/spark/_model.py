"""The fitted model: two DataFrames of factors."""

import math
import uuid
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.ml import Model
from pyspark.ml.util import MLReadable, MLReader, MLWritable, MLWriter
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as sql

from . import _session
from ._columns import like
from ._lists import lists
from ._params import ModelParams
from ._storage import Reader, Writer, read_factors
from ._vectors import Vectors, factor_schema

_FOLDERS = ("userFactors", "itemFactors")
# Up to this rank a product is spelled out, which Spark compiles. A loop over arrays is interpreted.
_LONGEST_SUM = 64


def _dot(session: SparkSession, left: str, right: str, rank: int) -> Column:
    if hasattr(sql, "vector_inner_product") and _session.server_version(session) >= (4, 3):
        return sql.vector_inner_product(left, right)
    if rank <= _LONGEST_SUM:
        return sql.expr(" + ".join(f"{left}[{at}] * {right}[{at}]" for at in range(rank)))
    return sql.expr(f"aggregate(zip_with({left}, {right}, (x, y) -> x * y), 0D, (sum, x) -> sum + x)")


class ALSModel(Model, ModelParams, MLReadable["ALSModel"], MLWritable):
    """Spark's ``ALSModel``, for ids of any kind. Get one from :meth:`ALS.fit` or :meth:`load`."""

    def __init__(
        self, rank: int = 0, userFactors: DataFrame | None = None, itemFactors: DataFrame | None = None
    ) -> None:
        super().__init__()
        self._rank = rank
        self._frames = [userFactors, itemFactors]
        # A side's vectors in order of id, or None if they are too many for the driver.
        self._on_driver: dict[int, Vectors | None] = {}

    @classmethod
    def _of(cls, rank: int, sides: list[Vectors | DataFrame], ratings: DataFrame) -> "ALSModel":
        """From the result of a fit to ``ratings``, whose first columns are the ids."""
        model, session = cls(rank), ratings.sparkSession
        for side, vectors in enumerate(sides):
            if isinstance(vectors, Vectors):
                vectors = vectors.taken(pc.sort_indices(vectors.ids).to_numpy())
                if vectors.values.nbytes <= _session.closure_limit(session):
                    model._on_driver[side] = vectors
                table = pa.Table.from_batches(vectors.batches())
                vectors = _session.from_arrow(session, table, factor_schema(ratings.schema[side].dataType))
            model._frames[side] = vectors
        return model

    def __repr__(self) -> str:
        return f"ALSModel: uid={self.uid}, rank={self._rank}"

    @property
    def rank(self) -> int:
        """The length of each vector."""
        return self._rank

    @property
    def userFactors(self) -> DataFrame:
        """The columns ``id`` and ``features``, for each user."""
        return self._factors(0)

    @property
    def itemFactors(self) -> DataFrame:
        """The columns ``id`` and ``features``, for each item."""
        return self._factors(1)

    def _factors(self, side: int) -> DataFrame:
        if (frame := self._frames[side]) is None:
            raise ValueError("this ALSModel has no factors; get one from ALS.fit or ALSModel.load")
        return frame

    def _collected(self, side: int) -> Vectors | None:
        """A side's vectors, if a task's function can carry them."""
        if side not in self._on_driver:
            frame = self._factors(side).select("id", "features")
            fits = frame.count() * (4 * self._rank + 16) <= _session.closure_limit(frame.sparkSession)
            self._on_driver[side] = Vectors.of(_session.to_arrow(frame).sort_by("id")) if fits else None
        return self._on_driver[side]

    def _transform(self, dataset: DataFrame) -> DataFrame:
        prediction, drops_cold = self.getPredictionCol(), self._drops_cold()
        if prediction in dataset.columns:
            raise ValueError(f"column {prediction!r} exists already; set another predictionCol")
        # Names that no column of the user's can have.
        user_id, user, item_id, item = (f"als_{uuid.uuid4().hex}" for _ in range(4))
        scored = dataset
        for side, (column, key, vector) in enumerate(
            zip(self._columns(), (user_id, item_id), (user, item), strict=True)
        ):
            factors = self._factors(side)
            vectors = factors.select("id", "features").toDF(key, vector)
            scored = scored.join(
                vectors.hint("broadcast") if self._on_driver.get(side) else vectors,
                like(dataset, column, factors) == sql.col(key),
                "inner" if drops_cold else "left",
            )
        product = _dot(dataset.sparkSession, user, item, self._rank)
        score = sql.coalesce(product, sql.lit(math.nan)).cast("float")
        return scored.select("*", score.alias(prediction)).drop(user_id, user, item_id, item)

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

    def _columns(self) -> list[str]:
        return [self.getUserCol(), self.getItemCol()]

    def _recommend(self, side: int, subset: DataFrame | None, k: int) -> DataFrame:
        if k < 1:
            raise ValueError(f"cannot make lists of length {k}; it must be at least 1")
        askers, candidates = (self._factors(which).select("id", "features") for which in (side, 1 - side))
        names = self._columns()[:: -1 if side else 1]
        if subset is not None:
            askers = askers.join(subset.select(like(subset, names[0], askers).alias("id")), "id", "left_semi")
        return lists(
            askers, candidates, self._collected(1 - side), k, self._compute(askers.sparkSession), names
        )

    def write(self) -> MLWriter:
        """A writer of Spark's own folder layout."""
        tables = {folder: self._factors(side) for side, folder in enumerate(_FOLDERS)}
        return Writer(self, tables, {"rank": self._rank})

    @classmethod
    def read(cls) -> MLReader["ALSModel"]:
        """A reader of folders that this class, Spark's ``ALSModel`` or ``als-gpu export`` wrote."""

        def make(session: SparkSession, path: str, metadata: dict[str, Any]) -> ALSModel:
            return cls(metadata["rank"], *(read_factors(session, path, folder) for folder in _FOLDERS))

        return Reader("ALSModel", make)
