"""Spares an edge the many conditions that each want some other value of one field.

A *guard* is one lookup among all the values that several such conditions want. Above them in the filters' trie, it
turns most edges away at once, and further guards below it divide the rest.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from mnemonic_store._patterns.ast import (
    Constants,
    EdgeField,
    Expression,
    InRanges,
    Literal,
    OneOf,
    Operation,
    VertexField,
)

LOOKUP_COST = 16  # of a condition that is interpreted, in those that are quick
_FAN_OUT = 4
_LONGEST_LIST = 1000  # a longer one is not worth copying
Branches = list[tuple[Expression, "Node"]]


class Node(NamedTuple):
    """Of the trie."""

    bits: list[int]  # of the filters that end here
    branches: Branches


class Lookup(NamedTuple):
    kind: type[OneOf] | type[InRanges]
    field: Expression


def wanted_by(condition: Expression) -> tuple[Lookup, tuple[Any, ...]] | None:
    """If it holds only where a lookup finds one of some values."""
    match condition:
        case Operation("=", (field, Literal() as one) | (Literal() as one, field)) if type(one) is Literal:
            kind, values = OneOf, Constants((one.value,))
        case OneOf(field, values) | InRanges(field, values):
            kind = type(condition)  # type: ignore[assignment]
        case _:
            return None
    is_short = type(values) is Constants and len(values.items) <= _LONGEST_LIST and values.types <= {int, str}
    is_field = isinstance(field, EdgeField | VertexField) and field.name != "time"
    return (Lookup(kind, field), values.items) if is_short and is_field else None


def worth_guarding(conditions: Iterable[Expression], is_quick: Callable[[Expression], bool]) -> list[list[Expression]]:
    """Those that can share a guard, where they cost several times as much as it does."""
    alike = defaultdict(list)
    for condition in conditions:
        if wanted := wanted_by(condition):
            alike[wanted[0]].append(condition)
    return [some for some in alike.values() if _lookups_in(some, is_quick) > _FAN_OUT]


def with_guards(branches: Branches, is_quick: Callable[[Expression], bool]) -> Branches:
    """Of one node."""

    def guarded(conditions: list[Expression]) -> tuple[Expression, Node]:
        lookups, values = zip(*filter(None, map(wanted_by, conditions)), strict=True)
        guard = lookups[0].kind(lookups[0].field, Constants(tuple(item for some in values for item in some)))
        if len(conditions) < 2 * _FAN_OUT or _lookups_in(conditions, is_quick) <= 2 * _FAN_OUT:
            return guard, Node([], [(condition, below.pop(condition)) for condition in conditions])
        return guard, Node([], [guarded(conditions[start::_FAN_OUT]) for start in range(_FAN_OUT)])

    below = dict(branches)
    guards = [guarded(some) for some in worth_guarding(list(below), is_quick)]
    return [*guards, *below.items()]


def _lookups_in(conditions: list[Expression], is_quick: Callable[[Expression], bool]) -> float:
    return sum(1 / LOOKUP_COST if is_quick(condition) else 1 for condition in conditions)
