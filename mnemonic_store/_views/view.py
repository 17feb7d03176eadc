"""What every kind of query must do. A kind overrides the steps at which it has work."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.state import DELETED, EXPIRED
from mnemonic_engine.search.workers import Quota
from mnemonic_store._base.errors import LimitError
from mnemonic_store._execution.history import History
from mnemonic_store._execution.projection import EVENT as EVENT
from mnemonic_store._execution.searcher import Searcher, SeedSet
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import VertexField
from mnemonic_store._patterns.rewrite import differs_from_format_1, fields_in
from mnemonic_store._planner.horizons import gates_of
from mnemonic_store._planner.plan import QueryPlan
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.manifest import Definition

from .cues import Cues

MOST_MATCHES = 2**63 - 1
REASONS = {DELETED: "deleted", EXPIRED: "expired"}
Searchers = Callable[[QueryPlan], Searcher]  # for the graph as the batch under way has it


def too_many(what: str) -> LimitError:
    return LimitError(f"{what} has more than 2^63 - 1 matches, the most that can be counted: make its pattern narrower")


class ResultPart(NamedTuple):
    reason: str | None  # of a removal
    rows: int
    table: pa.Table | None  # those of them that are listed, with a last column EVENT
    goes_on: bool = False  # the next part has changes of earlier events, so no snapshot may end between the two


def counted(parts: Iterator[ResultPart], query: str) -> Generator[ResultPart]:
    """The parts, with an error that names the query if a count overflows."""
    try:
        yield from parts
    except OverflowError:
        raise too_many(query) from None


class View(ABC):
    """Rows are made as they are found, since the edges and names behind them may be gone after the batch.

    A quota says how many more rows to list; the rest are counted. Counting past 2**63 - 1 raises OverflowError.
    """

    def __init__(self, graph: Graph, spec: QuerySpec, definition: Definition | None = None) -> None:
        """A one-off query has no definition. A standing one keeps what it stores there."""
        self.graph, self.spec, self.definition = graph, spec, definition
        # The rule to name in the evidence of added rows, if they get any. A one-off query may be given one.
        self.cited = definition if definition and definition.evidence else None

    @cached_property
    def queries(self) -> list[QueryPlan]:
        """The index covers their filters."""
        return self.spec.plan()

    @property
    def window(self) -> int | None:
        """Its own, by which its seeds come and go."""
        return self.spec.pattern.window

    @property
    def look_back(self) -> int:
        """Whatever it waits for, and its own window, lie less than this far behind the clock. Zero if it has none."""
        pattern, lateness = self.spec.pattern, self.spec.options.lateness
        delays = [gate.delay for expansion in pattern.expansions for gate in gates_of(expansion, lateness).values()]
        return max([*delays, 0 if pattern.window is None else pattern.window + 1])

    @property
    def cues(self) -> Cues | None:
        """A batch without any of them passes it by. With None it takes every step."""
        return Cues(self.queries, settles=False)

    @cached_property
    def vertex_fields(self) -> set[str]:
        """Those that can decide which rows it has, in folded case. What a row merely shows cannot."""
        deciding = fields_in(replace(self.spec.with_function_fields, columns=()))
        return {field.name.casefold() for field in deciding if isinstance(field, VertexField)}

    @property
    def is_outdated(self) -> bool:
        return bool(self.definition and self.definition.is_from_format_1 and differs_from_format_1(self.spec.pattern))

    @abstractmethod
    def empty_table(self) -> pa.Table: ...

    @abstractmethod
    def live_rows(self, quota: Quota) -> Iterator[ResultPart]:
        """For a one-off query, or a backfill."""

    def begin(self) -> None:  # noqa: B027
        """The query has just been registered. The index does not cover its filters yet."""

    @abstractmethod
    def follow(self, seeds: SeedSet, searchers: Searchers, quota: Quota) -> Iterator[ResultPart]:
        """Edges have come or are going. A batch has its added ones first, then the deleted, then the expired."""

    def settle(self, history: History, quota: Quota) -> Iterator[ResultPart]:
        """It has had all of the batch's seeds, and the index still has the edges that left."""
        return iter(())

    def hold(self) -> None:  # noqa: B027
        """The steps until `release` are all of one event, and only their net change is to be reported."""

    def release(self, history: History, quota: Quota) -> Iterator[ResultPart]:
        """That event is over, and the history is at rest."""
        return iter(())

    def succeed(self, old: "View") -> None:  # noqa: B027
        """Goes on from a view of the same query with other conditions on single edges, amid an update."""

    def end_batch(self, quota: Quota) -> Iterator[ResultPart]:
        """The index shows just the live edges again, and the log still has those that left."""
        return iter(())

    def end_stride(self, quota: Quota) -> Iterator[ResultPart]:
        """Also the end of a call, or a wait for more input."""
        return iter(())

    def take_warnings(self) -> Iterator[str]:
        """Of what was odd in the steps since this was last asked."""
        return iter(())

    def needed_vertices(self) -> Iterator[Longs]:
        """Those whose names it may yet report, though they have no live edge."""
        return iter(())

    def save(self) -> None:  # noqa: B027
        """Gives its definition what it keeps, for a commit."""

    def rebuild(self) -> None:  # noqa: B027
        """Makes what it keeps anew from the live edges, which changes no result."""

    def is_sound(self) -> bool:
        """Whether what it keeps is what the live edges give."""
        return True

    @property
    def nbytes(self) -> int:
        """Of the memory budget."""
        return 0
