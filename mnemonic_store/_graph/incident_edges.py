"""The live edges of some vertices, found through the index."""

from typing import NamedTuple

import numpy as np

from mnemonic_engine.index.incident import Incidence
from mnemonic_engine.index.sections import ALL_EDGES
from mnemonic_engine.index.tiers import Tiers
from mnemonic_engine.native.structs import Bytes, Longs

from .graph import Graph

FEWEST_SLOTS_FOR_A_THREAD = 1 << 18


class IncidentEdges(NamedTuple):
    ids: Longs  # sorted
    has_edges: Bytes  # for each of the vertices


def edges_at(graph: Graph, vertices: Longs) -> IncidentEdges:
    """Between batches. The vertices are sorted, and all different."""
    allocate, memory = graph.overflow.zeros, graph.index.memory
    is_passed_over, has_edges = memory.allows_pass(), allocate((len(vertices),), np.uint8)
    slots = memory.arena.records[: memory.allocated * is_passed_over]
    shares = np.array_split(slots, min(graph.workers.threads, 1 + len(slots) // FEWEST_SLOTS_FOR_A_THREAD))
    found = [Incidence(vertices, has_edges, graph.budget.search_buffer // 8 // len(shares)) for _ in shares]
    sections = graph.index.disk_sections() if is_passed_over else graph.index.sections([ALL_EDGES])
    with graph.workers.cursor() as cursor:
        found[0].read_sections(cursor, Tiers(sections, graph.tombstones.for_search(), graph.manifest.horizon))
    graph.workers.map(lambda number: found[number].read_slots(shares[number]), range(len(shares)))
    ids = allocate((sum(len(incidence.ids()) for incidence in found),), np.int64)
    np.concatenate([incidence.ids() for incidence in found], out=ids).sort()
    return IncidentEdges(ids, has_edges)
