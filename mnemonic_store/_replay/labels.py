"""Vertex labels that outlast the edges that brought them.

A vertex keeps its label for as long as it keeps getting edges, whether or not those repeat it. So unless every edge
labels both its ends, or none labels any, a slice starts with the last label of each vertex, from however far back.
"""

from enum import Flag, auto
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._inputs.model.chunk import Chunk

from .admission import Admitted
from .extents import Extent
from .job import Job

if TYPE_CHECKING:
    from mnemonic_store._api.store import Store

# A label that a name implies is taken only by a vertex that has none.
_COLUMNS = pa.schema({"name": pa.string(), "given": pa.string(), "implied": pa.string()})
_FEWEST_TO_MERGE = 500_000


class Labelling(Flag):
    """How the ends of some edges get their labels."""

    NO_EDGES = 0
    NONE = auto()
    GIVEN = auto()
    IMPLIED = auto()
    DECLARED = auto()

    @property
    def must_be_carried(self) -> bool:
        return len(self) > 1


def labelling_of(chunk: Chunk) -> Labelling:
    found = Labelling.NO_EDGES if chunk.vertices is None else Labelling.DECLARED
    for labels in (chunk.src_label, chunk.dst_label) if len(chunk) else ():
        if labels is None:
            found |= Labelling.IMPLIED if chunk.label_of_name else Labelling.NONE
            continue
        if labels.null_count:
            found |= Labelling.NONE
        if labels.null_count < len(labels):
            found |= Labelling.GIVEN
    return found


def labels_in(job: Job, extent: Extent) -> pa.Table:
    tables = [_COLUMNS.empty_table()]
    for reading in extent.read(job):
        tables += _claims(reading.admitted)
        if sum(map(len, tables[1:])) > max(_FEWEST_TO_MERGE, len(tables[0])):
            tables = [merged(*tables)]
    return merged(*tables)


def merged(*tables: pa.Table) -> pa.Table:
    """Later labels replace earlier ones."""
    groups = pa.concat_tables(tables).group_by("name", use_threads=False)
    last = groups.aggregate([("given", "last"), ("implied", "last")])
    return pa.table([last["name"], last["given_last"], last["implied_last"]], schema=_COLUMNS)


def declare(store: "Store", labels: pa.Table, vertices: pa.Table | None) -> None:
    """As if the edges had given them, after `vertices` were declared."""
    implied = labels["implied"]
    if vertices is not None and "label" in vertices.column_names:
        labelled = vertices["name"].filter(vertices["label"].is_valid()).cast(pa.string())
        implied = pc.if_else(pc.is_in(labels["name"], labelled.combine_chunks()), None, implied)
    store.add_vertices(pa.table({"name": labels["name"], "label": pc.coalesce(labels["given"], implied)}))


def _claims(admitted: Admitted) -> list[pa.Table]:
    chunk, tables = admitted.batch.where(admitted.is_on_time).chunk, []
    if chunk.vertices is not None:
        tables.append(_table(chunk.vertices["name"], given=chunk.vertices["label"]))
    ends = []
    for names, given in ((chunk.src, chunk.src_label), (chunk.dst, chunk.dst_label)):
        implied = chunk.label_of_name(names) if given is None and chunk.label_of_name else None
        ends.append(_table(names, given, implied))
    in_edge_order = np.arange(2 * len(chunk)).reshape(2, -1).T.ravel()
    both = pa.concat_tables(ends).take(in_edge_order)
    return [*tables, both.filter(pc.or_(both["given"].is_valid(), both["implied"].is_valid()))]


def _table(names: pa.Array, given: pa.Array | None, implied: pa.Array | None = None) -> pa.Table:
    columns = (pa.nulls(len(names)) if column is None else column for column in (names, given, implied))
    return pa.table([column.cast(pa.string()) for column in columns], schema=_COLUMNS)
