"""Makes a store forget vertices, and finds where it must go on spelling their names."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import NONE
from mnemonic_engine.primitives.growing import numbers_below
from mnemonic_store._base import arrays
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.vertices import are_integer_names
from mnemonic_store._outputs.erasure import IMPERSONAL, Erasure, Extent, Origin, Search, that_may_spell
from mnemonic_store._storage.btree import BTree
from mnemonic_store._storage.change_feed import ChangeFeed
from mnemonic_store._storage.parameter_lists import LongList

from .maintenance import Maintenance


def numbers_of(graph: Graph, names: Sequence[str]) -> Longs:
    """Of those that the store knows, in order."""
    return np.setdiff1d(graph.catalog.vertices.find(pa.array(names, pa.string())), [NONE])


def forget(graph: Graph, maintenance: Maintenance, feed: ChangeFeed, names: Sequence[str]) -> None:
    """Their edges must have been deleted. Once the store is compacted, nothing of them is left."""
    numbers, origins = numbers_of(graph, names), defaultdict[str, list[Origin]](list)
    for query, *origin, _ in graph.manifest.changes.origins:
        origins[query].append(Origin(*origin))
    fields = {origin.field for some in origins.values() for origin in some} - {"name", IMPERSONAL}
    feed.rewrite(Erasure({field: _own_values(graph, numbers, field) for field in fields} | {"name": names}, origins))
    graph.catalog.vertices.undeclare(numbers)
    maintenance.collect_names(is_thorough=True)
    maintenance.reset()  # the index and the groups keep the texts of dead edges for a while


def _own_values(graph: Graph, numbers: Longs, field: str) -> Sequence[str]:
    """The texts or integers that these vertices have in a field, and no other vertex has."""
    own = graph.catalog.vertex_values(numbers, field).drop_null().unique()
    if not len(own) or arrays.type_name(own) not in (arrays.TEXT, arrays.INTEGER):
        return []
    for some in graph.catalog.vertices.numbers():
        own = own.filter(pc.invert(pc.is_in(own, graph.catalog.vertex_values(np.setdiff1d(some, numbers), field))))
    return [str(value) for value in own.to_pylist() if value != ""]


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
