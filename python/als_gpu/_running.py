"""Updating a model, and serving one."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypedDict

from . import _native
from ._bridge import Progress, check_names, keywords
from ._data import Data, Path, Reading, load, load_features, load_titles
from ._ids import Id, as_texts
from ._lists import Where

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Changes(Where, Reading, total=False):
    """The options of ``als-gpu update``."""

    allow_off_scale: bool
    forget_users: Iterable[Id]
    remove_items: Iterable[Id]
    item_features: Data
    user_features: Data
    quiet: bool


class Serving(TypedDict, total=False):
    """The options of ``als-gpu serve``. ``token`` is by default the value of ``ALS_GPU_TOKEN``."""

    host: str
    port: int
    token: str
    no_auth: bool
    allow_hosts: list[str]
    cors: list[str]
    max_queue: int
    timeout: float
    idle_timeout: float


def run_update(
    model: _native.Model | None, files: tuple[Path, Path] | None, data: Data, changes: Changes
) -> tuple[_native.Model | None, dict[str, Any]]:
    check_names(changes, Changes)
    given: Any = dict(changes)
    reading: Any = {name: given.pop(name) for name in Reading.__annotations__ if name in given}
    given |= {
        name: as_texts(given[name])
        for name in ("forget_users", "remove_items")
        if given.get(name) is not None
    }
    with Progress(given.pop("quiet", False)) as progress:
        features = load_features(
            given.pop("user_features", None), given.pop("item_features", None), data, reading, progress
        )
        # The titles are read by themselves, since they need not be of the items in the data.
        titles = load_titles(reading, progress, files[0] if files else model)
        reading.pop("titles", None)
        ratings = None if data is None else load(data, reading, progress, may_be_empty=True)[0]
        if ratings is not None and ratings.is_empty():
            ratings = None
        extras = (titles, bool(given.pop("allow_off_scale", False)))
        updated, report = _native.update(model, files, ratings, features, extras, keywords(given), progress)
    return updated, json.loads(report)


def update(
    model: Path, data: Data = None, *, output: Path | None = None, **changes: Unpack[Changes]
) -> dict[str, Any]:
    """Updates a model's file as the command does, taking turns with other updates, and gives the counts."""
    return run_update(None, (model, output or model), data, changes)[1]


def serve(model: Path, *, ready: Callable[[str], object] | None = None, **options: Unpack[Serving]) -> None:
    """Serves a model's file until Ctrl-C or SIGTERM. The address goes to ``ready``, or is printed.

    Afterwards both signals do what they did before.
    """
    check_names(options, Serving)
    _native.serve(
        model, keywords(options), ready or (lambda address: print(address, flush=True)), Progress(False)
    )
