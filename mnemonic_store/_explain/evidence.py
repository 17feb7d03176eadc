"""The live matches behind a query's rows, and the edges and vertices in them."""

import json
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from mnemonic_engine.primitives.dictionary import NONE
from mnemonic_store._base.errors import StoreWarning, UsageError
from mnemonic_store._base.units import parse_time
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns import ast
from mnemonic_store._patterns.ast import EdgeField, Expression, Literal, OneOf, Operation, Pattern, VertexField
from mnemonic_store._patterns.literals import listed
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._views.live_reads import count_matches, list_matches

from .rows import Known, known_fields, match_fields, row_expressions, text_of

Row = dict[str, Any]
Binding = tuple[Pattern, Known]  # a match, and the expansion that it fits
Identity = frozenset[tuple[Expression, str]]  # of a row

SAMPLE_ROWS = 200  # to pick from, for a row that stands for many matches
_ROUNDS = 6  # of searching for samples; each is a pass over the store


class Evidence:
    """One commit of a store."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self.next_id = graph, graph.manifest.next_id

    def count(self, spec: QuerySpec) -> int:
        return count_matches(self._graph, spec)

    def rows(self, spec: QuerySpec, limit: int | None) -> Iterator[Row]:
        with closing(list_matches(self._graph, spec, limit)) as tables:
            for table in tables:
                yield from table.to_pylist()

    def bindings(self, spec: QuerySpec, expansion: Pattern, limit: int) -> Iterator[tuple[Row, Known]]:
        """Each match's row, and its vertices and edges whether the pattern returns them or not."""
        hidden = {f"\0{number}": part for number, part in enumerate(match_fields(expansion, "id"))}
        columns = tuple(ast.Column(name, value) for name, value in (row_expressions(expansion) | hidden).items())
        plain = replace(expansion, columns=columns, grouping=None, shorter=())
        for row in self.rows(replace(spec, pattern=plain), limit):
            yield row, {part: row.pop(name) for name, part in hidden.items()}

    def samples(self, spec: QuerySpec, rows: Sequence[Row]) -> tuple[list[list[Binding]], bool]:
        """Some of the live matches behind each row, and whether the search saw all of them."""
        # The row has settled which of several symmetric matches is meant.
        spec = replace(spec, options=replace(spec.options, unique=False))
        samples: list[list[Binding]] = [[] for _ in rows]
        is_whole = True
        for expansion in spec.pattern.expansions:
            wanted = {place: known_fields(expansion, row) for place, row in enumerate(rows)}
            is_whole &= self._sample(spec, expansion, {p: k for p, k in wanted.items() if k is not None}, samples)
        return samples, is_whole

    def edges(self, ids: Sequence[int]) -> dict[int, Row]:
        """Those that are live, with their ends and attributes."""
        table = self._graph.catalog.edge_table(self._graph.live_edges(np.array(ids, np.int64)))
        return {row.pop("id"): row for row in table.to_pylist()}

    def vertices(self, names: Sequence[str]) -> dict[str, Row]:
        """The label and attributes of those that the store has."""
        catalog = self._graph.catalog
        numbers = catalog.vertices.find(pa.array(names, pa.string()))
        fields = ("name", "label", *catalog.vertex_types)
        table = pa.table({name: catalog.vertex_values(numbers[numbers != NONE], name) for name in fields})
        return {str(row.pop("name")): row for row in table.to_pylist()}

    def _sample(
        self, spec: QuerySpec, expansion: Pattern, wanted: dict[int, Known], samples: list[list[Binding]]
    ) -> bool:
        """One search serves all rows; those that others crowd out get another. Returns whether it saw every match."""
        places: dict[Identity, list[int]] = {}
        expansion = replace(expansion, all_fields=False)
        for place, known in wanted.items():
            places.setdefault(_identity(known, expansion), []).append(place)
        for _ in range(_ROUNDS):
            if not places:
                break
            rows = [wanted[same[0]] for same in places.values()]
            narrowed = replace(expansion, conditions=(*expansion.conditions, *_conditions_for(rows)))
            limit, found = SAMPLE_ROWS * max(len(places), 10), 0
            met: dict[Identity, list[Binding]] = {key: [] for key in places}
            with warnings.catch_warnings(action="ignore", category=StoreWarning):
                for values, known in self.bindings(spec, narrowed, limit):
                    met.get(_identity(known_fields(expansion, values) or {}, expansion), []).append((expansion, known))
                    found += 1
            served = [key for key, sample in met.items() if found < limit or len(sample) >= SAMPLE_ROWS]
            for key in served:
                for place in places.pop(key):
                    samples[place] += met[key][:SAMPLE_ROWS]
            if not served:
                break
        for key, same in places.items():
            for place in same:
                samples[place] += met[key]
        return not places


def through(spec: QuerySpec, vertex: str) -> QuerySpec:
    """The query, narrowed to the rows that have this vertex."""
    *shorter, longest = (_through(expansion, vertex) for expansion in spec.pattern.expansions)
    return replace(spec, pattern=replace(longest, shorter=tuple(shorter)))


def _through(expansion: Pattern, vertex: str) -> Pattern:
    """A group is narrowed by its keys alone, which leaves its aggregates as they are."""
    names = match_fields(expansion)
    if expansion.grouping:
        names = [name for name in names if name in _unlisted(expansion.grouping.keys)]
    tests = tuple(OneOf(name, listed([Literal(vertex)])) for name in names) or (Literal(False),)
    return replace(expansion, conditions=(*expansion.conditions, Operation("or", tests) if tests[1:] else tests[0]))


def _unlisted(columns: Iterable[Expression]) -> set[Expression]:
    return {part for value in columns for part in (value.items if isinstance(value, ast.ListOf) else [value])}


def _identity(known: Known, expansion: Pattern) -> Identity:
    parts = _unlisted(row_expressions(expansion).values())
    return frozenset((part, text_of(value)) for part, value in known.items() if part in parts)


def _conditions_for(rows: Sequence[Known]) -> Iterator[Expression]:
    """Every match behind one of the rows passes these. The lists narrow the scan, and the last ties them together."""
    shared = [
        field for field in rows[0] if isinstance(field, VertexField | EdgeField) and all(field in r for r in rows)
    ]
    for field in shared:
        yield OneOf(field, listed([value for row in rows for value in _constants(field, row[field])]))
    if len(shared) > 1 and len(rows) > 1:
        tests = ([OneOf(field, listed(_constants(field, row[field]))) for field in shared] for row in rows)
        yield Operation("or", tuple(Operation("and", tuple(test)) for test in tests))


def _constants(field: VertexField | EdgeField, value: Any) -> tuple[Literal | ast.Seconds, ...]:
    """What the value may be in the store: CSV does not tell numbers from text."""
    text = text_of(value)
    if isinstance(field, EdgeField) and field.name == "time":
        with suppress(UsageError):
            return (ast.Seconds(parse_time(value, "a time")),)
    with suppress(ValueError, RecursionError):
        parsed = json.loads(text)
        if field.name not in ("name", "label") and isinstance(parsed, int | float):
            return Literal(text), Literal(parsed if abs(parsed) < 2**63 else float(text))
    return (Literal(text),)
