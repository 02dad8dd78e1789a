"""Training and tuning."""

from __future__ import annotations

import datetime
import json
import os
import pathlib
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal

from . import _native
from ._bridge import Progress, keywords
from ._data import Data, Path, Reading, load, load_features, load_titles
from ._model import Model

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(kw_only=True)
class ALS:
    """The options of ``als-gpu train``. ``None`` stands for the command line's default.

    Unlike the command, :meth:`fit` holds nothing out unless ``split``, ``split_at`` or
    ``split_by="last"`` says so.
    """

    rank: int | None = None
    """Factors per user and item: 50 by default."""
    iters: int | None = None
    """Iterations: 10 by default, and 100 with ``bayes``."""
    lambda_: float | None = None
    lambda_base: float | None = None
    implicit: bool | None = None
    alpha: float | None = None
    nonnegative: bool | None = None
    preset: Literal["default", "spark", "implicit", "ials"] | None = None
    solver: Literal["auto", "cholesky", "cg"] | None = None
    cg_steps: int | None = None
    seed: int | None = None
    prior: Literal["pattern", "none"] | None = None
    bayes: bool | None = None
    item_power: float | None = None
    item_features: Data = None
    """A path or a table: item ids, and their numbers, categories or tags. ``fit`` takes it too."""
    user_features: Data = None
    backend: Literal["auto", "gpu", "cpu", "reference"] = "auto"
    device: int | str | None = None
    gpu_memory: int | str | None = None
    threads: int | None = None
    split: str | None = None
    """Shares to measure on, such as ``"90/10"``; the metrics are then in ``Model.report``."""
    split_by: Literal["random", "user", "time", "timestamp-digit", "last"] = "random"
    split_at: str | int | datetime.date | None = None
    """Test on the events from this moment on. A time with no zone is in UTC."""
    ordered: bool = False
    """Whether rows that have no times are in order of time."""
    no_time: bool = False
    """Whether to keep no events and learn no ``soon`` or ``next``, even if the data has times."""
    refit: bool = True
    """Whether to fit again on all ratings after measuring."""
    k: int | None = None
    """The length of the lists that are measured: 10 by default. On ratings, none are unless it is given."""
    threshold: float | None = None
    include_seen: bool = False
    """Whether the lists that are measured may hold what a user has had."""
    init: Model | Path | None = None
    """A model to continue from, whose settings are then the defaults."""
    allow_drop: bool = False
    """Whether the new model may be saved over ``init`` even though the data lacks most of its ratings."""
    checkpoint: Path | None = None
    checkpoint_every: int = 1
    track_loss: bool = False
    timings: bool = False
    """Whether ``Model.report`` gives the seconds of each phase, and of each of a GPU's kernels."""
    quiet: bool = False
    """Whether to print no notes and no progress bar."""

    def fit(
        self,
        data: Data,
        *,
        test: Data = None,
        item_features: Data = None,
        user_features: Data = None,
        **reading: Unpack[Reading],
    ) -> Model:
        """Trains on a path, a pandas, polars or Arrow table, a sparse matrix, or a model's own ratings."""
        with Progress(self.quiet) as progress:
            split = self.split or ("none" if self.split_at is None and self.split_by != "last" else None)
            job = self._prepare(data, test, (user_features, item_features), split, reading, progress)
            model, report = _native.train(*job, progress)
        return Model(model, json.loads(report))

    def tune(
        self,
        data: Data,
        *,
        rank: int | Iterable[int] = (),
        iters: int | Iterable[int] = (),
        lambda_: float | Iterable[float] = (),
        lambda_base: float | Iterable[float] = (),
        alpha: float | Iterable[float] = (),
        test: Data = None,
        item_features: Data = None,
        user_features: Data = None,
        report: Path | None = None,
        **reading: Unpack[Reading],
    ) -> Model:
        """Searches a grid, or a sensible one, and gives the best model. Its ``report`` has every trial.

        A setting that this object fixes and the grid leaves out is not searched. ``report`` names
        an HTML page to write.
        """
        axes = {"rank": rank, "iters": iters, "lambda_": lambda_, "lambda_base": lambda_base, "alpha": alpha}
        fixed = {name: [] if getattr(self, name) is None else [getattr(self, name)] for name in axes}
        given = {name: list(axis) if isinstance(axis, Iterable) else [axis] for name, axis in axes.items()}
        grid = keywords(
            {"learning_curve": report is not None} | {name: given[name] or fixed[name] for name in axes}
        )
        name = pathlib.Path(data).name if isinstance(data, str | os.PathLike) else "your ratings"
        if report is not None:
            _native.check_report(report)
        with Progress(self.quiet) as progress:
            features = (user_features, item_features)
            ratings, options, extras, labels = self._prepare(
                data, test, features, self.split, reading, progress
            )
            model, summary = _native.tune(ratings, options, (grid, name, report), extras, labels, progress)
        return Model(model, json.loads(summary))

    def _prepare(
        self,
        data: Data,
        test: Data,
        features: tuple[Data, Data],
        split: str | None,
        reading: Reading,
        progress: Progress,
    ) -> tuple[_native.Ratings, str, _native._Extras, dict[str, str]]:
        """Everything that a job needs. The options are checked before any data is read."""
        given: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)}
        own = given.pop("user_features"), given.pop("item_features")
        users, items = (
            kept if passed is None else passed for passed, kept in zip(features, own, strict=True)
        )
        is_model = isinstance(data, Model) or (
            isinstance(data, str | os.PathLike) and _native.Model.is_at(data)
        )
        init, retrained = (
            None if model is None else (model if isinstance(model, Model) else Model.load(model))._native
            for model in (given.pop("init"), data if is_model else None)
        )
        options = keywords(given | {"split": split})
        _native.check_settings(options, init or retrained)
        described = load_features(users, items, data, reading, progress)
        ratings, labels = (retrained.ratings(), {}) if retrained else load(data, reading, progress)
        if retrained:
            ratings.rename_items(load_titles(reading, progress, retrained))
        held_out = None if test is None else load(test, reading, progress)[0]
        return ratings, options, (held_out, init, retrained, described), labels
