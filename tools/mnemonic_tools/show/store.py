"""What `show` asks of a store: a pattern's rows, the matches behind a row, and the edges with their attributes."""

import json
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from mnemonic_engine.primitives.dictionary import NONE
from mnemonic_store import Store, StoreWarning, UsageError
from mnemonic_store._api.control import Control
from mnemonic_store._api.function_registry import FunctionRegistry
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns import ast
from mnemonic_store._patterns.ast import EdgeField, Expression, Literal, OneOf, Operation, Pattern, VertexField
from mnemonic_store._patterns.literals import listed
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._views.live_reads import count_matches, list_matches

from .model import Edge, Findings, Match, Moment, Vertex, text_of
from .shapes import Known, add_spelling, known_fields, row_expressions

Binding = tuple[Pattern, Known]  # a match, and the spelling that it fits
Identity = frozenset[tuple[Expression, str]]  # of a row

_SAMPLE_ROWS = 200  # to pick from, for a row that stands for many matches
_ROUNDS = 6  # of searching for samples; each is a pass over the store


class Source:
    """One commit of a store."""

    def __init__(self, graph: Graph, registry: FunctionRegistry) -> None:
        self._graph, self._registry = graph, registry

    @classmethod
    @contextmanager
    def of(cls, store: Store) -> Iterator[Self]:
        with Control.of(store).reading() as graph:
            yield cls(graph, Control.of(store).functions)

    @property
    def standing(self) -> list[str]:
        return list(self._graph.manifest.queries)

    def spec(self, name: str) -> QuerySpec:
        return QuerySpec.kept(name, self._graph.manifest.queries[name], self._graph.functions)

    def asked(self, pattern: Pattern, semantics: str | None, unique: bool) -> QuerySpec:
        return QuerySpec.asked(pattern, semantics, self._registry.options_from(pattern.text, {"unique": unique}))

    def find(self, findings: Findings, spec: QuerySpec, vertex: str | None, limit: int) -> None:
        """Up to `limit` of the live rows. Those that are single matches come with their edges."""
        pattern = spec.pattern
        if vertex is not None:
            pattern = replace(_through(pattern, vertex), shorter=tuple(_through(s, vertex) for s in pattern.shorter))
            spec = replace(spec, pattern=pattern)
        if pattern.grouping:
            findings.matches = [Match(row) for row in self.rows(spec, limit)]
        for spelling in () if pattern.grouping else pattern.spellings:
            for values, known in self._bindings(spec, spelling, limit - len(findings.matches)):
                findings.matches.append(match := Match(values))
                add_spelling(match, spelling, known)
        if len(findings.matches) == limit:
            findings.left_out = self.count(spec) - limit

    def count(self, spec: QuerySpec) -> int:
        return count_matches(self._graph, spec)

    def add_samples(self, matches: Sequence[Match], spec: QuerySpec, room: int) -> None:
        """Gives rows that do not name their edges the live matches behind them, until each has `room` edges."""
        pattern = spec.pattern
        if pattern.grouping and not set(pattern.grouping.keys) <= set(row_expressions(pattern).values()):
            return  # a row that hides one of its keys could be taken for another group's
        # The row has settled which of several symmetric matches is meant.
        spec = replace(spec, extras=replace(spec.extras, unique=False))
        samples: list[list[Binding]] = [[] for _ in matches]
        is_whole = True
        for spelling in pattern.spellings:
            wanted = {place: known_fields(spelling, match.values) for place, match in enumerate(matches)}
            is_whole &= self._sample(spec, spelling, {p: k for p, k in wanted.items() if k is not None}, samples)
        for match, sample in zip(matches, samples, strict=True):
            drawn = _add_varied(match, sample, room)
            if len(sample) > 1 or (sample and pattern.grouping):
                match.is_sample = not is_whole or drawn < len(sample) or len(sample) >= _SAMPLE_ROWS
                share = "Some of the live matches" if match.is_sample else "Every live match"
                match.remark = f"{share} behind this row {'are' if match.is_sample else 'is'} shown."
            elif not sample:
                match.remark = "No live match is behind this row." if is_whole else "Name a --vertex to see its edges."

    def fill(self, edges: Sequence[Edge]) -> int:
        """Completes edges from their ids. Returns how many the store knows as other edges, and leaves those alone."""
        graph, edges = self._graph, [edge for edge in edges if edge.id is not None]
        ids = np.array([edge.id for edge in edges], np.int64)
        found, is_found = graph.log.find(ids)
        is_live = (found.core("time") >= graph.manifest.horizon) & ~graph.tombstones.has(ids[is_found])
        rows = graph.catalog.edge_table(found).filter(pa.array(is_live)).to_pylist()
        stored = {row.pop("id"): row for row in rows}
        strangers = 0
        for edge in edges:
            if edge.id in stored:
                strangers += not _fill(edge, dict(stored[edge.id]))
            elif edge.id is not None and edge.id >= graph.manifest.next_id:
                strangers += 1
            else:
                edge.is_gone = True
        return strangers

    def describe(self, names: Sequence[str]) -> dict[str, dict[str, Any]]:
        """The label and attributes of those vertices that the store has."""
        catalog = self._graph.catalog
        numbers = catalog.vertices.find(pa.array(names, pa.string()))
        fields = {
            name: catalog.vertex_values(numbers[numbers != NONE], name) for name in ("label", *catalog.vertex_types)
        }
        held = [name for name, number in zip(names, numbers, strict=True) if number != NONE]
        return dict(zip(held, pa.table(fields).to_pylist(), strict=True))

    def rows(self, spec: QuerySpec, limit: int | None) -> Iterator[dict[str, Any]]:
        with closing(list_matches(self._graph, spec, limit)) as tables:
            for table in tables:
                yield from table.to_pylist()

    def _bindings(self, spec: QuerySpec, spelling: Pattern, limit: int) -> Iterator[tuple[dict[str, Any], Known]]:
        """Each match's row, and its vertices and edges whether the pattern returns them or not."""
        parts: list[Expression] = [VertexField(number, "name") for number in range(len(spelling.vertices))]
        parts += [EdgeField(number, "id") for number in range(len(spelling.edges))]
        hidden = {f"\0{number}": part for number, part in enumerate(parts)}
        columns = tuple(ast.Column(name, value) for name, value in (row_expressions(spelling) | hidden).items())
        plain = replace(spelling, columns=columns, grouping=None, shorter=())
        for row in self.rows(replace(spec, pattern=plain), limit):
            known = {part: row.pop(name) for name, part in hidden.items()}
            yield row, known

    def _sample(
        self, spec: QuerySpec, spelling: Pattern, wanted: dict[int, Known], samples: list[list[Binding]]
    ) -> bool:
        """One search serves all rows; those that others crowd out get another. Returns whether it saw every match."""
        places: dict[Identity, list[int]] = {}
        spelling = replace(spelling, all_fields=False)
        for place, known in wanted.items():
            places.setdefault(_identity(known, spelling), []).append(place)
        for _ in range(_ROUNDS):
            if not places:
                break
            rows = [wanted[same[0]] for same in places.values()]
            narrowed = replace(spelling, conditions=(*spelling.conditions, *_conditions_for(rows)))
            limit, found = _SAMPLE_ROWS * max(len(places), 10), 0
            met: dict[Identity, list[Binding]] = {key: [] for key in places}
            with warnings.catch_warnings(action="ignore", category=StoreWarning):
                for values, known in self._bindings(spec, narrowed, limit):
                    met.get(_identity(known_fields(spelling, values) or {}, spelling), []).append((spelling, known))
                    found += 1
            served = [key for key, sample in met.items() if found < limit or len(sample) >= _SAMPLE_ROWS]
            for key in served:
                for place in places.pop(key):
                    samples[place] += met[key][:_SAMPLE_ROWS]
            if not served:
                break
        for key, same in places.items():
            for place in same:
                samples[place] += met[key]
        return not places


def _unlisted(columns: Iterable[Expression]) -> set[Expression]:
    return {part for value in columns for part in (value.items if isinstance(value, ast.ListOf) else [value])}


def _identity(known: Known, spelling: Pattern) -> Identity:
    parts = _unlisted(row_expressions(spelling).values())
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
            return (ast.Seconds(Moment.of(value).micros),)
    with suppress(ValueError, RecursionError):
        parsed = json.loads(text)
        if field.name not in ("name", "label") and isinstance(parsed, int | float):
            return Literal(text), Literal(parsed if abs(parsed) < 2**63 else float(text))
    return (Literal(text),)


def _add_varied(match: Match, sample: Sequence[Binding], room: int) -> int:
    """Draws first the matches that bring a new vertex, as long as there is room. Returns how many it drew."""
    first: list[Binding] = []
    later: list[Binding] = []
    seen = set[Any]()
    for spelling, known in sample:
        names = {value for field, value in known.items() if isinstance(field, VertexField)}
        (later if names <= seen else first).append((spelling, known))
        seen |= names
    for drawn, (spelling, known) in enumerate(first + later):
        if len(match.edges) >= room:
            return drawn
        add_spelling(match, spelling, known)
    return len(sample)


def _through(spelling: Pattern, vertex: str) -> Pattern:
    """A group is narrowed by its keys alone, which leaves its aggregates as they are."""
    names = [VertexField(number, "name") for number in range(len(spelling.vertices))]
    if spelling.grouping:
        names = [name for name in names if name in _unlisted(spelling.grouping.keys)]
    tests = tuple(OneOf(name, listed([Literal(vertex)])) for name in names) or (Literal(False),)
    return replace(spelling, conditions=(*spelling.conditions, Operation("or", tests) if tests[1:] else tests[0]))


def _fill(edge: Edge, row: dict[str, Any]) -> bool:
    src, dst, time = Vertex(text_of(row.pop("src"))), Vertex(text_of(row.pop("dst"))), Moment.of(row.pop("time"))
    ends = {end for end in (edge.src, edge.dst) if end and not end.anonymous}
    if not ends <= {src, dst} or (edge.time and edge.time.micros != time.micros):
        return False
    edge.src, edge.dst, edge.directed, edge.time, edge.label = src, dst, True, time, row.pop("label")
    edge.attributes = {name: value for name, value in row.items() if value is not None}
    return True
