"""What the lists that know time cost: to learn, and to ask for."""

from pathlib import Path
from statistics import median

import numpy as np

import als_gpu

from . import scaling
from .bench import Bench, table
from .race import ROUNDS
from .timing import milliseconds

QUESTIONS = 300
MOST_BYTES = 45


def data_sets(bench: Bench) -> list[tuple[str, Path, list[str]]]:
    """A name, the data and the flags of each row."""
    real = [
        ("ml-1m", bench.data_dir / "ml-1m"),
        ("online-retail", bench.data_dir / "online-retail/events.csv.gz"),
    ]
    sets = [(name, path, ["--implicit"]) for name, path in real] + [(*real[0], [])]
    for users, items, events, _ in scaling.SHAPES:
        if events <= bench.largest:
            folder = scaling.synth(bench, users, items, events, "--trends")
            sets.append((f"{events // 10**6}M generated", folder, ["--implicit"]))
    return sets


def query_times(file: Path) -> list[float]:
    """Milliseconds for one user's top 10 from Python: by rating, soon and next."""
    model = als_gpu.Model.load(file)
    ids = model.user_ids
    users = [int(at) for at in np.random.default_rng(0).choice(len(ids), QUESTIONS)]
    asks = [
        lambda user: model.recommend(ids[user], by="rating"),
        lambda user: model.recommend(ids[user], by="soon"),
        lambda user: model.recommend(ids[user], by="next"),
    ]
    # The first round builds the indices.
    rounds = [[milliseconds(ask, users) for ask in asks] for _ in range(1 + ROUNDS)][1:]
    return [median(times) for times in zip(*rounds, strict=True)]


def lists(bench: Bench) -> None:
    rows, smaller = [], None
    for name, data, flags in data_sets(bench):
        label, file = " ".join([name, *flags]), bench.work / "timely.als"
        runs = [bench.train(data, *flags, "--split", "none", "-o", file)]
        events = bench.run("info", file, "--json").report["events"]
        more = min(ROUNDS, 3 * 10**7 // events) - 1
        runs += [bench.train(data, *flags, "--split", "none", "-o", file) for _ in range(more)]
        fit, stage = (median(run.report["seconds"][part] for run in runs) for part in ("fit", "lists"))
        peak = max(run.peak_bytes for run in runs) / events
        plain, soon, following = query_times(file)
        numbers = [fit, stage, stage / fit, peak, plain, soon, following]
        rows.append([label, *(f"{number:.3g}" for number in numbers)])

        bench.at_most(f"Learning the lists over the fit, {label}", stage / fit, 2)
        bench.at_most(f"A list by soon or next over one by rating, {label}", max(soon, following) / plain, 3)
        if name.endswith("generated"):
            if smaller:
                bench.at_most(f"Learning the lists of {name} over that of a tenth", stage / smaller, 13)
            smaller = stage
        if events >= 10**8:
            bench.at_most(f"Peak bytes an event, {name}", peak, MOST_BYTES)
    header = ["Fit, s", "Lists, s", "Ratio", "Peak bytes an event", "By rating, ms", "Soon", "Next"]
    table(["Data", *header], rows)
