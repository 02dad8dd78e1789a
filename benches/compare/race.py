"""Timing several libraries in turn, so that a drift in the machine's speed touches them all."""

import statistics
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from .bench import Bench
from .data import Split

ITERATIONS = 10
ROUNDS = 5
FINAL_ROUNDS = 15
# An entrant that has used this many seconds sits out the remaining rounds.
BUDGET = 5.0
# A peer whose single iteration takes this many times the fastest peer's is not run further.
HOPELESS = 1.2

# The seconds that a fit took, and a function that then measures its quality.
Fitted = tuple[float, Callable[[], float]]


@dataclass
class Entrant:
    name: str
    exact: bool
    implicit: bool
    # Fits for a number of iterations.
    fit: Callable[[int], Fitted]
    times: list[float] = field(default_factory=list)
    measure: Callable[[], float] = lambda: float("nan")

    @cached_property
    def quality(self) -> float:
        return self.measure()

    @property
    def seconds(self) -> float:
        return statistics.median(self.times)


def ours(
    bench: Bench,
    split: Split,
    rank: int,
    *,
    exact: bool,
    implicit: bool,
    simd: str = "",
    one_step: bool = False,
) -> Entrant:
    """On the system that the peers solve: no prior, and one ridge for all rows of implicit data."""

    def fit(iterations: int) -> Fitted:
        flags = ["--rank", rank, "--iters", iterations, "--solver", "cholesky" if exact else "cg"]
        flags += ["--implicit", "--lambda", 0] if implicit else ["--prior", "none"]
        flags += ["--cg-steps", 1] * one_step

        def run(*held_out: object) -> Any:
            return bench.train(split.train_file, *flags, *held_out, simd=simd).report

        # The same seed gives the same model, so only the run that is asked for its quality measures it.
        return run("--split", "none")["seconds"]["fit"], lambda: run("--test", split.test_file)["test"][
            "ndcg" if implicit else "rmse"
        ]

    return Entrant("als-gpu" + ", one step" * one_step, exact, implicit, fit)


def contenders(peers: Sequence[Entrant]) -> list[Entrant]:
    """The peers that one iteration does not rule out as the fastest."""
    times = [peer.fit(1)[0] for peer in peers]
    return [peer for peer, time in zip(peers, times, strict=True) if time <= HOPELESS * min(times)]


def race(entrants: Sequence[Entrant], budget: float = BUDGET, rounds: int = ROUNDS) -> None:
    for _ in range(rounds):
        for entrant in entrants:
            if sum(entrant.times) < budget:
                seconds, entrant.measure = entrant.fit(ITERATIONS)
                entrant.times.append(seconds)
                print(f"{entrant.name}: {seconds:.3f} s", file=sys.stderr)


def rematch(entrants: Sequence[Entrant]) -> None:
    """Times them afresh, over enough rounds that a noisy machine moves their ratios little."""
    for entrant in entrants:
        entrant.times.clear()
    race(entrants, budget=float("inf"), rounds=FINAL_ROUNDS)


def fastest(entrants: Sequence[Entrant]) -> Entrant:
    return min(entrants, key=lambda entrant: entrant.seconds)
