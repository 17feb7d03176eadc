"""The calls behind a store's public ones. The commands and the benchmarks use them too."""

from collections.abc import Callable, Generator, Mapping
from typing import TYPE_CHECKING, Any

from mnemonic_store._base import arguments, limits
from mnemonic_store._base.errors import InputError, LimitError
from mnemonic_store._base.units import DurationLike
from mnemonic_store._storage.manifest import Definition

from .function_registry import Supply
from .session import Session

if TYPE_CHECKING:
    import pyarrow as pa

    from mnemonic_store._base.snapshot import Snapshot
    from mnemonic_store._planner.spec import Question
    from mnemonic_store._write.writer import Writer

Params = Mapping[str, object] | None
Work = Callable[["Writer"], Generator["Snapshot"]]


class Backstage:
    def __init__(self, session: Session, supply: Supply | None = None) -> None:
        self._session, self._supply = session, supply or Supply(session.functions)

    @property
    def _notes(self) -> dict[str, Any]:
        with self._session.viewing() as ledger:
            return ledger.notes

    @property
    def _before_commit(self) -> Callable[[], None] | None:
        return self._session.before_commit

    @_before_commit.setter
    def _before_commit(self, hook: Callable[[], None] | None) -> None:
        self._session.before_commit = hook

    def _commit(self) -> None:
        with self._session.viewing():
            self._session.commit()

    def _stop(self) -> None:
        """Makes a stream commit and end after its batch. Safe in a signal handler."""
        self._session.stop.set()

    def _watch(
        self,
        name: str,
        pattern: str,
        semantics: str | None = None,
        report: str = "all",
        backfill: bool = False,
        count: bool = False,
        params: Params = None,
        limit: int | None = None,
        *,
        at_once: bool = False,
        backfill_count: bool = False,
        backfill_limit: int | None = None,
        **options: Any,
    ) -> Generator["Snapshot"]:
        from mnemonic_store._planner.parameters import parse_for_keeping
        from mnemonic_store._planner.spec import Question
        from mnemonic_store._views import refuse_the_unanswerable
        from mnemonic_store._write.writer import Delivery

        name, (parsed, kept) = arguments.query_name(name), parse_for_keeping(pattern, params)
        report, limit = arguments.choice(report, "report", ("all", "added")), arguments.limit_from(limit)
        backfill, count = arguments.flag(backfill, "backfill"), arguments.flag(count, "count")
        question = Question.asked(parsed, semantics, self._supply.extras_from(pattern, options, name))
        refuse_the_unanswerable(question)  # now, since a refusal amid a change would end a stream that waits
        definition = Definition(pattern, kept, question.semantics, report, count, limit, question.extras.record())
        with self._session.viewing() as ledger:
            if name not in ledger.queries and len(ledger.queries) >= limits.STANDING_QUERIES:
                raise LimitError(f"a store has at most {limits.STANDING_QUERIES:,} standing queries: unwatch one first")
        delivery = Delivery(at_once=at_once, count=backfill_count, limit=backfill_limit)

        def register(writer: "Writer") -> Generator["Snapshot"]:
            self._supply.adopt_changes(writer, but_for=name)
            return writer.watch(name, definition, question, backfill, delivery)

        return self._streaming(register)

    def _advise_on_labels(self) -> None:
        """For a run that has no input, at whose end this would be done."""
        with self._session.writing() as writer:
            writer.advise_on_labels()

    def _stream(
        self,
        edges: Any,
        stride: DurationLike | None = None,
        count: bool = False,
        limit: int | None = None,
        *,
        is_prompt: bool = True,
    ) -> Generator["Snapshot"]:
        from mnemonic_store._inputs import as_source
        from mnemonic_store._write.writer import Delivery

        source, micros = as_source(edges), None if stride is None else arguments.period(stride, "stride")
        delivery = Delivery(stride=micros, is_prompt=is_prompt, count=count, limit=limit)
        self._session.require_writable()
        return self._applying(lambda writer: writer.take(source, delivery))

    def _question(
        self, pattern: str, semantics: str | None = None, params: Params = None, **options: Any
    ) -> "Question":
        """For a one-off query."""
        from mnemonic_store._patterns import parse
        from mnemonic_store._planner.spec import Question

        return Question.asked(parse(pattern, params), semantics, self._supply.extras_from(pattern, options))

    def _matches(self, pattern: str, limit: int | None = None, **asking: Any) -> Generator["pa.Table"]:
        from mnemonic_store._views.live_reads import list_matches

        question, most = self._question(pattern, **asking), arguments.limit_from(limit)
        return self._session.listing(lambda graph: list_matches(graph, question, most))

    def _describe_vertex(self, name: str) -> dict[str, Any]:
        from mnemonic_store._views.live_reads import describe_vertex

        with self._session.reading() as graph:
            return describe_vertex(graph, name)

    def _prepare(self) -> None:
        """Builds now what the next input would make the store build first."""
        with self._session.writing() as writer:
            self._supply.require_all(writer).is_dirty = True
            writer.standing.ensure_indexed()
            writer.standing.settle(writer.graph.ledger.floor)

    def _statistics(self) -> dict[str, int]:
        with self._session.reading() as graph:
            return graph.workers.statistics() | graph.statistics

    def _streaming(self, work: Work) -> Generator["Snapshot"]:
        yield from self._session.streaming(work)  # as a method, it keeps the store open for as long as it runs

    def _applying(self, work: Work) -> Generator["Snapshot"]:
        """For events, which every standing query must follow."""
        return self._streaming(lambda writer: work(self._supply.require_all(writer)))

    def _at_once(self, work: Work) -> "Snapshot":
        (snapshot,) = self._applying(work)
        return snapshot

    def _take_at_once(self, source: Any) -> "Snapshot":
        from mnemonic_store._write.writer import Delivery

        snapshots: list[Snapshot] = []
        try:
            snapshots += self._applying(lambda writer: writer.take(source, Delivery(at_once=True)))
        except InputError as error:
            error.snapshot = snapshots[0] if snapshots else None
            raise
        return snapshots[0]
