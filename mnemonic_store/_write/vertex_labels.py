"""Gives vertices the labels that new edges bring. One that has live edges keeps its own, as does an updated one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.index.deletions import degrees
from mnemonic_engine.index.sections import ALL_EDGES
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import NONE
from mnemonic_store._base import arrays
from mnemonic_store._base.arrays import Rows
from mnemonic_store._graph.catalog import Catalog
from mnemonic_store._graph.graph import Graph
from mnemonic_store._inputs.model.chunk import Chunk

from .numbering import numbers_of

_MARKS = 1 << 16
_REMEDY = "give a vertex its label before or with its first edge, or change it with update_vertices"


class Claims(NamedTuple):
    """The labels that some of a batch's edges give their ends. No other edge is at a vertex whose label is in doubt."""

    edges: Longs  # their places in the batch
    ends: Longs  # a row for each: src, dst
    labels: Longs  # the same; NONE where it gives none


def claims_of(catalog: Catalog, chunk: Chunk, edges: Rows, src: Longs, dst: Longs) -> Claims | None:
    """None if the ends have these labels already, as they mostly do."""
    if chunk.src_label is None and chunk.dst_label is None and not chunk.label_of_name:
        return None
    given, is_marked = [], np.zeros(_MARKS, bool)  # vertices in doubt, and others with the same low bits
    for ends, column in ((src, "src_label"), (dst, "dst_label")):
        held = catalog.vertices.labels[ends]
        if getattr(chunk, column) is not None:
            labels = numbers_of(catalog, chunk, column, edges)
        else:
            labels = np.zeros_like(held)
            if chunk.label_of_name and len(bare := np.flatnonzero(held == NONE)):
                implied = chunk.label_of_name(arrays.look_up(catalog.vertices.names, ends[bare]))
                labels[bare] = arrays.intern(catalog.labels, implied)
        given.append(labels)
        is_marked[ends[(labels != NONE) & (labels != held)] & _MARKS - 1] = True
    if not is_marked.any():
        return None
    some = np.flatnonzero(is_marked.take(src & _MARKS - 1) | is_marked.take(dst & _MARKS - 1))
    src, dst, of_src, of_dst = src[some], dst[some], given[0][some], given[1][some]
    of_src = np.where((src == dst) & (of_src == NONE), of_dst, of_src)  # a self-loop may label either of its ends
    both, labels = np.column_stack([src, dst]), np.column_stack([of_src, of_dst])
    return Claims(some, both, np.where(catalog.vertices.have_fixed_labels(both), NONE, labels))


def grant(graph: Graph, claims: Claims) -> int | None:
    """Labels the ends of the edges before the first whose claim conflicts, and returns its place, if there is one."""
    vertices, ends, given = graph.catalog.vertices, claims.ends.ravel(), claims.labels.ravel()
    differs = (given != NONE) & (given != vertices.labels[ends])
    if not differs.any():
        return None
    places = np.flatnonzero(np.isin(ends, ends[differs], kind="table"))
    changing, firsts = np.unique(ends[places], return_index=True)
    firsts = places[firsts]
    is_free = differs[firsts] & ~has_edges(graph, changing)
    labels = np.where(is_free, given[firsts], vertices.labels[changing])
    clashes = places[(given[places] != NONE) & (given[places] != labels[np.searchsorted(changing, ends[places])])]
    granted = int(clashes[0]) // 2 if len(clashes) else len(claims.ends)
    is_free &= firsts // 2 < granted
    vertices.set_labels(changing[is_free], labels[is_free])
    return int(claims.edges[granted]) if len(clashes) else None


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
