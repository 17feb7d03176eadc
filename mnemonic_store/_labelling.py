"""Gives vertices their labels and attributes. These may change only while a vertex has no live edge: filters have
judged its edges by them, once and for all.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_engine.deletions import degrees
from mnemonic_engine.names import NONE
from mnemonic_engine.sections import ALL_EDGES
from mnemonic_engine.structs import Longs

from . import _arrays
from ._errors import InputError
from ._graph import Graph
from ._screening import note_types, refusals_of_attributes, refusals_of_length, refusals_of_names

_REMEDY = "give a vertex its label and attributes before or with its first edge"


class Conflict(NamedTuple):
    """The first edge that wants another label for a vertex that has edges."""

    edge: int
    vertex: int
    label: int


def has_edges(graph: Graph, vertices: Longs, floor: int | None = None) -> NDArray[np.bool_]:
    has = graph.catalog.vertices.may_have_edges(vertices)
    if has.any():
        with graph.workers.cursor() as cursor:
            has[has] = degrees(cursor, graph.tiers([ALL_EDGES], floor), vertices[has]) > 0
    return has


def label_ends(graph: Graph, ends: Longs, given: Longs) -> Conflict | None:
    """Labels the ends of new edges, up to the first conflict. Both arguments have a row for each edge."""
    vertices, ends, given = graph.catalog.vertices, ends.ravel(), given.ravel()
    differs = (given != NONE) & (given != vertices.labels[ends])
    if not differs.any():
        return None
    places = np.flatnonzero(np.isin(ends, ends[differs], kind="table"))
    changing, firsts = np.unique(ends[places], return_index=True)
    firsts = places[firsts]
    is_free = differs[firsts] & ~has_edges(graph, changing)
    labels = np.where(is_free, given[firsts], vertices.labels[changing])
    clashes = places[(given[places] != NONE) & (given[places] != labels[np.searchsorted(changing, ends[places])])]
    conflict = Conflict(int(clashes[0]) // 2, int(ends[clashes[0]]), int(given[clashes[0]])) if len(clashes) else None
    is_free &= firsts // 2 < (conflict.edge if conflict else len(ends))
    vertices.set_labels(changing[is_free], labels[is_free])
    return conflict


def describe_conflict(graph: Graph, conflict: Conflict) -> str:
    catalog, vertex = graph.catalog, np.array([conflict.vertex])
    name, old = (catalog.vertex_values(vertex, field)[0].as_py() for field in ("name", "label"))
    new = _arrays.look_up(catalog.labels, np.array([conflict.label]))[0].as_py()
    has = "no label" if old is None else f"the label {old!r}"
    return f"the vertex {name!r} has live edges and {has}, so it cannot be labelled {new!r}: {_REMEDY}"


def declare(graph: Graph, table: pa.Table) -> None:
    """Declares vertices from a table of `name`, perhaps `label`, and attributes; a fault changes nothing of note."""
    ledger, catalog, vertices = graph.ledger, graph.catalog, graph.catalog.vertices
    attributes = {name: table[name].combine_chunks() for name in table.column_names}
    names, labels = attributes.pop("name"), attributes.pop("label", pa.nulls(len(table)))
    refusals = refusals_of_names(ledger, "the name", names), refusals_of_length("the label", labels)
    for rows, cause in [*refusals[0], *refusals[1], *refusals_of_attributes(ledger.vertex_types, attributes)]:
        if rows.any():
            raise InputError(f"the vertices, row {rows.argmax() + 1}: {cause}")

    numbers, codes = vertices.intern(names.cast(pa.string())), _arrays.intern(catalog.labels, labels)
    differences = {"label": (codes != NONE) & (codes != vertices.labels[numbers])}
    for name, array in attributes.items():
        kind = _arrays.common_type(ledger.vertex_types.get(name, _arrays.UNKNOWN), _arrays.type_name(array))
        if kind and _arrays.type_name(array) != _arrays.UNKNOWN:
            is_same = pc.equal(*(_arrays.as_type(side, kind) for side in (array, vertices.attribute(numbers, name))))
            differences[f"attribute {name!r}"] = (_arrays.presence(array) > 0) & ~np.asarray(is_same.fill_null(False))
    for what, differs in differences.items():
        changing = np.flatnonzero(differs)
        if len(refused := changing[has_edges(graph, numbers[changing])]):
            name = names[int(refused[0])].as_py()
            raise InputError(f"the vertex {name!r} has live edges, so its {what} cannot change: {_REMEDY}")

    before = dict(ledger.vertex_types)
    note_types(ledger.vertex_types, attributes)
    for name, kind in before.items():
        if kind == _arrays.INTEGER and ledger.vertex_types[name] == _arrays.FLOAT:
            vertices.widen(name)
    vertices.set_labels(numbers[codes != NONE], codes[codes != NONE])
    vertices.declare(numbers, {name: array for name, array in attributes.items() if name in ledger.vertex_types})
