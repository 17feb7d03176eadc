"""Drops the records that a one-off query has no use for."""

import numpy as np

from .jit import kernel
from .records import ROW, dst_of, row_words, src_of
from .structs import Ints, Longs

# A use of a filter: its bit, and the pattern vertices that its edges' src and dst then take.
_BIT, _SRC, _DST, _USE_WORDS = range(4)


def sift(records: Longs, filters: int, states: Ints | None, uses: Longs) -> Longs:
    """The records that pass some filter, with ends whose `states` allow one of its uses. Overwrites `records`."""
    allowed = np.empty(row_words(filters), np.int64)
    limits = (np.zeros(0, np.int32), uses, 0) if states is None else (states, uses, len(uses))
    kept = _sift(records, records.shape[1], len(records), *limits, allowed, len(allowed))
    return records if kept == len(records) else records[:kept].copy()


@kernel
def _sift(
    records: Longs, width: int, count: int, states: Ints, uses: Longs, use_count: int, allowed: Longs, words: int
) -> int:
    kept = 0
    for index in range(count):
        record, bits = records[index * width :], 0
        for word in range(words):
            allowed[word] = 0 if use_count else -1
        for number in range(use_count):
            use = uses[number * _USE_WORDS :]
            fits = states[src_of(record)] >> use[_SRC] & states[dst_of(record)] >> use[_DST] & 1
            allowed[use[_BIT] >> 6] |= fits << (use[_BIT] & 63)
        for word in range(words):
            record[ROW + word] &= allowed[word]
            bits |= record[ROW + word]
        if bits:
            for word in range(width):
                records[kept * width + word] = record[word]
            kept += 1
    return kept
