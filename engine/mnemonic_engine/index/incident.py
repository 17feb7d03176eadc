"""Finds all the edges of some vertices: in sections by their lists, and in the memory tier by one pass over its slots.

The memory tier may have no lists of all edges, and to sort them would cost as much as many passes.
"""

import ctypes

import numpy as np

from mnemonic_engine.native.intrinsics import prefetch
from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Bytes, Longs, Struct
from mnemonic_engine.primitives.buffer import Buffer, raise_if_refused, reserve, words
from mnemonic_engine.primitives.growing import pieces
from mnemonic_engine.primitives.sorting import first_at_least

from .cursor import Cursor, has_failed
from .records import FREE, ID, dst_of, src_of
from .sections import ALL_EDGES, IN, OUT
from .tiers import ANY, ENTRIES, INCLUDED, NO_FILTER, Tiers, half_edge_table, scan_half_edge

_EACH_WAY = half_edge_table([(ALL_EDGES, NO_FILTER, 0), (NO_FILTER, ALL_EDGES, 0)])
_WORDS_AHEAD = 512  # a page, beyond which the processor does not look by itself
_SIEVE_MASK = (1 << 14) - 1
_VERTICES_AT_ONCE, _SLOTS_AT_ONCE = 1 << 12, 1 << 21


class Incidence(Struct):
    vertices: Longs  # sorted
    count: int
    has_edges: Bytes  # by place among those
    sieve: Bytes  # by the low bits of a number: whether any of the vertices has them
    found: Buffer  # each edge's id, once

    def __init__(self, vertices: Longs, has_edges: Bytes, limit: int) -> None:
        super().__init__(vertices=vertices, count=len(vertices), has_edges=has_edges, found=Buffer(limit=limit))
        self.sieve = np.zeros(_SIEVE_MASK + 1, np.uint8)
        for some in pieces(len(vertices)):
            self.sieve[vertices[some] & _SIEVE_MASK] = True

    def read_sections(self, cursor: Cursor, tiers: Tiers) -> None:
        with cursor.reading(tiers, _EACH_WAY):
            for some in pieces(self.count, _VERTICES_AT_ONCE):
                _read_lists(self, cursor, some.start, some.stop)

    def read_slots(self, records: Longs) -> None:
        for some in pieces(len(records), _SLOTS_AT_ONCE):
            _read_records(self, records[some], some.stop - some.start, records.shape[1])

    def ids(self) -> Longs:
        """Of what has been read. They last only as long as this does."""
        raise_if_refused(self.found)
        held = (ctypes.c_int64 * self.found.used).from_address(self.found.start or self.address)
        return np.frombuffer(memoryview(held), np.int64)


@inline
def _mark(incidence: Incidence, vertex: int) -> bool:
    """Notes that the vertex has an edge, if it is one of those asked for."""
    if not incidence.sieve[vertex & _SIEVE_MASK]:
        return False
    place = first_at_least(incidence.vertices, 1, 0, incidence.count, vertex)
    if place == incidence.count or incidence.vertices[place] != vertex:
        return False
    incidence.has_edges[place] = 1
    return True


@inline
def _add(found: Buffer, edge: int) -> None:
    if reserve(found, 1):
        words(found)[found.used] = edge
        found.used += 1


@kernel
def _read_lists(incidence: Incidence, cursor: Cursor, start: int, end: int) -> None:
    scan = cursor.scan
    for direction in range(IN + 1):
        for place in range(start, end):
            if has_failed(cursor):
                return
            vertex = incidence.vertices[place]
            scan_half_edge(scan, direction, vertex, ANY, ENTRIES)
            for offset in range(0, scan.found.used, 1 + INCLUDED):
                other, entry = words(scan.found)[offset], words(scan.found)[offset + 1 :]
                incidence.has_edges[place] = 1
                if direction == OUT or not _mark(incidence, other):
                    _add(incidence.found, entry[ID])


@kernel
def _read_records(incidence: Incidence, records: Longs, count: int, width: int) -> None:
    sieve = incidence.sieve
    for slot in range(count):
        record = records[slot * width :]
        prefetch(record[_WORDS_AHEAD:])
        src, dst = src_of(record), dst_of(record)
        may_fit = sieve[src & _SIEVE_MASK] | sieve[dst & _SIEVE_MASK]
        if may_fit and record[ID] != FREE and _mark(incidence, src) | _mark(incidence, dst):
            _add(incidence.found, record[ID])
