"""``als_gpu.spark`` as a stand-in for ``pyspark.ml.recommendation``."""

import gc
import inspect
import math
import time

import pytest
from pyspark.ml import Pipeline, PipelineModel, recommendation
from pyspark.ml.clustering import KMeans
from pyspark.ml.evaluation import RegressionEvaluator
from pyspark.ml.tuning import CrossValidator, ParamGridBuilder
from pyspark.sql import functions as sql

import als_gpu
from als_gpu.spark import ALS, ALSModel, _driver, _estimator, _lists

QUICK = {"rank": 4, "maxIter": 2, "seed": 3, "numUserBlocks": 2, "numItemBlocks": 2}


def test_it_has_sparks_parameters_defaults_and_accessors(spark):
    ours, theirs = ALS(), recommendation.ALS()
    for param in theirs.params:
        assert ours.getOrDefault(param.name) == theirs.getOrDefault(param), param.name
    for own, other in [(ALS, recommendation.ALS), (ALSModel, recommendation.ALSModel)]:
        assert {name for name in dir(other) if not name.startswith("_")} <= set(dir(own))
    signature = inspect.signature(ALS).parameters
    for name, parameter in inspect.signature(recommendation.ALS).parameters.items():
        assert signature[name].default == parameter.default
    assert repr(ALSModel()).startswith("ALSModel: uid=ALSModel_")


def test_an_estimator_that_spark_saved_loads(spark, tmp_path):
    recommendation.ALS(rank=7, userCol="who").save(str(tmp_path / "als"))
    loaded = ALS.load(str(tmp_path / "als"))
    assert (type(loaded), loaded.getRank(), loaded.getUserCol()) == (ALS, 7, "who")


def test_the_size_of_the_data_decides_where_it_is_fitted(ratings, table, monkeypatch, assert_same_factors):
    fit, collected = _driver.fit, []
    monkeypatch.setattr(_driver, "fit", lambda *arguments: collected.append(1) or fit(*arguments))
    single = als_gpu.ALS(preset="spark", rank=4, iters=2, seed=3).fit(table)
    for limit, where, calls in [(1 << 20, "auto", 1), (1000, "auto", 1), (1000, "driver", 2)]:
        monkeypatch.setattr(_estimator, "_DRIVER_BYTES", limit)
        assert_same_factors(ALS(rank=4, maxIter=2, seed=3, fitOn=where).fit(ratings), single)
        assert len(collected) == calls
    with pytest.raises(ValueError, match=r"cannot take bayes, preset='default'.*fitOn='driver'"):
        ALS(preset="default", bayes=True).fit(ratings)


def test_the_default_objective_and_its_options_are_open_to_spark(spark, ratings, table):
    tags = spark.createDataFrame([(item, "ab"[item % 2]) for item in range(1, 203)], "item int, tag string")
    options = {"preset": "default", "rank": 4, "seed": 3, "bayes": True}
    model = ALS(**options, maxIter=20, itemFeatures=tags).fit(ratings)
    single = als_gpu.ALS(**options, iters=20).fit(table, item_features=tags.toPandas())
    expected = {line.id: line.score for line in single.recommend(7, 9999, include_seen=True)}
    pairs = spark.createDataFrame([(7, item) for item in expected], "user int, item int")
    assert model.rank == 6 and 202 in expected
    assert {row[1]: row[2] for row in model.transform(pairs).collect()} == pytest.approx(expected, abs=1e-4)


def test_factors_and_predictions_fit_in_with_the_rest_of_spark(spark, ratings, tmp_path):
    model = ALS(**QUICK).fit(ratings)
    model.write().overwrite().save(str(tmp_path))
    spread = ALS(**QUICK, fitOn="executors", broadcastBytes=0).fit(ratings)
    for other in (spread, ALSModel.load(str(tmp_path))):
        assert other.itemFactors.schema["features"].dataType == model.itemFactors.schema["features"].dataType
    assert len(KMeans(k=2, maxIter=1, initMode="random").fit(model.itemFactors).clusterCenters()) == 2
    scored = model.transform(ratings.withColumn("Prediction", sql.lit(7)))
    assert scored.columns[-2:] == ["Prediction", "prediction"] and scored.first()[-2] == 7


def test_candidates_too_many_for_the_driver_give_the_same_lists(ratings, monkeypatch):
    model = ALS(**QUICK).fit(ratings)
    expected = model.recommendForAllUsers(3)
    model._on_driver = {0: None, 1: None}
    monkeypatch.setattr(_lists, "_CANDIDATE_ROWS", 70)
    found = model.recommendForAllUsers(3)
    assert found.schema.simpleString() == expected.schema.simpleString()
    assert sorted(found.collect()) == sorted(expected.collect())


def test_ids_are_taken_exactly_on_both_paths(spark):
    users = ["a", " a", "1.0", "1", "01", "NA", "#N/A", "1.23457E+18"]
    data = spark.createDataFrame([(user, 1, 2.0) for user in users], "user string, item int, rating float")
    for where in ("driver", "executors"):
        factors = ALS(rank=1, maxIter=1, fitOn=where).fit(data).userFactors
        assert sorted(row.id for row in factors.collect()) == sorted(users)


def test_the_model_answers_as_sparks_does(spark, ratings, tmp_path):
    estimator = ALS(**QUICK)
    ours = estimator.fit(ratings)
    als_gpu.ALS(preset="spark", rank=4, iters=2, seed=3).fit(ratings.toPandas()).export(tmp_path, "spark")
    theirs = recommendation.ALSModel.load(str(tmp_path))
    some = spark.createDataFrame(
        [(1, 2, "a"), (1, 2, "b"), (3, 5, "c"), (-1, 2, "d"), (3, -1, "e")], "user int, item int, id string"
    )
    assert ours.transform(some, {estimator.coldStartStrategy: "drop"}).count() == 3
    for strategy, rows in [("nan", 5), ("drop", 3)]:
        found, expected = (
            model.setColdStartStrategy(strategy).transform(some).orderBy("id").collect()
            for model in (ours, theirs)
        )
        assert [row[:3] for row in found] == [row[:3] for row in expected] and len(found) == rows
        assert [row.prediction for row in found] == pytest.approx(
            [row.prediction for row in expected], abs=1e-3, nan_ok=True
        )
    for call, arguments in [
        ("AllUsers", []),
        ("AllItems", []),
        ("UserSubset", [some]),
        ("ItemSubset", [some]),
    ]:
        found, expected = (getattr(model, f"recommendFor{call}")(*arguments, 3) for model in (ours, theirs))
        assert found.schema.simpleString() == expected.schema.simpleString()
        found, expected = (sorted(lists.collect()) for lists in (found, expected))
        assert [row[0] for row in found] == [row[0] for row in expected]
        assert [hit.rating for row in found for hit in row[1]] == pytest.approx(
            [hit.rating for row in expected for hit in row[1]], abs=1e-3
        )
        assert [hit[0] for hit in found[0][1]] == [hit[0] for hit in expected[0][1]]


@pytest.mark.parametrize("ansi", ["true", "false"])
def test_an_id_of_another_type_matches_only_the_same_number(spark, ratings, ansi):
    model, before = (
        ALS(coldStartStrategy="drop", **QUICK).fit(ratings),
        spark.conf.get("spark.sql.ansi.enabled"),
    )
    spark.conf.set("spark.sql.ansi.enabled", ansi)
    try:
        for users in (["1", "01", "1.0", "1\n", "x", "9" * 19, "9" * 40], [1.0, 1.5, 1e30, float("nan")]):
            pairs = spark.createDataFrame([(user, 2) for user in users], ["user", "item"])
            assert [row.user for row in model.transform(pairs).collect()] == users[:1]
    finally:
        spark.conf.set("spark.sql.ansi.enabled", before)


def test_a_dropped_model_frees_its_factors(spark, ratings):
    def cached():
        gc.collect()
        spark._jvm.System.gc()
        return {rdd.id() for rdd in spark.sparkContext._jsc.sc().getRDDStorageInfo()}

    ratings.count()
    before, model = cached(), ALS(**QUICK, fitOn="executors", broadcastBytes=0).fit(ratings)
    model.userFactors.count()
    assert cached() - before
    del model
    deadline = time.monotonic() + 120
    while cached() - before:
        assert time.monotonic() < deadline, "the factors are still cached"
        time.sleep(0.5)


def test_string_and_64_bit_ids_in_a_saved_pipeline(ratings, tmp_path, assert_same_factors):
    wide = ratings.select(
        sql.concat(sql.lit("0é"), "user").alias("who"),
        (sql.col("item").cast("long") + 2**62).alias("what"),
        "rating",
    )
    Pipeline(stages=[ALS(userCol="who", itemCol="what", **QUICK)]).save(str(tmp_path / "pipeline"))
    Pipeline.load(str(tmp_path / "pipeline")).fit(wide).save(str(tmp_path / "model"))
    fitted = PipelineModel.load(str(tmp_path / "model"))
    single = als_gpu.ALS(preset="spark", rank=4, iters=2, seed=3).fit(
        wide.toPandas(), columns=["who", "what", "rating"]
    )
    assert_same_factors(fitted.stages[0], single)
    assert_same_factors(fitted.stages[0], als_gpu.Model.load(next((tmp_path / "model/stages").iterdir())))
    row = fitted.transform(wide).first()
    assert row.prediction == pytest.approx(single.predict(row.who, row.what), abs=1e-3)
    who, hits = fitted.stages[0].recommendForAllUsers(1).first()
    assert hits[0].what == single.recommend(who, include_seen=True)[0].id


def test_cross_validation_chooses_the_better_lambda(ratings):
    als = ALS(coldStartStrategy="drop", **QUICK)
    grid = ParamGridBuilder().addGrid(als.regParam, [50.0, 0.2]).build()
    validator = CrossValidator(
        estimator=als,
        estimatorParamMaps=grid,
        evaluator=RegressionEvaluator(labelCol="rating"),
        numFolds=2,
        seed=1,
    )
    fitted = validator.fit(ratings)
    assert math.isfinite(fitted.avgMetrics[0]) and fitted.avgMetrics[1] < fitted.avgMetrics[0]
    assert fitted.bestModel.rank == 4


def test_bad_input_is_a_plain_error(spark, ratings):
    bad = spark.createDataFrame([(1.0, 1, math.nan), (1.5, 2, 3.0)], "user double, item int, rating double")
    for kind, words, als, data in [
        (ValueError, "regParam", ALS(regParam=-1), ratings),
        (ValueError, "maxIter is 0", ALS(maxIter=0), ratings),
        (ValueError, "checkpointInterval is 0", ALS(checkpointInterval=0), ratings),
        (ValueError, "finalStorageLevel", ALS(finalStorageLevel="TAPE"), ratings),
        (ArithmeticError, "item.*regParam", ALS(rank=50, regParam=0, fitOn="executors"), ratings),
        (ValueError, "coldStartStrategy", ALS(coldStartStrategy="zero"), ratings),
        (ValueError, "no ratings", ALS(), ratings.limit(0)),
        (ValueError, "1 row.*'user'", ALS(), bad),
        (ValueError, "1 row.*'rating'", ALS(), bad.where("item = 1")),
        (ArithmeticError, "item.*regParam", ALS(**QUICK | {"rank": 50}, regParam=0), ratings),
    ]:
        with pytest.raises(kind, match=words):
            als.fit(data)
