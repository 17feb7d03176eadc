"""A column of values whose type may differ from row to row."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import arrays
from mnemonic_store._base.arrays import BOOLEAN, FLOAT, INTEGER, TEXT
from mnemonic_store._base.units import SECOND
from mnemonic_store._patterns.ast import Constants, Seconds, UntypedConstants, Value
from mnemonic_store._patterns.literals import once_per_list

Mask = NDArray[np.bool_]

# A TIME counts microseconds and stands for seconds. A DATE is one that an input gave as a timestamp. A LIST is the
# number of a row of `Values.lists`. An OBJECT is any value that no operator takes, as a text that none reads.
TIME, DATE, LIST, OBJECT = "time", "date", "list", "object"
NUMBERS = (INTEGER, FLOAT, TIME, DATE)
_KIND_OF_CONSTANT = {bool: BOOLEAN, int: INTEGER, float: FLOAT, str: TEXT, Seconds: TIME}
_TYPES = arrays.TYPES | {TIME: pa.int64()}


@dataclass(frozen=True)
class Lists:
    """List i is the `sizes[i]` items from `starts[i]` on."""

    starts: Longs
    sizes: Longs
    items: "Values"


@dataclass(frozen=True)
class Values:
    """For each type, an array with the rows that have it. A row that is in none is missing.

    A row that is text and also a number or a boolean is untyped, as a cell of a CSV file is: an operator takes the
    reading that it can use, and the text only if there is no other.
    """

    count: int
    parts: dict[str, pa.Array] = field(default_factory=dict)
    lists: Lists | None = None
    is_constant: bool = False

    @classmethod
    def of(cls, array: "pa.Array | pa.ChunkedArray | Values") -> "Values":
        if isinstance(array, Values):
            return array
        array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
        kind, types = array.type, pa.types
        if types.is_dictionary(kind):
            return cls.of(array.dictionary_decode())
        if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
            sizes = arrays.to_words(pc.list_value_length(array).cast(pa.int64()))
            return cls.of_lists(Lists(np.cumsum(sizes) - sizes, sizes, cls.of(array.flatten())), is_valid(array))
        return cls(len(array), {} if types.is_null(kind) else _parts_of(array))

    @classmethod
    def of_lists(cls, lists: Lists, present: Mask | None = None) -> "Values":
        count = len(lists.sizes)
        return cls(count, {LIST: only(np.arange(count), present)}, lists)

    @classmethod
    def of_constants(cls, items: Sequence[Value | Seconds]) -> "Values":
        parts = {}
        for python_type in dict.fromkeys(map(type, items)):
            if kind := _KIND_OF_CONSTANT.get(python_type):
                chosen = [getattr(item, "micros", item) if type(item) is python_type else None for item in items]
                parts[kind] = pa.array(chosen, _TYPES[kind])
        return cls(len(items), parts)

    def __len__(self) -> int:
        return self.count

    def part(self, kind: str) -> pa.Array:
        return self.parts[kind] if kind in self.parts else pa.nulls(self.count, _TYPES.get(kind, pa.int64()))

    def has(self, *kinds: str) -> Mask:
        """The rows that have one of these types; without any, those that are not missing."""
        masks = (is_valid(part) for kind, part in self.parts.items() if kind in kinds or not kinds)
        return reduce(np.logical_or, masks, np.zeros(self.count, bool))

    def is_all(self, kind: str) -> bool:
        """Whether each row that is not missing has this type."""
        return self.parts.keys() <= {kind} or bool((self.has(kind) == self.has()).all())

    def holds(self) -> Mask:
        return is_true(self.part(BOOLEAN))

    def take(self, rows: Longs | pa.Array) -> "Values":
        """A row that is missing from an Arrow array of them gives a missing value."""
        return Values(len(rows), {kind: part.take(rows) for kind, part in self.parts.items()}, self.lists)

    def filter(self, kept: Mask) -> "Values":
        """Quicker than `take`, which copies texts one by one."""
        parts = {kind: part.filter(kept) for kind, part in self.parts.items()}
        return Values(int(np.count_nonzero(kept)), parts, self.lists)

    def repeat(self, count: int) -> "Values":
        """Its first row, so many times."""
        parts = {kind: pa.repeat(part[0], count) for kind, part in self.parts.items()}
        return Values(count, parts, self.lists, is_constant=True)

    def where(self, kept: Mask) -> "Values":
        """The other rows become missing."""
        return Values(self.count, {kind: only(part, kept) for kind, part in self.parts.items()}, self.lists)

    def or_else(self, other: "Values") -> "Values":
        """With the other's values in the rows that are missing."""
        if not (self.parts and other.parts):
            either = self if self.parts else other
            return Values(self.count, either.parts, either.lists)
        is_one_type = len(self.parts | other.parts) == 1
        lists, other = _joined_lists(self, other if is_one_type else other.where(~self.has()))
        shared = {
            kind: pc.coalesce(part, other.parts[kind]) for kind, part in self.parts.items() if kind in other.parts
        }
        return Values(self.count, other.parts | self.parts | shared, lists)

    def sizes(self) -> Longs:
        """Of each row's list; 0 where it is none."""
        return self._of_each_list(self.lists.sizes) if self.lists else np.zeros(self.count, np.int64)

    def items_at(self, places: Longs) -> "Values":
        """An item of each row's list, or a missing value if it has none at that place."""
        if self.lists is None:
            return Values(self.count)
        is_inside = (places >= 0) & (places < self.sizes())
        return self.lists.items.take(only(self._of_each_list(self.lists.starts) + places, is_inside))

    def flattened(self) -> tuple[Longs, "Values"]:
        """For each item of each list: its row, and the item."""
        sizes = self.sizes()
        rows = np.repeat(np.arange(self.count), sizes)
        lists = Values(self.count, {LIST: self.part(LIST)}, self.lists)
        return rows, lists.take(rows).items_at(np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows])

    def floats(self) -> pa.Array:
        """Its numbers."""
        found = [self.parts[kind].cast(pa.float64(), safe=False) for kind in (INTEGER, FLOAT) if kind in self.parts]
        found += [_seconds(self.parts[kind]) for kind in (TIME, DATE) if kind in self.parts]
        return pc.coalesce(*found) if found else self.part(FLOAT)

    def texts(self) -> pa.Array:
        """What `toString` gives."""
        found = [_written(kind, part) for kind, part in self.parts.items() if kind in (BOOLEAN, *NUMBERS)]
        return pc.coalesce(self.part(TEXT), *found) if found else self.part(TEXT)

    def array(self, kind: str | None = None) -> pa.Array:
        """One type for all rows: a float if only that holds all its numbers, and text if it has unlike values.

        `kind` is the type that is expected, so that all parts of a result agree. Times come as seconds, unless it is
        TIME.
        """
        kinds = {name for name, part in self.parts.items() if part.null_count < self.count} or set(self.parts)
        if kinds == {LIST}:
            offsets = np.concatenate([[0], np.cumsum(self.sizes())]).astype(np.int32)
            items = self.flattened()[1].array(kind)
            return pa.ListArray.from_arrays(offsets, items, mask=self.parts[LIST].is_null())
        kinds -= {LIST, OBJECT}
        if not kinds or (kind and not self.has().any()):
            return pa.nulls(self.count, pa.duration("us") if kind == TIME else _TYPES.get(kind or "", pa.null()))
        if kinds == {BOOLEAN}:
            return self.parts[BOOLEAN]
        if not kinds <= set(NUMBERS):
            return self.texts()
        if kinds == {DATE} and kind is None:
            return self.parts[DATE].view(pa.timestamp("us", "UTC"))
        if kinds == {TIME} and kind == TIME:
            return self.parts[TIME].view(pa.duration("us"))
        times = [self.parts[name] for name in kinds & {TIME, DATE}]
        if kind == FLOAT or FLOAT in kinds or any((arrays.to_words(part) % SECOND).any() for part in times):
            return self.floats()
        return pc.coalesce(self.part(INTEGER), *(pc.divide(part, SECOND) for part in times))

    def _of_each_list(self, numbers: Longs) -> Longs:
        return arrays.to_words(pa.array(numbers).take(self.part(LIST)))


def concatenated(pieces: Sequence[Values]) -> Values:
    pieces, lists = list(pieces), None
    for number, piece in enumerate(pieces):
        lists, pieces[number] = _joined_lists(Values(0, lists=lists), piece)
    types = {kind: part.type for piece in pieces for kind, part in piece.parts.items()}
    parts = {
        kind: pa.concat_arrays([piece.parts.get(kind, pa.nulls(piece.count, arrow_type)) for piece in pieces])
        for kind, arrow_type in types.items()
    }
    return Values(sum(map(len, pieces)), parts, lists)


@once_per_list
def constant_list(constants: Constants) -> Values:
    """One row."""
    items = Values.of_constants(constants.items)
    if isinstance(constants, UntypedConstants):
        items = Values(items.count, Values.of_constants(constants.readings).parts | items.parts)
    return Values.of_lists(Lists(np.zeros(1, np.int64), np.array([items.count]), items))


def truths(holds: Mask, known: Mask | None = None) -> Values:
    return Values(len(holds), {BOOLEAN: only(holds, known)})


def is_valid(array: pa.Array) -> Mask:
    return arrays.presence(array).view(bool) if array.null_count else np.ones(len(array), bool)


def is_true(array: pa.Array) -> Mask:
    return np.asarray(pc.fill_null(array, False) if array.null_count else array, bool)


def only(array: pa.Array | NDArray[Any], kept: Mask | None) -> pa.Array:
    """Missing in the rows that are not kept."""
    if isinstance(array, np.ndarray):
        return pa.array(array, mask=None if kept is None else ~kept)
    return array if kept is None or kept.all() else pc.if_else(kept, array, pa.scalar(None, array.type))


def _joined_lists(first: Values, second: Values) -> tuple[Lists | None, Values]:
    """The lists of both, and the second with its lists numbered among those."""
    one, other = first.lists, second.lists
    if one is None or other is None or one is other:
        return one or other, second
    starts = np.concatenate([one.starts, other.starts + one.items.count])
    lists = Lists(starts, np.concatenate([one.sizes, other.sizes]), concatenated([one.items, other.items]))
    return lists, Values(second.count, second.parts | {LIST: pc.add(second.part(LIST), len(one.sizes))}, lists)


def _parts_of(array: pa.Array) -> dict[str, pa.Array]:
    kind, types = array.type, pa.types
    if types.is_boolean(kind):
        return {BOOLEAN: array}
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return {TEXT: array.cast(pa.string())}
    if types.is_uint64(kind) and not (fits := is_true(pc.less(array, pa.scalar(2**63, kind)))).all():
        return {INTEGER: only(array, fits).cast(pa.int64()), **_parts_of(only(array, ~fits).cast(pa.float64(), False))}
    if types.is_integer(kind):
        return {INTEGER: array.cast(pa.int64())}
    if types.is_floating(kind) or types.is_decimal(kind):
        numbers = array.cast(pa.float64())
        return {FLOAT: only(numbers, ~is_true(pc.is_nan(numbers)))}
    if types.is_duration(kind):
        return {TIME: array.cast(pa.duration("us"), safe=False).view(pa.int64())}
    if types.is_timestamp(kind) or types.is_date(kind):
        return {DATE: array.cast(pa.timestamp("us", getattr(kind, "tz", None)), safe=False).view(pa.int64())}
    return {OBJECT: only(pa.repeat("", len(array)), is_valid(array))}


def _seconds(micros: pa.Array) -> pa.Array:
    return pc.divide(micros.cast(pa.float64(), safe=False), float(SECOND))


def _written(kind: str, part: pa.Array) -> pa.Array:
    if kind == FLOAT:  # Arrow would write 1.0 as 1, and ten billion with an exponent
        return only(pa.array(arrays.to_words(part).view(np.float64).astype(str), pa.string()), is_valid(part))
    if kind == TIME:
        is_whole = arrays.to_words(part) % SECOND == 0
        whole = only(pc.divide(part, SECOND), is_whole).cast(pa.string())
        return whole if is_whole.all() else pc.coalesce(whole, _written(FLOAT, _seconds(part)))
    if kind == DATE:
        return pc.strftime(part.view(pa.timestamp("us")), "%Y-%m-%dT%H:%M:%SZ")
    return part.cast(pa.string())
