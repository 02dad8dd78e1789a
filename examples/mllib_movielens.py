"""The classic MovieLens job of Spark's tutorials, with one import changed.

Run it on a folder with ratings.csv and movies.csv: ``python examples/mllib_movielens.py data``.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from pyspark import SparkContext

from als_gpu.spark.mllib import ALS, Rating  # was: from pyspark.mllib.recommendation import ALS, Rating


def run(sc: SparkContext, folder: Path) -> float:
    """Prints the training error, one user's list and one film's neighbours. Gives that error."""
    with open(folder / "movies.csv", encoding="utf-8") as file:
        titles = {int(row[0]): row[1] for row in csv.reader(file) if row[0].isdigit()}
    lines = sc.textFile(str(folder / "ratings.csv")).filter(lambda line: line[0].isdigit())
    ratings = lines.map(lambda line: line.split(",")).map(
        lambda row: Rating(int(row[0]), int(row[1]), float(row[2]))
    )

    model = ALS.train(ratings.cache(), rank=10, iterations=10, lambda_=0.1, seed=1)

    predicted = model.predictAll(ratings.map(lambda r: (r.user, r.product)))
    pairs = ratings.map(lambda r: (r[:2], r.rating)).join(predicted.map(lambda r: (r[:2], r.rating)))
    mse = float(pairs.values().map(lambda pair: (pair[0] - pair[1]) ** 2).mean())
    print(f"Mean squared error: {mse:.3f}")

    first = ratings.first()
    print(f"For user {first.user}:")
    for line in model.recommendProducts(first.user, 5):
        print(f"  {line.rating:.2f}  {titles[line.product]!r}")

    units = model.productFeatures().mapValues(lambda vector: np.array(vector) / np.linalg.norm(vector))
    own = units.lookup(first.product)[0]
    print(f"Like {titles[first.product]!r}:")
    for product, cosine in units.mapValues(lambda unit: float(unit @ own)).top(6, lambda pair: pair[1])[1:]:
        print(f"  {cosine:.2f}  {titles[product]!r}")
    return mse


if __name__ == "__main__":
    with SparkContext(appName="MovieLens") as context:
        run(context, Path(sys.argv[1]))
