"""Queries that are made from another, to learn something about it."""

from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import replace

import pyarrow as pa

from mnemonic_engine.search.workers import Quota
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import Column, Expression, Pattern
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._views import view_of
from mnemonic_store._views.view import EVENT, ResultPart, counted


def rewritten(spec: QuerySpec, rewrite: Callable[[Pattern], Pattern]) -> QuerySpec:
    """With each of its expansions rewritten."""
    *shorter, longest = map(rewrite, spec.pattern.expansions)
    return replace(spec, pattern=replace(longest, shorter=tuple(shorter)))


def returning(expansion: Pattern, columns: Mapping[str, Expression]) -> Pattern:
    return replace(expansion, columns=tuple(Column(*column) for column in columns.items()), all_fields=False)


def parts_of(graph: Graph, spec: QuerySpec, quota: Quota) -> Generator[ResultPart]:
    return counted(view_of(graph, spec).live_rows(quota), "the query")


def tables_of(graph: Graph, spec: QuerySpec, limit: int | None) -> Iterator[pa.Table]:
    with closing(parts_of(graph, spec, Quota(limit, stops=True))) as parts:
        yield from (part.table.drop_columns(EVENT) for part in parts if part.table is not None)
