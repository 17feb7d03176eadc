"""Digests of adjacency that do not depend on order, to compare what sections hold with what they should."""

import numpy as np

from mnemonic_engine.native.intrinsics import wrapping_sum
from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Ints, Longs
from mnemonic_engine.primitives.buffer import words
from mnemonic_engine.primitives.packing import mix

from .cursor import Cursor, has_failed
from .records import ID, LABEL, TIME, Layout, Members, dst_of, src_of
from .sections import ALL_EDGES, IN, OUT
from .tiers import ANY, CARRIED, ENTRIES, NO_FILTER, Tiers, lane_table, scan_lane

_WRAP = 1 << 64
_VERTICES_AT_ONCE = 1 << 14


def _carried(layout: Layout, bit: int) -> tuple[int, ...]:
    return (LABEL,) if layout.keys[bit] == ALL_EDGES else layout.carried[bit]


def digest_records(records: Longs, layout: Layout, members: Members) -> list[int]:
    """By filter: what `digest_tiers` must give if it shows exactly these edges."""
    digests = []
    for bit in range(len(layout.keys)):
        carried, slots = np.array(_carried(layout, bit), np.int64), members.of(bit)
        digests.append(_digest_records(records, layout.width, slots, len(slots), carried, len(carried)) % _WRAP)
    return digests


def digest_tiers(cursor: Cursor, tiers: Tiers, layout: Layout, bit: int, vertices: Longs) -> int:
    """Of one filter's edges at these vertices, in both directions."""
    key, carried, digest = layout.keys[bit], len(_carried(layout, bit)), 0
    with cursor.reading(tiers, lane_table([(key, NO_FILTER, carried), (NO_FILTER, key, carried)])):
        for direction in (OUT, IN):
            for start in range(0, len(vertices), _VERTICES_AT_ONCE):
                some = vertices[start : start + _VERTICES_AT_ONCE]
                digest += _digest_lists(cursor, direction, some, len(some))
    return digest % _WRAP


@inline
def _digest(direction: int, vertex: int, neighbour: int, edge: Longs) -> int:
    return mix(mix(mix(mix(direction + 1, vertex), neighbour), edge[TIME]), edge[ID])


@kernel
def _digest_records(records: Longs, width: int, slots: Ints, count: int, carried: Longs, carried_count: int) -> int:
    total = 0
    for index in range(count):
        record = records[slots[index] * width :]
        src, dst = src_of(record), dst_of(record)
        outgoing, incoming = _digest(OUT, src, dst, record), _digest(IN, dst, src, record)
        for word in range(carried_count):
            outgoing, incoming = mix(outgoing, record[carried[word]]), mix(incoming, record[carried[word]])
        total = wrapping_sum(total, wrapping_sum(outgoing, incoming))
    return total


@kernel
def _digest_lists(cursor: Cursor, direction: int, vertices: Longs, count: int) -> int:
    scan, total = cursor.scan, 0
    for index in range(count):
        if has_failed(cursor):
            break
        scan_lane(scan, direction, vertices[index], ANY, ENTRIES)
        for place in range(0, scan.found.used, 1 + CARRIED + scan.carried_words):
            found = words(scan.found)[place:]
            digest = _digest(direction, vertices[index], found[0], found[1:])
            for word in range(scan.carried_words):
                digest = mix(digest, found[1 + CARRIED + word])
            total = wrapping_sum(total, digest)
    return total
