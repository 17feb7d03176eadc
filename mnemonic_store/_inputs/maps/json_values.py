"""A column of JSON values. Each level is scanned when a field of it is first asked for."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_engine.native.structs import Bytes, Ints, Longs
from mnemonic_engine.primitives.dictionary import NONE, Dictionary, Texts
from mnemonic_store._base import arrays
from mnemonic_store._base.arrays import BOOLEAN, FLOAT, INTEGER, TEXT
from mnemonic_store._expressions.numbers import to_integer
from mnemonic_store._expressions.values import LIST, OBJECT, Lists, Values, is_valid, only

from ..model.arrays import try_cast
from ..model.rows import Mask
from . import json_scanner as json
from .json_scanner import END, KEY, PARENT, START, Decoded, Scan, decode, find_members

_USUAL_MEMBER_BYTES = 12  # or more
_ESCAPED_BYTES = len(r"\u0041")
_DEEPEST_LIST = 8
_WRAPPER = "value"


class Keys:
    """Those that are wanted, at any level."""

    def __init__(self, wanted: Iterable[str]) -> None:
        names = list(dict.fromkeys([_WRAPPER, *wanted]))
        self.dictionary = Dictionary()
        self.numbers = dict(zip(names, self.dictionary.add(Texts.of(names)).tolist(), strict=True))
        self.outlines = np.zeros(json.OUTLINES, np.uint8)
        self.outlines[[json.outline(key[0], key[-1], len(key)) for key in map(str.encode, filter(None, names))]] = 1
        self.room = _ESCAPED_BYTES * max((len(name.encode()) for name in names), default=0)


@dataclass(frozen=True)
class JsonValues:
    data: Bytes
    starts: Ints
    ends: Ints  # as the start, where there is no value
    keys: Keys
    members: Ints | None = None  # where these are not the ones that a scan finds

    @classmethod
    def of(cls, texts: pa.Array, keys: Keys) -> "JsonValues":
        """Whole texts, which are yet to be checked. Only their fields and items can be asked for."""
        offsets, data = arrays.to_texts(texts)
        starts = offsets[:-1].astype(np.int32)
        return cls(data, starts, np.where(is_valid(texts), offsets[1:], starts).astype(np.int32), keys)

    @classmethod
    def inside(cls, texts: pa.Array, keys: Keys) -> "JsonValues | None":
        """Of any kind, and missing where a text is not JSON."""
        return cls.of(pc.binary_join_element_wise(f'{{"{_WRAPPER}":', texts, "}", ""), keys).field(_WRAPPER)

    @property
    def are_objects(self) -> Mask:
        return self._scanned[1]

    def has(self, key: str) -> bool:
        """In any row."""
        return bool(len(self._with_key(self.keys.numbers[key])))

    def field(self, key: str) -> "JsonValues | None":
        """None if no row has it. A step like `[0]` takes an item."""
        members = self._with_key(self.keys.numbers[key])
        if (place := place_in_list(key)) is not None:
            items = self._with_key(NONE)
            sizes = np.bincount(items[:, PARENT], minlength=len(self.starts))
            members = np.concatenate([members, items[places_of_item(sizes, place)[1]]])
        if not len(members):
            return None
        starts, ends = np.zeros((2, len(self.starts)), np.int32)
        starts[members[:, PARENT]], ends[members[:, PARENT]] = members[:, START], members[:, END]
        return JsonValues(self.data, starts, ends, self.keys)

    def by_name(self, name_key: str, value_key: str) -> "JsonValues | None":
        """Each list of objects that hold a name and a value, as an object with those fields."""
        places, items = self._items()
        if (names := items.field(name_key)) is None or (values := items.field(value_key)) is None:
            return None
        numbers = self.keys.dictionary.find(arrays.to_texts(names.values().part(TEXT)))
        members = np.column_stack([places, numbers, values.starts, values.ends]).astype(np.int32)
        return replace(self, members=members[numbers != NONE])

    def filter(self, kept: Mask) -> "JsonValues":
        return JsonValues(self.data, self.starts[kept], self.ends[kept], self.keys)

    def values(self, depth: int = 0) -> Values:
        count = len(self.starts)
        decoded = Decoded(
            kinds=np.empty(count, np.uint8),
            words=np.empty(count, np.int64),
            offsets=np.zeros(count + 1, np.int32),
            text=np.empty(int((self.ends - self.starts).sum()), np.uint8),
        )
        bits = decode(self.data, self.starts, self.ends, count, decoded)
        found = {kind for kind in range(bits.bit_length()) if bits >> kind & 1}

        def part(*kinds: int) -> pa.Array:
            present = None if found <= set(kinds) else np.isin(decoded.kinds, kinds, kind="sort").view(np.uint8)
            if kinds[0] in (json.INTEGER, json.BOOLEAN):
                return arrays.from_words(decoded.words, INTEGER if kinds[0] == json.INTEGER else BOOLEAN, present)
            validity = None if present is None else pa.py_buffer(np.packbits(present, bitorder="little"))
            return pa.Array.from_buffers(
                pa.string(), count, [validity, *map(pa.py_buffer, (decoded.offsets, decoded.text))]
            )

        plain = {json.TEXT: TEXT, json.INTEGER: INTEGER, json.BOOLEAN: BOOLEAN}
        parts, lists = {name: part(kind) for kind, name in plain.items() if kind in found}, None
        if json.FLOAT in found:
            parts[FLOAT] = part(json.FLOAT).cast(pa.float64())
        if found & {json.OBJECT, json.ARRAY}:
            parts[OBJECT] = part(json.OBJECT, json.ARRAY)
        if json.ARRAY in found and depth < _DEEPEST_LIST:
            parts[LIST], lists = only(np.arange(count), decoded.kinds == json.ARRAY), self._lists(depth)
        values = Values(count, parts, lists)
        return values.or_else(long_integers(part(json.LONG))) if json.LONG in found else values

    def _lists(self, depth: int) -> Lists:
        places, items = self._items()
        sizes = np.bincount(places, minlength=len(self.starts))
        return Lists(np.cumsum(sizes) - sizes, sizes, items.values(depth + 1))

    def _items(self) -> "tuple[Ints, JsonValues]":
        """Those of all lists, and the row of each."""
        items = self._with_key(NONE)
        return items[:, PARENT], JsonValues(self.data, items[:, START].copy(), items[:, END].copy(), self.keys)

    def _with_key(self, number: int) -> Ints:
        members, bounds = self._by_key
        return members[bounds[number] : bounds[number + 1]]

    @cached_property
    def _by_key(self) -> tuple[Ints, list[int]]:
        """The members in the order of their keys, and where each key's start."""
        members, count = self._scanned[0] if self.members is None else self.members, self.keys.dictionary.count
        numbers = members[:, KEY].astype(np.min_scalar_type(count))
        bounds = np.cumsum(np.bincount(numbers, minlength=count))
        return members.take(np.argsort(numbers, kind="stable"), 0), [0, *bounds.tolist()]

    @cached_property
    def _scanned(self) -> tuple[Ints, Mask]:
        """The members, and the rows that are objects."""
        keys, count = self.keys, len(self.starts)
        scan = Scan(data=self.data, keys=keys.dictionary, outlines=keys.outlines, key_room=keys.room, room=-1)
        scan.spelled_key, scan.closers = np.empty(keys.room + 1, np.uint8), np.empty(json.DEEPEST + 1, np.uint8)
        scan.count, is_object = int((self.ends - self.starts).sum()) // _USUAL_MEMBER_BYTES, np.zeros(count, np.uint8)
        while scan.count > scan.room:
            scan.members, scan.room, scan.count = np.empty((scan.count, json.MEMBER_WORDS), np.int32), scan.count, 0
            find_members(scan, self.starts, self.ends, count, is_object)
        return scan.members[: scan.count], is_object.view(bool)


def place_in_list(step: str) -> int | None:
    return int(step[1:-1]) if re.fullmatch(r"\[-?\d{1,18}\]", step) else None


def places_of_item(sizes: Longs, place: int) -> tuple[Mask, Longs]:
    """Which lists have such an item, and where those are among the items of all."""
    has_item = sizes > (place if place >= 0 else -1 - place)
    return has_item, (np.cumsum(sizes) + (place - sizes if place >= 0 else place))[has_item]


def long_integers(digits: pa.Array) -> Values:
    """One that 64 bits cannot hold may be an amount or an account, so it is both a float and its digits."""
    integers = try_cast(digits, pa.int64())
    integers = to_integer(Values.of(digits)).part(INTEGER) if integers is None else integers
    others = only(digits, ~is_valid(integers))
    floats = pc.cast(others, pa.float64())
    return Values(len(digits), {INTEGER: integers} | ({TEXT: others, FLOAT: floats} if is_valid(others).any() else {}))
