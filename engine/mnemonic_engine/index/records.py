"""An edge as the engine holds it: a record of words, one of many in a matrix.

After the fixed words comes the edge's filter mask, a bit for each filter, and then a word and a tag for each included
column: a field that the index keeps for the search to read. A filter is all that a pattern asks of one edge and its
two ends, so a filter mask never changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.native.intrinsics import lowest_bit
from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Ints, Longs

TIME, ID, ENDS, LABEL, FILTER_MASK = range(5)
FREE = -1  # the id in a slot that holds no edge
LOW_HALF = (1 << 32) - 1
EARLIEST, LATEST = -(1 << 60), 1 << 60  # beyond every time, and safe to add to one
_BITS_OF_BYTES = np.arange(256)[:, None] >> np.arange(8) & 1


class RecordLayout(NamedTuple):
    """Which filters a matrix of records knows. Filter i has bit i of the filter mask."""

    keys: Sequence[int]  # each filter's name in the index
    included: Sequence[tuple[int, ...]]  # for each filter, the words of its included columns
    width: int

    @property
    def mask_words(self) -> int:
        return mask_words(len(self.keys))


def mask_words(filters: int) -> int:
    return (filters + 63) // 64


class Members(NamedTuple):
    """The records that pass each filter: filter i has `slots[bounds[i]:bounds[i + 1]]`, in the order given."""

    bounds: Longs
    slots: Ints

    def of(self, bit: int) -> Ints:
        return self.slots[self.bounds[bit] : self.bounds[bit + 1]]


def has_bit(masks: Longs, bit: int) -> NDArray[np.bool_]:
    """Which edges pass a filter. `masks` are their filter masks, such as `records[:, ROW:]`."""
    return masks[:, bit // 64] >> bit % 64 & 1 > 0


def count_members(records: Longs, slots: Ints, filters: int) -> Longs:
    if filters > 64 or len(slots) < 256:  # wide masks are mostly zero
        counts = np.zeros(64 * mask_words(filters), np.int64)
        _count_bits(records, records.shape[1], slots, len(slots), mask_words(filters), counts)
        return counts[:filters]
    # A histogram for each byte of the masks costs no branch, whichever bits are set.
    histograms = np.zeros(((filters + 7) // 8, 256), np.int64)
    _count_bytes(records, records.shape[1], slots, len(slots), len(histograms), histograms)
    return (histograms @ _BITS_OF_BYTES).ravel()[:filters]


def list_members(records: Longs, slots: Ints, counts: Longs) -> Members:
    """Lists the members of the filters whose count is not given as zero."""
    bounds = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=bounds[1:])
    members = np.empty(bounds[-1], np.int32)
    if bounds[-1]:
        rare = np.zeros(mask_words(len(counts)), np.int64)
        _list_bits(records, records.shape[1], slots, len(slots), len(counts), bounds, bounds.copy(), rare, members)
    return Members(bounds, members)


def members_of(records: Longs, filters: int) -> Members:
    slots = np.arange(len(records), dtype=np.int32)
    return list_members(records, slots, count_members(records, slots, filters))


@inline
def src_of(record: Longs) -> int:
    return record[ENDS] >> 32


@inline
def dst_of(record: Longs) -> int:
    return record[ENDS] & LOW_HALF


@kernel
def fill_records(
    records: Longs, width: int, count: int, times: Longs, ids: Longs, src: Longs, dst: Longs, labels: Longs
) -> None:
    for index in range(count):
        record = records[index * width :]
        record[TIME], record[ID], record[LABEL] = times[index], ids[index], labels[index]
        record[ENDS] = src[index] << 32 | dst[index]
        for word in range(FILTER_MASK, width):
            record[word] = 0


@kernel
def place_records(target: Longs, slots: Ints, records: Longs, width: int, count: int) -> None:
    for index in range(count):
        for word in range(width):
            target[slots[index] * width + word] = records[index * width + word]


@kernel
def _count_bits(records: Longs, width: int, slots: Ints, count: int, words: int, counts: Longs) -> None:
    for index in range(count):
        for word in range(words):
            bits = records[slots[index] * width + FILTER_MASK + word]
            while bits:
                counts[64 * word + lowest_bit(bits)] += 1
                bits &= bits - 1


@kernel
def _count_bytes(records: Longs, width: int, slots: Ints, count: int, mask_bytes: int, histograms: Longs) -> None:
    for index in range(count):
        mask = records[slots[index] * width + FILTER_MASK]
        for byte in range(mask_bytes):
            histograms[256 * byte + (mask >> 8 * byte & 255)] += 1


@kernel
def _list_bits(
    records: Longs,
    width: int,
    slots: Ints,
    count: int,
    filters: int,
    bounds: Longs,
    places: Longs,
    rare: Longs,
    members: Ints,
) -> None:
    """Common filters get a pass each, without branches. Rare ones share a pass that seldom finds a bit."""
    words = 0  # up to the last that has a rare one
    for first in range(0, filters, 64):
        masks = records[FILTER_MASK + (first >> 6) :]
        for bit in range(min(64, filters - first)):
            place, end = bounds[first + bit], bounds[first + bit + 1]
            if end - place == count:
                for index in range(count):
                    members[place + index] = slots[index]
            elif 8 * (end - place) > count:
                index = 0
                while place < end:
                    members[place] = slots[index]
                    place, index = place + (masks[slots[index] * width] >> bit & 1), index + 1
            elif place < end:
                rare[first >> 6], words = rare[first >> 6] | 1 << bit, (first >> 6) + 1
    for index in range(count if words else 0):
        for word in range(words):
            bits = records[slots[index] * width + FILTER_MASK + word] & rare[word]
            while bits:
                bit = 64 * word + lowest_bit(bits)
                members[places[bit]] = slots[index]
                places[bit] += 1
                bits &= bits - 1
