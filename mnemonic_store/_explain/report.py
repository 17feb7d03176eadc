"""How a query is answered and, given a store, what becomes of its live edges on the way."""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

from mnemonic_engine.index.sections import DENSE_SHARE
from mnemonic_engine.search.plans import UNBOUNDED, SearchPlan
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import Literal
from mnemonic_store._patterns.unparse import Wording, signed_duration
from mnemonic_store._planner.hints import Tree
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._views.simulation.plan import refuse_the_meaningless

from . import busiest
from .counts import MOST_ROWS, count_rows
from .derived import rewritten
from .edge_tests import EdgeTests, time_gates
from .funnel import Step, clause_steps, search_steps
from .problems import problems_of

_MOST_EDGES_IN_PAIRS = 5  # with more, only the time bounds between neighbours are listed


class Section(NamedTuple):
    heading: str
    rows: Sequence[Sequence[str]]  # all equally long


def explain(spec: QuerySpec, graph: Graph | None = None, *, searches: bool = False) -> Iterator[Section]:
    if not spec.is_search:
        refuse_the_meaningless(spec)
    explainer = _Explainer(spec, graph, searches)
    yield explainer.summary()
    yield from explainer.edge_conditions()
    if spec.is_search:
        yield explainer.tree()
        if not spec.options.enumerator:
            yield explainer.orders()
        yield explainer.time_bounds()
        yield explainer.joint_conditions()
        yield from explainer.clauses()
    yield from explainer.busiest()
    if findings := [(finding,) for finding in dict.fromkeys(explainer.findings())]:
        yield Section("Findings", findings)


class _Explainer:
    """Of a pattern with paths, it describes the longest expansion, and counts the matches of all."""

    def __init__(self, spec: QuerySpec, graph: Graph | None, searches: bool) -> None:
        self._spec, self._graph, self._searches, self._query = spec, graph, searches, spec.plan()[-1]
        self._pattern = pattern = spec.pattern
        self._words = words = Wording(pattern)
        self._live = graph.manifest.edges.live if graph else 0
        self._tests = EdgeTests(graph, pattern, words, time_gates(spec, graph.manifest) if graph else [])
        self._inner_tests = [EdgeTests(graph, one.pattern, words.inside(one), []) for one in pattern.subqueries]
        self._fitting = self._tests.fitting
        self._dead_end: Step | None = None  # the first step that leaves nothing

    def summary(self) -> Section:
        pattern, options, rows = self._pattern, self._spec.options, [("semantics", self._spec.semantics)]
        if options.edge_matcher:
            rows.append(("edge matcher", f"{options.edge_matcher.name} tests the edges that pass the conditions below"))
        if options.enumerator:
            rows.append(("enumerator", f"{options.enumerator.name} makes the matches, in an order of its own"))
        if options.unique:
            rows.append(("unique", "one match stands for each set of symmetric ones"))
        if options.lateness:
            rows.append(("lateness", f"rows wait {signed_duration(options.lateness)} for input that is out of order"))
        if pattern.shorter:
            rows.append(("paths", f"{len(pattern.expansions)} patterns, one for each length; the longest is shown"))
        each = "one for each group; see the clauses" if pattern.groupings else "one for each match"
        rows.append(("rows", each if self._spec.is_search else "vertices, each with a variable that it fits"))
        return Section("Result", rows)

    def edge_conditions(self) -> Iterator[Section]:
        counted = ", and the live edges that pass" if self._graph else ""
        yield Section(f"Conditions on one edge, decided as it arrives{counted}", self._tests.rows())
        for number, tests in enumerate(self._inner_tests, start=1):
            yield Section(f"The same for subquery {number}", tests.rows())

    def tree(self) -> Section:
        words, edges = self._words, list(range(len(self._pattern.edges)))
        edges.sort(key=lambda edge: self._fitting[edge] if self._graph else 0)
        tree = self._query.tree or _spanning_tree(self._query.search_plan, edges)

        def note(edge: int) -> str:
            is_common = self._graph and self._fitting[edge] > DENSE_SHARE * self._live
            return "common: read only beside rarer edges" if is_common else ""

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

    def joint_conditions(self) -> Section:
        heading, steps = "Conditions between edges, decided in the search", search_steps(self._pattern)
        if not self._searches:
            return Section(heading, [step[:2] for step in steps[1:]] or [("none", "")])
        lengths = " at all lengths" if self._pattern.shorter else ""
        return Section(f"{heading}, and the matches that are left{lengths}", self._counted(steps))

    def clauses(self) -> Iterator[Section]:
        if steps := list(clause_steps(self._pattern)):
            heading = "Clauses, in order" + ", and the rows that are left" * self._searches
            yield Section(heading, self._counted(steps) if self._searches else [step[:2] for step in steps])

    def busiest(self) -> Iterator[Section]:
        if self._graph and self._searches and not self._dead_end:
            vertices, seen = busiest.busiest_vertices(self._graph, self._spec)
            rows = [
                (name, f"{count:>11,}", f"{count / seen:>4.0%}", f"as {', '.join(variables)}" if variables else "")
                for name, count, variables in vertices
            ]
            if rows:
                whole = f"the first {seen:,}" if seen == busiest.MOST_ROWS else f"all {seen:,}"
                yield Section(f"The vertices that are in most rows, of {whole}", rows)

    def findings(self) -> Iterator[str]:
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
        yield from self._tests.dead_ends()
        for number, tests in enumerate(self._inner_tests, start=1):
            yield from (f"subquery {number} finds nothing, since {cause}" for cause in tests.dead_ends())
        if self._searches:
            if (step := self._dead_end) and step.text != search_steps(self._pattern)[0].text:
                yield f"nothing is left after {step.text}" + f" ({step.note})" * step.text.startswith("subquery")
            yield f"rows in the result now: {_capped(count_rows(graph, self._spec))}"
        elif self._pattern.subqueries:
            yield "--search tells how many rows each subquery and each condition on it leaves"

    def _counted(self, steps: Sequence[Step]) -> list[tuple[str, str, str]]:
        assert self._graph
        rows = []
        for step in steps:
            left = 0 if self._dead_end or not step.upto else count_rows(self._graph, rewritten(self._spec, step.upto))
            self._dead_end = self._dead_end or (step if step.upto and not left else None)
            rows.append((step.text, f"{_capped(left):>13}" if step.upto else "", step.note))
        return rows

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


def _bounds(least: int, most: int) -> str:
    """A strict bound is kept as one that is a microsecond tighter."""
    if least == most:
        return signed_duration(least)
    lower = f"over {signed_duration(least - 1)}" if least % 1000 == 1 else f"at least {signed_duration(least)}"
    upper = f"under {signed_duration(most + 1)}" if most % 1000 == 999 else f"at most {signed_duration(most)}"
    return " and ".join([lower] * (least > -UNBOUNDED) + [upper] * (most < UNBOUNDED))


def _capped(rows: int) -> str:
    return f"{rows:,} or more" if rows == MOST_ROWS else f"{rows:,}"


def _spanning_tree(search_plan: SearchPlan, edges: Sequence[int]) -> Tree:
    """Grows from the first of the pattern edges, always by the earliest that leads to a new vertex."""
    ends, tree = [edge[:2] for edge in search_plan.edges], Tree()
    reached = {max(ends[edges[0]], key=lambda vertex: sum(vertex in pair for pair in ends))}
    while leading_on := [edge for edge in edges if len(set(ends[edge]) - reached) == 1 and reached & set(ends[edge])]:
        (child,) = set(ends[leading_on[0]]) - reached
        tree.append((leading_on[0], sum(ends[leading_on[0]]) - child, child))
        reached.add(child)
    return tree
