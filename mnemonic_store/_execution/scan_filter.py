"""Picks from a scan of the log the edges that pass some filter. Each test unpacks only the rows that the last left."""

from collections.abc import Iterator, Sequence

import numpy as np

from mnemonic_engine.expressions.row_selection import Use, allowed_masks, with_any_bit
from mnemonic_engine.index.records import FILTER_MASK, count_members
from mnemonic_engine.index.sections import ALL_EDGES
from mnemonic_engine.native.structs import Ints, Longs
from mnemonic_engine.primitives.dictionary import Dictionary
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder, is_quick
from mnemonic_store._planner.plan import Filter
from mnemonic_store._storage.blocks import Edges

FEWEST_EDGES_TO_PUSH_DOWN = 1 << 17
MOST_PASSING_FIRST_TEST = 0.25  # a first test that more of the edges pass costs more than it saves
_SAMPLES = 4
_SAMPLE_ROWS = 8192


def shares_passing(graph: Graph, builder: RecordBuilder, texts: Dictionary) -> dict[int, float]:
    """By filter: the share of a sample of the log that passes it."""
    blocks = graph.log.blocks[:: -(-len(graph.log.blocks) // _SAMPLES)]
    sample = Edges(graph.log.cache, [(block, slice(0, min(block.rows, _SAMPLE_ROWS))) for block in blocks])
    records = builder.records(sample, graph.catalog, texts)
    counts = count_members(records, np.arange(len(records), dtype=np.int32), len(builder.bits))
    return dict(zip(builder.bits, (counts / len(records)).tolist(), strict=True))


class ScanFilter:
    def __init__(
        self, graph: Graph, builder: RecordBuilder, candidate_masks: Ints | None = None, uses: Sequence[Use] = ()
    ) -> None:
        """With `candidate_masks`, an edge passes a filter only if they allow one of the filter's `uses`."""
        self._catalog, self._builder, self._candidate_masks, self._uses = graph.catalog, builder, candidate_masks, uses
        self._first = _first_test(graph, builder) if graph.manifest.edges.live >= FEWEST_EDGES_TO_PUSH_DOWN else None

    def passing(self, piece: Edges) -> Iterator[tuple[Edges, Longs]]:
        """Block by block, with their filter masks. No user's function has seen them yet."""
        for edges in piece.by_block():
            if self._first and not (edges := edges.some(with_any_bit(self._first.masks(edges, self._catalog)))):
                continue
            allowed = None
            if self._candidate_masks is not None:
                ends = edges.core("src"), edges.core("dst")
                allowed = allowed_masks(self._builder.layout.mask_words, *ends, self._candidate_masks, self._uses)
                edges, allowed = _with_any_bit(edges, allowed)
            if edges:
                masks = self._builder.masks(edges, self._catalog)
                edges, masks = _with_any_bit(edges, masks if allowed is None else masks & allowed)
            if edges:
                yield edges, masks

    def records(self, texts: Dictionary, piece: Edges) -> Longs:
        builder = self._builder
        if (
            ALL_EDGES in builder.bits and self._candidate_masks is None
        ):  # and the search will want the same columns again
            return builder.records(piece, self._catalog, texts)
        made = [builder.records(edges, self._catalog, texts, masks) for edges, masks in self.passing(piece)]
        records = made[0] if len(made) == 1 else np.concatenate([np.zeros((0, builder.layout.width), np.int64), *made])
        if builder.has_functions:
            return records[with_any_bit(records[:, FILTER_MASK : FILTER_MASK + builder.layout.mask_words])]
        return records


def _with_any_bit(edges: Edges, masks: Longs) -> tuple[Edges, Longs]:
    kept = with_any_bit(masks)
    return edges.some(kept), masks if len(kept) == len(masks) else masks[kept]


def _first_test(graph: Graph, builder: RecordBuilder) -> RecordBuilder | None:
    """Of each filter, the quick condition that the fewest edges meet; if those together leave few."""
    choices = [[Filter(frozenset([c]), (), "") for c in item.conditions if is_quick(c)] for item in builder.filters]
    if not all(choices):
        return None
    shares = shares_passing(graph, RecordBuilder(test for tests in choices for test in tests), Dictionary())
    first = RecordBuilder(min(tests, key=lambda test: (shares[test.key], test.key)) for tests in choices)
    return first if sum(shares[key] for key in first.bits) <= MOST_PASSING_FIRST_TEST else None
