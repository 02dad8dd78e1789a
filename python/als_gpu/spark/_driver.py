"""The fit on the driver: the ratings are collected as Arrow, and the library does the rest."""

from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame

from .. import _native
from .._training import ALS
from . import _session
from ._vectors import Vectors, numbered, texts


def fit(ratings: DataFrame, options: dict[str, Any]) -> list[Vectors]:
    """Both sides' vectors, from the columns ``user``, ``item`` and ``rating`` and the library's options."""
    table = _session.to_arrow(ratings)
    (users, rows), (items, columns) = numbered(table["user"]), numbered(table["item"])
    exact = _native.Ratings.exact(texts(users), texts(items), rows, columns, table["rating"].to_numpy())
    del table, rows, columns
    collected = {
        name: _session.to_arrow(value) if hasattr(value, "sparkSession") else value
        for name, value in options.items()
    }
    model = ALS(**collected, quiet=True).fit(exact)._native
    sides = []
    for side, like in ((False, users), (True, items)):
        try:
            ids = pa.array(model.ids(side), pa.string()).cast(like.type)
        except pa.ArrowInvalid as error:
            name = "itemFeatures" if side else "userFeatures"
            raise ValueError(f"{name} has an id that the ratings' column cannot hold: {error}") from None
        sides.append(Vectors(ids, model.plain_vectors(side).reshape(len(ids), -1)))
    return sides
