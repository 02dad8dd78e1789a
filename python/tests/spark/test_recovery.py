"""Both ways of moving factors, against one machine, with and without the loss of an executor."""

import os
import signal

import pytest

import als_gpu
from als_gpu.spark import ALS, _fit

# Users' factors take 120 * 4 * 4 bytes, and items' more.
PATHS = {"broadcast": 1 << 20, "routed": 0, "mixed": 120 * 4 * 4}


def single(table, iters, **options):
    return als_gpu.ALS(preset="spark", rank=4, iters=iters, seed=3, **options).fit(table)


def distributed(iters, path, **params):
    return ALS(
        rank=4, maxIter=iters, seed=3, numUserBlocks=2, numItemBlocks=2, broadcastBytes=PATHS[path]
    ).setParams(**params)


@pytest.mark.parametrize("path", PATHS)
def test_each_path_matches_one_machine(ratings, table, assert_same_factors, path):
    model = distributed(2, path, implicitPrefs=True, alpha=2.0, nonnegative=True, numItemBlocks=3).fit(
        ratings
    )
    assert_same_factors(model, single(table, 2, implicit=True, alpha=2, nonnegative=True))


def test_executors_can_solve_on_a_gpu_and_blocks_can_be_empty(ratings, table, assert_same_factors):
    model = distributed(1, "routed", backend="gpu", numUserBlocks=4).fit(ratings.where("user < 3"))
    assert_same_factors(model, single(table[table.user < 3], 1))


def test_fifty_iterations_need_no_checkpoint_folder(spark, ratings, table, assert_same_factors):
    assert spark.sparkContext.getCheckpointDir() is None
    model = distributed(50, "routed", numUserBlocks=1, numItemBlocks=1).fit(ratings)
    assert model.userFactors.count() == table.user.nunique()
    assert_same_factors(model, single(table, 50))


@pytest.mark.parametrize("path", ["broadcast", "routed"])
def test_an_executor_killed_in_the_middle_of_a_fit_changes_nothing(
    spark, ratings, table, assert_same_factors, monkeypatch, path
):
    def executor_of_this_task(_):
        with open(f"/proc/{os.getppid()}/stat") as daemon:
            return int(daemon.read().rpartition(")")[2].split()[1])

    settle, steps, killed = _fit.Fit._settle, [], []

    def settle_then_kill(self, *arguments, **options):
        factors = settle(self, *arguments, **options)
        steps.append(factors)
        # One half-step after the lineage was first cut.
        if len(steps) == 6:
            killed.extend(self.blocks[0].map(executor_of_this_task).take(1))
            with open(f"/proc/{killed[0]}/cmdline") as command:
                assert "CoarseGrainedExecutorBackend" in command.read()
            os.kill(killed[0], signal.SIGKILL)
        return factors

    monkeypatch.setattr(_fit.Fit, "_settle", settle_then_kill)
    model = distributed(4, path, checkpointInterval=2).fit(ratings)
    assert killed
    assert_same_factors(model, single(table, 4))
