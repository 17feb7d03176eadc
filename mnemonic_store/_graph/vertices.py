"""The vertex table: a number for each name, with its label and attributes."""

import threading
from collections.abc import Callable, Hashable, Iterator
from decimal import Decimal
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_engine.native.structs import Bytes, Longs
from mnemonic_engine.primitives.dictionary import NONE
from mnemonic_engine.primitives.growing import grown, numbers_below
from mnemonic_store._base import arrays
from mnemonic_store._storage.blocks import ATTRIBUTE
from mnemonic_store._storage.kv.blobs import Blobs
from mnemonic_store._storage.manifest import Manifest
from mnemonic_store._storage.overflow import Overflow
from mnemonic_store._storage.paged.columns import Numbers, Values, Words, values_of_kind
from mnemonic_store._storage.paged.dictionary import StoredDictionary
from mnemonic_store._storage.paged.table import Page

Compute = Callable[[Longs], pa.Array]  # gives a value for each of these vertices
_DECLARED, _HAS_FIXED_LABEL = 1, 2
_MOST_DERIVED = 1024
_MOST_STALE = 1 << 10  # lists of vertices; a derived column that nobody has read for so long is dropped


class Vertices:
    """Each column is made when it is first needed, since it claims room for all vertices."""

    def __init__(self, blobs: Blobs, overflow: Overflow, manifest: Manifest) -> None:
        self._blobs, self._overflow, self._manifest = blobs, overflow, manifest
        self._saved = manifest.parts.get("vertices", {})
        self._attributes: dict[str, Values] = {}
        self._derived: dict[Hashable, tuple[Values, list[Longs]]] = {}  # each with the vertices that changed since
        self._is_fresh: Bytes = np.zeros(1, np.uint8)  # it was named since the store was loaded, and has had no edge
        self._making = threading.RLock()

    def close(self) -> None:
        self._derived = {}  # they refer back to it

    @cached_property
    def names(self) -> StoredDictionary:
        return StoredDictionary(self._blobs, self._overflow, self._saved)

    @cached_property
    def labels(self) -> Words:
        return self._words("label", np.int64)

    @cached_property
    def _flags(self) -> Words:
        return self._words("declared", np.uint8)

    @property
    def count(self) -> int:
        """More than the highest number."""
        return self.names.count if "names" in vars(self) else max(self._saved.get("rows", 0), 1)

    def numbers(self) -> Iterator[Longs]:
        """Those in use, some at a time."""
        return (numbers[self.names.has(numbers)] for numbers in numbers_below(self.count))

    def save(self) -> dict[str, Any]:
        def other_columns(numbers: Longs) -> Page:
            attributes = {ATTRIBUTE + name: self.attribute(numbers, name) for name in self._manifest.vertex_types}
            given = {name: array for name, array in attributes.items() if array.null_count < len(array)}
            return {"label": self.labels[numbers], "declared": self._flags[numbers].astype(np.int64), **given}

        return self.names.save(other_columns)

    def intern(self, names: pa.Array) -> Longs:
        known = len(self.names)
        numbers = arrays.intern(self.names, names)
        if len(self.names) > known:
            new = self.names.last_added
            self._make_room()
            self._is_fresh[new] = True
            self._note_changed(new)
        return numbers

    def find(self, names: pa.Array) -> Longs:
        return self.names.find(arrays.to_texts(names))

    def note_edges(self, *ends: Longs) -> None:
        for numbers in ends:
            self._is_fresh[numbers[self._are_fresh(numbers)]] = False

    def may_have_edges(self, numbers: Longs) -> NDArray[np.bool_]:
        return (numbers != NONE) & ~self._are_fresh(numbers)

    def set_labels(self, numbers: Longs, labels: Longs) -> None:
        self.labels[numbers] = labels
        self._touch(numbers)

    def set_attribute(self, numbers: Longs, name: str, array: pa.Array) -> None:
        """Of declared vertices, each of which comes once."""
        if column := self.attribute_values(name):
            column.put(numbers, array)
            self._touch(numbers)

    def declare(self, numbers: Longs) -> None:
        """Keeps them for good."""
        self._raise_flag(numbers, _DECLARED)

    def fix_labels(self, numbers: Longs) -> None:
        """The labels that edges bring for them are ignored."""
        self._raise_flag(numbers, _HAS_FIXED_LABEL)

    def undeclare(self, numbers: Longs) -> None:
        """They keep only what edges can bring, and so go with the next collection after their last edge."""
        for name in self._manifest.vertex_types:
            self.set_attribute(numbers, name, pa.nulls(len(numbers)))
        self._flags[numbers] = 0
        self._touch(numbers)

    def are_declared(self, numbers: Longs) -> NDArray[np.bool_]:
        return self._flags[numbers] & _DECLARED > 0

    def have_fixed_labels(self, numbers: Longs) -> NDArray[np.bool_]:
        return self._flags[numbers] & _HAS_FIXED_LABEL > 0

    def widen(self, name: str) -> None:
        """Turns an attribute's integers into floats."""
        if isinstance(column := self._attributes.get(name), Numbers):
            column.widen()
        self._derived = {}

    def keep(self, is_needed: NDArray[np.bool_]) -> None:
        """Forgets the vertices that are neither needed nor declared. Their numbers are given out again."""
        for numbers in self.numbers():
            is_needed[numbers] |= self.are_declared(numbers)
            forgotten = numbers[~is_needed[numbers]]
            self.labels[forgotten[self.labels[forgotten] != NONE]] = NONE
        self.names.keep(is_needed)
        self._manifest.count_vertices(len(self.names))

    def attribute(self, numbers: Longs, name: str) -> pa.Array:
        return column.get(numbers) if (column := self.attribute_values(name)) else pa.nulls(len(numbers))

    def attribute_values(self, name: str) -> Values | None:
        """None if no vertex has had it."""
        with self._making:
            kind, pages = self._manifest.vertex_types.get(name, arrays.UNKNOWN), self.names.pages
            if name not in self._attributes and kind != arrays.UNKNOWN:
                read = partial(pages.read, ATTRIBUTE + name)
                self._attributes[name] = values_of_kind(pages, read, self._overflow.zeros, kind)
            return self._attributes.get(name)

    def derived(self, key: Hashable, kind: str, compute: Compute) -> Values:
        """A column that is not stored. A page of it is computed when it is first read, and kept under `key`."""
        with self._making:
            pages, allocate = self.names.pages, self._overflow.zeros
            if (key, kind) in self._derived:
                column, stale = self._derived.pop((key, kind))
            else:
                column, stale = values_of_kind(pages, lambda page: compute(pages.numbers_in(page)), allocate, kind), []
            column.pager.extend(pages.pages)
            for numbers in stale:
                column.put(numbers, compute(numbers))
            self._derived[key, kind] = column, []
            if len(self._derived) > _MOST_DERIVED:
                del self._derived[next(iter(self._derived))]
            return column

    def integer_names(self) -> Values:
        names = self.names
        return self.derived("name", arrays.INTEGER, lambda numbers: names.column.get(numbers).cast(pa.int64()))

    def infer_name_type(self, *, are_integers: bool) -> None:
        """The first edges decide how names are given back. Integers need all names so far to be integers."""
        names = (arrays.look_up(self.names, numbers) for numbers in self.numbers())
        self._manifest.note_names(are_integers=are_integers and all(are_integer_names(some).all() for some in names))
        self._derived = {}

    def _words(self, name: str, kind: type) -> Words:
        return Words(self.names.pages, partial(self.names.pages.read, name), self._overflow.zeros, kind)

    def _make_room(self) -> None:
        """Now, and not when several threads may be reading."""
        self._is_fresh = grown(self._is_fresh, self.count, self._overflow.zeros)
        for column in (self.labels, *self._attributes.values()):
            column.make_room()

    def _are_fresh(self, numbers: Longs) -> NDArray[np.bool_]:
        if len(self._is_fresh) == 1:
            return np.zeros(len(numbers), bool)
        return self._is_fresh[numbers].view(bool)

    def _raise_flag(self, numbers: Longs, flag: int) -> None:
        lacking = numbers[self._flags[numbers] & flag == 0]
        self._flags[lacking] |= flag
        self._touch(lacking)

    def _touch(self, numbers: Longs) -> None:
        if len(numbers):
            self.names.pages.touch(numbers)
            self._note_changed(numbers)

    def _note_changed(self, numbers: Longs) -> None:
        self._manifest.count_vertices(len(self.names))  # which also makes a commit due
        for key, (_, stale) in list(self._derived.items()):
            stale.append(numbers)
            if len(stale) > _MOST_STALE or sum(map(len, stale)) > _MOST_STALE**2:
                del self._derived[key]


def are_integer_names(names: pa.Array) -> NDArray[np.bool_]:
    """Which texts are a 64-bit integer, written as Python writes it."""
    is_short = pc.match_substring_regex(names, r"^(0|-?[1-9][0-9]{0,18})$")
    numbers = pc.if_else(is_short, names, "0").cast(pa.decimal128(20, 0))
    fits = pc.and_(pc.greater_equal(numbers, Decimal(-(2**63))), pc.less(numbers, Decimal(2**63)))
    return np.asarray(pc.and_(is_short, fits), bool)
