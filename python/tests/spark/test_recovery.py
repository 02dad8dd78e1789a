"""Both ways of moving factors, against one machine, with and without the loss of an executor."""

import itertools
import os
import signal
import time

import pyspark
import pytest

import als_gpu
from als_gpu.spark import ALS, _fit

# A vector takes 4 * 4 bytes. There are 120 users and 200 items.
PATHS = {"broadcast": 1 << 20, "routed": 0, "mixed": 155 * 4 * 4}


def single(table, iters, **options):
    return als_gpu.ALS(preset="spark", rank=4, iters=iters, seed=3, **options).fit(table)


def distributed(iters, path, **params):
    return ALS(
        rank=4,
        maxIter=iters,
        seed=3,
        numUserBlocks=2,
        numItemBlocks=2,
        fitOn="executors",
        broadcastBytes=PATHS[path],
    ).setParams(**params)


@pytest.mark.parametrize("path", PATHS)
def test_each_path_matches_one_machine(ratings, table, assert_same_factors, monkeypatch, path):
    small = []
    after_step(monkeypatch, 0, lambda fit, _: small.extend(fit.plan.small))
    model = distributed(2, path, implicitPrefs=True, alpha=2.0, nonnegative=True, numItemBlocks=3).fit(
        ratings
    )
    assert small == [path != "routed", path == "broadcast"]
    assert_same_factors(model, single(table, 2, implicit=True, alpha=2, nonnegative=True))


def test_executors_can_solve_on_a_gpu_and_blocks_can_be_empty(ratings, table, assert_same_factors):
    model = distributed(1, "routed", backend="gpu", numUserBlocks=4).fit(ratings.where("user < 3"))
    assert_same_factors(model, single(table[table.user < 3], 1))


def test_twenty_iterations_need_no_checkpoint_folder(spark, ratings, table, assert_same_factors):
    assert spark.sparkContext.getCheckpointDir() is None
    model = distributed(20, "routed", numUserBlocks=1, numItemBlocks=1).fit(ratings)
    assert model.userFactors.count() == table.user.nunique()
    assert_same_factors(model, single(table, 20))


def after_step(monkeypatch, number, action):
    """Calls ``action(fit, factors)`` after one half-step, the start being number 0."""
    settle, steps = _fit.Fit._half_step, itertools.count()

    def settle_then_act(fit, *arguments, **options):
        factors = settle(fit, *arguments, **options)
        if next(steps) == number:
            action(fit, factors)
        return factors

    monkeypatch.setattr(_fit.Fit, "_half_step", settle_then_act)


def wait_for_two_executors(spark):
    deadline = time.monotonic() + 120
    # The driver is listed too.
    while spark.sparkContext._jsc.sc().getExecutorMemoryStatus().size() < 3:
        assert time.monotonic() < deadline, "a killed executor was not replaced"
        time.sleep(0.2)


def test_a_fit_that_loses_every_copy_of_a_cut_starts_again(ratings, table, assert_same_factors, monkeypatch):
    after_step(monkeypatch, 2, lambda _, factors: factors.vectors._jdf.logicalPlan().rdd().unpersist(True))
    with pytest.warns(RuntimeWarning, match="starts again.*setCheckpointDir"):
        model = distributed(2, "routed", checkpointInterval=1).fit(ratings)
    assert_same_factors(model, single(table, 2))


# Spark 3.5 cannot keep two copies.
@pytest.mark.filterwarnings(("ignore" if pyspark.__version__ < "4" else "error") + ":.*starts again")
@pytest.mark.parametrize("path", ["broadcast", "routed"])
def test_an_executor_killed_in_the_middle_of_a_fit_changes_nothing(
    spark, ratings, table, assert_same_factors, monkeypatch, path
):
    def executor_of_this_task(_):
        with open(f"/proc/{os.getppid()}/stat") as daemon:
            return int(daemon.read().rpartition(")")[2].split()[1])

    def kill(fit, _):
        killed.extend(fit.blocks.select("key").rdd.map(executor_of_this_task).take(1))
        with open(f"/proc/{killed[0]}/cmdline") as command:
            assert "CoarseGrainedExecutorBackend" in command.read()
        os.kill(killed[0], signal.SIGKILL)

    killed = []
    wait_for_two_executors(spark)
    after_step(monkeypatch, 5, kill)
    model = distributed(4, path, checkpointInterval=2).fit(ratings)
    assert killed
    assert_same_factors(model, single(table, 4))


def test_with_a_checkpoint_folder_a_fit_goes_back_no_further_than_that(
    spark, ratings, table, assert_same_factors, monkeypatch, tmp_path
):
    spark.sparkContext.setCheckpointDir(str(tmp_path))
    after_step(monkeypatch, 3, lambda _, factors: factors.vectors._jdf.logicalPlan().rdd().unpersist(True))
    with pytest.warns(RuntimeWarning, match="from iteration 1"):
        model = distributed(2, "routed", checkpointInterval=1).fit(ratings)
    assert_same_factors(model, single(table, 2))
