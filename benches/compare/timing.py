"""The time of one short call."""

import time
from collections.abc import Callable


def milliseconds(ask: Callable[[int], object], questions: list[int]) -> float:
    start = time.perf_counter()
    for question in questions:
        ask(question)
    return (time.perf_counter() - start) * 1e3 / len(questions)
