"""The calls behind a store's public ones. The commands and the benchmarks use them too."""

from collections.abc import Callable, Generator, Mapping
from typing import TYPE_CHECKING, Any

from mnemonic_store._base import arguments, limits
from mnemonic_store._base.errors import InputError, LimitError
from mnemonic_store._base.units import DurationLike
from mnemonic_store._storage.manifest import Definition

from .function_registry import FunctionRegistry
from .session import Session

if TYPE_CHECKING:
    import pyarrow as pa

    from mnemonic_store._base.snapshot import Snapshot
    from mnemonic_store._planner.spec import QuerySpec
    from mnemonic_store._write.writer import Writer

Params = Mapping[str, object] | None
Work = Callable[["Writer"], Generator["Snapshot"]]


class Backstage:
    def __init__(self, session: Session, registry: FunctionRegistry | None = None) -> None:
        self._session, self._registry = session, registry or FunctionRegistry(session.functions)

    @property
    def _notes(self) -> dict[str, Any]:
        with self._session.viewing() as manifest:
            return manifest.notes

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
        from mnemonic_store._planner.spec import QuerySpec
        from mnemonic_store._views import refuse_the_unanswerable
        from mnemonic_store._write.writer import EmitPolicy

        name, (parsed, kept) = arguments.query_name(name), parse_for_keeping(pattern, params)
        report, limit = arguments.choice(report, "report", ("all", "added")), arguments.limit_from(limit)
        backfill, count = arguments.flag(backfill, "backfill"), arguments.flag(count, "count")
        spec = QuerySpec.asked(parsed, semantics, self._registry.options_from(pattern, options, name))
        refuse_the_unanswerable(spec)  # now, since a refusal amid a change would end a stream that waits
        definition = Definition(pattern, kept, spec.semantics, report, count, limit, spec.extras.record())
        with self._session.viewing() as manifest:
            if name not in manifest.queries and len(manifest.queries) >= limits.STANDING_QUERIES:
                raise LimitError(f"a store has at most {limits.STANDING_QUERIES:,} standing queries: unwatch one first")
        delivery = EmitPolicy(at_once=at_once, count=backfill_count, limit=backfill_limit)

        def register(writer: "Writer") -> Generator["Snapshot"]:
            self._registry.adopt_changes(writer, but_for=name)
            return writer.watch(name, definition, spec, backfill, delivery)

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
        from mnemonic_store._write.writer import EmitPolicy

        source, micros = as_source(edges), None if stride is None else arguments.period(stride, "stride")
        delivery = EmitPolicy(stride=micros, is_prompt=is_prompt, count=count, limit=limit)
        self._session.require_writable()
        return self._applying(lambda writer: writer.take(source, delivery))

    def _spec(self, pattern: str, semantics: str | None = None, params: Params = None, **options: Any) -> "QuerySpec":
        """For a one-off query."""
        from mnemonic_store._patterns import parse
        from mnemonic_store._planner.spec import QuerySpec

        return QuerySpec.asked(parse(pattern, params), semantics, self._registry.options_from(pattern, options))

    def _matches(self, pattern: str, limit: int | None = None, **asking: Any) -> Generator["pa.Table"]:
        from mnemonic_store._views.live_reads import list_matches

        spec, most = self._spec(pattern, **asking), arguments.limit_from(limit)
        return self._session.listing(lambda graph: list_matches(graph, spec, most))

    def _describe_vertex(self, name: str) -> dict[str, Any]:
        from mnemonic_store._views.live_reads import describe_vertex

        with self._session.reading() as graph:
            return describe_vertex(graph, name)

    def _prepare(self) -> None:
        """Builds now what the next input would make the store build first."""
        with self._session.writing() as writer:
            self._registry.require_all(writer).is_dirty = True
            writer.views.ensure_indexed()
            writer.views.settle(writer.graph.manifest.horizon)

    def _statistics(self) -> dict[str, int]:
        with self._session.reading() as graph:
            return graph.workers.statistics() | graph.statistics

    def _streaming(self, work: Work) -> Generator["Snapshot"]:
        yield from self._session.streaming(work)  # as a method, it keeps the store open for as long as it runs

    def _applying(self, work: Work) -> Generator["Snapshot"]:
        """For events, which every standing query must follow."""
        return self._streaming(lambda writer: work(self._registry.require_all(writer)))

    def _at_once(self, work: Work) -> "Snapshot":
        (snapshot,) = self._applying(work)
        return snapshot

    def _take_at_once(self, source: Any) -> "Snapshot":
        from mnemonic_store._write.writer import EmitPolicy

        snapshots: list[Snapshot] = []
        try:
            snapshots += self._applying(lambda writer: writer.take(source, EmitPolicy(at_once=True)))
        except InputError as error:
            error.snapshot = snapshots[0] if snapshots else None
            raise
        return snapshots[0]
