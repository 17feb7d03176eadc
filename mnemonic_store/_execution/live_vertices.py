"""The vertices that are declared or have a live edge."""

from collections.abc import Generator

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_store._graph.graph import Graph


def list_vertices(graph: Graph) -> Generator[pa.Table]:
    """An empty table comes first, so that the columns are known."""
    catalog, fields = graph.catalog, ("name", "label", *graph.manifest.vertex_types)

    def table_of(numbers: Longs) -> pa.Table:
        return pa.table({field: catalog.vertex_values(numbers, field) for field in fields})

    yield table_of(np.zeros(0, np.int64))
    has_edges = graph.overflow.zeros((catalog.vertices.count,), bool)
    for edges in graph.scan():
        has_edges[edges.core("src")] = has_edges[edges.core("dst")] = True
    for numbers in catalog.vertices.numbers():
        yield table_of(numbers[has_edges[numbers] | catalog.vertices.are_declared(numbers)])
