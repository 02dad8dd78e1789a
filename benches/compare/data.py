"""One split of each data set for every library, and the quality of factors on it."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

Factors = NDArray[np.float32]

# Each set's file, separator, header rows, and user, item and value columns.
LAYOUTS = {
    "ml-1m": ("ratings.dat", ":", 0, [0, 2, 4]),
    "movietweetings-100k": ("ratings.dat", ":", 0, [0, 2, 4]),
    "lastfm-2k": ("user_artists.dat", "\t", 1, [0, 1, 2]),
}


@dataclass(frozen=True, eq=False)
class Split:
    """Users by items, as SciPy CSR matrices and as files."""

    name: str
    train: Any
    test: Any
    train_file: Path
    test_file: Path
    learn_weights: Callable[[], dict[str, float]] = dict

    @property
    def weights(self) -> dict[str, float]:
        """The default weights of als-gpu with one ridge for all rows, which the peers can take too."""
        return self.learn_weights()

    def extra_confidence(self) -> Any:
        """`c - 1` as als-gpu has it, so that all solve the same system."""
        extra = self.train.copy()
        by_item = np.bincount(extra.indices)[extra.indices] ** -self.weights["item_power"]
        sizes = np.log2(1 + extra.data / np.median(extra.data))
        extra.data = (self.weights["alpha"] * sizes * by_item / by_item.mean()).astype(np.float32)
        return extra

    def ndcg(self, users: Factors, items: Factors, k: int = 10) -> float:
        """Binary NDCG without training items, over users that have a test item."""
        gains = 1 / np.log2(np.arange(k) + 2)
        counts = np.diff(self.test.indptr)
        tested = np.flatnonzero(counts)
        total = 0.0
        for block in np.array_split(tested, len(tested) // 500 + 1):
            scores = users[block] @ items.T
            scores[self.train[block].nonzero()] = -np.inf
            top = np.argpartition(scores, -k)[:, -k:]
            top = np.take_along_axis(top, np.argsort(-np.take_along_axis(scores, top, 1)), 1)
            hits = np.take_along_axis(self.test[block].toarray(), top, 1) > 0
            total += (hits @ gains / gains.cumsum()[np.minimum(counts[block], k) - 1]).sum()
        return total / len(tested)

    def rmse(self, predicted: Factors) -> float:
        """Of predictions for `test`'s entries in order, clipped to the training range."""
        clipped = predicted.clip(self.train.data.min(), self.train.data.max())
        return float(np.sqrt(np.mean((clipped - self.test.data) ** 2, dtype=np.float64)))


def present(path: Path) -> Path:
    if not path.exists():
        sys.exit(f"{path} is missing; docs/development.md says where each data set comes from")
    return path


def lists(path: Path) -> Any:
    """A file with a line for each user and their items."""
    rows = (list(map(int, line.split())) for line in present(path).read_text().splitlines())
    pairs = [(user, item, 1) for user, *items in rows for item in items]
    return pd.DataFrame(pairs, columns=["user", "item", "rating"])


def parts(folder: Path, name: str) -> tuple[Any, Any]:
    """Gowalla's published split, or a seeded 90/10 one without zero values."""
    if name == "gowalla":
        return lists(folder / name / "train.txt"), lists(folder / name / "test.txt")
    file, separator, header, columns = LAYOUTS[name]
    path = present(folder / name / file)
    frame = pd.read_csv(path, sep=separator, header=None, skiprows=header, usecols=columns)
    frame.columns = ["user", "item", "rating"]
    frame = frame[frame.rating > 0].drop_duplicates(["user", "item"])
    held = np.random.default_rng(0).random(len(frame)) < 0.1
    return frame[~held], frame[held]


def split(folder: Path, name: str, work: Path) -> Split:
    """Without test pairs whose user or item is unseen."""
    train, test = parts(folder, name)
    users, items = np.unique(train.user), np.unique(train.item)
    test = test[test.user.isin(users) & test.item.isin(items)]

    def keep(part: Any, label: str) -> tuple[Any, Path]:
        target = work / f"{name}-{label}.csv"
        part.to_csv(target, index=False)
        places = users.searchsorted(part.user), items.searchsorted(part.item)
        values = part.rating.to_numpy(np.float32)
        return sparse.csr_matrix((values, places), (len(users), len(items))), target

    (train, train_file), (test, test_file) = keep(train, "train"), keep(test, "test")
    return Split(name, train, test, train_file, test_file)
