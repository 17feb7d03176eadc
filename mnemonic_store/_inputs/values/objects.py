"""Columns from Python values, which need not be of one type."""

import json
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from numbers import Number
from types import NoneType
from typing import Any

import numpy as np
import pyarrow as pa

from ..model.arrays import is_text, text_of
from ..model.options import Kind
from .numbers import means_missing

UNCONVERTIBLE = (pa.ArrowException, OverflowError, TypeError, ValueError)
# Types that Arrow converts rightly together. Given others, it takes True for 1.0, or a number for a date.
_COMPATIBLE = ({int, float}, {bool}, {bytes}, {Decimal}, {date}, {datetime}, {timedelta})
_PLAIN = {str: pa.string(), int: pa.int64(), bool: pa.bool_()}  # Arrow takes long to find these out
_MICROSECOND = timedelta(microseconds=1)


def column_of(values: Sequence[Any]) -> tuple[pa.Array, Kind | None]:
    """Values of several types become text, with the kind of the first: the others can then be refused by name.

    Raises UnknownType for a value that is none of those known.
    """
    if (column := _converted(values)) is not None:
        return column, None
    known = list(map(_built_in, values))
    if (column := _converted(known)) is not None:
        return column, None
    texts = [text and text.encode(errors="backslashreplace") for text in map(text_of, known)]
    return pa.array(texts, pa.string()), kind_of(_telling([value for value in known if value is not None]))


def exact_column(values: Sequence[Any]) -> pa.Array:
    """Values of several types, and nested ones, become JSON, in which each keeps its own."""
    known = values if len(set(map(type, values)) - {NoneType}) == 1 else list(map(_built_in, values))
    if len(types := set(map(type, known)) - {NoneType}) < 2 and not types & {list, tuple, np.ndarray}:
        column = _converted(list(map(_built_in, known)) if types - {str, int, float} else known)
        if column is not None:
            return column
    return pa.array([json.dumps(value, default=_for_json) for value in known], pa.json_())


def _for_json(value: Any) -> Any:
    if isinstance(value, Mapping | np.ndarray):
        return dict(value) if isinstance(value, Mapping) else value.tolist()
    value = _built_in(value)
    return value if isinstance(value, bool | int | float | None) else text_of(value)


def are_dicts(values: Sequence[Any]) -> bool:
    first = next((value for value in values if not _is_missing(value)), None)
    return isinstance(first, Mapping) and all(isinstance(value, Mapping) or _is_missing(value) for value in values)


def _converted(values: Sequence[Any]) -> pa.Array | None:
    types = set(map(type, values)) - {NoneType}
    try:
        if len(types) == 1 and (plain := _PLAIN.get(*types)):
            return pa.array(values, plain)
        column = pa.array(values, from_pandas=True)
    except UNCONVERTIBLE:
        return None
    if is_text(column) or column.type == pa.list_(pa.string()):
        return column
    if types == {datetime} and len({value.tzinfo is None for value in values if value}) > 1:
        return None  # Arrow would take those without a zone as UTC, wherever they were written
    return column if any(types <= compatible for compatible in _COMPATIBLE) else None


def _built_in(value: Any) -> Any:
    """A value of NumPy, pandas or Arrow, or of a subclass, as Python's own."""
    if isinstance(value, pa.Scalar):
        value = value.as_py()
    if _is_missing(value):
        return None
    if isinstance(value, np.timedelta64):
        return None if np.isnat(value) else float(value / np.timedelta64(1, "us")) * _MICROSECOND
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else datetime.fromisoformat(str(value.astype("M8[us]")))
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "start_time") and type(value).__name__ == "Period":
        value = value.start_time
    if isinstance(value, datetime):
        return datetime.combine(value.date(), value.timetz())
    if isinstance(value, timedelta):
        return value // _MICROSECOND * _MICROSECOND
    if isinstance(value, bytearray | memoryview):
        return bytes(value)
    if isinstance(value, int) and not isinstance(value, bool):
        return int(value)
    return float(value) if isinstance(value, float | Fraction) else value


def _telling(values: list[Any]) -> Any:
    """The first value, unless it is an n/a among numbers or booleans, which must not turn them into text."""
    others = [value for value in values if not means_missing(value)]
    return next(iter(others if others and not any(isinstance(value, str) for value in others) else values), None)


def kind_of(value: object) -> Kind:
    if isinstance(value, bool):
        return Kind.BOOLEAN
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        return Kind.TEXT
    if isinstance(value, date):
        return Kind.TIME
    return Kind.NUMBER if isinstance(value, Number | timedelta) else Kind.TEXT


def _is_missing(value: object) -> bool:
    is_nan = isinstance(value, float | np.floating) and np.isnan(value)
    return value is None or bool(is_nan) or type(value).__name__ in ("NAType", "NaTType")
