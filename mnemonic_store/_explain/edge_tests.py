"""What a pattern asks of each of its edges alone, and which of that no live edge passes."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from mnemonic_store._base.units import format_duration, to_datetime, to_seconds
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import EdgeField, Expression, Literal, Operation, Pattern, Seconds
from mnemonic_store._patterns.rewrite import fields_of
from mnemonic_store._patterns.unparse import Wording
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.manifest import NO_TIME, Manifest

from .counts import Passing, count_passing
from .funnel import conditions_on
from .rows import text_of

_IS_LOOP = Operation("not", (Literal(False),))  # every filter of a loop already holds that its ends are one vertex


class Test(NamedTuple):
    edge: int
    condition: Expression
    text: str
    verdict: str = ""  # of a test against the clock: what it means if none of the edges that fit passes


def time_gates(spec: QuerySpec, manifest: Manifest) -> Iterator[Test]:
    """What the clock asks of the edges, for a match to be a row now."""
    pattern, clock, lateness, names = spec.pattern, manifest.clock, spec.options.lateness, Wording(spec.pattern).edges
    if clock == NO_TIME:
        return

    def gate(edge: int, operator: str, time: int, text: str, verdict: str) -> Test:
        condition = Operation(operator, (EdgeField(edge, "time"), Seconds(time)))
        return Test(edge, condition, text, f"every edge that fits {names[edge]} {verdict}")

    now = text_of((to_datetime if manifest.times_are_dates else to_seconds)(clock))
    waits = f"The clock is {now}: only a later edge or an advance moves it, and the end of the input does not"
    if pattern.window is not None:
        window = f"WINDOW {format_duration(pattern.window)}"
        for edge in range(len(pattern.edges)):
            yield gate(edge, ">=", clock - pattern.window, f"inside {window}", f"is older than {window}")
    for anchor in filter(None, (subquery.anchor for subquery in pattern.subqueries)):
        span, wait = format_duration(anchor.span), lateness + anchor.span * anchor.is_after
        if anchor.is_after or wait:
            verdict = f"is still waiting for its deadline, {format_duration(wait)} after it. {waits}"
            yield gate(anchor.edge, "<" if anchor.is_after else "<=", clock - wait, "its deadline has passed", verdict)
        if not anchor.is_after and manifest.horizon != NO_TIME:
            verdict = f"is too old: part of the {span} before it has left the store's window"
            yield gate(anchor.edge, ">=", manifest.horizon + anchor.span, f"the {span} before it are live", verdict)


class EdgeTests:
    def __init__(self, graph: Graph | None, pattern: Pattern, words: Wording, gates: Iterable[Test]) -> None:
        self._graph, self._words, self._live = graph, words, graph.manifest.edges.live if graph else 0
        self._tests = [list(self._own(pattern, edge)) for edge in range(len(pattern.edges))]
        for gate in dict.fromkeys(gates):
            self._tests[gate.edge].append(gate)
        conditions = [[test.condition for test in own] for own in self._tests]
        self._passing = (
            count_passing(graph, pattern, conditions) if graph else [[Passing()] * len(own) for own in conditions]
        )

    @property
    def fitting(self) -> list[int]:
        """For each pattern edge, how many live edges pass its own conditions."""
        return [self._fitting(edge) for edge in range(len(self._tests))]

    def rows(self) -> Sequence[Sequence[str]]:
        def cells(text: str, *counts: int | str) -> list[str]:
            return [text, *(f"{count:>11}" if isinstance(count, str) else f"{count:>11,}" for count in counts)]

        rows = [cells("", "alone", "together", "missing")]
        for edge, (tests, counts) in enumerate(zip(self._tests, self._passing, strict=True)):
            rows.append(cells(self._words.edge(edge), self._live, self._live, ""))
            for test, count in zip(tests, counts, strict=True):
                rows.append(cells(f"  {test.text}", count.alone, count.together, count.missing))
        return rows if self._graph else [row[:1] for row in rows[1:]]

    def dead_ends(self) -> Iterator[str]:
        for edge, (tests, counts) in enumerate(zip(self._tests, self._passing, strict=True)):
            pairs = list(zip(tests, counts, strict=True))
            if self._fitting(edge):
                yield from [test.verdict for test, count in pairs if not count.together][:1]
            elif failing := [test for test, count in pairs if not count.alone and not test.verdict]:
                yield from (f"no live edge passes: {test.text}{self._types_in(test.condition)}" for test in failing)
            else:
                yield f"each condition on {self._words.edge(edge)} is passed by some edge, but all of them by none"

    def _fitting(self, edge: int) -> int:
        pairs = zip(self._tests[edge], self._passing[edge], strict=True)
        return min((count.together for test, count in pairs if not test.verdict), default=self._live)

    def _own(self, pattern: Pattern, edge: int) -> Iterator[Test]:
        if pattern.edges[edge].src == pattern.edges[edge].dst:
            yield Test(edge, _IS_LOOP, "both ends are one vertex")
        yield from (Test(edge, condition, self._words.of(condition)) for condition in conditions_on(pattern, edge))

    def _types_in(self, condition: Expression) -> str:
        """Comparing a number with a text is a usual reason."""
        assert self._graph
        notes: dict[str, None] = {}
        for field in fields_of(condition):
            types = self._graph.catalog.edge_types if isinstance(field, EdgeField) else self._graph.catalog.vertex_types
            if field.name in types:
                notes[f"; {self._words.of(field)} has the type {types[field.name]}"] = None
        return "".join(notes)
