"""How a query is answered and, given a store, what becomes of its live edges on the way."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, pairwise
from typing import NamedTuple

from mnemonic_engine.index.sections import DENSE_SHARE
from mnemonic_engine.search.debi import query_tree
from mnemonic_engine.search.plans import UNBOUNDED
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import EdgeField, Expression, Literal, Operation
from mnemonic_store._patterns.rewrite import edges_of, fields_of, vertices_of
from mnemonic_store._patterns.unparse import Wording, signed_duration
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._planner.time_bounds import time_bounds_in
from mnemonic_store._views.simulation.plan import refuse_the_meaningless

from .counts import MOST_ROWS, Passing, count_passing, count_rows
from .problems import problems_of

_MOST_EDGES_IN_PAIRS = 5  # with more, only the time bounds between neighbours are listed
_IS_LOOP = Operation("not", (Literal(False),))  # every filter of a loop already holds that its ends are one vertex


class Section(NamedTuple):
    heading: str
    rows: Sequence[Sequence[str]]  # all equally long


def explain(spec: QuerySpec, graph: Graph | None = None, *, searches: bool = False) -> Iterator[Section]:
    if not spec.is_search:
        refuse_the_meaningless(spec)
    explainer = _Explainer(spec, graph)
    yield explainer.summary()
    yield explainer.edge_conditions()
    if spec.is_search:
        yield explainer.tree()
        if not spec.options.enumerator:
            yield explainer.orders()
        yield explainer.time_bounds()
        yield explainer.joint_conditions(searches)
    if findings := [(finding,) for finding in dict.fromkeys(explainer.findings(searches))]:
        yield Section("Findings", findings)


class _Explainer:
    """Of a pattern with paths, it describes the longest expansion."""

    def __init__(self, spec: QuerySpec, graph: Graph | None) -> None:
        self._spec, self._graph, self._query = spec, graph, spec.plan()[-1]
        self._pattern = pattern = spec.pattern
        self._words = Wording(pattern)
        self._local = [self._conditions_of(edge) for edge in range(len(pattern.edges))]
        self._joint = [test for test in pattern.conditions if not any(test in own for own in self._local)]
        self._live = graph.manifest.edges.live if graph else 0
        self._passing = count_passing(graph, pattern, self._local) if graph else []
        self._fitting = [counts[-1].together if counts else self._live for counts in self._passing]

    def summary(self) -> Section:
        pattern, words, is_search = self._pattern, self._words, self._spec.is_search
        rows = [("semantics", self._spec.semantics)]
        options = self._spec.options
        if options.edge_matcher:
            rows.append(("edge matcher", f"{options.edge_matcher.name} tests the edges that pass the conditions below"))
        if options.enumerator:
            rows.append(("enumerator", f"{options.enumerator.name} makes the matches, in an order of its own"))
        if options.unique:
            rows.append(("unique", "one match stands for each set of symmetric ones"))
        if pattern.shorter:
            rows.append(("paths", f"{len(pattern.expansions)} patterns, one for each length; the longest is shown"))
        if grouping := pattern.grouping:
            keys = ", ".join(map(words.of, grouping.keys))
            rows.append(("rows", f"one for each different {keys}" if keys else "one, while there is a match"))
            rows += [("keeping", words.aggregate(aggregate)) for aggregate in grouping.aggregates]
            rows += [("while", words.of(condition)) for condition in grouping.conditions]
        else:
            rows.append(("rows", "one for each match" if is_search else "vertices, each with a variable that it fits"))
        return Section("Result", rows)

    def edge_conditions(self) -> Section:
        def cells(text: str, *counts: int | str) -> list[str]:
            return [text, *(f"{count:>11}" if isinstance(count, str) else f"{count:>11,}" for count in counts)]

        rows = [cells("", "alone", "together", "missing")]
        for edge, conditions in enumerate(self._local):
            rows.append(cells(self._words.edge(edge), self._live, self._live, ""))
            counts = self._passing[edge] if self._graph else [Passing()] * len(conditions)
            for test, count in zip(conditions, counts, strict=True):
                rows.append(cells(f"  {self._written(test)}", count.alone, count.together, count.missing))
        heading = "Conditions on one edge, decided as it arrives"
        if self._graph:
            return Section(f"{heading}, and the live edges that pass", rows)
        return Section(heading, [row[:1] for row in rows[1:]])

    def tree(self) -> Section:
        words, edges = self._words, list(range(len(self._pattern.edges)))
        edges.sort(key=lambda edge: self._fitting[edge] if self._graph else 0)
        tree = self._query.tree_over(edges) or query_tree(self._query.search_plan, edges)

        def note(edge: int) -> str:
            is_common = self._graph and self._fitting[edge] > DENSE_SHARE * self._live
            return "too common to prune by" if is_common else ""

        def below(vertex: int, depth: int) -> Iterator[tuple[str, str, str]]:
            for edge, parent, child in tree:
                if parent == vertex:
                    yield "  " * depth + words.vertices[child], words.edge(edge), note(edge)
                    yield from below(child, depth + 1)

        root, spanning = tree[0][1] if tree else 0, {edge for edge, _, _ in tree}
        closing = [("", words.edge(edge), "closes a cycle") for edge in edges if edge not in spanning]
        order = ", rarest edges first" if self._graph else " (a store puts its rarest edges first)"
        return Section(f"Query tree{order}", [(words.vertices[root], "root", ""), *below(root, 1), *closing])

    def orders(self) -> Section:
        rows = [(f"from {name}:", ", then ".join(self._order(seed))) for seed, name in enumerate(self._words.edges)]
        return Section("Matching orders, chosen anew for each edge that arrives or leaves", rows)

    def time_bounds(self) -> Section:
        search_plan, names = self._query.search_plan, self._words.edges
        numbers, rows = range(len(names)), []
        for one, other in combinations(numbers, 2) if len(names) <= _MOST_EDGES_IN_PAIRS else pairwise(numbers):
            least, most = -int(search_plan.time_bounds[other, one]), int(search_plan.time_bounds[one, other])
            is_telling = least == most or min(-least, most) < search_plan.reach - 1  # more than the span below says
            if is_telling and (bounds := _bounds(least, most)):
                rows.append(f"{names[other]}.time - {names[one]}.time is {bounds}")
        if len(names) == 1:
            rows.append("none, since a match has one edge")
        elif search_plan.reach < UNBOUNDED:
            rows.append(f"a match spans at most {signed_duration(search_plan.reach)}")
        else:
            rows.append("a match can span the whole window: WITHIN would shorten the search")
        return Section("Time bounds, stated or implied", [(row,) for row in rows])

    def joint_conditions(self, searches: bool) -> Section:
        within, heading = self._pattern.within, "Conditions between edges, decided in the search"
        rows = [(self._words.of(test), "cuts lists by time" if time_bounds_in(test) else "") for test in self._joint]
        effect = "cuts lists by time" if len(self._pattern.edges) > 1 else "has no effect"
        rows += [] if within is None else [(f"WITHIN {signed_duration(within)}", effect)]
        if not searches:
            return Section(heading, rows or [("none",)])
        counts = [f"{_capped(count):>13}" for count in self._matches_left()]
        stages = [("before these", ""), *rows]
        counted = [(text, count, note) for (text, note), count in zip(stages, counts, strict=True)]
        return Section(f"{heading}, and the matches that are left", counted)

    def findings(self, searches: bool) -> Iterator[str]:
        is_impossible = all(item.conditions >= {Literal(False)} for item in self._query.filters.values())
        if is_impossible and Literal(False) not in self._pattern.conditions:
            length = " at this length" if self._pattern.shorter else ""
            yield f"the conditions on times contradict each other, so nothing can match{length}"
        yield from problems_of(self._spec, self._graph)
        if not (graph := self._graph):
            return
        if not self._live:
            yield "the store has no live edges"
            return
        for edge, (conditions, counts) in enumerate(zip(self._local, self._passing, strict=True)):
            yield from self._dead_ends(graph, edge, conditions, counts)
        if searches:
            yield f"rows in the result now: {_capped(count_rows(graph, self._spec))}"

    def _conditions_of(self, number: int) -> list[Expression]:
        edge = self._pattern.edges[number]
        ends = {edge.src, edge.dst}
        own = [test for test in self._pattern.conditions if edges_of(test) <= {number} and vertices_of(test) <= ends]
        return [_IS_LOOP, *own] if len(ends) == 1 else own

    def _written(self, condition: Expression) -> str:
        return "both ends are one vertex" if condition is _IS_LOOP else self._words.of(condition)

    def _order(self, seed: int) -> Iterator[str]:
        """The search's own rule: a vertex that leads on to others goes before one that only ends the match."""
        edges, words, turns = self._pattern.edges, self._words, self._query.search_plan.plan.turns
        bound = list(dict.fromkeys([edges[seed].src, edges[seed].dst]))

        def around(*vertices: int) -> set[int]:
            return {end for e in edges if e.src in vertices or e.dst in vertices for end in (e.src, e.dst)}

        def rank(vertex: int) -> tuple[int, bool]:
            return turns[vertex], around(vertex) <= {vertex, *bound}

        yield " and ".join(words.vertices[vertex] for vertex in bound)
        while frontier := sorted(around(*bound) - {*bound}):
            first, *tied = [vertex for vertex in frontier if rank(vertex) == min(map(rank, frontier))]
            bound.append(first)
            joining = [n for n, e in enumerate(edges) if first in (e.src, e.dst) and {e.src, e.dst} <= {*bound}]
            others = " or ".join(words.vertices[vertex] for vertex in tied)
            step = f"{words.vertices[first]} by {' and '.join(words.edges[edge] for edge in joining)}"
            yield f"{step} (or {others}, if it has fewer candidates)" if tied else step

    def _matches_left(self) -> Iterator[int]:
        assert self._graph
        own = tuple(test for test in self._pattern.conditions if test not in self._joint)
        bare = replace(self._pattern, within=None, columns=(), all_fields=False, stages=(), shorter=())
        stages = [replace(bare, conditions=(*own, *self._joint[:count])) for count in range(len(self._joint) + 1)]
        stages += [] if self._pattern.within is None else [replace(stages[-1], within=self._pattern.within)]
        left = min(self._fitting)
        for stage in stages:
            left = left and count_rows(self._graph, replace(self._spec, pattern=stage))
            yield left

    def _dead_ends(self, graph: Graph, edge: int, tests: list[Expression], counts: list[Passing]) -> Iterator[str]:
        for test, count in zip(tests, counts, strict=True):
            if not count.alone:
                yield f"no live edge passes: {self._written(test)}{self._types_in(graph, test)}"
        if counts and not counts[-1].together and all(count.alone for count in counts):
            yield f"each condition on {self._words.edge(edge)} is passed by some edge, but all of them by none"

    def _types_in(self, graph: Graph, condition: Expression) -> str:
        """Comparing a number with a text is a usual reason."""
        notes: dict[str, None] = {}
        for field in fields_of(condition):
            types = graph.catalog.edge_types if isinstance(field, EdgeField) else graph.catalog.vertex_types
            if field.name in types:
                notes[f"; {self._words.of(field)} has the type {types[field.name]}"] = None
        return "".join(notes)


def _bounds(least: int, most: int) -> str:
    """A strict bound is kept as one that is a microsecond tighter."""
    if least == most:
        return signed_duration(least)
    lower = f"over {signed_duration(least - 1)}" if least % 1000 == 1 else f"at least {signed_duration(least)}"
    upper = f"under {signed_duration(most + 1)}" if most % 1000 == 999 else f"at most {signed_duration(most)}"
    return " and ".join([lower] * (least > -UNBOUNDED) + [upper] * (most < UNBOUNDED))


def _capped(rows: int) -> str:
    return f"{rows:,} or more" if rows == MOST_ROWS else f"{rows:,}"
