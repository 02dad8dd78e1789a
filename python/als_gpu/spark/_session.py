"""What differs between classic Spark and Spark Connect, and between Spark 3.5 and 4."""

import math
import re
from typing import Any

import pyarrow as pa
import pyspark
from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sql
from pyspark.sql.pandas.types import to_arrow_schema
from pyspark.sql.types import StructType

_OLD = pyspark.__version__.startswith("3.")


def is_connect(session: SparkSession) -> bool:
    """Whether the session talks to a server, and so has no ``SparkContext``."""
    return ".connect." in type(session).__module__


def server_version(session: SparkSession) -> tuple[int, int]:
    """The major and minor version of the Spark that runs queries. A Connect client may be newer."""
    major, minor = re.findall(r"\d+", session.version)[:2]
    return int(major), int(minor)


def setting(session: SparkSession, name: str, default: str) -> str:
    """A setting of the cluster. A managed server may refuse to tell."""
    try:
        return session.conf.get(name, default) or default
    except pyspark.errors.PySparkException:
        return default


def size_setting(session: SparkSession, name: str, default: str, unit: str) -> int:
    """A size such as ``2g`` in bytes. A bare number counts in ``unit``."""
    found = re.fullmatch(r"(\d+)([kmgtp]?)(i?b)?", setting(session, name, default).strip().lower())
    if found is None:
        raise ValueError(f"{name} is not a size such as '2g'")
    return int(found[1]) << 10 * "bkmgtp".index(found[2] or ("b" if found[3] else unit))


def result_limit(session: SparkSession) -> float:
    """The most bytes to bring to the driver at once: half of what Spark allows, an eighth of its memory."""
    allowed = size_setting(session, "spark.driver.maxResultSize", "1g", "b") or float("inf")
    return min(allowed / 2, size_setting(session, "spark.driver.memory", "1g", "m") / 8)


def closure_limit(session: SparkSession) -> float:
    """The most bytes that a task's function can carry. Connect sends it in one message."""
    return min(result_limit(session), 64 << 20 if is_connect(session) else float("inf"))


def cores(session: SparkSession) -> int:
    """How many tasks the cluster runs at once."""
    if not is_connect(session):
        return session.sparkContext.defaultParallelism
    return session.range(1 << 16).select(sql.spark_partition_id()).distinct().count()


def task_threads(session: SparkSession) -> int:
    """One for each core that a task is given. From Spark 4.3 that may be a fraction, which is rounded up."""
    return math.ceil(float(setting(session, "spark.task.cpus", "1")))


def to_arrow(frame: DataFrame) -> pa.Table:
    """All rows, on the driver."""
    if not _OLD:
        return frame.toArrow()
    batches = frame._collect_as_arrow()  # type: ignore[operator]
    return pa.Table.from_batches(batches) if batches else to_arrow_schema(frame.schema).empty_table()


def from_arrow(session: SparkSession, table: pa.Table, schema: StructType) -> DataFrame:
    """A table of the driver's as a DataFrame, with no row ever a Python object."""
    if not _OLD:
        try:
            return session.createDataFrame(table, schema)
        except pyspark.errors.PySparkException as error:
            # A Connect client asks here for settings that an older server does not have.
            if "SQL_CONF_NOT_FOUND" not in str(error):
                raise
    made = session.range(1, numPartitions=1).mapInArrow(lambda _: iter(table.to_batches()), schema)
    return made.cache()


def cut(frame: DataFrame, level: StorageLevel) -> DataFrame:
    """Computes ``frame`` and ends its lineage. Spark 4 keeps it on two executors, so that one can be lost."""
    if _OLD:
        return frame.localCheckpoint()
    twice = StorageLevel(level.useDisk or not level.useMemory, level.useMemory, level.useOffHeap, False, 2)
    return frame.localCheckpoint(True, twice)


def free(frame: DataFrame) -> None:
    """Frees the result of :func:`cut` now. A Connect server does so once the DataFrame is dropped."""
    if not is_connect(frame.sparkSession):
        frame._jdf.logicalPlan().rdd().unpersist(False)


def has_checkpoint_folder(session: SparkSession) -> bool:
    """Whether ``DataFrame.checkpoint`` has somewhere to write."""
    if is_connect(session):
        return bool(setting(session, "spark.checkpoint.dir", ""))
    return bool(session.sparkContext.getCheckpointDir())


def for_metadata(session: SparkSession) -> Any:
    """What Spark's readers and writers of parameters take."""
    return session.sparkContext if _OLD else session
