"""What a list is asked for with, and what it is made of."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

from ._bridge import check_names, keywords
from ._ids import Id, as_texts

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(frozen=True, slots=True)
class Reason:
    """A part of the score that ordered a list."""

    item: Id
    title: str | None
    rating: float | None
    """The person's rating of ``item``; ``None`` for a trend or popularity."""
    contribution: float
    kind: Literal["item", "again", "trending", "popular"] = "item"
    """Another of their items, or the listed one itself: had before, trending, or popular."""


@dataclass(frozen=True, slots=True)
class Scored:
    """A line of a list: a user or an item, with its score."""

    id: Id
    title: str | None
    score: float
    because: tuple[Reason, ...] = ()
    rating: float | None = None
    """The predicted rating, in a list from ratings that is ordered by something else."""
    fallback: bool = False
    """Whether it is from the list for anyone, since the model knows nothing of this person."""


_ID, _TITLE, _SCORE, _BECAUSE, _RATING, _FALLBACK = (
    vars(Scored)[field.name].__set__ for field in fields(Scored)
)


def scored(
    name: Id,
    title: str | None,
    score: float,
    because: tuple[Reason, ...],
    rating: float | None,
    fallback: bool,
) -> Scored:
    """A :class:`Scored`, in a third of the time. Its own constructor would be a third of a short query."""
    line = object.__new__(Scored)
    _ID(line, name)
    _TITLE(line, title)
    _SCORE(line, score)
    _BECAUSE(line, because)
    _RATING(line, rating)
    _FALLBACK(line, fallback)
    return line


PersonOrder: TypeAlias = Literal["rating", "appeal", "soon", "next", "auto"]


class Where(TypedDict, total=False):
    """Where work runs."""

    backend: Literal["auto", "gpu", "cpu", "reference"]
    device: int | str | None
    gpu_memory: int | str | None
    threads: int | None


class Filters(Where, total=False):
    """What may be on a list, by id or whole title. ``explain`` counts a line's reasons; ``True`` is 3."""

    include_seen: bool
    only: Iterable[Id] | None
    exclude: Iterable[Id] | None
    min_ratings: int
    explain: int
    by: PersonOrder | Literal["cosine", "together"]
    fallback: bool


def query(k: int, filters: Filters, resolve: Callable[[list[str]], list[str]]) -> str:
    """A list's options as the extension module takes them. ``resolve`` turns names into ids."""
    if type(k) is int and all(type(value) in (int, bool, str) for value in filters.values()):
        plain: dict[str, Any] = dict(filters)
        return _plain_query(k, **plain)
    return _query(k, filters, resolve)


@lru_cache(maxsize=64, typed=True)
def _plain_query(k: int, /, **filters: "Unpack[Filters]") -> str:
    """Of options that name no ids. Spelling them anew would be a fifth of a short query."""
    return _query(k, filters, list)


def _query(k: int, filters: Filters, resolve: Callable[[list[str]], list[str]]) -> str:
    check_names(filters, Filters)
    only, exclude, explain = filters.get("only"), filters.get("exclude"), filters.get("explain", 0)
    return keywords(
        {
            **filters,
            "k": k,
            "only": None if only is None else resolve(as_texts(only)),
            "exclude": None if exclude is None else resolve(as_texts(exclude)),
            "explain": 3 if explain is True else int(explain),
        }
    )
