"""The edges that witness a simulation's rows: those at a row's vertex that fit, and lead to a related vertex."""

from collections.abc import Iterator

import numpy as np

from mnemonic_engine.index.cursor import (
    ENTRY_WORDS,
    NEIGHBOUR_COUNT,
    NEIGHBOURS,
    Cursor,
    gather,
    has_failed,
    parallel_range,
)
from mnemonic_engine.index.records import ID, LOW_HALF
from mnemonic_engine.index.tiers import ANY
from mnemonic_engine.native.jit import kernel, routine
from mnemonic_engine.native.structs import Longs, Struct
from mnemonic_engine.primitives.buffer import Buffer, raise_if_refused, reserve, words
from mnemonic_engine.primitives.sorting import first_at_least

from .dual import ARC_WORDS, OTHER, Arcs

IDS_AT_ONCE = 1 << 19


class Witnesses(Struct):
    arcs: Arcs
    related: Longs  # for a dual simulation, by vertex: its variables
    entries: Longs  # for a strong one, in order: a centre << 32 | a vertex, and its variables in that ball
    entry_count: int
    found: Buffer  # a row and an id for each

    def of(self, cursor: Cursor, keys: Longs, variables: Longs) -> Iterator[tuple[int, Longs, Longs]]:
        """For some rows at a time: how many, and each edge's place among those and its id. An edge may come twice."""
        done, self.found = 0, Buffer(limit=4 * IDS_AT_ONCE)
        while done < len(keys):
            self.found.used = 0
            count = _find(self, cursor, keys[done:], variables[done:], len(keys) - done)
            raise_if_refused(self.found)
            rows, ids = np.ascontiguousarray(self.found.to_array().reshape(-1, 2).T)
            yield count, rows, ids
            done += count


@routine
def _along(witnesses: Witnesses, edges: Longs, centre: int, variable: int, row: int) -> None:
    """Takes the list's edges to vertices that have this variable. In a ball, each side skips ahead to the other."""
    entries, found, count, position, place = witnesses.entries, witnesses.found, edges[NEIGHBOUR_COUNT], 0, 0
    while position < count:
        neighbour = edges[NEIGHBOURS + position]
        if witnesses.entry_count:
            place = first_at_least(entries, 2, place, witnesses.entry_count, centre << 32 | neighbour)
            if place == witnesses.entry_count or entries[2 * place] >> 32 != centre:
                return
            if entries[2 * place] & LOW_HALF != neighbour:
                position = first_at_least(edges[NEIGHBOURS:], 1, position, count, entries[2 * place] & LOW_HALF)
                continue
        variables = entries[2 * place + 1] if witnesses.entry_count else witnesses.related[neighbour]
        start, end = parallel_range(edges, position)
        if variables >> variable & 1 and reserve(found, end - start):
            for entry in range(start, end, edges[ENTRY_WORDS]):
                words(found)[found.used], words(found)[found.used + 1] = row, edges[entry + ID]
                found.used += 2
        position += 1


@kernel
def _find(witnesses: Witnesses, cursor: Cursor, keys: Longs, variables: Longs, count: int) -> int:
    """Returns how many of the rows it has done."""
    arcs, row = witnesses.arcs, 0
    while row < count and witnesses.found.used < 2 * IDS_AT_ONCE and not has_failed(cursor):
        for arc in range(arcs.firsts[variables[row]], arcs.firsts[variables[row] + 1]):
            edges = gather(cursor, arc, keys[row] & LOW_HALF, ANY)
            _along(witnesses, edges, keys[row] >> 32, arcs.table[arc * ARC_WORDS + OTHER], row)
        row += 1
    return count if has_failed(cursor) else row
