"""Edges that an update asks the log for again and again.

A vertex's edges lie in many blocks, and each column of each block must be decompressed. So their core columns come from
the index, and an attribute is read only once.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs

from .blocks import Edges


class KnownEdges:
    def __init__(self, edges: Edges, core: Mapping[str, Longs]) -> None:
        """There are some, and they are in order of id."""
        blocks, self.core = list(Edges(edges._cache, edges.parts).by_block()), core
        self.attribute = cache(lambda name, kind: pa.concat_arrays([some.attribute(name, kind) for some in blocks]))
        self.whole = self.in_place_of(edges, core["id"])

    def in_place_of(self, edges: Edges, ids: Longs) -> Edges:
        """Unless it lacks one of them."""
        places = np.searchsorted(self.core["id"], ids).clip(max=len(self.core["id"]) - 1)
        return _Some(edges, self, places) if np.array_equal(self.core["id"][places], ids) else edges


class _Some(Edges):
    def __init__(self, edges: Edges, known: KnownEdges, places: Longs) -> None:
        vars(self).update(vars(edges))
        self._core = {name: column[places] for name, column in known.core.items()}
        self._attribute, self._places = known.attribute, places

    def attribute(self, name: str, type_name: str) -> pa.Array:
        return self._attribute(name, type_name).take(self._places)
