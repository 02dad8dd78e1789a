"""Saving and loading, in Spark's own folder layout."""

import math
import posixpath
from collections.abc import Callable
from typing import Any, TypeVar

from pyspark.ml import util
from pyspark.ml.param import Params
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sql

from . import _session

_Stage = TypeVar("_Stage", bound=util.MLReadable[Any])


def read_factors(session: SparkSession, path: str, folder: str) -> DataFrame:
    """A folder of ``id`` and ``features``. Spark reads any Parquet array as able to hold nulls."""
    features = sql.transform("features", lambda x: sql.coalesce(x, sql.lit(math.nan)).cast("float"))
    return session.read.parquet(posixpath.join(path, folder)).select("id", features.alias("features"))


class Writer(util.MLWriter):
    """Writes a stage's tables and then its parameters, so that a folder with those is whole."""

    def __init__(self, stage: Params, tables: dict[str, DataFrame], extra: dict[str, Any]) -> None:
        super().__init__()
        self._stage, self._tables, self._extra = stage, tables, extra
        for param, value in stage.extractParamMap().items():
            if not isinstance(value, str | int | float | None):
                raise ValueError(f"{param.name} is a table, which cannot be saved; give a file's path")

    def _handleOverwrite(self, path: str) -> None:
        if _session.is_connect(self.sparkSession):
            # What Spark's own pipelines call. Importing it needs Connect's dependencies.
            from pyspark.ml.connect.readwrite import RemoteMLWriter

            RemoteMLWriter.handleOverwrite(path, True)
        else:
            super()._handleOverwrite(path)

    def saveImpl(self, path: str) -> None:
        for folder, table in self._tables.items():
            table.write.parquet(posixpath.join(path, folder))
        context = _session.for_metadata(self.sparkSession)
        if _session.is_connect(self.sparkSession):
            # ``saveMetadata`` calls ``createDataFrame``, which fails if the server is older than the client.
            metadata = util.DefaultParamsWriter._get_metadata_to_save(self._stage, context, self._extra)
            line = self.sparkSession.range(1, numPartitions=1).select(sql.lit(metadata))
            line.write.text(posixpath.join(path, "metadata"))
        else:
            util.DefaultParamsWriter.saveMetadata(self._stage, path, context, self._extra)


class Reader(util.MLReader[_Stage]):
    """Reads what :class:`Writer` wrote, or Spark's class of the same ``name``."""

    def __init__(self, name: str, make: Callable[[SparkSession, str, dict[str, Any]], _Stage]) -> None:
        super().__init__()
        self._name, self._make = name, make

    def load(self, path: str) -> _Stage:
        metadata = util.DefaultParamsReader.loadMetadata(path, _session.for_metadata(self.sparkSession))
        if not metadata["class"].endswith(f".{self._name}"):
            raise ValueError(f"{path} holds a {metadata['class']!r}, not an {self._name}")
        stage = self._make(self.sparkSession, path, metadata)
        assert isinstance(stage, Params)
        stage._resetUid(metadata["uid"])
        util.DefaultParamsReader.getAndSetParams(stage, metadata)
        return stage
