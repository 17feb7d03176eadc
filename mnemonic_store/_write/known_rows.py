"""Finds the edges that were made of rows: of an unfinished line that is taken back, or of rows that come again."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.attribute_names import with_stored_names
from mnemonic_store._execution.live_edges import EdgeChoice, list_edges
from mnemonic_store._graph.graph import Graph
from mnemonic_store._inputs.model.chunk import Chunk, Op, Probe

_COMPARED_ROWS = 8


def answer(graph: Graph, probe: Probe) -> Longs:
    """The ids of the edges to take back. A row that was late or has expired has none."""
    chunk = probe.rows
    if probe.error is None:
        ids: list[int] = []
        for row in range(len(chunk)):
            ids += sorted(set(_ids_of(graph, chunk, row)).difference(ids))[-1:]
        return np.array(ids, np.int64)
    if not (probe.answered and probe.answered.is_set()) and _are_known(graph, probe):
        raise probe.error
    return np.zeros(0, np.int64)


def _are_known(graph: Graph, probe: Probe) -> bool:
    chunk, manifest = probe.rows, graph.manifest
    if probe.answered and (chunk.time is None or chunk.time.max() >= manifest.horizon):
        probe.answered.set()
    if chunk.time is None:
        return False

    def is_half_known(rows: Longs, *, by_ends: bool = False) -> bool:
        known = sum(next(_ids_of(graph, chunk, row, by_ends=by_ends), None) is not None for row in rows.tolist())
        return 0 < len(rows) <= 2 * known

    may_be_live = (manifest.horizon <= chunk.time) & (chunk.time <= manifest.clock)
    rows = np.flatnonzero(may_be_live if chunk.op is None else may_be_live & (chunk.op == Op.INSERT))
    earlier = rows[chunk.time[rows] < manifest.clock]  # a few rows of the clock's instant may look the same by chance
    if is_half_known(earlier[:_COMPARED_ROWS]):
        return True
    rows = earlier if probe.is_rotated else rows
    spread = rows[:: max(1, len(rows) // _COMPARED_ROWS)]
    return len(rows) >= _COMPARED_ROWS and is_half_known(spread, by_ends=probe.has_path and not probe.is_rotated)


def _ids_of(graph: Graph, chunk: Chunk, row: int, *, by_ends: bool = False) -> Iterator[int]:
    """Of the live edges that have all the row's values; or its ends, label and time."""
    attributes = with_stored_names({} if by_ends else chunk.attributes, graph.manifest.edge_types)
    wanted = {name: array[row].as_py() for name, array in attributes.items()}
    wanted["label"] = None if chunk.label is None else chunk.label[row].as_py()
    src, dst = str(chunk.src[row].as_py()), str(chunk.dst[row].as_py())
    times = () if chunk.time is None else (int(chunk.time[row]),) * 2
    for table in list_edges(graph, EdgeChoice(src, *times)):
        is_parallel = pc.and_(
            *(pc.equal(table[end].cast(pa.string()), name) for end, name in (("src", src), ("dst", dst)))
        )
        for batch in table.filter(is_parallel).to_batches(max_chunksize=256):
            yield from (edge["id"] for edge in batch.to_pylist() if all(edge.get(k) == v for k, v in wanted.items()))
