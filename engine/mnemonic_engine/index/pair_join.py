"""The memory tier's edges between some pairs of vertices, found in one pass over its slots.

This hash join serves many deletions at once, so that nothing need sort all edges into a section for their sake.
"""

from collections.abc import Iterable

import numpy as np

from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Bytes, Ints, Longs, Struct
from mnemonic_engine.primitives.packing import mix

from .records import ENDS
from .sections import Arena

NO_SLOT = -1
_EMPTY = 0  # no edge has these ends, since vertices are numbered from 1


class Pairs(Struct):
    """A chain of slots for each pair, in order of id."""

    arena: Arena
    ends: Longs  # an open-addressed table of the pairs, each as a record's ENDS
    heads: Ints  # by cell: its chain's first slot
    mask: int
    bloom: Bytes  # a bit for each pair's hash: it turns most edges away without a look at the table
    following: Ints  # by slot: the next in its chain

    def __init__(self, wanted: Longs, arena: Arena, runs: Iterable[Ints]) -> None:
        """`runs` are the slots to look at: the newest run first, and each in order of id."""
        cells = 2 << len(wanted).bit_length()
        super().__init__(arena=arena, ends=np.full(cells, _EMPTY), heads=np.full(cells, NO_SLOT, np.int32))
        self.mask, self.bloom = cells - 1, np.zeros(cells, np.uint8)
        self.following = np.empty(len(arena.records), np.int32)
        _want(self, wanted, len(wanted))
        for slots in runs:
            _link(self, slots, len(slots))

    @classmethod
    def none(cls) -> "Pairs":
        return cls(np.zeros(0, np.int64), Arena(records=np.zeros(0, np.int64)), [])


@inline
def _bloom_bit(digest: int) -> int:
    return 1 << (digest >> 40 & 7)


@inline
def cell_of(pairs: Pairs, ends: int) -> int:
    """The pair's cell, or else an empty one, whose chain is empty too."""
    cell = mix(ends, 0) & pairs.mask
    while pairs.ends[cell] != ends and pairs.ends[cell] != _EMPTY:
        cell = (cell + 1) & pairs.mask
    return cell


@kernel
def _want(pairs: Pairs, wanted: Longs, count: int) -> None:
    for index in range(count):
        digest = mix(wanted[index], 0)
        pairs.ends[cell_of(pairs, wanted[index])] = wanted[index]
        pairs.bloom[digest & pairs.mask] |= _bloom_bit(digest)


@kernel
def _link(pairs: Pairs, slots: Ints, count: int) -> None:
    records, width, bloom, mask = pairs.arena.records, pairs.arena.width, pairs.bloom, pairs.mask
    for index in range(count - 1, -1, -1):
        slot = slots[index]
        ends = records[slot * width + ENDS]
        digest = mix(ends, 0)
        if bloom[digest & mask] & _bloom_bit(digest):
            cell = cell_of(pairs, ends)
            if pairs.ends[cell] == ends:
                pairs.following[slot], pairs.heads[cell] = pairs.heads[cell], slot
