"""Finds the edge that was made of a row: of an unfinished line that is taken back, or of a row that comes again."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.attribute_names import with_stored_names
from mnemonic_store._execution.live_edges import EdgeChoice, list_edges
from mnemonic_store._graph.graph import Graph
from mnemonic_store._inputs.model.chunk import Chunk


def ids_of_first_row(graph: Graph, chunk: Chunk) -> Longs:
    """Of the newest live edge that has all the values of the chunk's first row. None if it was late or has expired."""
    attributes = with_stored_names(chunk.attributes, graph.manifest.edge_types)
    wanted = {name: array[0].as_py() for name, array in attributes.items()}
    wanted["label"] = None if chunk.label is None else chunk.label[0].as_py()
    src, dst = chunk.src[0].as_py(), chunk.dst[0].as_py()
    times = () if chunk.time is None else (int(chunk.time[0]),) * 2
    ids: list[int] = []
    for table in list_edges(graph, EdgeChoice(src, *times)):
        is_parallel = pc.and_(
            *(pc.equal(table[end].cast(pa.string()), name) for end, name in (("src", src), ("dst", dst)))
        )
        for batch in reversed(table.filter(is_parallel).to_batches(max_chunksize=256)):
            if same := [edge["id"] for edge in batch.to_pylist() if all(edge.get(k) == v for k, v in wanted.items())]:
                ids = same[-1:]
                break
    return np.array(ids, np.int64)
