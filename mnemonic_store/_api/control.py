"""The one door to an open store for the command line, `replay` and the benchmarks. `Store` goes through it too."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from mnemonic_store._base import arguments, limits
from mnemonic_store._base.errors import InputError, LimitError, UsageError
from mnemonic_store._base.units import DurationLike, TimeLike, has_unit
from mnemonic_store._storage.consumers import ConsumerOffset as ConsumerOffset
from mnemonic_store._storage.kv.directory import DATA as DATA
from mnemonic_store._storage.manifest import Definition
from mnemonic_store._udf.decorators import Function as Function

from .changes import FeedReader as FeedReader
from .function_registry import FunctionRegistry, functions_from
from .long_reads import as_stream as as_stream
from .long_reads import of_last_commit
from .session import Session

if TYPE_CHECKING:
    import pyarrow as pa

    from mnemonic_store._base.snapshot import Snapshot
    from mnemonic_store._graph.graph import Graph as Graph
    from mnemonic_store._inputs.model.options import Options
    from mnemonic_store._outputs.schema import SinkOffset
    from mnemonic_store._patterns.ast import Pattern
    from mnemonic_store._planner.spec import QuerySpec as QuerySpec
    from mnemonic_store._write.writer import Writer

Params = Mapping[str, object] | None
Work = Callable[["Writer"], Generator["Snapshot"]]


class Control:
    def __init__(self, session: Session, functions: FunctionRegistry) -> None:
        self.session, self.functions = session, functions
        self.reading = session.reading

    def __del__(self) -> None:
        self.session.close()

    @staticmethod
    def of(store: Any) -> "Control":
        return cast(Control, store._control)

    def sink_offsets(self) -> list["SinkOffset"]:
        """How much of each output belongs to the last commit."""
        with self.session.viewing() as manifest:
            return list(manifest.sink_offsets)

    @contextmanager
    def committing_with(
        self, sink_offsets: Callable[[], list["SinkOffset"]], committed: Callable[[], None] = lambda: None
    ) -> Iterator[None]:
        """Each commit in the block stores the sink offsets, and then calls `committed`. It begins and ends with one."""
        session = self.session
        session.before_commit = lambda: session.manifest.set_sink_offsets(sink_offsets())
        session.after_commit = committed
        try:
            self.commit()
            yield
            self.commit()
        finally:
            session.before_commit = session.after_commit = lambda: None

    def commit(self) -> None:
        with self.session.viewing():
            self.session.commit()

    def stop(self) -> None:
        """Makes a stream commit and end after its batch. Safe in a signal handler."""
        self.session.stop.set()

    def standing_specs(self) -> dict[str, "QuerySpec"]:
        from mnemonic_store._planner.spec import QuerySpec

        with self.reading() as graph:
            return {name: QuerySpec.kept(name, kept, graph.functions) for name, kept in graph.manifest.queries.items()}

    def watch(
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
        evidence: bool = False,
        time_limit: DurationLike | None = None,
        title: str | None = None,
        severity: str | None = None,
        directory: str | None = None,
        at_once: bool = False,
        backfill_count: bool = False,
        backfill_limit: int | None = None,
        **options: Any,
    ) -> Generator["Snapshot"]:
        from mnemonic_store._base.snapshot import EVIDENCE_COLUMNS
        from mnemonic_store._planner.parameters import parse_for_keeping
        from mnemonic_store._planner.spec import QuerySpec
        from mnemonic_store._views import refuse_the_unanswerable
        from mnemonic_store._write.collector import EmitPolicy

        name, (parsed, kept) = arguments.query_name(name), parse_for_keeping(pattern, params)
        report, limit = arguments.choice(report, "report", ("all", "added")), arguments.limit_from(limit)
        backfill, count = arguments.flag(backfill, "backfill"), arguments.flag(count, "count")
        spec = QuerySpec.asked(parsed, semantics, self.functions.options_from(pattern, options, name))
        refuse_the_unanswerable(spec)  # now, since a refusal amid a change would end a stream that waits
        notes: dict[str, Any] = {"title": title, "severity": severity, "directory": directory}
        notes["evidence"] = arguments.flag(evidence, "evidence")
        for taken in {column.name for column in parsed.columns}.intersection(EVIDENCE_COLUMNS if evidence else ()):
            raise UsageError(f"evidence has a column {taken} of its own: give the pattern's another name")
        notes["time_limit"] = arguments.time_limit(time_limit, "time_limit")
        definition = Definition(pattern, kept, spec.semantics, report, count, limit, spec.options.record(), **notes)
        with self.session.viewing() as manifest:
            if name not in manifest.queries and len(manifest.queries) >= limits.STANDING_QUERIES:
                raise LimitError(f"a store has at most {limits.STANDING_QUERIES:,} standing queries: unwatch one first")
        policy = EmitPolicy(at_once=at_once, limit=self._listed(backfill_count, backfill_limit))

        def register(writer: "Writer") -> Generator["Snapshot"]:
            self.functions.adopt_changes(writer, but_for=name)
            return writer.watch(name, definition, spec, backfill, policy)

        return self._streaming(register)

    def set_params(
        self,
        name: str,
        params: Mapping[str, object],
        *,
        at_once: bool = False,
        count: bool = False,
        limit: int | None = None,
    ) -> Generator["Snapshot"]:
        from mnemonic_store._planner.options import QueryOptions
        from mnemonic_store._planner.parameters import with_other_values
        from mnemonic_store._planner.spec import QuerySpec
        from mnemonic_store._write.collector import EmitPolicy

        name = arguments.query_name(name)
        self.session.require_writable()
        with self.reading() as graph:
            stored = graph.manifest.queries[arguments.standing(name, graph.manifest.queries)]
            parsed, kept = with_other_values(stored.pattern, stored.params, params)
            spec = QuerySpec.asked(parsed, stored.semantics, QueryOptions.kept(stored.options, graph.functions, name))
        policy = EmitPolicy(at_once=at_once, limit=self._listed(count, limit))
        return self._streaming(lambda writer: self.functions.require_all(writer).set_params(name, kept, spec, policy))

    def add_vertices(self, table: Any, options: "Options") -> None:
        from mnemonic_store._inputs import as_vertices

        with self.session.viewing() as manifest:
            vertices = as_vertices(table, options, manifest.vertex_types)
        with self.session.writing() as writer:
            writer.declare(vertices)

    def run_unattended(self, max_ahead: int | None, require_columns: Callable[[Sequence[str]], None] | None) -> None:
        """Until the store is closed, a query is suspended if the input's types or the output's columns do not fit."""
        self.session.is_unattended, self.session.require_columns = True, require_columns
        self.session.overrides["ahead_in_this_run"] = max_ahead
        self.session.reload()

    def columns_of(self, pattern: str, semantics: str | None, params: Params) -> list[str]:
        """With those that `RETURN *` has by the attributes so far."""
        from mnemonic_store._views import view_of
        from mnemonic_store._views.view import EVENT

        spec = self.spec(pattern, semantics, params)
        with self.reading() as graph:
            return list(view_of(graph, spec).empty_table().drop_columns(EVENT).column_names)

    def note_broken_rules(self, faults: dict[str, str]) -> None:
        with self.session.writing() as writer:
            writer.manifest.note_broken_rules(faults)

    def update_vertices(
        self,
        table: Any,
        options: "Options",
        *,
        only_adds: bool = False,
        at_once: bool = False,
        count: bool = False,
        limit: int | None = None,
    ) -> Generator["Snapshot"]:
        """If it `only_adds`, empty cells are ignored, and only a change to a vertex with live edges is an event."""
        from mnemonic_store._inputs import as_vertices
        from mnemonic_store._write.collector import EmitPolicy

        with self.session.viewing() as manifest:
            vertices = as_vertices(table, options, manifest.vertex_types)

        policy = EmitPolicy(at_once=at_once, limit=self._listed(count, limit))

        def change(writer: "Writer") -> Generator["Snapshot"]:
            if (update := writer.check_update(vertices, only_adds=only_adds)).may_be_event:
                self.functions.require_all(writer)
                if isinstance(table, list | tuple) and all(isinstance(row, dict) for row in table):
                    update.refuse_removals_by_omission(table)
            return writer.update(update, policy)

        return self._streaming(change)

    def delete_edges_at(self, names: list[str], *, at_once: bool = False) -> Generator["Snapshot"]:
        """The first half of an erasure."""
        from mnemonic_store._graph.incident_edges import edges_at
        from mnemonic_store._write.collector import EmitPolicy
        from mnemonic_store._write.erasure import numbers_of

        def delete(writer: "Writer") -> Generator["Snapshot"]:
            self.session.blobs.database.require_room(self.session.path)  # for the second half
            self.functions.require_all(writer).maintenance.before_batch()
            ids = edges_at(writer.graph, numbers_of(writer.graph, names)).ids
            return writer.delete_ids(ids, EmitPolicy(at_once=at_once))

        return self._streaming(delete)

    def advise_on_labels(self) -> None:
        """For a run that has no input, at whose end this would be done."""
        with self.session.writing() as writer:
            writer.advisor.warn_of_labels()

    def stream(
        self,
        edges: Any,
        stride: DurationLike | None = None,
        count: bool = False,
        limit: int | None = None,
        *,
        is_prompt: bool = True,
    ) -> Generator["Snapshot"]:
        from mnemonic_store._inputs import as_source
        from mnemonic_store._write.collector import EmitPolicy

        source, micros = as_source(edges), None if stride is None else arguments.period(stride, "stride")
        is_timed = stride is not None and has_unit(stride)
        policy = EmitPolicy(
            stride=micros, stride_has_unit=is_timed, is_prompt=is_prompt, limit=self._listed(count, limit)
        )
        self.session.require_writable()
        return self._streaming(lambda writer: self.functions.require_all(writer).take(source, policy), reads=True)

    def rewind(self, time: int, count: bool, limit: int | None, *, only_once: bool) -> Generator["Snapshot"]:
        """`only_once` is for a run with input: repeated after a kill, it would delete the edges taken since."""
        from mnemonic_store._base.warn import warn
        from mnemonic_store._write.collector import EmitPolicy

        policy = EmitPolicy(limit=self._listed(count, limit))

        def work(writer: "Writer") -> Generator["Snapshot"]:
            manifest = writer.manifest
            if only_once and time == manifest.rewound_to:
                warn("the store was rewound to this time already. To do it again, give --rewind without input")
            elif manifest.clock <= time:
                warn(f"the clock is not past {manifest.shown(time)}, so there is nothing to rewind")
            else:
                yield from self.functions.require_all(writer).rewind(time, policy)
            manifest.note_rewinding(time if only_once else manifest.rewound_to)

        yield from self._streaming(work)
        self.session.reload()

    def spec(self, pattern: str, semantics: str | None = None, params: Params = None, **options: Any) -> "QuerySpec":
        """For a one-off query."""
        from mnemonic_store._patterns import parse
        from mnemonic_store._planner.spec import QuerySpec

        return QuerySpec.asked(parse(pattern, params), semantics, self.functions.options_from(pattern, options))

    def matches(
        self, pattern: str, limit: int | None = None, timeout: DurationLike | None = None, **asking: Any
    ) -> Generator["pa.Table"]:
        from mnemonic_store._views.live_reads import list_matches

        spec, most = self.spec(pattern, **asking), arguments.limit_from(limit)
        longest = arguments.time_limit(timeout, "timeout")
        return self.session.listing(lambda graph: list_matches(graph, spec, most, longest))

    def edges(
        self, vertex: str | int | None, since: TimeLike | None, until: TimeLike | None, *, is_export: bool = False
    ) -> "pa.RecordBatchReader":
        from mnemonic_store._execution.live_edges import EdgeChoice, list_edges

        choice = EdgeChoice.of(vertex, since, until)
        return as_stream(of_last_commit(self.session, lambda graph: list_edges(graph, choice, is_export=is_export)))

    def backtest(
        self, patterns: Mapping[str, str], stride: DurationLike | None = None, **watching: Any
    ) -> Generator["Snapshot"]:
        """`watching` are the arguments of `watch`. A query that it refuses is refused at once."""
        from .backtest import LiveEdges, scratch_session

        def replay(graph: "Graph") -> Generator[Any]:
            with scratch_session(graph, graph.budget.for_a_guest(is_writing=bool(self.session.writer))) as session:
                scratch = Control(session, FunctionRegistry(session.functions, self.functions.named))
                for name, pattern in patterns.items():
                    list(scratch.watch(name, pattern, **watching))
                with closing(scratch.stream(LiveEdges(graph), stride, is_prompt=False)) as snapshots:
                    yield
                    yield from snapshots

        next(started := of_last_commit(self.session, replay))
        return started

    def trace(
        self,
        vertex: str | int,
        since: TimeLike | None,
        until: TimeLike | None,
        backward: bool,
        where: str | None,
        max_hops: int | None,
        params: Params,
    ) -> Generator["pa.Table"]:
        from mnemonic_store._execution.live_edges import EdgeChoice
        from mnemonic_store._execution.trace import Trace
        from mnemonic_store._patterns import parse_edge_condition
        from mnemonic_store._planner.spec import QuerySpec
        from mnemonic_store._views.live_reads import check_one_off

        start = EdgeChoice.of(arguments.vertex_name(vertex), since, until)
        most = None if max_hops is None else arguments.whole_number(max_hops, "max_hops", 0)
        condition = None if where is None else parse_edge_condition(where, params)
        trace = Trace(start, arguments.flag(backward, "backward"), condition, most)

        def checked(graph: "Graph") -> Generator["pa.Table"]:
            if condition:
                check_one_off(QuerySpec.asked(condition, None, self.functions.options_from("", {})), graph)
            return trace.tables(graph)

        return self.session.listing(checked)

    def describe_vertex(self, name: str) -> dict[str, Any]:
        from mnemonic_store._views.live_reads import describe_vertex

        with self.session.reading() as graph:
            return describe_vertex(graph, name)

    def prepare(self) -> None:
        """Builds now what the next input would make the store build first."""
        with self.session.writing() as writer:
            self.functions.require_all(writer)
            writer.views.ensure_indexed()

    def statistics(self) -> dict[str, int]:
        with self.session.reading() as graph:
            return graph.workers.statistics() | graph.statistics

    def _listed(self, count: bool, limit: int | None) -> int | None:
        """The most rows to list. The change feed needs them even if the caller only counts."""
        with self.session.viewing() as manifest:
            return 0 if count and manifest.settings.keep_changes is None else limit

    def _streaming(self, work: Work, *, reads: bool = False) -> Generator["Snapshot"]:
        yield from self.session.streaming(work, reads=reads)  # as a method, it keeps the store open while it runs

    def at_once(self, work: Work, *, reads: bool = False) -> "Snapshot":
        """For events, which every standing query must follow."""
        snapshots: list[Snapshot] = []
        try:
            with self.session.writing(reads=reads) as writer:
                snapshots += work(self.functions.require_all(writer))
        except InputError as error:
            error.snapshot = snapshots[0] if snapshots else None
            raise
        return snapshots[0]


def spec_of(pattern: "Pattern", text: str, semantics: str | None, functions: object, **given: object) -> "QuerySpec":
    """Refuses options that do not go with a pattern, without a store."""
    from mnemonic_store._planner.spec import QuerySpec
    from mnemonic_store._views import refuse_the_unanswerable

    options = FunctionRegistry({}, functions_from(functions)).options_from(text, given)
    refuse_the_unanswerable(spec := QuerySpec.asked(pattern, semantics, options))
    return spec


def page_problems(path: Path) -> list[str]:
    """Damage to LMDB's own pages. It can kill the process that reads them, so a child process looks."""
    from mnemonic_store._storage.kv import verify

    return verify.page_problems(path)
