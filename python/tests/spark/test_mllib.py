"""``als_gpu.spark.mllib`` as a stand-in for ``pyspark.mllib.recommendation``."""

import inspect
import runpy
from pathlib import Path

import pytest
from pyspark.errors import IllegalArgumentException
from pyspark.mllib import recommendation as theirs

from als_gpu.spark import mllib as ours


def test_it_has_sparks_signatures():
    def shape(function):
        return [(p.name, p.default) for p in inspect.signature(function).parameters.values()]

    for kind in ("ALS", "MatrixFactorizationModel"):
        for name in dir(getattr(theirs, kind)):
            if not name.startswith("_") and name not in ("call", "rank"):
                assert shape(getattr(getattr(ours, kind), name)) == shape(
                    getattr(getattr(theirs, kind), name)
                )


def test_each_opens_the_others_folder_and_answers_alike(spark, ratings, tmp_path):
    sc, paths = spark.sparkContext, [str(tmp_path / name) for name in ("ours", "theirs")]
    model = ours.ALS.train(ratings, 3, lambda_=0.1, seed=1)
    model.save(sc, paths[0])
    spark_model = theirs.MatrixFactorizationModel.load(sc, paths[0])
    spark_model.save(sc, paths[1])
    pairs = sc.parallelize([(2, 3), (1, 5), (-1, 3)], 1)
    for own in (model, ours.MatrixFactorizationModel.load(sc, paths[1])):
        assert own.predict(2, 3) == pytest.approx(spark_model.predict(2, 3), abs=1e-6)
        for ask in [
            lambda model: sorted(model.predictAll(pairs).collect()),
            lambda model: model.recommendProducts(2, 4),
            lambda model: model.recommendUsers(3, 4),
            lambda model: dict(model.recommendUsersForProducts(2).collect())[3],
        ]:
            assert [n for line in ask(own) for n in line] == pytest.approx(
                [n for line in ask(spark_model) for n in line], abs=1e-5
            )
    # As for a model too large for the driver.
    expected = model.recommendProducts(2, 4)
    model._model._on_driver = {0: None, 1: None}
    assert model.recommendProducts(2, 4) == expected
    with pytest.raises(IllegalArgumentException, match="userId: -1 not found"):
        model.predict(-1, 3)
    with pytest.raises(ValueError, match="iterations is 0"):
        ours.ALS.train(ratings, 3, iterations=0)


def test_the_example_runs(spark, sample):
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples/mllib_movielens.py"))
    assert 0.1 < example["run"](spark.sparkContext, sample) < 0.7
