"""Works out, by Arrow, the expressions on an edge and its ends that the kernels cannot."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_engine.expressions.filters import SRC
from mnemonic_store._expressions import Evaluator
from mnemonic_store._patterns.ast import EdgeField
from mnemonic_store._patterns.rewrite import NUMBER, Field

if TYPE_CHECKING:
    from mnemonic_store._storage.blocks import Edges

    from .catalog import Catalog


def evaluator_of(edges: "Edges", catalog: "Catalog") -> Evaluator:
    """For expressions on edge 0, and on the vertices SRC and DST."""

    def fetch(field: Field) -> pa.Array:
        if isinstance(field, EdgeField):
            if field.name in ("id", "time"):
                return pa.array(edges.core(field.name), pa.duration("us") if field.name == "time" else pa.int64())
            return catalog.edge_values(edges, field.name)
        numbers = pa.array(edges.core("src" if field.vertex == SRC else "dst"))
        if field.name == NUMBER:
            return numbers
        ends = pc.dictionary_encode(numbers)
        return pa.DictionaryArray.from_arrays(
            ends.indices, catalog.vertex_values(np.asarray(ends.dictionary), field.name)
        )

    return Evaluator(len(edges), fetch)
