"""With a map, only the columns that it reads are parsed. Its parser is imported only when there is one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pyarrow as pa

from ..model.rows import Rows
from ..text.csv import split
from ..text.dialect import Dialect
from ..text.line_blocks import Text

Only = frozenset[str] | None  # the columns of a typed table that a map reads, and gets as they are; None without a map


def columns_of(mapping: str | None) -> Only:
    if mapping is None:
        return None
    from ..maps.definition import definition_of

    return definition_of(mapping).columns


def fields_among(names: Sequence[str], mapping: str | None) -> list[str]:
    """Of a text table's columns, in whose names case does not count."""
    wanted = {name.casefold() for name in columns_of(mapping) or ()}
    return [name for name in names if name.casefold() in wanted]


def split_fields(text: Text, dialect: Dialect, types: Mapping[str, pa.DataType], mapping: str | None) -> Rows:
    if kept := fields_among(dialect.names, mapping):
        rows = split(text, replace(dialect, names=tuple(name * (name in kept) for name in dialect.names)), types)
        # Else a row may have been taken for an empty one, or a message may lack a column's name.
        if len(rows) == text.count:
            return rows
    return split(text, dialect, types)
