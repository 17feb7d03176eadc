"""A standing query's parameters in a form that JSON holds, and that parses to the same pattern again."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from mnemonic_store._patterns import parse
from mnemonic_store._patterns.ast import Constants, Literal, Pattern, Seconds, Value
from mnemonic_store._storage.parameter_lists import LongList

_LONG = 100  # items


def parse_for_keeping(text: str, params: Mapping[str, object] | None) -> tuple[Pattern, dict[str, Any]]:
    pattern = parse(text, params)
    return pattern, {name: _saved(value) for name, value in sorted(pattern.params.items())}


def parse_kept(text: str, saved: Mapping[str, Any]) -> Pattern:
    """A long list is read from the store, whose graph must be loaded and in view."""
    return parse(text, {name: _restored(value) for name, value in saved.items()})


def _saved(constant: Literal | Seconds | Constants) -> Any:
    if not isinstance(constant, Constants):
        return _saved_item(constant.value if isinstance(constant, Literal) else constant)
    items = list(map(_saved_item, constant.items))
    return LongList(constant.digest, lambda: items) if len(items) > _LONG else items


def _saved_item(item: Value | Seconds) -> Any:
    return {"micros": item.micros} if isinstance(item, Seconds) else item


def _restored(value: Any) -> object:
    if isinstance(value, LongList):
        value = value.read()
    if isinstance(value, list):
        return [_restored(item) if isinstance(item, dict) else item for item in value]
    return timedelta(microseconds=value["micros"]) if isinstance(value, dict) else value
