"""A block's blob: a JSON head, and columns of which any rows can be read without the others.

Every column is words in stripes. Missing numbers are marked in stripes of their own. A text is a code in the block's
dictionary, which is cut into compressed pages.
"""

import json
import secrets
from collections.abc import Mapping
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mnemonic_engine.index.stripe_writer import pack_stripes
from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import arrays

from .column_tables import WORDS, Encoded, Spread, encode_column

PAGE_BYTES = 32 << 10  # of texts, about
_SAMPLE_ROWS = 2048
_SCALES = 1, 100, 1000, 1_000_000
_FEWEST_ROWS_TO_SPREAD = 1 << 14


class Form(NamedTuple):
    """What a column's words stand for."""

    type: str
    has_gaps: bool = False
    scale: int = 0  # floats with few decimals are the words divided by this, and others are their bits


class StoredColumn(NamedTuple):
    form: Form
    salt: int  # of its first part's checksums, so that no other column's bytes pass for its own
    cuts: list[int]  # where its parts start after the head, and where the last ends
    texts: int  # in its dictionary, where the first has code 1
    page_texts: int

    @property
    def salts(self) -> list[int]:
        """Of its parts that are in stripes: its words, and perhaps their presence. A text's pages follow."""
        return [self.salt, self.salt + (1 << 31)][: 1 + self.form.has_gaps]


def encode_block(columns: Mapping[str, Longs | pa.Array], spread: Spread = map) -> Encoded:
    rows, head, frames, start = len(columns["id"]), {}, [], 0
    encoded = (spread if rows >= _FEWEST_ROWS_TO_SPREAD else map)(_encode, columns.values())
    for name, (column, parts) in zip(columns, encoded, strict=True):
        head[name] = column._replace(cuts=list(accumulate(map(len, parts), initial=start)))
        frames += parts
        start = head[name].cuts[-1]
    return Encoded(json.dumps(head, separators=(",", ":")).encode(), frames, rows)


def decode_head(head: bytes) -> dict[str, StoredColumn]:
    return {name: StoredColumn(Form(*form), *rest) for name, (form, *rest) in json.loads(head).items()}


def unscaled(words: Longs, scale: int) -> Longs:
    return (words / scale).view(np.int64) if scale else words


def _encode(column: Longs | pa.Array) -> tuple[StoredColumn, list[bytes]]:
    salt = secrets.randbits(31)
    if isinstance(column, np.ndarray):
        return StoredColumn(Form(WORDS), salt, [], 0, 0), [pack_stripes(np.ascontiguousarray(column), salt)]
    if (kind := arrays.type_name(column)) == arrays.TEXT:
        codes, texts = _with_dictionary(column)
        step = max(1, PAGE_BYTES * len(texts) // texts.nbytes)
        pages = [encode_column(texts[first : first + step]) for first in range(0, len(texts), step)]
        return StoredColumn(Form(kind), salt, [], len(texts), step), [pack_stripes(codes, salt), *pages]
    words, scale = _scaled(arrays.to_words(column)) if kind == arrays.FLOAT else (arrays.to_words(column), 0)
    parts = [words, arrays.presence(column).astype(np.int64)] if column.null_count else [words]
    stored = StoredColumn(Form(kind, column.null_count > 0, scale), salt, [], 0, 0)
    return stored, list(map(pack_stripes, parts, stored.salts))


def _with_dictionary(column: pa.Array) -> tuple[Longs, pa.Array]:
    """Code 0 is for a missing text. Where the first texts all differ, it is not worth looking for repeats."""
    texts = column.drop_null() if column.null_count else column
    if len(sample := texts[:_SAMPLE_ROWS]) == len(sample.unique()):
        present = arrays.presence(column)
        return present.cumsum(dtype=np.int64) * present, texts
    coded = column.dictionary_encode()
    return np.asarray(coded.indices.fill_null(-1)).astype(np.int64) + 1, coded.dictionary


def _scaled(bits: Longs) -> tuple[Longs, int]:
    """Floats as whole numbers and their scale, if that gives back every bit."""
    for scale in _SCALES:
        with np.errstate(all="ignore"):
            for some in (bits[:_SAMPLE_ROWS], bits):
                words = np.rint(some.view(np.float64) * scale).astype(np.int64)
                if not np.array_equal(unscaled(words, scale), some):
                    break
            else:
                return words, scale
    return bits, 0
