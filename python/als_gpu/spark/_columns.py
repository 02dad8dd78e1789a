"""The columns of a user's DataFrame, in the types that blocks and factors have."""

from pyspark.sql import Column, DataFrame, types
from pyspark.sql import functions as sql


def named(frame: DataFrame, name: str) -> Column:
    """A column, even one whose name has a dot in it."""
    return frame["`" + name.replace("`", "``") + "`"] if name in frame.columns else frame[name]


def _type_of(frame: DataFrame, name: str) -> types.DataType:
    return frame.select(named(frame, name)).schema[0].dataType


def _whole(numbers: Column) -> Column:
    """As long, or null where that would change them. PySpark 3.5 has no ``try_cast``."""
    cut = sql.when(numbers.between(-(1 << 63), (1 << 63) - 1), numbers.cast("long"))
    return sql.when(cut == numbers, cut)


def id_column(frame: DataFrame, name: str) -> Column:
    """Ids as int, long or string. A number that is not a whole one becomes null."""
    column, kind = named(frame, name), _type_of(frame, name)
    if isinstance(kind, types.StringType | types.VarcharType | types.CharType):
        return sql.when(column != "", column.cast("string"))
    if isinstance(kind, types.IntegralType):
        return column.cast("long" if isinstance(kind, types.LongType) else "int")
    if isinstance(kind, types.NumericType):
        return _whole(column)
    raise TypeError(f"column {name!r} holds {kind.simpleString()}; ids must be whole numbers or strings")


def rating_column(frame: DataFrame, name: str) -> Column:
    """Ratings as float, or 1 if ``name`` is empty. One that is not finite becomes null."""
    if not name:
        return sql.lit(1.0).cast("float")
    if not isinstance(kind := _type_of(frame, name), types.NumericType):
        raise TypeError(f"column {name!r} holds {kind.simpleString()}; ratings must be numbers")
    rating = named(frame, name).cast("float")
    # Spark orders NaN above infinity.
    return sql.when(sql.abs(rating) < float("inf"), rating)


def like(frame: DataFrame, name: str, factors: DataFrame) -> Column:
    """Ids in a form that compares exactly with those of ``factors``."""
    ids = id_column(frame, name)
    if isinstance(factors.schema["id"].dataType, types.StringType):
        return ids.cast("string")
    if isinstance(_type_of(frame, name), types.NumericType):
        return ids.cast("long")
    return _whole(sql.when(ids.rlike(r"^(0|-?[1-9][0-9]{0,18})\z"), ids.cast("decimal(19,0)")))
