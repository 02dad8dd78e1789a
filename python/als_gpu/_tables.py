"""Finding the ratings in a pandas, polars or Arrow table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from . import _native
from ._ids import LABELS, as_texts

_ROLES = ("user", "item", "rating", "time")
_REMEDY = "name them with columns=[user, item, rating, time], of which the last two may be left out"
# Epoch seconds reach this in the year 5138, and milliseconds passed it in 1973.
_MILLISECONDS_FROM = 1e11


def _by_name(names: list[Any]) -> dict[str, Any]:
    """The column whose name suits each role best, or none at all if that is in doubt."""
    suits = [_native.column_role(str(name)) for name in names]
    chosen = {}
    for role in _ROLES:
        ranks = [suit[1] if suit and suit[0] == role else 0 for suit in suits]
        if best := max(ranks, default=0):
            if ranks.count(best) > 1 and role != "time":
                return {}
            chosen[role] = names[ranks.index(best)]
    # A column that is passed over may be the ratings under an unusual name.
    return {} if "rating" not in chosen and None in suits else chosen


def _choose(names: list[Any], columns: Sequence[Any] | None) -> dict[str, Any]:
    """The name of the column for each role."""
    if columns is not None:
        chosen = {role: name for role, name in zip(_ROLES, columns, strict=False) if name is not None}
        if len(columns) > len(_ROLES) or not all(name in names for name in chosen.values()):
            raise ValueError(f"the table has the columns {names}, not {list(columns)}; {_REMEDY}")
    elif names == list(range(len(names))) and len(names) <= len(_ROLES):
        chosen = dict(zip(_ROLES, names, strict=False))
    else:
        chosen = _by_name(names)
    if "user" not in chosen or "item" not in chosen:
        raise ValueError(
            f"cannot tell which of the columns {names} are the users, items and ratings; {_REMEDY}"
            " (an index is no column until reset_index())"
        )
    return chosen


def _column(table: Any, name: Any) -> pa.ChunkedArray:
    column = table[name]
    try:
        if hasattr(column, "to_arrow"):
            column = column.to_arrow()
        elif not isinstance(column, pa.ChunkedArray):
            column = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError) as cause:
        raise ValueError(
            f"column {name!r} has values of mixed or unusable types; convert it with astype(str)"
        ) from cause
    if pa.types.is_dictionary(column.type):
        kind = column.type.value_type
        column = pa.chunked_array(
            [chunk.dictionary.cast(_wide(kind)).take(chunk.indices) for chunk in _chunks(column)], _wide(kind)
        )
    return pa.chunked_array(_chunks(column), column.type).cast(_wide(column.type))


def _chunks(column: Any) -> list[pa.Array]:
    return list(column.chunks) if isinstance(column, pa.ChunkedArray) else [column]


def _wide(kind: pa.DataType) -> pa.DataType:
    return pa.large_string() if kind in (pa.string(), pa.string_view()) else kind


def _coded(column: pa.ChunkedArray, name: Any) -> tuple[tuple[list[str], NDArray[np.uint32]], str]:
    """Distinct ids and each row's index into them, and the ids' type."""
    kinds = {"int": pa.types.is_integer, "float": pa.types.is_floating, "str": pa.types.is_large_string}
    kind = next((kind for kind, holds in kinds.items() if holds(column.type)), None)
    if kind is None:
        raise ValueError(f"column {name!r} holds {column.type}; ids must be integers or strings")
    encoded = column.combine_chunks().dictionary_encode()
    if kind == "float":
        ids = encoded.dictionary.to_numpy()
        if (largest := np.abs(ids).max()) >= 2.0 ** (np.finfo(ids.dtype).nmant + 1):
            raise ValueError(
                f"column {name!r} holds floats such as {largest:g}, which may have lost digits to rounding;"
                " read the ids as integers or strings"
            )
    return (as_texts(encoded.dictionary), encoded.indices.to_numpy().astype(np.uint32)), kind


def _values(column: pa.ChunkedArray, name: Any) -> NDArray[np.float32]:
    try:
        numbers: NDArray[np.float64] = column.cast(pa.float64(), safe=False).to_numpy()
    except pa.ArrowException as cause:
        raise ValueError(f"column {name!r} must hold numbers: {cause}") from cause
    with np.errstate(over="ignore"):
        return numbers.astype(np.float32)


def _milliseconds(column: pa.ChunkedArray) -> NDArray[np.int64] | None:
    """The times, or nothing if they cannot be read: most jobs do not need them."""
    try:
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            times = column.cast(pa.float64(), safe=False).to_numpy()
            times = times * (1000 if np.abs(times).max() < _MILLISECONDS_FROM else 1)
        else:
            times = column.cast(pa.timestamp("ms"), safe=False).cast(pa.int64()).to_numpy()
    except pa.ArrowException:
        return None
    return np.asarray(times, np.int64) if np.abs(times).max() < 2.0**63 else None


def from_table(
    table: Any, columns: Sequence[Any] | None, skip_bad_rows: bool, note: Any
) -> tuple[_native.Ratings, dict[str, str]]:
    """The ratings, and labels that record the ids' types. ``note`` is told what was done."""
    names = _choose(list(getattr(table, "column_names", None) or table.columns), columns)
    found = {role: _column(table, name) for role, name in names.items() if role != "time"}
    rows = len(found["user"])
    if rows == 0:
        raise ValueError("the table has no rows")
    values = _values(found["rating"], names["rating"]) if "rating" in found else None
    bad = np.zeros(rows, bool) if values is None else ~np.isfinite(values)
    for ids in (found["user"], found["item"]):
        bad |= ids.is_null(nan_is_null=True).to_numpy()
        if pa.types.is_large_string(ids.type):
            bad |= pc.equal(ids, "").fill_null(True).to_numpy()
    if bad.any():
        count = f"{bad.sum():,} row(s) lack an id or a finite value, the first at position {bad.argmax():,}"
        if not skip_bad_rows or bad.all():
            raise ValueError(f"{count}; correct them, or pass skip_bad_rows=True")
        note(f"{count}; they are left out")
    good = pa.array(~bad)
    (users, user_type), (items, item_type) = (
        _coded(found[role].filter(good), names[role]) for role in _ROLES[:2]
    )
    times = None
    if "time" in names:
        try:
            times = _milliseconds(_column(table, names["time"]).filter(good))
        except ValueError:
            times = None
        if times is None:
            note(f"the times in column {names['time']!r} cannot be read, and are not used")
    ratings = _native.Ratings.from_codes(users, items, None if values is None else values[~bad], times)
    return ratings, dict(zip(LABELS, (user_type, item_type), strict=True))
