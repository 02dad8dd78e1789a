"""The private extension module. Options and reports are JSON, and ids are text."""

from collections.abc import Callable
from os import PathLike
from typing import TypeAlias, final

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "BlockSolver",
    "Model",
    "Ratings",
    "check_settings",
    "column_role",
    "group",
    "run_command",
    "start_factors",
    "train",
    "tune",
]

_Path: TypeAlias = str | PathLike[str]
_Callback: TypeAlias = Callable[[str, str, int, int | None], None]
_Floats: TypeAlias = NDArray[np.float32]
_Indices: TypeAlias = NDArray[np.uint32]
_Coded: TypeAlias = tuple[list[str], _Indices]
_Compressed: TypeAlias = tuple[NDArray[np.uintp], _Indices, _Floats]
_Line: TypeAlias = tuple[str, str | None, float, list[tuple[str, str | None, float, float]]]

@final
class Ratings:
    @staticmethod
    def read(path: _Path, options: str, callback: _Callback) -> Ratings: ...
    @staticmethod
    def from_codes(
        users: _Coded, items: _Coded, values: _Floats | None, millis: NDArray[np.int64] | None
    ) -> Ratings: ...
    def set_titles(self, titles: list[tuple[str, str]]) -> None: ...

@final
class Model:
    @staticmethod
    def load(path: _Path) -> Model: ...
    @staticmethod
    def from_bytes(bytes: bytes) -> Model: ...
    def to_bytes(self) -> bytes: ...
    def save(self, path: _Path) -> None: ...
    def export(self, folder: _Path, form: str) -> None: ...
    def settings(self) -> str: ...
    def labels(self) -> dict[str, str]: ...
    def mean(self) -> float: ...
    def ids(self, items: bool) -> list[str]: ...
    def factors(self, items: bool) -> _Floats: ...
    def biases(self, items: bool) -> _Floats: ...
    def find_item(self, name: str) -> str: ...
    def resolve(self, items: bool, names: list[str]) -> list[list[str]]: ...
    def doubts_about(self, ratings: list[tuple[str, float]]) -> list[str]: ...
    def predict(self, users: list[str], items: list[str], cold: bool) -> NDArray[np.float64]: ...
    def list_for(
        self,
        similar: bool,
        user: str | None,
        item: str | None,
        ratings: list[tuple[str, float]] | None,
        query: str,
    ) -> list[_Line]: ...
    def popular(self, query: str) -> list[_Line]: ...
    def recommend_many(
        self, items: bool, ids: list[str] | None, query: str, callback: _Callback
    ) -> list[tuple[str, list[_Line]]]: ...
    def history(self, user: str, k: int) -> list[_Line]: ...
    def evaluate(self, ratings: Ratings, options: str, callback: _Callback) -> str: ...

@final
class BlockSolver:
    def __new__(cls, options: str) -> BlockSolver: ...
    def solve(
        self,
        items: bool,
        ids: list[str],
        rows: _Compressed,
        others: _Floats,
        gram: NDArray[np.float64] | None,
        settings: str,
    ) -> _Floats: ...
    def top(self, queries: _Floats, candidates: _Floats, k: int) -> tuple[_Indices, _Floats]: ...

def run_command(args: list[str]) -> int: ...
def column_role(name: str) -> tuple[str, int] | None: ...
def check_settings(options: str, init: Model | None) -> None: ...
def train(
    ratings: Ratings,
    options: str,
    test: Ratings | None,
    init: Model | None,
    labels: dict[str, str],
    callback: _Callback,
) -> tuple[Model, str]: ...
def tune(
    ratings: Ratings,
    options: str,
    search: tuple[str, str],
    test: Ratings | None,
    init: Model | None,
    labels: dict[str, str],
    callback: _Callback,
) -> tuple[Model, str, str]: ...
def group(shape: tuple[int, int], rows: _Indices, columns: _Indices, values: _Floats) -> _Compressed: ...
def start_factors(ids: list[str], settings: str) -> _Floats: ...
