"""Reads DEBI's candidates from the index, along a query tree that grows by the cheapest pattern edge.

A rare pattern edge is read in full. A common one is read only at the vertices that its neighbour's candidates have.
Costs are rough nanoseconds.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mnemonic_engine.index.cursor import Cursor, has_failed
from mnemonic_engine.index.full_scan import FOUND_ENDS, FOUND_ENTRY, scan_edges
from mnemonic_engine.index.records import TIME
from mnemonic_engine.index.tiers import ANY, ENTRIES, INCLUDED, NO_FILTER, SIZE, Tiers, half_edge_table, scan_half_edge
from mnemonic_engine.native.jit import kernel
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.buffer import words

from .debi import Candidates, Debi, turned

STEP_COST, JOIN_COST, LOOKUP_COST, EDGE_COST = 100_000, 20_000, 400, 50


class _Step(NamedTuple):
    cost: float  # of a lookup, without the edges that it will find
    edge: int
    neighbour: int | None = None  # the pattern edge at whose candidates it is looked up


class QueryTree:
    def __init__(self, debi: Debi, sizes: Mapping[int, float], span: tuple[int, int], most_edges: int) -> None:
        """`sizes` say about how many edges fit each pattern edge to be read. Only those of the `span` are kept."""
        self._debi, self._sizes, self._span, self._room = debi, dict(sizes), span, most_edges
        self.edges_read, self._steps_cost = 0, 0.0

    @property
    def cost(self) -> float:
        """So far."""
        return self._steps_cost + EDGE_COST * self.edges_read + JOIN_COST * self._debi.joins

    def grow(self, cursor: Cursor, tiers: Tiers, allowance: float) -> bool:
        """Reads one more pattern edge, or gives one up. False if none is left that the allowance could pay for."""
        steps = [_Step(EDGE_COST * size, edge) for edge, size in self._sizes.items() if size <= self._room]
        steps += [
            _Step(LOOKUP_COST * known.count, edge, known.edge)
            for known in self._debi.candidates.values()
            for edge in self._sizes
            if known.shifts.keys() & self._debi.search_plan.edges[edge][:2]
        ]
        step = min(steps, key=lambda step: step.cost, default=None)
        if step is None or self._debi.is_empty or STEP_COST + step.cost > allowance:
            return False
        most = int(min((allowance - STEP_COST - (0 if step.neighbour is None else step.cost)) / EDGE_COST, self._room))
        if step.neighbour is None:
            read, found = self._read_all(cursor, tiers, step.edge, most)
        else:
            read, found = self._look_up(cursor, tiers, step.edge, self._debi.candidates[step.neighbour], most)
            self._steps_cost += step.cost
        self._steps_cost += STEP_COST
        self.edges_read += read
        del self._sizes[step.edge]
        if found:
            self._room -= found.count
            self._debi.add(found)
        return True

    def _read_all(self, cursor: Cursor, tiers: Tiers, edge: int, most: int) -> tuple[int, Candidates | None]:
        """Like `_look_up`, it returns how many edges it read, and their candidates unless they are too many."""
        src, dst, *keys, _ = self._debi.search_plan.edges[edge]
        times, ends, read = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], 0
        for is_backward, key in enumerate(keys):
            for found in scan_edges(cursor, tiers, key) if key != NO_FILTER else ():
                if (read := read + len(found)) > 2 * most:  # sizes are estimates
                    return read, None
                time = found[:, FOUND_ENTRY + TIME]
                times.append(time[is_in_time := (time >= self._span[0]) & (time <= self._span[1])])
                ends.append(turned(found[is_in_time, FOUND_ENDS]) if is_backward else found[is_in_time, FOUND_ENDS])
        return read, Candidates(edge, (src, dst), np.concatenate(times), np.concatenate(ends))

    def _look_up(
        self, cursor: Cursor, tiers: Tiers, edge: int, known: Candidates, most: int
    ) -> tuple[int, Candidates | None]:
        near, far, outgoing, incoming, _ = self._debi.search_plan.edges[edge]
        if near not in known.shifts:
            near, far, outgoing, incoming = far, near, incoming, outgoing
        vertices, (times, ends) = np.unique(known.at(near)), np.empty((2, most), np.int64)
        with cursor.reading(tiers, half_edge_table([(outgoing, incoming, 0)])):
            cursor.scan.from_time, cursor.scan.to_time = self._span
            before = cursor.scan.visited
            count = _read_lists(cursor, vertices, len(vertices), times, ends, most)
        found = Candidates(edge, (near, far), times[:count].copy(), ends[:count].copy()) if count >= 0 else None
        return cursor.scan.visited - before, found


@kernel
def _read_lists(cursor: Cursor, vertices: Longs, vertex_count: int, times: Longs, ends: Longs, most: int) -> int:
    """Returns how many edges it found, or -1 if it would have to read more than `most`."""
    scan, count, last_visit = cursor.scan, 0, cursor.scan.visited + most
    for index in range(vertex_count):
        size = scan_half_edge(scan, 0, vertices[index], ANY, SIZE)
        if scan.visited + size > last_visit:
            return -1
        if size:
            scan_half_edge(scan, 0, vertices[index], ANY, ENTRIES)
            if scan.visited > last_visit or has_failed(cursor):
                return -1
            for place in range(0, scan.found.used, 1 + INCLUDED):
                entry = words(scan.found)[place:]
                times[count], ends[count] = entry[1 + TIME], vertices[index] << 32 | entry[0]
                count += 1
    return count
