"""Gives vertices the labels that new edges bring. One that has live edges keeps its own, as does an updated one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.index.deletions import degrees
from mnemonic_engine.index.sections import ALL_EDGES
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import NONE
from mnemonic_store._base import arrays
from mnemonic_store._base.arrays import Rows, take
from mnemonic_store._graph.catalog import Catalog
from mnemonic_store._graph.graph import Graph
from mnemonic_store._inputs.model.chunk import Chunk

_REMEDY = "give a vertex its label before or with its first edge, or change it with update_vertices"


class Claims(NamedTuple):
    """The labels that new edges give their ends. Both arrays have a row for each edge: src, dst."""

    ends: Longs
    labels: Longs  # NONE where it gives none


def claims_of(catalog: Catalog, chunk: Chunk, edges: Rows, src: Longs, dst: Longs) -> Claims | None:
    """None if the ends have these labels already, as they mostly do."""
    given, has_news = [], False
    for ends, column in ((src, chunk.src_label), (dst, chunk.dst_label)):
        labels = None if column is None else arrays.intern(catalog.labels, take(column, edges))
        if (
            labels is None
            and chunk.label_of_name
            and len(bare := np.flatnonzero(catalog.vertices.labels[ends] == NONE))
        ):
            implied = chunk.label_of_name(arrays.look_up(catalog.vertices.names, ends[bare]))
            labels = np.full(len(ends), NONE)
            labels[bare] = arrays.intern(catalog.labels, implied)
        given.append(labels)
        has_news |= labels is not None and not np.array_equal(labels, catalog.vertices.labels[ends])
    if not has_news:
        return None
    of_src, of_dst = (np.full(len(src), NONE) if labels is None else labels for labels in given)
    of_src = np.where((src == dst) & (of_src == NONE), of_dst, of_src)  # a self-loop may label either of its ends
    both = np.column_stack([src, dst])
    return Claims(both, np.where(catalog.vertices.have_fixed_labels(both), NONE, np.column_stack([of_src, of_dst])))


def grant(graph: Graph, claims: Claims) -> int:
    """Labels the ends of the edges before the first whose claim conflicts, and returns how many those are."""
    vertices, ends, given = graph.catalog.vertices, claims.ends.ravel(), claims.labels.ravel()
    differs = (given != NONE) & (given != vertices.labels[ends])
    if not differs.any():
        return len(claims.ends)
    places = np.flatnonzero(np.isin(ends, ends[differs], kind="table"))
    changing, firsts = np.unique(ends[places], return_index=True)
    firsts = places[firsts]
    is_free = differs[firsts] & ~has_edges(graph, changing)
    labels = np.where(is_free, given[firsts], vertices.labels[changing])
    clashes = places[(given[places] != NONE) & (given[places] != labels[np.searchsorted(changing, ends[places])])]
    granted = int(clashes[0]) // 2 if len(clashes) else len(claims.ends)
    is_free &= firsts // 2 < granted
    vertices.set_labels(changing[is_free], labels[is_free])
    return granted


def describe_conflict(graph: Graph, claims: Claims, horizon: int) -> str | None:
    """Why one row's claims cannot be granted even when the edges older than `horizon` have expired."""
    catalog, ends, given = graph.catalog, claims.ends.ravel(), claims.labels.ravel()
    names, olds = (catalog.vertex_values(ends, field).to_pylist() for field in ("name", "label"))
    news = arrays.look_up(catalog.labels, given).to_pylist()
    firsts: dict[str, str] = {}
    for name, new in zip(names, news, strict=True):
        if new is not None and firsts.setdefault(name, new) != new:
            return f"the vertex {name!r} is labelled both {firsts[name]!r} and {new!r}: give it one label"
    for name, old, new, is_busy in zip(names, olds, news, has_edges(graph, ends, horizon), strict=True):
        if is_busy and new not in (None, old):
            has = "no label" if old is None else f"the label {old!r}"
            return f"the vertex {name!r} has live edges and {has}, so it cannot be labelled {new!r}: {_REMEDY}"
    return None


def has_edges(graph: Graph, vertices: Longs, horizon: int | None = None) -> NDArray[np.bool_]:
    has = graph.catalog.vertices.may_have_edges(vertices)
    if has.any():
        with graph.workers.cursor() as cursor:
            has[has] = degrees(cursor, graph.tiers([ALL_EDGES], horizon), vertices[has]) > 0
    return has
