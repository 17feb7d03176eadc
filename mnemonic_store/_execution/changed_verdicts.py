"""Finds the live edges that pass a filter but not its successor, or the other way round."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import NONE, Texts
from mnemonic_engine.primitives.growing import grown, pieces
from mnemonic_store._expressions import Evaluator
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.incident_edges import edges_at
from mnemonic_store._graph.record_builder import RecordBuilder
from mnemonic_store._patterns.ast import Expression, OneOf, Operation, VertexField, operands_of, with_operands
from mnemonic_store._patterns.paths import is_closed
from mnemonic_store._patterns.rewrite import NAME_TEXT, NUMBER, edges_of, evident_kind, vertices_of
from mnemonic_store._patterns.signatures import BOOLEAN
from mnemonic_store._planner.plan import Filter

Tests = tuple[Expression, Expression]  # as it was, and as it is
_STRETCH = 256


def changed_verdicts(graph: Graph, successions: Sequence[tuple[Filter, Filter]]) -> Longs:
    """Their sorted ids. The log is scanned only if a test of an edge's own fields has changed."""
    changed = [(old, new) for old, new in successions if old.conditions != new.conditions]
    if not changed:
        return np.zeros(0, np.int64)
    tests = [_changed_tests(old.conditions - new.conditions, new.conditions - old.conditions) for old, new in changed]
    if None in tests:
        suspects = graph.scan()
    else:
        vertices = [
            numbers for pair in {p for some in tests for p in some or ()} for numbers in _judged_anew(graph, *pair)
        ]
        ids = edges_at(graph, np.unique(np.concatenate([np.zeros(0, np.int64), *vertices]))).ids
        suspects = (graph.log.find(ids[some])[0] for some in pieces(len(ids), graph.budget.scan_size))
    before, after = (_numbered(filters) for filters in zip(*changed, strict=True))
    found, count = np.zeros(0, np.int64), 0
    for edges in suspects:
        graph.workers.checkpoint()
        ids = edges.core("id")[(before.masks(edges, graph.catalog) != after.masks(edges, graph.catalog)).any(axis=1)]
        found = grown(found, count + len(ids), graph.overflow.zeros)
        found[count : count + len(ids)], count = ids, count + len(ids)
    return found[:count]


def _numbered(filters: Sequence[Filter]) -> RecordBuilder:
    return RecordBuilder(Filter(item.conditions, (), "", inherited_key=bit + 1) for bit, item in enumerate(filters))


def _changed_tests(old: frozenset[Expression], new: frozenset[Expression]) -> list[Tests] | None:
    """Tests of one vertex each, outside of which the conditions are the same; None if there are no such."""
    if len(old) != len(new):
        return None
    found = [_in_one(*pair) for pair in zip(sorted(old, key=_shape), sorted(new, key=_shape), strict=True)]
    return None if None in found else [pair for some in found for pair in some or ()]


def _shape(condition: Expression) -> list[str]:
    """Without its constants, so that each condition is sorted into the place of its successor."""
    operands = operands_of(condition)
    return [part for operand in operands for part in _shape(operand)] or [repr(condition) * hasattr(condition, "name")]


def _in_one(old: Expression, new: Expression) -> list[Tests] | None:
    if old == new:
        return []
    olds, news = operands_of(old), operands_of(new)
    if olds and len(olds) == len(news) and with_operands(old, news) == new:
        found = list(map(_in_one, olds, news))
        if None not in found:
            return [pair for some in found for pair in some or ()]
    are_of_one_vertex = len(vertices_of(old) | vertices_of(new)) == 1 and not edges_of(old) | edges_of(new)
    are_tests = evident_kind(old) == evident_kind(new) == BOOLEAN and is_closed(old) and is_closed(new)
    return [(old, new)] if are_of_one_vertex and are_tests else None


def _judged_anew(graph: Graph, old: Expression, new: Expression) -> Iterator[Longs]:
    """The vertices for which the two tests may differ."""
    catalog = graph.catalog
    match old, new:
        case OneOf(VertexField(_, name) as field, before), OneOf(other, after) if name == NAME_TEXT and field == other:
            names = _maybe_in_one(before.items, after.items)
            if all(isinstance(name, str) for name in names):
                numbers = catalog.vertices.names.find(Texts.of(list(map(str, names))))
                yield numbers[numbers != NONE]
                return
    for numbers in catalog.vertices.numbers():
        graph.workers.checkpoint()

        def fetch(field: VertexField, numbers: Longs = numbers) -> pa.Array:
            return pa.array(numbers) if field.name == NUMBER else catalog.vertex_values(numbers, field.name)

        rows = Evaluator(len(numbers), fetch)
        is_same = [rows.holds(one) == rows.holds(other) for one, other in ((old, new), (_not(old), _not(new)))]
        yield numbers[~np.logical_and(*is_same)]


def _maybe_in_one(old: Sequence[object], new: Sequence[object]) -> set[object]:
    """All items that only one list has, and perhaps others. Stretches that agree are compared without hashing."""
    start, end, shorter = 0, 0, min(len(old), len(new))
    while start < shorter and old[start : start + _STRETCH] == new[start : start + _STRETCH]:
        start += _STRETCH
    while start + end + _STRETCH <= shorter:
        last = slice(-end - _STRETCH, -end or None)
        if old[last] != new[last]:
            break
        end += _STRETCH
    return set(old[start : len(old) - end]) ^ set(new[start : len(new) - end])


def _not(test: Expression) -> Expression:
    return Operation("not", (test,))
