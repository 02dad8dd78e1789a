"""PySpark in local mode, timed on cached ratings in a JVM that has fitted before."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pyspark.ml.recommendation import ALS
from pyspark.sql import SparkSession

from .data import Factors, Split
from .peers import timed
from .race import Entrant, Fitted


def collect(frame: Any) -> Factors:
    return np.array([row.features for row in sorted(frame.collect())], np.float32)


def fit(split: Split, ratings: Any, implicit: bool, threads: int, iterations: int) -> Fitted:
    # Spark scales its ridge by each row's length, so it cannot solve quite the others' system.
    # One block for each thread is its fastest layout on one machine.
    estimator = ALS(
        rank=50,
        maxIter=iterations,
        regParam=0.1 if implicit else 0.06,
        implicitPrefs=implicit,
        ratingCol="confidence" if implicit else "rating",
        numUserBlocks=threads,
        numItemBlocks=threads,
        seed=0,
    )
    seconds, model = timed(lambda: estimator.fit(ratings))
    users, items, test = collect(model.userFactors), collect(model.itemFactors), split.test.tocoo()
    if implicit:
        return seconds, lambda: split.ndcg(users, items)
    return seconds, lambda: split.rmse((users[test.row] * items[test.col]).sum(1))


@contextmanager
def entrants(split: Split, threads: int) -> Iterator[list[Entrant]]:
    """Explicit and then implicit ALS at rank 50."""
    os.environ |= {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    session = (
        SparkSession.builder.master(f"local[{threads}]")
        .config("spark.driver.memory", "4g")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.log.level", "ERROR")
        .config("spark.sql.execution.arrow.pyspark.enabled", "true")
        .getOrCreate()
    )
    try:
        train = split.train.tocoo()
        columns = {"user": train.row, "item": train.col, "rating": train.data}
        frame = pd.DataFrame(columns | {"confidence": split.extra_confidence().data})
        ratings = session.createDataFrame(frame).repartition(threads).cache()
        fit(split, ratings, False, threads, 3)
        yield [
            Entrant("PySpark", True, implicit, partial(fit, split, ratings, implicit, threads))
            for implicit in (False, True)
        ]
    finally:
        session.stop()
