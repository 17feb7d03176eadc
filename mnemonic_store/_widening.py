"""An attribute turns from integers into floats with its first fraction, and its old values turn with it.

So none of them may be too large for a float to hold.
"""

from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np
import pyarrow as pa

from . import _arrays
from ._graph import Graph
from ._patterns.tree import EdgeField
from ._planning.rewriting import Field

_PAST_INTEGERS = 2.0**63


def would_round(graph: Graph, owner: type[Field], columns: Mapping[str, pa.Array]) -> dict[str, str]:
    """Those of the columns that would change a value which the store holds, and why."""
    types = graph.ledger.edge_types if owner is EdgeField else graph.ledger.vertex_types
    causes = {}
    for name, array in columns.items():
        if (types.get(name), _arrays.type_name(array)) == (_arrays.INTEGER, _arrays.FLOAT):
            for value in islice(_too_large(graph, owner, name), 1):
                causes[name] = (
                    f"the attribute {name!r} is float here, and the store holds the integer {value} in it, which a "
                    "float would round: give the column as integers, or rename it"
                )
    return causes


def _too_large(graph: Graph, owner: type[Field], name: str) -> Iterator[int]:
    for array in _held(graph, owner, name):
        integers = _arrays.to_words(array.drop_null())
        floats = integers.astype(np.float64)
        yield from integers[np.where(floats < _PAST_INTEGERS, floats, 0).astype(np.int64) != integers][:1].tolist()


def _held(graph: Graph, owner: type[Field], name: str) -> Iterator[pa.Array]:
    if owner is EdgeField:
        for edges in graph.log.live(graph.ledger.floor, graph.budget.scan_size):
            yield graph.catalog.edge_values(edges, name)
    else:
        yield graph.catalog.vertex_values(np.arange(graph.catalog.vertices.count), name)
