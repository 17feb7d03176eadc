"""The vertex table: a number for each name, with its label and attributes. It is all in memory."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_engine.expressions import values
from mnemonic_engine.expressions.programs import BY_PRESENCE, Column
from mnemonic_engine.native.structs import Bytes, Longs
from mnemonic_engine.primitives.dictionary import NONE, Dictionary, grown
from mnemonic_store._base import arrays
from mnemonic_store._storage.blocks import ATTRIBUTE
from mnemonic_store._storage.kv.blobs import Blobs
from mnemonic_store._storage.manifest import Manifest
from mnemonic_store._storage.paged_table import PagedTable, name_column, names_from

_NAMED, _DECLARED, _HAD_EDGES = 1, 2, 4


@dataclass
class _Attribute:
    words: Longs  # for text, numbers in the table's own dictionary
    present: Bytes


class Vertices:
    def __init__(self, blobs: Blobs, manifest: Manifest) -> None:
        self.pages, self._manifest = PagedTable(blobs, manifest.parts.get("vertices", [])), manifest
        pages = self.pages.read()
        self.names, self._texts = names_from(pages), Dictionary()
        self.labels, self.integers, self._numbers = (np.zeros(0, np.int64) for _ in range(3))
        self._flags = np.zeros(0, np.uint8)
        self._attributes: dict[str, _Attribute] = {}
        self._make_room()
        if pages:
            count, named = self.names.count, np.flatnonzero(self.names.in_use())
            self.labels[:count] = np.concatenate([page["label"] for page in pages])
            self._flags[:count] = np.concatenate([page["declared"] for page in pages]) * _DECLARED
            self._note_named(named)
            self._flags[named] |= _HAD_EDGES
            for name, kind in manifest.vertex_types.items():
                pieces = [page.get(ATTRIBUTE + name, pa.nulls(len(page["label"]))) for page in pages]
                self._put(np.arange(count), name, pa.concat_arrays([arrays.as_type(piece, kind) for piece in pieces]))

    @property
    def count(self) -> int:
        """More than the highest number."""
        return self.names.count

    @property
    def nbytes(self) -> int:
        return self.names.nbytes + self._texts.nbytes + len(self.labels) * (25 + 9 * len(self._attributes))

    def save(self) -> list[Any]:
        def columns_of(numbers: Longs) -> dict[str, Any]:
            declared = (self._flags[numbers] & _DECLARED > 0).astype(np.int64)
            attributes = {ATTRIBUTE + name: self.attribute(numbers, name) for name in self._attributes}
            return name_column(self.names, numbers) | {"label": self.labels[numbers], "declared": declared} | attributes

        return self.pages.save(self.count, columns_of)

    def intern(self, names: pa.Array) -> Longs:
        known = len(self.names)
        numbers = arrays.intern(self.names, names)
        if len(self.names) > known:
            self._make_room()
            new = numbers[self._flags[numbers] == 0]
            self._note_named(new)
            self.pages.touch(new)
            self._manifest.count_vertices(len(self.names))
        return numbers

    def find(self, names: pa.Array) -> Longs:
        return self.names.find(arrays.to_texts(names))

    def note_edges(self, *ends: Longs) -> None:
        for numbers in ends:
            self._flags[numbers] |= _HAD_EDGES

    def may_have_edges(self, numbers: Longs) -> NDArray[np.bool_]:
        return self._flags[numbers] & _HAD_EDGES > 0

    def set_labels(self, numbers: Longs, labels: Longs) -> None:
        self.labels[numbers] = labels
        self.pages.touch(numbers)

    def declare(self, numbers: Longs, attributes: dict[str, pa.Array]) -> None:
        """Keeps the vertices for good, and sets those of their attributes that are not missing here."""
        self._flags[numbers] |= _DECLARED
        self.pages.touch(numbers)
        for name, array in attributes.items():
            self._put(numbers, name, arrays.as_type(array, self._manifest.vertex_types[name]))

    def widen(self, name: str) -> None:
        """Turns an attribute's integers into floats."""
        attribute = self._attributes[name]
        attribute.words = attribute.words.astype(np.float64).view(np.int64)

    def keep(self, is_needed: NDArray[np.bool_]) -> None:
        """Forgets the vertices that are neither needed nor declared. Their numbers are given out again."""
        kept = is_needed | (self._flags[: self.count] & _DECLARED > 0)
        forgotten = np.flatnonzero(~kept & self.names.in_use())
        self.names.keep(kept)
        self.labels[forgotten], self._flags[forgotten] = NONE, 0
        self.pages.touch(forgotten)
        self._manifest.count_vertices(len(self.names), are_all_needed=True)

    def attribute(self, numbers: Longs, name: str) -> pa.Array:
        if name not in self._attributes:
            return pa.nulls(len(numbers))
        attribute, kind = self._attributes[name], self._manifest.vertex_types[name]
        if kind == arrays.TEXT:
            return arrays.look_up(self._texts, attribute.words[numbers])
        return arrays.from_words(attribute.words[numbers], kind, attribute.present[numbers])

    def attribute_column(self, name: str) -> Column:
        if name not in self._attributes:
            return Column(tag=values.MISSING)
        attribute, kind = self._attributes[name], self._manifest.vertex_types[name]
        if kind == arrays.TEXT:
            return arrays.numbered_column(self._texts, attribute.words)
        return Column(tag=arrays.TAGS[kind], values=attribute.words, nulls=BY_PRESENCE, present=attribute.present)

    def name_text_column(self) -> Column:
        if len(self._numbers) < self.count:
            self._numbers = np.arange(len(self.labels))
        return arrays.numbered_column(self.names, self._numbers)

    def _put(self, numbers: Longs, name: str, array: pa.Array) -> None:
        size = len(self.labels)
        attribute = self._attributes.setdefault(name, _Attribute(np.zeros(size, np.int64), np.zeros(size, np.uint8)))
        given = arrays.presence(array) > 0
        is_text = arrays.type_name(array) == arrays.TEXT
        words = arrays.intern(self._texts, array) if is_text else arrays.to_words(array)
        attribute.words[numbers[given]], attribute.present[numbers[given]] = words[given], 1

    def _note_named(self, numbers: Longs) -> None:
        self._flags[numbers] |= _NAMED
        if self._manifest.names_are_integers:
            self.integers[numbers] = arrays.to_words(arrays.look_up(self.names, numbers).cast(pa.int64()))

    def infer_name_type(self, *, are_integers: bool) -> None:
        """The first edges decide how names are given back. Integers need all names so far to be integers."""
        numbers = np.flatnonzero(self.names.in_use())
        names = arrays.look_up(self.names, numbers)
        self._manifest.note_names(are_integers=are_integers and bool(are_integer_names(names).all()))
        self._note_named(numbers)

    def _make_room(self) -> None:
        count = self.count
        self.labels, self.integers, self._flags = (grown(a, count) for a in (self.labels, self.integers, self._flags))
        for attribute in self._attributes.values():
            attribute.words, attribute.present = grown(attribute.words, count), grown(attribute.present, count)


def are_integer_names(names: pa.Array) -> NDArray[np.bool_]:
    """Which texts are a 64-bit integer, written as Python writes it."""
    is_short = pc.match_substring_regex(names, r"^(0|-?[1-9][0-9]{0,18})$")
    numbers = pc.if_else(is_short, names, "0").cast(pa.decimal128(20, 0))
    fits = pc.and_(pc.greater_equal(numbers, Decimal(-(2**63))), pc.less(numbers, Decimal(2**63)))
    return np.asarray(pc.and_(is_short, fits), bool)
