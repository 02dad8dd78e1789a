"""Times als_gpu.spark.ALS beside Spark's own ALS on one local cluster of two executors.

It needs the package with its Spark extra: ``pip install '.[spark]'``.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pyspark
from pyspark.ml import recommendation
from pyspark.ml.evaluation import RegressionEvaluator
from pyspark.sql import DataFrame, SparkSession

import als_gpu.spark


def start_cluster(scratch: Path) -> SparkSession:
    """A driver and two one-core executors on loopback, which work in ``scratch``."""
    for name in ("bin", "jars", "python"):
        (scratch / name).symlink_to(Path(pyspark.__file__).with_name(name))
    os.environ.update(SPARK_HOME=str(scratch), SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.memory": "2g",
        "spark.executor.memory": "4g",
        "spark.sql.shuffle.partitions": "4",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
    }
    session = SparkSession.builder.master("local-cluster[2,1,4096]").config(map=dict(settings)).getOrCreate()
    session.sparkContext.setLogLevel("ERROR")
    return session


def measure(estimator: Any, train: DataFrame, test: DataFrame) -> tuple[float, float]:
    """The seconds until both sides' factors exist, after a small warm-up fit; and the test RMSE."""
    estimator.copy().setMaxIter(2).fit(test).userFactors.count()
    start = time.perf_counter()
    model = estimator.fit(train)
    model.userFactors.count()
    model.itemFactors.count()
    seconds = time.perf_counter() - start
    return seconds, RegressionEvaluator(labelCol="rating").evaluate(model.transform(test))


def main() -> None:
    """Prints one line for each estimator."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=70_000)
    parser.add_argument("--items", type=int, default=40_000)
    parser.add_argument("--ratings", type=int, default=10_000_000)
    parser.add_argument("--blocks", type=int, default=10, help="user and item blocks; 10 is Spark's default")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        shape = [f"--{name}={getattr(options, name)}" for name in ("users", "items", "ratings")]
        subprocess.run([sys.executable, "-m", "als_gpu", "synth", scratch / "data", *shape], check=True)
        session = start_cluster(scratch)
        ratings = session.read.csv(
            str(scratch / "data/ratings.csv"), "user int, item int, rating float, time long", header=True
        )
        held = ratings.time % 200 == 0
        train, test = (ratings.where(part).drop("time").cache() for part in (~held, held))
        print(
            f"PySpark {pyspark.__version__}: {train.count():,} ratings to train and {test.count():,} to test"
        )
        blocks = {"numUserBlocks": options.blocks, "numItemBlocks": options.blocks}
        params = {"rank": 50, "maxIter": 10, "seed": 1, "coldStartStrategy": "drop", **blocks}
        estimators = {
            "pyspark.ml.recommendation.ALS": recommendation.ALS(**params),
            "als_gpu.spark.ALS, factors broadcast": als_gpu.spark.ALS(**params),
            "als_gpu.spark.ALS, factors routed": als_gpu.spark.ALS(broadcastBytes=0, **params),
        }
        times = []
        for name, estimator in estimators.items():
            seconds, rmse = measure(estimator, train, test)
            times.append(seconds)
            print(f"{name:40}{seconds:7.1f} s{times[0] / seconds:6.1f}x   test RMSE {rmse:.4f}", flush=True)
        session.stop()


if __name__ == "__main__":
    main()
