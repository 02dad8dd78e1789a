"""Times als_gpu.spark.ALS beside Spark's own ALS on one local cluster of two executors.

It needs the package with its Spark extra: ``pip install '.[spark]'``.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import pyspark
from pyspark.ml import recommendation
from pyspark.ml.evaluation import RegressionEvaluator
from pyspark.sql import DataFrame, SparkSession

import als_gpu.spark

# Each data set's rank, and how often it is timed.
SETS = {"ml-100k": (10, 3), "ml-1m": (50, 3), "10m": (50, 1)}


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


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def drain(frame: DataFrame) -> None:
    """Computes every column, and keeps nothing."""
    frame.write.format("noop").mode("overwrite").save()


def measure(estimator: Any, train: DataFrame, test: DataFrame) -> list[float]:
    """The seconds until both sides' factors exist, to predict, and to list; and the test RMSE."""
    start = time.perf_counter()
    model = estimator.fit(train)
    model.userFactors.count()
    model.itemFactors.count()
    return [
        time.perf_counter() - start,
        seconds(lambda: drain(model.transform(train))),
        seconds(lambda: drain(model.recommendForAllUsers(10))),
        RegressionEvaluator(labelCol="rating").evaluate(model.transform(test)),
    ]


def read(session: SparkSession, name: str, data: Path, scratch: Path) -> DataFrame:
    if name == "10m":
        shape = ["--users=70000", "--items=40000", "--ratings=10000000"]
        subprocess.run([sys.executable, "-m", "als_gpu", "synth", scratch / name, *shape, "-q"], check=True)
    path, options = {
        "ml-100k": (data / "ml-100k/u.data", {"sep": "\t"}),
        "ml-1m": (data / "ml-1m/ratings.dat", {"sep": "::"}),
        "10m": (scratch / "10m/ratings.csv", {"header": "true"}),
    }[name]
    return session.read.options(**options).csv(str(path), "user int, item int, rating float, time long")


def main() -> None:
    """Prints a table, with a row for each data set and estimator."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=list(SETS), help=f"any of {', '.join(SETS)}")
    parser.add_argument("--data", type=Path, default=os.environ.get("ALS_GPU_DATA_DIR", "."))
    options = parser.parse_args()
    print("| Data | Estimator | `fit`, s | `transform`, s | `recommendForAllUsers`, s | Test RMSE |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        session = start_cluster(Path(folder))
        for name in options.sets:
            (rank, rounds), ratings = SETS[name], read(session, name, options.data.resolve(), Path(folder))
            held = ratings.time % 200 == 0
            train, test = (ratings.where(part).drop("time").cache() for part in (~held, held))
            train.count()
            few = test.where("user < 2000")
            params: dict[str, Any] = {"rank": rank, "seed": 1, "coldStartStrategy": "drop"}
            estimators: dict[str, Any] = {
                "Spark's own": recommendation.ALS(**params),
                "als-gpu": als_gpu.spark.ALS(**params),
            }
            if name == "10m":
                spread = params | {"fitOn": "executors"}
                estimators["als-gpu on the executors"] = als_gpu.spark.ALS(**spread)
                estimators["the same, factors routed"] = als_gpu.spark.ALS(broadcastBytes=0, **spread)
            for label, estimator in estimators.items():
                measure(estimator.copy().setMaxIter(2), few, few)
                runs = [measure(estimator, train, test) for _ in range(rounds)]
                *times, rmse = map(median, zip(*runs, strict=True))
                cells = [f"{name}, rank {rank}", label, *(f"{s:.3g}" for s in times), f"{rmse:.3f}"]
                print(f"| {' | '.join(cells)} |", flush=True)
            train.unpersist()
        session.stop()


if __name__ == "__main__":
    main()
