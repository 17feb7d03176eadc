"""Applies users' edge matchers to records whose rows show the patterns' own conditions so far."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from mnemonic_engine.index.records import FILTER_MASK, ID
from mnemonic_engine.native.callbacks import raise_failure
from mnemonic_engine.native.structs import Longs
from mnemonic_store._planner.plan import Filter
from mnemonic_store._udf.numba_edges import Offer

if TYPE_CHECKING:
    from mnemonic_store._storage.blocks import Edges

    from .catalog import Catalog


def apply_edge_matchers(
    filters: Sequence[Filter],
    records: Longs,
    edges: "Edges",
    catalog: "Catalog",
    timing: Callable[[int], AbstractContextManager[None]],
) -> None:
    sieve = Offer(src=edges.core("src"), dst=edges.core("dst"), passed=np.empty(len(records) + 1, np.int32))
    sieve.records, (sieve.count, sieve.width) = records, records.shape
    edge_column = cache(partial(catalog.edge_column, edges))
    for bit, item in enumerate(filters):
        if need := item.edge_matcher:
            loop = need.code().loop
            sieve.edge_columns = list(map(edge_column, need.edge_fields))
            sieve.vertex_columns = list(map(catalog.vertex_column, need.vertex_fields))
            sieve.word, sieve.bit = FILTER_MASK + bit // 64, bit % 64
            try:
                with timing(item.key):
                    loop(sieve.address, item.position)
            except Exception as error:
                raise need.failure(error, f" at the edge with id {records[sieve.row, ID]}") from error
            finally:
                raise_failure()
