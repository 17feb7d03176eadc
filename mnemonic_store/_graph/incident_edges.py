"""The live edges of some vertices, found through the index."""

from typing import NamedTuple

import numpy as np

from mnemonic_engine.index.incident import Incidence
from mnemonic_engine.index.records import ENDS, ID, LABEL, LOW_HALF, TIME
from mnemonic_engine.index.tiers import Tiers
from mnemonic_engine.native.structs import Bytes, Longs
from mnemonic_store._storage.known_edges import KnownEdges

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
    if 0 < len(ids) <= graph.budget.scan_size:
        graph.log.known = KnownEdges(graph.log.find(ids)[0], _core_of(records[np.argsort(records[:, ID])]))
    return IncidentEdges(ids, incidence.has_edges)


def _core_of(records: Longs) -> dict[str, Longs]:
    ends = {"src": records[:, ENDS] >> 32, "dst": records[:, ENDS] & LOW_HALF}
    return {"id": records[:, ID].copy(), "time": records[:, TIME], "label": records[:, LABEL], **ends}
