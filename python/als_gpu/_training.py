"""Training and tuning."""

from __future__ import annotations

import json
import os
import pathlib
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal

from . import _native
from ._bridge import Progress, keywords
from ._data import Data, Path, Reading, load
from ._model import Model

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(kw_only=True)
class ALS:
    """The options of ``als-gpu train``. ``None`` stands for the command line's default.

    Unlike the command, :meth:`fit` holds nothing out unless ``split`` says so.
    """

    rank: int | None = None
    """Factors per user and item: 50 by default."""
    iters: int | None = None
    """Iterations: 10 by default."""
    lambda_: float | None = None
    lambda_base: float | None = None
    implicit: bool | None = None
    alpha: float | None = None
    nonnegative: bool | None = None
    preset: Literal["default", "spark", "implicit", "ials"] | None = None
    solver: Literal["cholesky", "cg"] | None = None
    cg_steps: int | None = None
    seed: int | None = None
    backend: Literal["auto", "gpu", "cpu", "reference"] = "auto"
    device: int | str | None = None
    gpu_memory: int | str | None = None
    threads: int | None = None
    split: str | None = None
    """Shares to measure on, such as ``"90/10"``; the metrics are then in ``Model.report``."""
    split_by: Literal["random", "user", "time", "timestamp-digit"] = "random"
    refit: bool = True
    """Whether to fit again on all ratings after measuring."""
    k: int = 10
    threshold: float | None = None
    init: Model | Path | None = None
    """A model to continue from, whose settings are then the defaults."""
    allow_drop: bool = False
    """Whether the new model may be saved over ``init`` even though the data lacks most of its ratings."""
    checkpoint: Path | None = None
    checkpoint_every: int = 1
    track_loss: bool = False
    quiet: bool = False
    """Whether to print no notes and no progress bar."""

    def fit(self, data: Data, *, test: Data = None, **reading: Unpack[Reading]) -> Model:
        """Trains on a path, a pandas, polars or Arrow table, or a SciPy sparse matrix."""
        options, init = self._prepare(self.split or "none")
        with Progress(self.quiet) as progress:
            ratings, labels = load(data, reading, progress)
            held_out = None if test is None else load(test, reading, progress)[0]
            model, report = _native.train(ratings, options, held_out, init, labels, progress)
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
        options, init = self._prepare(self.split)
        if report is not None:
            _native.check_report(report)
        with Progress(self.quiet) as progress:
            ratings, labels = load(data, reading, progress)
            held_out = None if test is None else load(test, reading, progress)[0]
            search = (grid, name, report)
            model, summary = _native.tune(ratings, options, search, held_out, init, labels, progress)
        return Model(model, json.loads(summary))

    def _prepare(self, split: str | None) -> tuple[str, _native.Model | None]:
        """The options, checked before any data is read, and the model to continue from."""
        given: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)}
        init = given.pop("init")
        init = init if init is None else (init if isinstance(init, Model) else Model.load(init))._native
        options = keywords(given | {"split": split})
        _native.check_settings(options, init)
        return options, init
