"""Questions about the live edges, which change nothing."""

from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any

import pyarrow as pa

from mnemonic_engine.index.records import members_of
from mnemonic_engine.primitives.dictionary import NONE
from mnemonic_engine.search.workers import Quota
from mnemonic_store._base.errors import LimitError, PatternError, UsageError
from mnemonic_store._base.snapshot import join_tables
from mnemonic_store._base.units import format_size
from mnemonic_store._base.warn import warn
from mnemonic_store._execution import name_hints
from mnemonic_store._execution.live_edges import EdgeChoice, live_edges
from mnemonic_store._execution.query_checks import check_query
from mnemonic_store._execution.stopwatch import OverrunError, Stopwatch
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.blocks import Edges

from . import view_of
from .registry import ViewRegistry
from .view import EVENT, MOST_MATCHES, ResultPart, View, counted, too_many

_DESCRIBED_EDGES = 1000


def count_matches(graph: Graph, spec: QuerySpec, timeout: int | None = None) -> int:
    total = sum(part.rows for part in _search(view_of(graph, spec), Quota(0), timeout))
    if total > MOST_MATCHES:
        raise too_many("the query")
    return total


def list_matches(graph: Graph, spec: QuerySpec, limit: int | None, timeout: int | None = None) -> Generator[pa.Table]:
    """At least one table, so that the columns are known."""
    view, is_empty = view_of(graph, spec), True
    with closing(_search(view, Quota(limit, stops=True), timeout)) as parts:
        for part in parts:
            if part.table is not None:
                is_empty = False
                yield part.table.drop_columns(EVENT)
    if is_empty:
        yield view.empty_table().drop_columns(EVENT)


def whole(graph: Graph, tables: Generator[pa.Table], remedy: str) -> pa.Table:
    kept, size = [], 0
    with closing(tables):
        for table in tables:
            kept.append(table)
            size += table.get_total_buffer_size()
            if size > graph.budget.result:
                share = format_size(graph.budget.result)
                raise LimitError(f"the result takes over {share}, its share of the memory budget: {remedy}")
    return join_tables(kept)


def describe_vertex(graph: Graph, name: str) -> dict[str, Any]:
    catalog, manifest = graph.catalog, graph.manifest
    number = catalog.vertices.find(pa.array([name]))
    if number[0] == NONE:
        raise UsageError(f"the store has no vertex named {name!r}: check the spelling; names are case-sensitive")
    own = {
        field: catalog.vertex_values(number, field)[0].as_py() for field in ("name", "label", *manifest.vertex_types)
    }
    described: dict[str, Any] = {"name": own.pop("name"), "label": own.pop("label"), "attributes": own}
    described |= {"out_degree": 0, "in_degree": 0, "edges": []}
    views = ViewRegistry(graph)
    for edges in live_edges(graph, EdgeChoice(name)):
        for direction, near, far in (("out", "src", "dst"), ("in", "dst", "src")):
            ids = edges.core("id")[edges.core(near) == number[0]]
            described[f"{direction}_degree"] += len(ids)
            shown, _ = graph.log.find(ids[: _DESCRIBED_EDGES - len(described["edges"])])
            for row, fits in zip(catalog.edge_table(shown).to_pylist(), _rows(graph, views, shown), strict=True):
                time = row["time"].isoformat() if manifest.times_are_dates else row["time"]
                tier = "disk" if row["id"] < manifest.memory_from else "memory"
                edge = {"direction": direction, "neighbour": row[far], "id": row["id"], "time": time}
                described["edges"].append(edge | {"label": row["label"], "tier": tier, "rows": fits})
    return described


def _rows(graph: Graph, views: ViewRegistry, edges: Edges) -> list[dict[str, list[str]]]:
    """For each edge, by query, the pattern edges that it fits."""
    builder = RecordBuilder(item for item in views.builder().filters if item.is_computable)
    members = members_of(builder.records(edges, graph.catalog, graph.catalog.new_texts()), len(builder.bits))
    rows: list[dict[str, list[str]]] = [defaultdict(list) for _ in range(len(edges))]
    for name, _, view in views:
        query = view.queries[-1]
        for number, edge in enumerate(query.pattern.edges):
            bits = [builder.bits[key] for key in query.keys_at(number) if key in builder.bits]
            for place in {int(place) for bit in bits for place in members.of(bit)}:
                rows[place][name].append(edge.name or f"#{number}")
    return [dict(row) for row in rows]


def _search(view: View, quota: Quota, timeout: int | None) -> Generator[ResultPart]:
    check_one_off(view.spec, view.graph)

    def rows() -> Iterator[ResultPart]:  # so that none of the work is done before it is timed
        yield from view.live_rows(quota)

    with closing(counted(rows(), "the query")) as parts:
        try:
            yield from Stopwatch(view.graph.workers, timeout).timed(parts)
        except OverrunError as error:
            raise LimitError(f"the query was stopped, since {error}: narrow it, or give it a longer timeout") from None


def check_one_off(spec: QuerySpec, graph: Graph) -> None:
    check_query(spec, graph)
    if graph.manifest.edges.inserted:
        for message in name_hints.unknown_attributes(spec.with_function_fields, graph.manifest):
            raise PatternError(message)
        if name_hints.has_only_one_way_flows(graph.manifest):
            for message in name_hints.one_way_fields(spec.with_function_fields):
                warn(message)
        if labels := name_hints.unknown_labels(spec.pattern, graph):
            warn(name_hints.describe_labels(labels))
