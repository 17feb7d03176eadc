"""A standing query's parameters in a form that JSON holds, and that parses to the same pattern again."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any, cast

from mnemonic_store._base.errors import UsageError
from mnemonic_store._patterns import parse
from mnemonic_store._patterns.ast import (
    ConstantRows,
    Constants,
    Literal,
    Pattern,
    Seconds,
    Untyped,
    UntypedConstants,
    Value,
)
from mnemonic_store._patterns.literals import UntypedText, as_untyped, as_written, listed
from mnemonic_store._storage.parameter_lists import LongList

_LONG = 100  # items
_UNTYPED = "untyped"


def parse_for_keeping(text: str, params: Mapping[str, object] | None) -> tuple[Pattern, dict[str, Any]]:
    pattern = parse(text, params)
    return pattern, {name: _saved(value) for name, value in sorted(pattern.params.items())}


def with_other_values(
    text: str, saved: Mapping[str, Any], params: Mapping[str, object]
) -> tuple[Pattern, dict[str, Any]]:
    """Like `parse_for_keeping`, for a stored query of which only some parameters are given anew."""
    if not isinstance(params, Mapping):
        raise UsageError(f"params is a {type(params).__name__}: give a dict from each parameter's name to its value")
    for name in params.keys() - saved.keys():
        raise UsageError(f"the query has no parameter {name!r}; it has: {', '.join(map(repr, saved)) or 'none'}")
    kept = {name: _restored(value) for name, value in saved.items() if name not in params}
    return parse_for_keeping(text, {**kept, **params})


def parse_kept(text: str, saved: Mapping[str, Any]) -> Pattern:
    """A long list is read from the store, whose graph must be loaded and in view."""
    return parse(text, {name: _restored(value) for name, value in saved.items()})


def typed_as_written(pattern: Pattern) -> dict[str, Any]:
    """Its parameters as format 1 kept them, which gave each untyped one the type that it has in JSON."""
    return {name: _saved(_typed(value)) for name, value in sorted(pattern.params.items())}


def _typed(constant: Literal | Seconds | Constants) -> Literal | Seconds | Constants:
    if isinstance(constant, UntypedConstants):
        items = listed(as_written(cast(Untyped, as_untyped(str(text)))) for text in constant.items)
        return items if items.types <= {int, float} else Constants(constant.items)
    return as_written(constant) if isinstance(constant, Untyped) else constant


def _saved(constant: Literal | Seconds | Constants) -> Any:
    if isinstance(constant, Untyped):
        return {_UNTYPED: constant.text}
    if not isinstance(constant, Constants):
        return _saved_item(constant.value if isinstance(constant, Literal) else constant)
    items, digest = _saved_items(constant), constant.digest + f" {_UNTYPED}" * isinstance(constant, UntypedConstants)
    is_plain = type(constant) is not ConstantRows and constant.types <= {str, int}
    return LongList(digest, lambda: items, is_plain=is_plain) if len(items) > _LONG else list(items)


def _saved_items(constants: Constants) -> tuple[Any, ...]:
    if isinstance(constants, ConstantRows):
        return tuple(map(list, zip(*map(_saved_items, constants.columns), strict=True)))
    items = tuple(map(_saved_item, constants.items)) if Seconds in constants.types else constants.items
    if isinstance(constants, UntypedConstants):  # one such item makes the whole list untyped
        return {_UNTYPED: items[0]}, *items[1:]
    return items


def _saved_item(item: Value | Seconds) -> Any:
    return {"micros": item.micros} if isinstance(item, Seconds) else item


def _restored(value: Any) -> object:
    if isinstance(value, LongList):
        value = value.read()
    if isinstance(value, list | tuple):
        return value if {dict, list}.isdisjoint(map(type, value)) else [_restored(item) for item in value]
    if not isinstance(value, dict):
        return value
    return UntypedText(value[_UNTYPED]) if _UNTYPED in value else timedelta(microseconds=value["micros"])
