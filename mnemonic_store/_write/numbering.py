"""Numbers a chunk's names and labels. The reader's thread looks them up while the batch before is searched.

That thread adds no text, so nothing of a row that is never taken gets into the store.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import NONE
from mnemonic_store._base import arrays
from mnemonic_store._base.arrays import Rows, take
from mnemonic_store._graph.catalog import Catalog
from mnemonic_store._inputs.model.chunk import Chunk
from mnemonic_store._storage.paged.dictionary import StoredDictionary

_ENDS, _LABELS = ("src", "dst"), ("label", "src_label", "dst_label")


def looking_up(catalog: Catalog) -> Callable[[Chunk], Chunk]:
    """For the reader's thread."""
    dictionaries = {column: _dictionary(catalog, column) for column in (*_ENDS, *_LABELS)}

    def look_up(chunk: Chunk) -> Chunk:
        known = {
            column: dictionary.glance(arrays.to_texts(as_names(array)))
            for column, dictionary in dictionaries.items()
            if (array := getattr(chunk, column)) and not array.null_count and not pa.types.is_dictionary(array.type)
        }
        return replace(chunk, known=known)

    return look_up


def numbers_of(catalog: Catalog, chunk: Chunk, column: str, rows: Rows) -> Longs:
    """New texts get new numbers."""

    def intern(texts: pa.Array) -> Longs:
        return catalog.vertices.intern(as_names(texts)) if column in _ENDS else arrays.intern(catalog.labels, texts)

    texts = take(getattr(chunk, column), rows)
    if column not in chunk.known or chunk.known[column][1] != _dictionary(catalog, column).collections:
        return intern(texts)
    numbers = chunk.known[column][0][rows]
    if len(unknown := np.flatnonzero(numbers == NONE)):
        numbers = numbers.copy()
        numbers[unknown] = intern(texts.take(unknown))
    return numbers


def as_names(array: pa.Array) -> pa.Array:
    return array.cast(pa.string()) if pa.types.is_integer(array.type) else array


def _dictionary(catalog: Catalog, column: str) -> StoredDictionary:
    return catalog.vertices.names if column in _ENDS else catalog.labels
