"""A scan of the log for the edges that pass some filter. Each test unpacks only the rows that the last left."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.expressions import values
from mnemonic_engine.expressions.row_selection import Use, allowed_rows, with_any_bit
from mnemonic_engine.index.records import EARLIEST, FILTER_MASK, count_members
from mnemonic_engine.index.sections import ALL_EDGES
from mnemonic_engine.native.structs import Ints, Longs
from mnemonic_engine.primitives.dictionary import Dictionary, Texts
from mnemonic_store._base.arrays import Rows
from mnemonic_store._graph.catalog import Catalog
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder, integer_range
from mnemonic_store._patterns.ast import EdgeField, Expression
from mnemonic_store._patterns.rewrite import labels_in
from mnemonic_store._storage.blocks import Block, Edges

FEWEST_EDGES_TO_PUSH_DOWN = 1 << 17
MOST_PASSING_FIRST_TEST = 0.25  # a first test that more of the edges pass costs more than it saves
_SAMPLES = 4
_SAMPLE_ROWS = 8192
_PIECES_PER_THREAD = 4  # between two waits for the slowest thread
_MOST_JOINED = 8  # pieces whose few rows are read together
_MOST_RANGES = 16


def shares_passing(graph: Graph, builder: RecordBuilder, texts: Dictionary) -> dict[int, float]:
    """By filter: the share of a sample of the log that passes it."""
    records = builder.records(_sample(graph), graph.catalog, texts)
    counts = count_members(records, np.arange(len(records), dtype=np.int32), len(builder.bits))
    return dict(zip(builder.bits, (counts / len(records)).tolist(), strict=True))


class _Range(NamedTuple):
    """Where a field of the edges has this tag, a condition can hold only for the words from `low` to `high`."""

    name: str
    tag: int
    low: int
    high: int


class ScanFilter:
    def __init__(
        self, graph: Graph, builder: RecordBuilder, candidate_masks: Ints | None = None, uses: Sequence[Use] = ()
    ) -> None:
        """With `candidate_masks`, it gives only edges for which they allow one of the `uses`."""
        self._graph, self._builder, self._candidate_masks, self._uses = graph, builder, candidate_masks, uses
        self._first = _first_test(graph, builder) if graph.manifest.edges.live >= FEWEST_EDGES_TO_PUSH_DOWN else []

    def scan(self, texts: Dictionary, since: int = EARLIEST) -> Iterator[Longs]:
        """The records of the live edges from `since` on that pass, some at a time."""
        graph, size = self._graph, self._graph.budget.scan_size
        # A dictionary of texts can grow on one thread only.
        threads = 1 if any(item.included for item in self._builder.filters) else graph.workers.threads
        pieces = graph.log.live(max(since, graph.manifest.horizon), size // graph.workers.threads)
        if self._first or self._candidate_masks is not None:
            pieces = self._narrowed(pieces)
        while group := _next_group(
            pieces, 1 if threads == 1 else _PIECES_PER_THREAD * threads, _PIECES_PER_THREAD * size
        ):
            graph.workers.checkpoint()
            yield from graph.workers.map(lambda edges: self._records(edges, texts), group)

    def _narrowed(self, pieces: Iterator[Edges]) -> Iterator[Edges]:
        """What the quick tests leave, joined into pieces that are no larger than those given."""
        graph, size = self._graph, self._graph.budget.scan_size
        while group := _next_group(pieces, 2 * _MOST_JOINED * graph.workers.threads, 2 * _MOST_JOINED * size):
            graph.workers.checkpoint()
            parts: list[tuple[Block, Rows]] = []
            fill = 0.0
            for piece, left in zip(group, graph.workers.map(self._likely, group), strict=True):
                share = max(len(left) / len(piece), 1 / _MOST_JOINED)
                if fill + share > 1:
                    yield Edges(graph.log.cache, parts)
                    parts, fill = [], 0
                parts, fill = parts + left.parts, fill + share
            yield Edges(graph.log.cache, parts)

    def _likely(self, piece: Edges) -> Edges:
        edges = Edges(self._graph.log.cache, piece.parts)  # its columns go with it
        if self._first:
            edges = edges.some(np.flatnonzero(_in_ranges(edges, self._graph.catalog, self._first)))
        if self._candidate_masks is not None and edges:
            edges = edges.some(allowed_rows(edges.core("src"), edges.core("dst"), self._candidate_masks, self._uses))
        return Edges(self._graph.log.cache, edges.parts)

    def _records(self, edges: Edges, texts: Dictionary) -> Longs:
        builder, catalog = self._builder, self._graph.catalog
        if ALL_EDGES in builder.bits:
            return builder.records(edges, catalog, texts)
        kept = with_any_bit(masks := builder.masks(edges, catalog))
        records = builder.records(edges.some(kept), catalog, texts, masks[kept])
        if builder.has_functions:
            return records[with_any_bit(records[:, FILTER_MASK : FILTER_MASK + builder.layout.mask_words])]
        return records


def _next_group(pieces: Iterator[Edges], most_pieces: int, most_edges: int) -> list[Edges]:
    """A piece is at least a block, and that may have been written under a larger budget."""
    group: list[Edges] = []
    for piece in islice(filter(None, pieces), most_pieces):
        group.append(piece)
        if sum(map(len, group)) >= most_edges:
            break
    return group


def _sample(graph: Graph) -> Edges:
    blocks = graph.log.blocks[:: -(-len(graph.log.blocks) // _SAMPLES)]
    return Edges(graph.log.cache, [(block, slice(0, min(block.rows, _SAMPLE_ROWS))) for block in blocks])


def _first_test(graph: Graph, builder: RecordBuilder) -> list[_Range]:
    """Of each filter, the ranges of the condition that the fewest edges meet; if those together leave few."""
    catalog, sample = graph.catalog, _sample(graph)
    choices = [sorted(filter(None, (_ranges_of(c, catalog) for c in item.conditions))) for item in builder.filters]
    if not (choices and all(choices)):
        return []
    best = (min(tests, key=lambda test: np.count_nonzero(_in_ranges(sample, catalog, test))) for tests in choices)
    ranges = sorted({span for test in best for span in test})
    is_selective = len(ranges) <= _MOST_RANGES and _in_ranges(sample, catalog, ranges).mean() <= MOST_PASSING_FIRST_TEST
    return ranges if is_selective else []


def _ranges_of(condition: Expression, catalog: Catalog) -> list[_Range]:
    if (span := integer_range(condition)) and isinstance(span[0], EdgeField):
        return [_Range(span[0].name, values.INTEGER, span[1], span[2])]
    if (found := labels_in(condition)) and isinstance(found[0], EdgeField) and len(found[1]) <= _MOST_RANGES:
        numbers = catalog.labels.find(Texts.of(list(found[1]))).tolist()
        return [_Range("label", values.TEXT, number, number) for number in numbers]
    return []


def _in_ranges(edges: Edges, catalog: Catalog, ranges: Sequence[_Range]) -> NDArray[np.bool_]:
    """A superset of the edges that meet one of the conditions."""
    columns, passing = {name: catalog.edge_column(edges, name) for name in {span.name for span in ranges}}, []
    for name, tag, low, high in ranges:
        if columns[name].tag != tag:
            return np.ones(len(edges), bool)
        words = columns[name].values
        passing.append(words == low if low == high else (words >= low) & (words <= high))
    return reduce(np.logical_or, passing)
