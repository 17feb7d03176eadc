"""The live matches behind a query's rows, and the edges and vertices in them."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import NONE
from mnemonic_engine.search.workers import Quota
from mnemonic_store._base import arrays
from mnemonic_store._base.errors import PatternError, UsageError
from mnemonic_store._base.snapshot import EVIDENCE_COLUMNS
from mnemonic_store._base.units import parse_time
from mnemonic_store._execution.name_hints import find_or_warn, unknown_attributes
from mnemonic_store._execution.query_checks import check_query
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import (
    Column,
    EdgeField,
    Expression,
    GroupField,
    Grouping,
    Literal,
    OneOf,
    Operation,
    Pattern,
    Seconds,
    VertexField,
)
from mnemonic_store._patterns.literals import listed
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.manifest import Definition
from mnemonic_store._views import view_of
from mnemonic_store._views.view import EVENT, counted

from .derived import parts_of, rewritten, tables_of
from .lifetime import NO_END, NOTHING, Lifetime, id_range
from .problems import problems_of
from .rows import (
    HIDDEN,
    Known,
    Row,
    expansions_fitting,
    known_fields,
    match_fields,
    of_matches,
    row_expressions,
    text_of,
    unlisted,
)
from .sample import EDGE, EXPANSION, NEWEST, Sample, columns_for, columns_of

Key = tuple[str | None, ...]  # the values that all matches behind a row share, as text

MOST_MATCHES = 1_000_000  # in one search for samples, since a pattern of several edges can have any number
_ROUNDS = 6  # of such searches; each is a pass over the store
_MATCHES_AT_ONCE = 1 << 18
_MOST_TIED_ROWS = 200  # each match is tested against each of them


class Lookup:
    """One commit of a store."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self.next_id = graph, graph.manifest.next_id
        self.other_events = graph.manifest.events - self.next_id  # deletions and advances

    def check(self, spec: QuerySpec) -> None:
        """Refuses what a one-off query refuses. The searches here do not, since most are of derived queries."""
        check_query(spec, self._graph)
        manifest = self._graph.manifest
        for message in unknown_attributes(spec.with_function_fields, manifest) if manifest.edges.inserted else ():
            raise PatternError(message)

    def warn_if_unknown(self, vertex: str) -> None:
        find_or_warn(self._graph, vertex)

    def problems(self, spec: QuerySpec) -> list[str]:
        return list(problems_of(spec, self._graph))

    def count(self, spec: QuerySpec) -> int:
        return sum(part.rows for part in parts_of(self._graph, spec, Quota(0)))

    def rows(self, spec: QuerySpec, limit: int | None) -> Iterator[Row]:
        for table in tables_of(self._graph, spec, limit):
            yield from table.to_pylist()

    def cited_rows(self, spec: QuerySpec) -> Iterator[tuple[Row, Row]]:
        """Each live row, and its evidence."""
        view = view_of(self._graph, spec)
        view.cited = Definition(spec.pattern.text, {}, spec.semantics, "added", count=False, limit=None)
        for part in counted(view.live_rows(Quota(None)), "the query"):
            for row in part.table.to_pylist() if part.table else ():
                *_, evidence, _ = (row.pop(name) for name in (*EVIDENCE_COLUMNS, EVENT))
                yield row, evidence

    def bindings(self, spec: QuerySpec, expansion: Pattern, limit: int) -> Iterator[tuple[Row, Known]]:
        """Each match's row, and its vertices and edges whether the pattern returns them or not."""
        hidden = {f"{HIDDEN}{number}": part for number, part in enumerate(match_fields(expansion, "id"))}
        for row in self.rows(_listing(spec, expansion, row_expressions(expansion) | hidden), limit):
            yield row, {part: row.pop(name) for name, part in hidden.items()}

    def are_all_changes(self, query: str, added: int, removed: int) -> bool:
        """Whether results that list so many changes are complete, so that a row without a removal is live."""
        manifest = self._graph.manifest
        if not manifest.edges.expired and not manifest.edges.deleted:
            return True
        kept = manifest.queries.get(query)
        return kept is not None and (kept.report, kept.added, kept.removed) == ("all", added, removed)

    def vertex_test(self, spec: QuerySpec, vertex: str) -> Callable[[Row], bool]:
        """Tells the rows whose values some live match with this vertex has."""
        pattern, keys = spec.pattern, set[tuple[int, Key]]()
        for expansion in through(spec, vertex).pattern.expansions:
            parts = _key_parts(expansion)
            columns: dict[str, Expression] = {str(number): GroupField(number) for number in range(len(parts))}
            columns["one"] = Literal(1)  # a group may have no key, and a table without columns has no rows
            distinct = _listing(spec, replace(expansion, all_fields=False), columns, Grouping(tuple(parts)))
            found = [dict(zip(parts, row.values(), strict=False)) for row in self.rows(distinct, None)]
            keys |= {(len(expansion.edges), self._key(parts, known)) for known in found}
        return lambda row: any(
            (len(expansion.edges), self._key(_key_parts(expansion), known)) in keys
            for expansion, known in expansions_fitting(pattern, row)
        )

    def samples(
        self, spec: QuerySpec, rows: Sequence[tuple[Row, Lifetime]], size: int, vertex: str | None
    ) -> list[Sample]:
        """For each row, up to `size` of the live matches that are its own. One has `vertex`, if any does."""
        # The row has settled which of several symmetric matches is meant.
        spec = replace(spec, options=replace(spec.options, unique=False))
        samples = [Sample(id_range(spec.pattern, life, self.other_events), size, vertex) for _, life in rows]
        self._search(spec, [(row, sample) for (row, _), sample in zip(rows, samples, strict=True)])
        # A backfilled row has a match that is older than its event.
        older = [n for n, sample in enumerate(samples) if sample.ids.first > 0 and not len(sample.edges)]
        for place in older:
            samples[place] = Sample(samples[place].ids._replace(first=0), size, vertex)
        self._search(spec, [(rows[place][0], samples[place]) for place in older])
        if vertex is not None:
            cut = [(row, sample) for (row, _), sample in zip(rows, samples, strict=True) if sample.is_cut_short]
            self._search(through(spec, vertex), cut)
        return samples

    def edges(self, ids: Sequence[int]) -> dict[int, Row]:
        """Those that are live, with their ends and attributes."""
        return {row.pop("id"): row for row in self._edge_table(np.array(ids, np.int64)).to_pylist()}

    def values(self, groups: Sequence[Longs]) -> Iterator[list[Any]]:
        """For each group of live edges, the labels and attribute values that occur in it."""
        ids = np.unique(np.concatenate([np.zeros(0, np.int64), *groups]))
        table = self._edge_table(ids).drop_columns(["id", "src", "dst", "time"])
        for group in groups:
            own = table.take(np.searchsorted(ids, group))
            yield [value for column in own.columns for value in pc.unique(column).drop_null().to_pylist()]

    def vertices(self, names: Sequence[str]) -> dict[str, Row]:
        """The label and attributes of those that the store has."""
        catalog = self._graph.catalog
        numbers = catalog.vertices.find(pa.array(names, pa.string()))
        fields = ("name", "label", *catalog.vertex_types)
        table = pa.table({name: catalog.vertex_values(numbers[numbers != NONE], name) for name in fields})
        return {str(row.pop("name")): row for row in table.to_pylist()}

    def _edge_table(self, ids: Longs) -> pa.Table:
        return self._graph.catalog.edge_table(self._graph.live_edges(ids))

    def _search(self, spec: QuerySpec, rows: Sequence[tuple[Row, Sample]]) -> None:
        """One search serves all rows. If it is cut short, those that others crowded out get another."""
        for number, expansion in enumerate(spec.pattern.expansions):
            parts, waiting = _key_parts(expansion), dict[Key, tuple[Known, list[Sample]]]()
            for row, sample in rows:
                if sample.ids != NOTHING and (known := known_fields(expansion, row)) is not None:
                    waiting.setdefault(self._key(parts, known), (known, []))[1].append(sample)
            limit = MOST_MATCHES if len(expansion.edges) > 1 else None
            for rounds_left in reversed(range(_ROUNDS if waiting else 0)):
                counts, is_whole = self._search_once(spec, number, waiting, limit)
                if is_whole:
                    break
                crowding = [key for key in waiting if counts[key] * len(waiting) >= MOST_MATCHES]
                for key in crowding if crowding and rounds_left else list(waiting):
                    for sample in waiting.pop(key)[1]:
                        sample.is_cut_short = True
                if not waiting:
                    break

    def _search_once(
        self, spec: QuerySpec, number: int, waiting: Mapping[Key, tuple[Known, list[Sample]]], limit: int | None
    ) -> tuple[dict[Key, int], bool]:
        """Gives each sample its matches. Returns how many each key had, and whether those were all."""
        expansion = spec.pattern.expansions[number]
        parts = _key_parts(expansion)
        keys = {f"key {place}": part for place, part in enumerate(parts)}
        conditions = [*expansion.conditions, *self._conditions_for(parts, [known for known, _ in waiting.values()])]
        if (newest := max(sample.ids.possible for _, samples in waiting.values() for sample in samples)) < NO_END:
            conditions += [Operation("<=", (EdgeField(n, "id"), Literal(newest))) for n in range(len(expansion.edges))]
        narrowed = replace(expansion, conditions=tuple(conditions), all_fields=False)
        listing = _listing(spec, narrowed, columns_for(expansion) | keys)
        counts, found = dict.fromkeys(waiting, 0), 0
        for table in _joined(tables_of(self._graph, listing, limit)):
            found += len(table)
            for matches in _by_key(table, list(keys), number):
                key = self._key(parts, {part: matches[name][0].as_py() for name, part in keys.items()})
                if key in waiting:
                    counts[key] += len(matches)
                    for sample in waiting[key][1]:
                        sample.add(matches.drop_columns(list(keys)))
        return counts, found != limit

    def _conditions_for(self, parts: Sequence[Expression], rows: Sequence[Known]) -> Iterator[Expression]:
        """Every match behind one of the rows passes these. The lists narrow the scan, and the last ties them."""
        lists: dict[Expression, list[Literal | Seconds]] = {}
        for field in (part for part in parts if isinstance(part, VertexField | EdgeField)):
            constants = [constant for row in rows if (constant := self._constant(field, row.get(field)))]
            if len(constants) == len(rows):
                lists[field] = constants
                yield OneOf(field, listed(constants))
        if len(lists) > 1 and 1 < len(rows) <= _MOST_TIED_ROWS:
            tests = ([OneOf(field, listed([own[row]])) for field, own in lists.items()] for row in range(len(rows)))
            yield Operation("or", tuple(Operation("and", tuple(test)) for test in tests))

    def _key(self, parts: Sequence[Expression], known: Known) -> Key:
        constants = (self._constant(part, known.get(part)) for part in parts)
        return tuple(text_of(c.value if isinstance(c, Literal) else c.micros) if c else None for c in constants)

    def _constant(self, part: Expression, value: Any) -> Literal | Seconds | None:
        """A value in the type that the store has for it, since CSV does not tell numbers from text."""
        if value is None:
            return None
        with suppress(UsageError, ValueError, RecursionError):
            match part:
                case EdgeField(_, "time"):
                    return Seconds(parse_time(value, "a time"))
                case VertexField(_, "name" | "label") | EdgeField(_, "label"):
                    return Literal(text_of(value))
                case VertexField() | EdgeField() if self._graph.catalog.type_of(part) == arrays.TEXT:
                    return Literal(text_of(value))
            if isinstance(number := json.loads(text_of(value)), int | float):
                return Literal(number if abs(number) < 2**63 else float(text_of(value)))
        return None


def through(spec: QuerySpec, vertex: str) -> QuerySpec:
    """The query over only those matches that have this vertex."""

    def narrowed(expansion: Pattern) -> Pattern:
        tests = tuple(OneOf(name, listed([Literal(vertex)])) for name in match_fields(expansion))
        return replace(expansion, conditions=(*expansion.conditions, Operation("or", tests) if tests[1:] else tests[0]))

    return rewritten(spec, narrowed)


def with_all_keys(spec: QuerySpec) -> QuerySpec:
    """The query with a hidden column for each key of its groups, so that no two of its rows look alike."""

    def widened(expansion: Pattern) -> Pattern:
        last = len(expansion.groupings) - 1
        keys = expansion.groupings[last].keys if last >= 0 else ()
        hidden = (Column(f"{HIDDEN}{number}", GroupField(number, last)) for number in range(len(keys)))
        return replace(expansion, columns=(*expansion.columns, *hidden))

    return rewritten(spec, widened)


def _listing(
    spec: QuerySpec, expansion: Pattern, columns: Mapping[str, Expression], grouping: Grouping | None = None
) -> QuerySpec:
    """One expansion alone, with other columns."""
    returned = tuple(Column(name, value) for name, value in columns.items())
    stages = (*of_matches(expansion), *([grouping] if grouping else []))
    return replace(spec, pattern=replace(expansion, columns=returned, stages=stages, shorter=()))


def _key_parts(expansion: Pattern) -> list[Expression]:
    return [part for part in unlisted(row_expressions(expansion).values()) if not isinstance(part, Literal)]


def _joined(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Few large tables, since each costs some Python for each row that is asked about."""
    held: list[pa.Table] = []
    count = 0
    for table in tables:
        held.append(table)
        if (count := count + len(table)) >= _MATCHES_AT_ONCE:
            yield pa.concat_tables(held, promote_options="permissive")
            held, count = [], 0
    if count:
        yield pa.concat_tables(held, promote_options="permissive")


def _by_key(table: pa.Table, keys: Sequence[str], expansion: int) -> Iterator[pa.Table]:
    """The matches that agree on these columns, each time in the order of their newest edges."""
    newest = np.max([column.to_numpy() for column in columns_of(table, EDGE)], axis=0)
    codes = np.zeros(len(table), np.int64)
    for name in keys:
        own = pc.index_in(table[name], pc.unique(table[name])).to_numpy()
        codes = np.unique(codes * len(table) + own, return_inverse=True)[1]
    order = np.lexsort((newest, codes))
    table = table.append_column(NEWEST, [newest]).append_column(EXPANSION, [np.full(len(table), expansion)]).take(order)
    starts = np.flatnonzero(np.diff(codes[order], prepend=-1)).tolist()
    return (table[start:end] for start, end in zip(starts, [*starts[1:], len(table)], strict=True))
