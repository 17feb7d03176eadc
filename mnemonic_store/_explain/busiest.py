"""The vertices that are in most of a query's rows: what to leave out of a rule that fires too often."""

from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._execution.rows import is_vertex
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import Expression, GroupField, ListOf, Pattern, VertexField
from mnemonic_store._patterns.unparse import Wording
from mnemonic_store._planner.spec import QuerySpec

from .derived import returning, rewritten, tables_of

MOST_ROWS = 1_000_000
_SHOWN = 10
_UNNAMED = ""  # a column for the vertices that have no variable


class Busy(NamedTuple):
    name: str
    rows: int
    variables: list[str]  # that it takes


def busiest_vertices(graph: Graph, spec: QuerySpec) -> tuple[list[Busy], int]:
    """Those of a group are its keys. Also gives the number of rows that were looked at."""
    if spec.is_search:
        spec = rewritten(spec, lambda expansion: returning(expansion, _vertex_columns(expansion)))
        if not spec.pattern.columns:
            return [], 0
    totals, roles, seen = [], [], 0
    for table in tables_of(graph, spec, MOST_ROWS):
        table = table if spec.is_search else table.select(["vertex"])
        parts = [_occurrences(variable, table[variable].combine_chunks()) for variable in table.column_names]
        found, seen = pa.concat_tables(parts), seen + len(table)
        once = found.group_by(["row", "name"]).aggregate([])
        totals.append(once.group_by("name").aggregate([([], "count_all")]))
        roles.append(found.group_by(["name", "variable"]).aggregate([]))
    if not seen:
        return [], 0
    total = pa.concat_tables(totals).group_by("name").aggregate([("count_all", "sum")])
    top = total.take(pc.select_k_unstable(total, _SHOWN, [("count_all_sum", "descending"), ("name", "ascending")]))
    taken = pa.concat_tables(roles).filter(pc.field("name").isin(top["name"])).to_pylist()
    return [
        Busy(name, rows, sorted({role["variable"] for role in taken if role["name"] == name} - {_UNNAMED}))
        for name, rows in zip(top["name"].to_pylist(), top["count_all_sum"].to_pylist(), strict=True)
    ], seen


def _vertex_columns(expansion: Pattern) -> dict[str, Expression]:
    if not (groupings := expansion.groupings):
        names = [VertexField(number, "name") for number in range(len(expansion.vertices))]
        named = {variable: name for variable, name in zip(expansion.vertices, names, strict=True) if variable}
        return {**named, _UNNAMED: ListOf(tuple(names))}
    keys = [GroupField(number, len(groupings) - 1) for number in range(len(groupings[-1].keys))]
    return {Wording(expansion).of(key).removesuffix(".name"): key for key in keys if is_vertex(expansion, key)}


def _occurrences(variable: str, column: pa.Array) -> pa.Table:
    is_list = pa.types.is_list(column.type)
    rows, names = (column.value_parent_indices(), column.flatten()) if is_list else (pa.arange(0, len(column)), column)
    return pa.table({"row": rows, "name": names.cast(pa.string()), "variable": pa.repeat(variable, len(names))})
