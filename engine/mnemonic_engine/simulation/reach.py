"""What strong simulation asks of the tiers to learn how far a change reaches."""

from collections.abc import Iterator

import numpy as np

from mnemonic_engine.index.cursor import Cursor, has_failed
from mnemonic_engine.index.records import LOW_HALF
from mnemonic_engine.index.tiers import ANY, TALLIES, scan_half_edge
from mnemonic_engine.native.jit import kernel
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.buffer import Buffer, raise_if_refused, reserve, words

from .dual import SCAN_COST, WORK_AT_ONCE

_PAIRS_AT_ONCE = 1 << 18


def pairs_at(cursor: Cursor, half_edge: int, vertices: Longs) -> Iterator[Longs]:
    """Some at a time. A pair is a vertex << 32 | its neighbour along the half-edge."""
    found, done = Buffer(limit=4 * _PAIRS_AT_ONCE), 0
    while done < len(vertices):
        done = _find_pairs(cursor, half_edge, vertices, done, len(vertices), found)
        raise_if_refused(found)
        yield found.to_array()


def edges_between(cursor: Cursor, half_edge: int, pairs: Longs) -> Longs:
    """How many each pair has."""
    counts, done = np.zeros(len(pairs), np.int64), 0
    while done < len(pairs):
        done = _count_between(cursor, half_edge, pairs, done, len(pairs), counts)
    return counts


@kernel
def _find_pairs(cursor: Cursor, half_edge: int, vertices: Longs, start: int, end: int, found: Buffer) -> int:
    scan, work, found.used = cursor.scan, WORK_AT_ONCE, 0
    while start < end and work > 0 and found.used < _PAIRS_AT_ONCE:
        work -= SCAN_COST + scan_half_edge(scan, half_edge, vertices[start], ANY, TALLIES)
        for index in range(0, scan.found.used if reserve(found, scan.found.used // 2) else 0, 2):
            words(found)[found.used] = vertices[start] << 32 | words(scan.found)[index]
            found.used += 1
        start += 1
    return end if has_failed(cursor) else start


@kernel
def _count_between(cursor: Cursor, half_edge: int, pairs: Longs, start: int, end: int, counts: Longs) -> int:
    scan, work = cursor.scan, WORK_AT_ONCE
    while start < end and work > 0:
        scan_half_edge(scan, half_edge, pairs[start] >> 32, pairs[start] & LOW_HALF, TALLIES)
        counts[start] = words(scan.found)[1] if scan.found.used else 0
        work -= SCAN_COST + counts[start]
        start += 1
    return end if has_failed(cursor) else start
