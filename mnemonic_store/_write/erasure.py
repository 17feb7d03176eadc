"""Makes a store forget vertices, and finds where it must go on spelling their names."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import NONE, Dictionary
from mnemonic_engine.primitives.growing import numbers_below
from mnemonic_store._base import arrays
from mnemonic_store._base.errors import PatternError
from mnemonic_store._expressions import Evaluator
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.vertices import are_integer_names
from mnemonic_store._outputs.erasure import NAME, Erasure, Extent, Origin, Search, that_may_spell
from mnemonic_store._patterns import parse
from mnemonic_store._patterns.ast import EdgeField, Expression
from mnemonic_store._patterns.rewrite import NAME_TEXT, Field, edges_of, fields_of, with_names_as_text
from mnemonic_store._storage.blocks import Edges
from mnemonic_store._storage.btree import BTree
from mnemonic_store._storage.change_feed import ChangeFeed
from mnemonic_store._storage.parameter_lists import LongList

from .column_origins import HOP
from .maintenance import Maintenance


def numbers_of(graph: Graph, names: Sequence[str]) -> Longs:
    """Of those that the store knows, in order."""
    return np.setdiff1d(graph.catalog.vertices.find(pa.array(names, pa.string())), [NONE])


def forget(graph: Graph, maintenance: Maintenance, feed: ChangeFeed, names: Sequence[str]) -> None:
    """Their edges must have been deleted. Once the store is compacted, nothing of them is left."""
    origins = defaultdict[str, list[Origin]](list)
    for query, *origin, _ in graph.manifest.changes.origins:
        origins[query].append(Origin(*origin))
    feed.rewrite(Erasure(names, origins, _Owners(graph, names).may_be_theirs))
    graph.catalog.vertices.undeclare(numbers_of(graph, names))
    maintenance.collect_names(is_thorough=True)
    maintenance.reset()  # the index and the groups keep the texts of dead edges for a while


class _Owners:
    """Whose a value is that a row shows alone. The store knows that only of its live edges and its present vertices."""

    def __init__(self, graph: Graph, names: Sequence[str]) -> None:
        self._graph, self._names, self._erased = graph, pa.array(names, pa.string()), numbers_of(graph, names)
        self._of_others = cache(self._gathered)

    def may_be_theirs(self, source: str, texts: pa.Array) -> NDArray[np.bool_]:
        """Those that nobody else has."""
        try:
            value = with_names_as_text(parse(f"{HOP} RETURN {source} AS value").columns[0].value)
        except PatternError:  # a long list was abridged
            return np.ones(len(texts), np.bool_)
        is_unclaimed = self._of_others(value).find(arrays.to_texts(texts)) == NONE
        if {field.name for field in fields_of(value)} == {NAME_TEXT} and not edges_of(value):
            return is_unclaimed & np.asarray(pc.is_in(texts, _texts_of(value, len(self._names), lambda _: self._names)))
        return is_unclaimed

    def _gathered(self, value: Expression) -> Dictionary:
        catalog = self._graph.catalog

        def of_edges(edges: Edges, field: Field) -> pa.Array:
            if isinstance(field, EdgeField):
                return catalog.edge_values(edges, field.name)
            return catalog.vertex_values(edges.core(("src", "dst")[field.vertex]), field.name)

        def of_vertices(numbers: Longs, field: Field) -> pa.Array:
            return catalog.vertex_values(numbers, field.name)

        found = catalog.new_texts()
        for edges in self._graph.scan() if edges_of(value) else ():
            found.add(arrays.to_texts(_texts_of(value, len(edges), partial(of_edges, edges))))
        for numbers in () if edges_of(value) else catalog.vertices.numbers():
            others = np.setdiff1d(numbers, self._erased)
            found.add(arrays.to_texts(_texts_of(value, len(others), partial(of_vertices, others))))
        return found


def _texts_of(value: Expression, count: int, read: Callable[[Any], pa.Array]) -> pa.Array:
    """Its different values, or their items."""
    values = Evaluator(count, read).array(value)
    return (values.flatten() if pa.types.is_list(values.type) else values).drop_null().unique().cast(pa.string())


def places_that_spell(graph: Graph, feed: ChangeFeed, names: Sequence[str]) -> Iterator[str]:
    """Where one of the names is a value, or a word in one. The places are told without the name."""
    spelling, manifest, catalog = _Spelling(names), graph.manifest, graph.catalog
    for query, definition in manifest.queries.items():
        if spelling.is_among([query, definition.pattern, definition.options]):
            yield f"the query {query!r}"
        yield from (
            f"${name} of the query {query!r}"
            for name, v in definition.params.items()
            if spelling.is_among(v, numbers=True)
        )
    found: dict[str, list[int]] = {}
    for edges in graph.scan():
        for name in spelling.attributes_among(manifest.edge_types):
            if len(ids := edges.core("id")[spelling.rows_of(catalog.edge_values(edges, name))]):
                found.setdefault(name, [0, int(ids[0])])[0] += len(ids)
    yield from (f"the attribute {name!r} of live edges ({n:,}, from id {first})" for name, (n, first) in found.items())
    for name in ("name", *spelling.attributes_among(manifest.vertex_types)):
        values = (catalog.vertex_values(numbers, name) for numbers in catalog.vertices.numbers())
        if count := sum(int(spelling.rows_of(some).sum()) for some in values):
            yield f"the {'name' if name == 'name' else f'attribute {name!r}'} of other vertices ({count:,})"
    if any(
        spelling.rows_of(arrays.look_up(catalog.labels, some)).any() for some in numbers_below(catalog.labels.count)
    ):
        yield "a label"
    for chunk in manifest.changes.chunks:
        changes = that_may_spell(names, feed.read(chunk.start)).values()
        if spelling.is_among([[c.get(part) for part in ("query", "rule", "match", "evidence")] for c in changes]):
            yield f"the kept changes, from seq {chunk.start} on"
            break
    if spelling.is_among([origin[2] for origin in manifest.changes.origins if origin[2] != NAME]):
        yield "what the queries of the kept changes return"
    if spelling.is_among(manifest.positions):
        yield "the name of a position"
    if spelling.is_among([manifest.edge_types, manifest.vertex_types]):
        yield "the name of an attribute"
    if any(map(spelling.is_among, chain([manifest.sink_offsets], BTree(graph.blobs, manifest.source_record).pages()))):
        yield "the path or the header of a file that was read or written"


class _Spelling:
    def __init__(self, names: Sequence[str]) -> None:
        texts = pa.array(names, pa.string())
        self.integers = texts.filter(are_integer_names(texts)).cast(pa.int64())
        self._words = Search(names, Extent.WORD)

    def attributes_among(self, types: Mapping[str, str]) -> list[str]:
        """Those whose values can spell a name."""
        kinds = [arrays.TEXT, *[arrays.INTEGER] * bool(self.integers)]
        return [name for name, kind in types.items() if kind in kinds]

    def rows_of(self, values: pa.Array) -> NDArray[np.bool_]:
        if pa.types.is_integer(values.type):
            return np.asarray(pc.is_in(values, self.integers))
        return self._words.finds(values)

    def is_among(self, stored: object, *, numbers: bool = False) -> bool:
        """The keys and values of what is stored as JSON."""
        return bool(self.rows_of(pa.array(_texts_in(stored, numbers), pa.string())).any())


def _texts_in(stored: object, numbers: bool) -> Iterator[str]:
    if isinstance(stored, LongList):
        stored = stored.read()
    if isinstance(stored, str) or (numbers and isinstance(stored, int)):
        yield str(stored).encode(errors="replace").decode()
    elif isinstance(stored, dict | list | tuple):
        for item in stored.items() if isinstance(stored, dict) else stored:
            yield from _texts_in(item, numbers)
