"""What strong simulation asks of the tiers to learn how far a change reaches."""

import numpy as np

from mnemonic_engine.index.cursor import Cursor, has_failed
from mnemonic_engine.index.records import LOW_HALF
from mnemonic_engine.index.tiers import ANY, TALLIES, scan_half_edge
from mnemonic_engine.native.jit import kernel
from mnemonic_engine.native.structs import Bytes, Longs
from mnemonic_engine.primitives.buffer import words

from .dual import SCAN_COST, WORK_AT_ONCE


def mark_neighbours(cursor: Cursor, half_edge: int, vertices: Longs, marks: Bytes, mark: int) -> None:
    done = 0
    while done < len(vertices):
        done = _mark_neighbours(cursor, half_edge, vertices, done, len(vertices), marks, mark)


def edges_between(cursor: Cursor, half_edge: int, pairs: Longs) -> Longs:
    """How many each pair has. A pair is a vertex << 32 | its neighbour along the half-edge."""
    counts, done = np.zeros(len(pairs), np.int64), 0
    while done < len(pairs):
        done = _count_between(cursor, half_edge, pairs, done, len(pairs), counts)
    return counts


@kernel
def _mark_neighbours(
    cursor: Cursor, half_edge: int, vertices: Longs, start: int, end: int, marks: Bytes, mark: int
) -> int:
    scan, work = cursor.scan, WORK_AT_ONCE
    while start < end and work > 0:
        work -= SCAN_COST + scan_half_edge(scan, half_edge, vertices[start], ANY, TALLIES)
        for index in range(0, scan.found.used, 2):
            marks[words(scan.found)[index]] |= mark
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
