"""Columns from Python values, which need not be of one type."""

from collections.abc import Iterable, Sequence
from numbers import Number
from typing import Any

import numpy as np
import pyarrow as pa

from ..model.arrays import text_of
from ..model.options import Kind
from .numbers import means_missing

_UNCONVERTIBLE = (pa.ArrowException, OverflowError, TypeError, ValueError)


def column_of(values: Iterable[Any]) -> tuple[pa.Array, Kind | None]:
    """Values of several types become text, with the kind of the first: the others can then be refused by name."""
    values = values if hasattr(values, "__len__") else list(values)
    try:
        column = pa.array(values, from_pandas=True)
        # Arrow takes True as 1.0 among floats, and text as bytes among bytes.
        if not pa.types.is_floating(column.type) or not _has_booleans(values):
            return column, None
    except _UNCONVERTIBLE:
        pass
    known = [None if _is_missing(value) else value for value in values]
    texts = [text and text.encode(errors="backslashreplace") for text in map(text_of, known)]
    return pa.array(texts, pa.string()), kind_of(_telling([value for value in known if value is not None]))


def _telling(values: list[Any]) -> Any:
    """The first value, unless it is an n/a among numbers or booleans, which must not turn them into text."""
    others = [value for value in values if not means_missing(value)]
    return next(iter(others if others and not any(isinstance(value, str) for value in others) else values), None)


def kind_of(value: object) -> Kind:
    if isinstance(value, bool | np.bool_):
        return Kind.BOOLEAN
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        return Kind.TEXT
    return Kind.NUMBER if isinstance(value, Number) else Kind.TEXT


def _has_booleans(values: Iterable[Any]) -> bool:
    return isinstance(values, Sequence) and bool in set(map(type, values))


def _is_missing(value: object) -> bool:
    return (
        value is None or (isinstance(value, float) and value != value) or type(value).__name__ in ("NAType", "NaTType")
    )
