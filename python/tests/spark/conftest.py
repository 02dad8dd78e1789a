"""Real PySpark on loopback: a driver and two executor processes."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyspark
import pytest
from pyspark.sql import SparkSession


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("spark")
    # The executors' work folders go under SPARK_HOME.
    home = scratch / "home"
    home.mkdir()
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(pyspark.__file__).with_name(name))
    os.environ.update(SPARK_HOME=str(home), SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    # On tiny jobs, the optimising JIT and code generation cost more than they save.
    os.environ["JAVA_TOOL_OPTIONS"] = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
    session = (
        SparkSession.builder.master("local-cluster[2,1,1024]")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.sql.shuffle.partitions", "2")
        .config("spark.sql.warehouse.dir", str(scratch / "warehouse"))
        .config("spark.scheduler.minRegisteredResourcesRatio", "1")
        .config("spark.sql.codegen.wholeStage", "false")
        .config("spark.cores.max", "2")
        .config("spark.shuffle.io.retryWait", "100ms")
        .config("spark.locality.wait", "100ms")
        # Else an executor whose only peer was killed makes no copies for a minute after a new one joins.
        .config("spark.storage.cachedPeersTtl", "0")
        .getOrCreate()
    )
    session.sparkContext.setLogLevel("ERROR")
    yield session
    session.stop()


@pytest.fixture(scope="session")
def table(sample):
    """Ratings with dislikes and a duplicate pair."""
    table = pd.read_csv(sample / "ratings.csv").set_axis(["user", "item", "rating", "time"], axis=1)
    table = (
        table[table.user <= 120]
        .drop(columns="time")
        .astype({"user": "int32", "item": "int32", "rating": "float32"})
    )
    table.loc[table.rating < 2, "rating"] *= -1
    return pd.concat([table, table[:1]], ignore_index=True)


@pytest.fixture(scope="session")
def ratings(spark, table):
    return spark.createDataFrame(table, "user int, item int, rating float").cache()


@pytest.fixture(scope="session")
def assert_same_factors():
    """Compares a Spark model's factors with a single-machine model's, to 1e-3 of each row."""

    def compare(distributed, single):
        sides = [
            (distributed.userFactors, single.user_ids, single.user_factors),
            (distributed.itemFactors, single.item_ids, single.item_factors),
        ]
        for frame, ids, expected in sides:
            rows = frame.collect()
            assert sorted(row.id for row in rows) == sorted(ids)
            by_id = dict(rows)
            found = np.array([by_id[name] for name in ids])
            assert np.all(np.linalg.norm(found - expected, axis=1) <= 1e-3 * np.linalg.norm(expected, axis=1))

    return compare
