"""What a result row tells of the matches behind it, whichever format it was read from."""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from itertools import takewhile
from typing import Any

from mnemonic_store._patterns.ast import (
    Aggregate,
    EdgeField,
    Expression,
    GroupField,
    ListOf,
    Literal,
    Ordering,
    Pattern,
    Selection,
    Stage,
    Subquery,
    SubqueryField,
    VertexField,
    leaves_of,
)

Row = dict[str, Any]
Known = dict[Expression, Any]  # the values of a pattern's fields in one match

HIDDEN = "\0"  # begins the name of a column that no pattern can return


def row_expressions(pattern: Pattern) -> dict[str, Expression]:
    """The columns that each single match behind a row agrees on: all but those of aggregates and subqueries."""
    columns = (one for one in pattern.columns if not pattern.groupings or isinstance(one.value, GroupField))
    return {column.name: value for column in columns if (value := _of_match(pattern, column.value))}


def lasting_columns(pattern: Pattern) -> set[str]:
    """Those that are the same when a row is removed as when it was added."""
    if not pattern.groupings:
        return set(row_expressions(pattern))
    grouping = pattern.groupings[-1]
    keys = {GroupField(key, len(pattern.groupings) - 1) for key in set(range(len(grouping.keys))) - grouping.carried}
    return {column.name for column in pattern.columns if column.value in keys} or set(row_expressions(pattern))


def _of_match(pattern: Pattern, value: Expression | Aggregate) -> Expression | None:
    if isinstance(value, GroupField):
        return _of_match(pattern, pattern.meaning_of(value))
    if isinstance(value, Aggregate) or any(isinstance(leaf, GroupField | SubqueryField) for leaf in leaves_of(value)):
        return None
    return value


def unlisted(columns: Iterable[Expression]) -> list[Expression]:
    """With the items of a path's list in its place, and each only once."""
    return list(dict.fromkeys(part for one in columns for part in (one.items if isinstance(one, ListOf) else [one])))


def why_not_searchable(pattern: Pattern) -> str | None:
    """What keeps a row's columns from telling which matches are behind it."""
    if not (groupings := pattern.groupings):
        return None
    if groupings[1:] or any(
        isinstance(stage, Ordering) for stage in pattern.stages[: pattern.stages.index(groupings[0])]
    ):
        return "its groups are not made of all matches directly. Run it with --evidence, or show the store itself."
    returned = row_expressions(pattern).values()
    for number, key in enumerate(groupings[0].keys):
        is_implied = isinstance(key, VertexField) and VertexField(key.vertex, "name") in returned
        if not (key in returned or is_implied or number in groupings[0].carried):
            return "the query does not return all keys of its groups."
    return None


def is_ordered(pattern: Pattern) -> bool:
    """Whether it has ORDER BY, SKIP or LIMIT, and so can only be a one-off query."""
    return any(isinstance(stage, Ordering) for stage in pattern.stages)


def of_matches(pattern: Pattern) -> tuple[Stage, ...]:
    """The stages that decide whether a match counts."""
    return tuple(takewhile(lambda stage: isinstance(stage, Selection | Subquery), pattern.stages))


def match_fields(pattern: Pattern, *of_edges: str) -> list[Expression]:
    """The name of each vertex, and these fields of each edge."""
    names = [VertexField(number, "name") for number in range(len(pattern.vertices))]
    return [*names, *(EdgeField(number, name) for number in range(len(pattern.edges)) for name in of_edges)]


def expansions_fitting(pattern: Pattern, values: Row) -> list[tuple[Pattern, Known]]:
    return [(s, known) for s in pattern.expansions if (known := known_fields(s, values)) is not None]


def known_fields(expansion: Pattern, values: Row) -> Known | None:
    """None if the row's paths have other lengths than this expansion's."""
    known: Known = {}
    for number, edge in enumerate(expansion.edges if expansion.all_fields else ()):
        own = [name for name in values if name.startswith(f"{edge.name}.") and not isinstance(values[name], list)]
        known |= {EdgeField(number, name.partition(".")[2]): values[name] for name in own}
    for name, expression in row_expressions(expansion).items():
        value = values.get(name)
        if isinstance(expression, Literal) and expansion.paths and text_of(expression.value) != text_of(value):
            return None  # size(p)
        if not isinstance(expression, ListOf):
            known[expression] = value
        elif isinstance(value := _as_list(value), list) and len(value) == len(expression.items):
            known |= zip(expression.items, value, strict=True)
        else:
            return None
    return {field: value for field, value in known.items() if value is not None}


def text_of(value: Any, label: Callable[[str], str] = str) -> str:
    """One text for a value, whichever format it was read from. `label` gets each text, also those in a list."""
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case float() if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        case datetime():
            return (value.astimezone(UTC) if value.tzinfo else value).replace(tzinfo=None).isoformat() + "Z"
        case list():
            return f"[{', '.join('null' if item is None else text_of(item, label) for item in value)}]"
    return label(str(value))


def _as_list(value: Any) -> Any:
    """In CSV, a list is JSON text."""
    with suppress(ValueError, TypeError, RecursionError):
        return json.loads(value)
    return value
