"""Against Spark's own ALS, model folders and ranking metrics."""

import numpy as np
import pytest
from pyspark.ml import recommendation
from pyspark.mllib.evaluation import RankingMetrics
from pyspark.mllib.recommendation import ALS as OldALS

import als_gpu
import als_gpu.spark


@pytest.mark.parametrize(("implicit", "nonnegative"), [(False, False), (True, False), (False, True)])
def test_one_iteration_on_from_sparks_factors_gives_sparks_next(
    ratings, table, tmp_path, assert_same_factors, implicit, nonnegative
):
    theirs = recommendation.ALS(
        rank=6,
        seed=1,
        numUserBlocks=2,
        numItemBlocks=2,
        implicitPrefs=implicit,
        alpha=2,
        nonnegative=nonnegative,
    )
    theirs.setMaxIter(2).fit(ratings).save(str(tmp_path / "two"))
    ours = als_gpu.ALS(
        init=tmp_path / "two",
        iters=1,
        implicit=implicit,
        alpha=2 if implicit else None,
        nonnegative=nonnegative,
    )
    assert_same_factors(theirs.setMaxIter(3).fit(ratings), ours.fit(table))


def test_an_mllib_folder_imports(spark, ratings, tmp_path, command):
    theirs = OldALS.train(ratings.rdd.map(tuple), rank=3, iterations=1, blocks=2, seed=1)
    theirs.save(spark.sparkContext, str(tmp_path / "old"))
    command("import", tmp_path / "old", "-o", tmp_path / "m")
    assert command("predict", tmp_path / "m", 2, 3)[0]["score"] == pytest.approx(
        theirs.predict(2, 3), abs=1e-5
    )


def test_spark_opens_an_export_and_predicts_our_unclipped_scores(spark, table, tmp_path):
    model = als_gpu.ALS(rank=5).fit(table)
    model.export(tmp_path, "spark")
    expected = {line.id: line.score for line in model.recommend(7, 9999, include_seen=True)}
    pairs = spark.createDataFrame([(7, item) for item in expected], "user int, item int")
    for reader in (recommendation.ALSModel, als_gpu.spark.ALSModel):
        found = {row.item: row.prediction for row in reader.load(str(tmp_path)).transform(pairs).collect()}
        assert found == pytest.approx(expected, abs=1e-5)


def test_ranking_metrics_equal_sparks_on_the_same_lists(spark, table):
    held = np.arange(len(table)) % 4 == 1
    train, test = table[~held], table[held & (table.rating > 0)]
    test = test[test.item.isin(train.item)]
    model = als_gpu.ALS(rank=6, implicit=True).fit(train)
    lists = model.recommend_many(k=9999)
    pairs = [
        ([line.id for line in lists[user]], items.tolist())
        for user, items in test.groupby("user").item
        if user in lists
    ]
    theirs = RankingMetrics(spark.sparkContext.parallelize(pairs, 1))
    for k in (3, 10):
        expected = {
            "precision": theirs.precisionAt(k),
            "recall": theirs.recallAt(k),
            "map": theirs.meanAveragePrecision,
            "map_at_k": theirs.meanAveragePrecisionAt(k),
            "ndcg": theirs.ndcgAt(k),
        }
        ours = model.evaluate(test, k)
        assert {key: ours[key] for key in expected} == pytest.approx(expected, abs=1e-12)
