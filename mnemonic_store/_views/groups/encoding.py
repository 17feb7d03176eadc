"""Between the values of expressions and the words that groups hold. Equal values have equal words.

A value is a word and a tag. A vertex among the keys needs no tag. A text's word is its number in a dictionary, and a
list is a text; see `sortable`.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa

from mnemonic_engine.aggregates.functions import FUNCTIONS, NO_VALUE, Request, gives_an_item
from mnemonic_engine.aggregates.groups import KEY
from mnemonic_engine.expressions import values as tags_of
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import Dictionary
from mnemonic_store._base import arrays
from mnemonic_store._base.units import SECOND
from mnemonic_store._execution.rows import Rows, is_time, is_vertex
from mnemonic_store._expressions.values import DATE, LIST, TIME, Values
from mnemonic_store._patterns.ast import Aggregate, Expression, Literal, Operation, Pattern, operands_of

from . import sortable

Numbering = Callable[[pa.Array], Longs]  # of texts
# Aggregates that no pattern can name. MEMBERS takes a list of a constant and integers, and gives a list too: the number
# of different integers, and then that constant's many of the greatest. NUMBER is the group's own number. TUPLES
# collects its operands in raw form, as one text.
MEMBERS, NUMBER, TUPLES = "\0members", "\0number", "\0tuples"
_TAGS = arrays.TAGS | {TIME: tags_of.FLOAT, DATE: tags_of.FLOAT}
_KEPT_AS = {MEMBERS: "collect", NUMBER: "count", TUPLES: "collect"}


class Place(NamedTuple):
    """Of a value among some words."""

    word: int
    has_tag: bool
    is_raw: bool  # it is a vertex's number or a time's microseconds

    @property
    def end(self) -> int:
        return self.word + 1 + self.has_tag


class Layout:
    """Where a grouping's values are in a delta, counted from its key."""

    def __init__(self, pattern: Pattern, number: int) -> None:
        self.number, self.grouping = number, pattern.groupings[number]
        keys, carried, end = self.grouping.keys, self.grouping.carried, 0
        self.keys: dict[int, Place] = {}
        for key in sorted(range(len(keys)), key=carried.__contains__):
            is_named = is_vertex(pattern, keys[key])
            self.keys[key] = Place(end, not is_named, is_named or is_time(pattern, keys[key]))
            end = self.keys[key].end
        self.key_width = max((place.end for key, place in self.keys.items() if key not in carried), default=0)
        self.carried_width = end - self.key_width

        self._values: dict[object, tuple[int, Place]] = {}  # the first aggregate that reads it, and its place
        self.requests = []
        for index, aggregate in enumerate(self.grouping.aggregates):
            function, word = _KEPT_AS.get(aggregate.function, aggregate.function), NO_VALUE
            if values := _values_of(aggregate):
                is_only_counted = not FUNCTIONS[function].needs
                keeps_times = is_only_counted or gives_an_item(function) or function == "collect"
                is_raw = is_only_counted and is_vertex(pattern, values[0])
                is_raw |= keeps_times and is_time(pattern, values[0])
                lengths = tuple(_values_of(one.groupings[number].aggregates[index]) for one in pattern.expansions)
                _, place = self._values.setdefault((lengths, is_raw), (index, Place(end, True, is_raw)))
                word, end = KEY + place.word, max(end, place.word + 2 * len(values))
            self.requests.append(Request(function, word, aggregate.is_distinct, aggregate.fraction, len(values) or 1))
        self.width = end

    def tag_words(self) -> list[int]:
        """Those of the key and of the carried words."""
        return [place.word + 1 for place in self.keys.values() if place.has_tag]

    def encode(self, rows: Rows, numbering: Numbering, words: Longs) -> None:
        """Fills a row of `words`, which are zero, for each word of a delta."""
        for value, place in self._sources(rows.pattern):
            if isinstance(value, Operation) and value.operator == TUPLES:
                found = Values.of(sortable.pack([rows.raw(operand) for operand in value.operands]))
            else:
                found = Values.of(rows.raw(value)) if place.is_raw else rows.values(value)
            if LIST in found.parts:
                found = Values.of(sortable.as_binary(rows.array(value)).view(pa.string()))
            _put(found, place, numbering, words)

    def encode_keys(self, keys: Sequence[pa.Array], numbering: Numbering, words: Longs) -> None:
        for key, place in zip(keys, self.keys.values(), strict=False):
            _put(Values.of(key), place, numbering, words)

    def _sources(self, expansion: Pattern) -> Iterator[tuple[Expression, Place]]:
        grouping = expansion.groupings[self.number]
        yield from ((grouping.keys[key], place) for key, place in self.keys.items())
        for index, place in self._values.values():
            for number, value in enumerate(_values_of(grouping.aggregates[index])):
                yield value, place._replace(word=place.word + 2 * number)


def most_listed(members: Aggregate) -> int:
    return cast(int, cast(Literal, cast(Operation, members.value).operands[0]).value)


def _values_of(aggregate: Aggregate) -> tuple[Expression, ...]:
    if aggregate.value is None:
        return ()
    return operands_of(aggregate.value)[1:] if aggregate.function == MEMBERS else (aggregate.value,)


def _put(values: Values, place: Place, numbering: Numbering, words: Longs) -> None:
    """Whole numbers become integers, whatever their type: an attribute's may turn into floats."""
    for kind, part in values.parts.items():
        if part.null_count == len(part):
            continue
        own, tags = numbering(part) if kind == arrays.TEXT else arrays.to_words(part), np.array(_TAGS[kind])
        if kind in (arrays.FLOAT, TIME, DATE):
            numbers = own.view(np.float64) if kind == arrays.FLOAT else own / SECOND
            is_whole = (np.abs(numbers) < 2.0**63) & (numbers == np.floor(numbers))
            own = np.where(is_whole, np.where(is_whole, numbers, 0).astype(np.int64), numbers.view(np.int64))
            tags = np.where(is_whole, tags_of.INTEGER, tags_of.FLOAT)
        is_there = arrays.presence(part).view(bool) if part.null_count else True
        for word, column in zip(range(place.word, place.end), (own, tags), strict=False):
            np.copyto(words[word], column, where=is_there)


def decode(words: Longs, tags: Longs, kind: pa.DataType, texts: Dictionary) -> pa.Array:
    """Integers come as floats if one of them has overflowed."""
    if pa.types.is_list(kind):
        is_there = tags != tags_of.MISSING
        return sortable.without(sortable.from_bytes(texts.texts(np.ascontiguousarray(words)), kind), ~is_there)
    if kind == pa.int64() and (tags == tags_of.INTEGER).all():
        return arrays.from_words(words, arrays.INTEGER)
    parts = {}
    for name in (arrays.INTEGER, arrays.FLOAT, arrays.BOOLEAN, arrays.TEXT):
        if (has := tags == arrays.TAGS[name]).any():
            is_text, present = name == arrays.TEXT, None if has.all() else has.view(np.uint8)
            parts[name] = arrays.look_up(texts, words * has) if is_text else arrays.from_words(words, name, present)
    if not parts:
        return pa.nulls(len(words), kind)
    found = Values(len(words), parts)
    return found.texts() if kind == pa.string() else found.array(arrays.FLOAT if kind == pa.float64() else None)
