"""The live edges of some vertices, found through the index."""

from typing import NamedTuple

import numpy as np

from mnemonic_engine.index.incident import Incidence
from mnemonic_engine.index.records import ID
from mnemonic_engine.index.tiers import Tiers
from mnemonic_engine.native.structs import Bytes, Longs

from .graph import Graph


class IncidentEdges(NamedTuple):
    ids: Longs  # sorted
    has_edges: Bytes  # for each of the vertices


def edges_at(graph: Graph, vertices: Longs) -> IncidentEdges:
    """Between batches. The vertices are sorted, and all different."""
    allocate, memory = graph.overflow.zeros, graph.index.memory
    incidence = Incidence(vertices, allocate((len(vertices),), np.uint8), graph.budget.search_buffer // 8)
    with graph.workers.cursor() as cursor:
        incidence.read_sections(
            cursor, Tiers(graph.index.disk_sections(), graph.tombstones.for_search(), graph.manifest.horizon)
        )
    incidence.read_slots(memory.arena.records[: memory.allocated])
    records = incidence.records()
    ids = allocate((len(records),), np.int64)
    ids[:] = records[:, ID]
    ids.sort()
    return IncidentEdges(ids, incidence.has_edges)
