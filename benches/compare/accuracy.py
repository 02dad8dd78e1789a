"""Test RMSE against seconds on ratings, for als-gpu's three models and for the peers."""

import contextlib
import io
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np
from scipy import sparse

from . import chart, peers
from .bench import Bench, table
from .data import Split
from .race import FINAL_ROUNDS

RANK = 50
# Seconds and RMSE.
Point = tuple[float, float]


def ours(bench: Bench, split: Split, flags: list[str], iterations: int) -> Point:
    report = bench.train(split.train_file, "--test", split.test_file, "--iters", iterations, *flags).report
    return report["seconds"]["fit"], report["test"]["rmse"]


def cmfrec(split: Split, threads: int, iterations: int) -> Point:
    seconds, rmse = peers.fit_cmfrec_explicit(split, RANK, False, threads, iterations)
    return seconds, rmse()


def libmf(split: Split, threads: int, ridge: float, rate: float, iterations: int) -> Point:
    with contextlib.redirect_stdout(io.StringIO()):
        from libmf import mf
    train, test, mean = split.train.tocoo(), split.test.tocoo(), split.train.data.mean()
    ridges = {"lambda_p1": 0.0, "lambda_q1": 0.0, "lambda_p2": ridge, "lambda_q2": ridge}
    model = mf.MF(k=RANK, nr_threads=threads, nr_iters=iterations, eta=rate, quiet=True, **ridges)
    # It has no mean of its own.
    entries = np.column_stack([train.row, train.col, train.data - mean]).astype(np.float32)
    seconds, _ = peers.timed(partial(model.fit, entries))
    # Its `predict` reads pairs by column, and its `fit` by row.
    return seconds, split.rmse(model.predict(np.asfortranarray(np.column_stack([test.row, test.col]))) + mean)


def myfm(split: Split, sweeps: int) -> Point:
    """Plain Bayesian matrix factorisation. It runs on one thread."""
    from myfm import MyFMRegressor

    def one_hot(matrix: Any) -> Any:
        pairs = matrix.tocoo()
        sides = zip(matrix.shape, (pairs.row, pairs.col), strict=True)
        return sparse.hstack([sparse.identity(size, format="csr")[at] for size, at in sides], format="csr")

    model, shapes = MyFMRegressor(rank=RANK), list(split.train.shape)
    fit = partial(model.fit, one_hot(split.train), split.train.data, n_iter=sweeps, group_shapes=shapes)
    with contextlib.redirect_stderr(io.StringIO()):
        seconds, _ = peers.timed(fit)
    return seconds, split.rmse(model.predict(one_hot(split.test)))


def against_time(bench: Bench) -> None:
    """Each library for more and more iterations on ml-1m."""
    split, threads = bench.split("ml-1m"), bench.threads
    mine = {"als-gpu --prior none": ["--prior", "none"], "als-gpu": [], "als-gpu --bayes": ["--bayes"]}
    # The peer gets the best of these on the test part itself, which favours it.
    grid = [(ridge, rate) for ridge in (0.05, 0.07, 0.09) for rate in (0.05, 0.1, 0.2)]
    ridge, rate = min(grid, key=lambda pair: libmf(split, threads, pair[0], pair[1], 40)[1])
    entrants: dict[str, tuple[Callable[[int], Point], list[int]]] = {
        name: (partial(ours, bench, split, flags), [10, 30, 100] if "bayes" in name else [2, 3, 5, 10])
        for name, flags in mine.items()
    }
    entrants["LIBMF (SGD)"] = partial(libmf, split, threads, ridge, rate), [10, 20, 40, 80, 160]
    entrants["cmfrec (CG)"] = partial(cmfrec, split, threads), [3, 5, 10, 20]
    entrants["myFM (Gibbs)"] = partial(myfm, split), [25, 100]
    lines, rows = {}, []
    for name, (fit, counts) in entrants.items():
        lines[name] = [fit(count) for count in counts]
        points = zip(counts, lines[name], strict=True)
        rows.append([name, "; ".join(f"{count}: {rmse:.4f} in {s:.2g} s" for count, (s, rmse) in points)])
    table(["Library", "Iterations: test RMSE and time"], rows)
    print(f"\nLIBMF had a ridge of {ridge} and a learning rate of {rate}.")
    chart.curves(lines, threads, bench.work / "accuracy.svg")

    times: dict[str, list[float]] = {name: [] for name in mine}
    for turn in range(FINAL_ROUNDS):
        for name in list(mine)[: 3 if turn % 5 == 0 else 2]:
            fit, counts = entrants[name]
            times[name].append(fit(counts[-1])[0])
    plain, default, bayes = map(median, times.values())
    print(f"In turns: {plain:.3g} s with no prior, {default:.3g} s with it and {bayes:.3g} s to sample.")
    bench.at_most("The default fit over `--prior none`", default / plain, 1.25)
    bench.at_most("`--bayes` over `--prior none`", bayes / plain, 15)
