"""Spark Connect, with a server on loopback. It runs in a process of its own, which has no classic session."""

import json
import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pandas as pd
import pyspark
import pytest
from pyspark.errors import PySparkException
from pyspark.ml import Pipeline
from pyspark.sql import SparkSession
from pyspark.sql import functions as sql

import als_gpu
from als_gpu.spark import ALS, ALSModel


@pytest.mark.skipif(pyspark.__version__.startswith("3."), reason="pyspark.ml needs Spark 4 under Connect")
def test_every_path_works_under_connect(sample, tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "SPARK_HOME"}
    # With SPARK_TESTING, the server takes a free port.
    environment |= {"SPARK_TESTING": "1", "SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    subprocess.run([sys.executable, __file__, sample], cwd=tmp_path, env=environment, check=True, timeout=600)


@pytest.mark.parametrize(("cpus", "threads"), [("0.5", 1), ("1", 1), ("1.5", 2), ("4", 4)])
def test_a_fraction_of_a_core_is_one_thread(cpus, threads):
    session = mock.Mock(conf={"spark.task.cpus": cpus})
    assert json.loads(ALS()._compute(session))["threads"] == threads


def check_as_if_the_server_were_4_0(spark, ratings, expected):
    """That server lacks a function, and settings that a newer client's ``createDataFrame`` asks for."""
    with (
        mock.patch("als_gpu.spark._session.server_version", return_value=(4, 0)),
        mock.patch.object(spark, "createDataFrame", side_effect=PySparkException("[SQL_CONF_NOT_FOUND]")),
        mock.patch.object(sql, "vector_inner_product", side_effect=AssertionError, create=True),
    ):
        ALS(rank=4, maxIter=2, seed=3).fit(ratings).write().overwrite().save("model")
        scored = ALSModel.load("model").transform(ratings).toPandas()
    np.testing.assert_allclose(scored.prediction, expected.predict(scored.user, scored.item), atol=2e-3)


def main(sample):
    spark = (
        SparkSession.builder.remote("local[2]")
        .config("spark.connect.grpc.binding.address", "127.0.0.1")
        .config("spark.ui.enabled", "false")
        .config("spark.sql.shuffle.partitions", "2")
        .getOrCreate()
    )
    table = pd.read_csv(f"{sample}/ratings.csv").iloc[:3000, :3].set_axis(["user", "item", "rating"], axis=1)
    ratings, single = (
        spark.createDataFrame(table),
        als_gpu.ALS(preset="spark", rank=4, iters=2, seed=3).fit(table),
    )
    with pytest.raises(TypeError, match=r"als_gpu\.spark\.ALS"):
        als_gpu.ALS().fit(ratings)
    for params in [
        {},
        {"fitOn": "executors"},
        {"fitOn": "executors", "broadcastBytes": 0, "numUserBlocks": 2},
    ]:
        model = Pipeline(stages=[ALS(rank=4, maxIter=2, seed=3, **params)]).fit(ratings).stages[0]
        model.write().overwrite().save("model")
        scored = ALSModel.load("model").transform(ratings).toPandas()
        np.testing.assert_allclose(scored.prediction, single.predict(scored.user, scored.item), atol=2e-3)
        user, hits = model.recommendForAllUsers(2).first()
        assert [hit.item for hit in hits] == [
            line.id for line in single.recommend(user, 2, include_seen=True)
        ]
    check_as_if_the_server_were_4_0(spark, ratings, single)
    spark.stop()


if __name__ == "__main__":
    main(sys.argv[1])
