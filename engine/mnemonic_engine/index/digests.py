"""Digests of adjacency that do not depend on order, to compare what sections hold with what they should."""

import numpy as np

from mnemonic_engine.native.intrinsics import wrapping_sum
from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Ints, Longs
from mnemonic_engine.primitives.buffer import words
from mnemonic_engine.primitives.packing import mix

from .cursor import Cursor, has_failed
from .records import ID, LABEL, TIME, Members, RecordLayout, dst_of, src_of
from .sections import ALL_EDGES, IN, OUT
from .tiers import ANY, ENTRIES, INCLUDED, NO_FILTER, Tiers, half_edge_table, scan_half_edge

_WRAP = 1 << 64
_VERTICES_AT_ONCE = 1 << 14


def _included(layout: RecordLayout, bit: int) -> tuple[int, ...]:
    return (LABEL,) if layout.keys[bit] == ALL_EDGES else layout.included[bit]


def digest_records(records: Longs, layout: RecordLayout, members: Members) -> list[int]:
    """By filter: what `digest_tiers` must give if it shows exactly these edges."""
    digests = []
    for bit in range(len(layout.keys)):
        included, slots = np.array(_included(layout, bit), np.int64), members.of(bit)
        digests.append(_digest_records(records, layout.width, slots, len(slots), included, len(included)) % _WRAP)
    return digests


def digest_tiers(cursor: Cursor, tiers: Tiers, layout: RecordLayout, bit: int, vertices: Longs) -> int:
    """Of one filter's edges at these vertices, in both directions."""
    key, included, digest = layout.keys[bit], len(_included(layout, bit)), 0
    with cursor.reading(tiers, half_edge_table([(key, NO_FILTER, included), (NO_FILTER, key, included)])):
        for direction in (OUT, IN):
            for start in range(0, len(vertices), _VERTICES_AT_ONCE):
                some = vertices[start : start + _VERTICES_AT_ONCE]
                digest += _digest_lists(cursor, direction, some, len(some))
    return digest % _WRAP


@inline
def _digest(direction: int, vertex: int, neighbour: int, edge: Longs) -> int:
    return mix(mix(mix(mix(direction + 1, vertex), neighbour), edge[TIME]), edge[ID])


@kernel
def _digest_records(records: Longs, width: int, slots: Ints, count: int, included: Longs, included_count: int) -> int:
    total = 0
    for index in range(count):
        record = records[slots[index] * width :]
        src, dst = src_of(record), dst_of(record)
        outgoing, incoming = _digest(OUT, src, dst, record), _digest(IN, dst, src, record)
        for word in range(included_count):
            outgoing, incoming = mix(outgoing, record[included[word]]), mix(incoming, record[included[word]])
        total = wrapping_sum(total, wrapping_sum(outgoing, incoming))
    return total


@kernel
def _digest_lists(cursor: Cursor, direction: int, vertices: Longs, count: int) -> int:
    scan, total = cursor.scan, 0
    for index in range(count):
        if has_failed(cursor):
            break
        scan_half_edge(scan, direction, vertices[index], ANY, ENTRIES)
        for place in range(0, scan.found.used, 1 + INCLUDED + scan.included_words):
            found = words(scan.found)[place:]
            digest = _digest(direction, vertices[index], found[0], found[1:])
            for word in range(scan.included_words):
                digest = mix(digest, found[1 + INCLUDED + word])
            total = wrapping_sum(total, digest)
    return total
