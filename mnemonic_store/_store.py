"""`open` and `Store`: the public calls. Each checks its arguments and hands the work on."""

import os
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from . import _arguments, _limits
from ._budget import Budget
from ._disk import folder
from ._errors import InputError, LimitError, StoreError, UsageError
from ._ledger import NO_TIME, Definition, Settings
from ._session import Session
from ._units import DurationLike, TimeLike, format_duration, parse_time

if TYPE_CHECKING:
    import pyarrow as pa

    from ._snapshot import Snapshot
    from ._writer import Writer

Params = Mapping[str, object] | None


def open(
    path: str | os.PathLike[str],
    window: DurationLike | None = None,
    memory_window: DurationLike | None = None,
    memory: str | int | None = None,
    threads: int | None = None,
    batch_size: int | None = None,
    readonly: bool = False,
    *,
    change_window: bool = False,
    max_jump: DurationLike | None = None,
    reset_every: DurationLike | None = None,
    create: bool = True,
) -> "Store":
    """Opens the store in the directory `path`, or creates it. A setting that is not given stays as it was.

    Args:
        window: How long an edge lives. Without one, nothing expires.
        memory_window: Edges that are older move to disk. Without one, they move only to keep the budget.
        memory: The budget for the whole process's anonymous memory; "2GB" at first.
        threads: How many threads search; all cores at first.
        batch_size: The most events that are handled together.
        readonly: See the last commit, beside a writer or without one.
        change_window: Allow a `window` other than the store's.
        max_jump: With a window, a time this far past the clock is a bad row; ten years at first.
        reset_every: Rebuild the index whenever the clock has moved this far.
        create: False refuses a path at which there is no store.
    """
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise UsageError(f"path is {path!r}: give the name of the store's directory")
    durations = {"window": window, "memory_window": memory_window, "max_jump": max_jump, "reset_every": reset_every}
    settings = _arguments.settings_from(memory=memory, threads=threads, batch_size=batch_size, **durations)
    Budget(Settings(**settings))
    overrides = {name: value for name, value in settings.items() if readonly and name in ("memory", "threads")}
    try:
        session = Session(Path(path).absolute(), readonly=readonly, create=create and not readonly, overrides=overrides)
    except OSError as error:
        raise StoreError(
            f"cannot open the store at {path}: {error.strerror}. Check the path and its permissions"
        ) from error
    try:
        _adopt_settings(session, settings, change_window=change_window and not readonly)
    except BaseException:
        session.close()
        raise
    return Store(session)


def _adopt_settings(session: Session, settings: dict[str, int], *, change_window: bool) -> None:
    ledger, is_new = session.ledger, not session.blobs.commit_number
    old, new = ledger.settings, replace(ledger.settings, **settings)
    if new.window != old.window and not is_new and not change_window:
        has = "no window" if old.window is None else f"a window of {format_duration(old.window)}"
        raise StoreError(
            f"the store at {session.path} has {has}, not {format_duration(settings['window'])}: leave the window out, "
            "or change it with --change-window or change_window=True"
        )
    if session.readonly or (new == old and not is_new):
        return
    if old.window is not None and settings.get("window", 0) > old.window and ledger.edges.inserted:
        from ._upkeep import purge

        with session.writing() as writer:  # or the longer window would bring expired edges back
            writer.is_dirty = True
            writer.standing.ensure_indexed()
            purge(writer.graph, writer.standing, session.commit)
            writer.is_dirty, ledger.floor, ledger.settings.window = True, NO_TIME, new.window
        session.reload()
    session.ledger.settings = new
    session.commit()


class Store:
    """An open store; see `open`. Use it from one thread at a time."""

    def __init__(self, session: Session) -> None:
        self._session = session

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def __del__(self) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Store({str(self._session.path)!r}{', readonly=True' * self._session.readonly})"

    def close(self) -> None:
        """Every call that has returned is on disk already. Closing twice does nothing."""
        self._session.close()

    def watch(
        self,
        name: str,
        pattern: str,
        semantics: str = "isomorphism",
        report: str = "all",
        backfill: bool = False,
        count: bool = False,
        params: Params = None,
        limit: int | None = None,
    ) -> "Snapshot":
        """Registers a standing query. The same definition again does nothing; another one replaces it.

        Args:
            semantics: "isomorphism", "homomorphism", "dual-simulation" or "strong-simulation".
            report: "all", or "added" to skip the search for removals.
            backfill: Return the matches that exist already, as added.
            count: Count the changes without listing them.
            params: The values of the pattern's `$parameters`.
            limit: List at most this many rows in a snapshot; the counts stay exact.
        """
        (snapshot,) = self._watch(name, pattern, semantics, report, backfill, count, params, limit, at_once=True)
        return snapshot

    def unwatch(self, name: str) -> None:
        """Drops a standing query."""
        with self._session.writing() as writer:
            if name not in (queries := writer.graph.ledger.queries):
                known = ", ".join(map(repr, list(queries)[:10])) or "none"
                raise UsageError(f"there is no standing query named {name!r}; the store has: {known}")
            writer.is_dirty = True
            writer.standing.drop(name)

    def ingest(self, edges: Any) -> "Snapshot":
        """Applies all the edges, commits, and returns the changes.

        A bad row in a table in memory changes nothing. A file or stream keeps the rows before it, and their changes are
        in the error's `snapshot`.
        """
        from ._inputs import as_source

        return self._take_at_once(as_source(edges))

    def delete(self, edges: Any = None, *, ids: Any = None) -> "Snapshot":
        """Deletes edges by id, or for each row of (src, dst, label) the live edge with the lowest id."""
        from ._inputs import as_source

        if (edges is None) == (ids is None):
            raise UsageError("delete needs either edges or ids: call delete(table) or delete(ids=[17, 18])")
        if ids is None:
            return self._take_at_once(as_source(edges, deleting=True))
        doomed = _arguments.ids_from(ids)
        return self._at_once(lambda writer: writer.delete_ids(doomed))

    def advance(self, time: TimeLike) -> "Snapshot":
        """Moves the clock to `time`, if that is later, and so expires edges."""
        clock = parse_time(time, "time")
        is_date = isinstance(time, datetime) or (isinstance(time, str) and "-" in time.strip()[1:5])
        return self._at_once(lambda writer: writer.advance(clock, is_date=is_date))

    def stream(self, edges: Any, stride: DurationLike | None = None) -> Iterator["Snapshot"]:
        """Yields the changes as it goes: a snapshot for each stride, or without one for each batch.

        Leaving the loop early takes the store back to its last commit, so that no match is lost: the input since then
        counts as unread.
        """
        return self._stream(edges, stride, is_prompt=False)

    def match(
        self, pattern: str, semantics: str = "isomorphism", limit: int | None = None, *, params: Params = None
    ) -> "pa.Table":
        """The pattern's rows among the live edges; at most `limit` of them."""
        from ._reading import whole

        tables = self._matches(pattern, semantics=semantics, params=params, limit=limit)
        with self._session.reading() as graph:
            return whole(graph, tables, "pass limit=N, use count(), or stream the rows with the `query` command")

    def count(self, pattern: str, semantics: str = "isomorphism", *, params: Params = None) -> int:
        """How many rows `match` would give."""
        from ._patterns import parse
        from ._question import Question
        from ._reading import count_matches

        question = Question(parse(pattern, params), _arguments.semantics_from(semantics))
        with self._session.reading() as graph:
            return count_matches(graph, question)

    def add_vertices(self, table: Any) -> None:
        """Declares vertices from a table or file of `name`, perhaps `label`, and attributes."""
        from ._inputs import as_vertices
        from ._labelling import declare

        vertices = as_vertices(table)
        with self._session.writing() as writer:
            writer.is_dirty = True
            if fault := declare(writer.graph, vertices):
                raise InputError(f"the vertices, row {fault.row} (counting from 0), {fault.cause}")

    def edges(
        self, vertex: str | int | None = None, since: TimeLike | None = None, until: TimeLike | None = None
    ) -> "pa.Table":
        """The live edges with their attributes, by id: those at `vertex`, from `since` to `until` inclusive."""
        from ._reading import list_edges, whole

        name = None if vertex is None else _arguments.vertex_name(vertex)
        start = None if since is None else parse_time(since, "since")
        end = None if until is None else parse_time(until, "until")
        with self._session.reading() as graph:
            return whole(graph, list_edges(graph, name, start, end), "ask for fewer with vertex=, since= or until=")

    def info(self) -> dict[str, Any]:
        """What `inspect --json` prints."""
        with self._session.viewing() as ledger:
            database = self._session.blobs.database
            return ledger.describe(database.file_size(), database.used_size())

    def compact(self) -> dict[str, int]:
        """Drops what is dead and gives the space back. Returns the file's bytes, "before" and "after"."""
        from ._upkeep import purge

        session, database = self._session, self._session.blobs.database
        with session.writing() as writer:
            before, writer.is_dirty = database.file_size(), True
            database.require_room(session.path)
            writer.standing.ensure_indexed()
            purge(writer.graph, writer.standing, session.commit)
            writer.is_dirty = True
        session.reload()
        try:
            database.shrink(session.blobs.commit_number)
        finally:
            session.reload()
        return {"before": before, "after": database.file_size()}

    def reset(self) -> None:
        """Rebuilds the index from the live edges, and plans each query anew."""
        from ._upkeep import reset

        with self._session.writing() as writer:
            writer.is_dirty = True
            reset(writer.graph, writer.standing)

    def check(self) -> list[str]:
        """Verifies the checksums, and that log, index and counters agree. Returns what is wrong: nothing, if sound."""
        from ._checking import check

        return check(self._session)

    def backup(self, destination: str | os.PathLike[str]) -> None:
        """Copies the last commit into a new directory, which is then a store of its own."""
        place, blobs = Path(destination), self._session.blobs
        if place.exists() and (not place.is_dir() or any(place.iterdir())):
            raise StoreError(f"{place} exists already: name a new or empty directory for the backup")
        with self._session.viewing():
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
            try:
                blobs.database.copy_to(place)
            except BaseException:
                (place / folder.DATA).unlink(missing_ok=True)
                raise
            folder.note_commit(
                place, folder.LastCommit(blobs.commit_number, (place / folder.DATA).stat().st_size), sync=True
            )
            folder.sync(place)

    # The rest serves the command line and the benchmark, and is not public.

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
        semantics: str = "isomorphism",
        report: str = "all",
        backfill: bool = False,
        count: bool = False,
        params: Params = None,
        limit: int | None = None,
        *,
        at_once: bool = False,
        backfill_count: bool = False,
        backfill_limit: int | None = None,
    ) -> Generator["Snapshot"]:
        from ._planning.parameters import parse_for_keeping
        from ._question import Question
        from ._writer import Delivery

        name, (parsed, kept) = _arguments.query_name(name), parse_for_keeping(pattern, params)
        semantics, report = _arguments.semantics_from(semantics), _arguments.choice(report, "report", ("all", "added"))
        definition = Definition(pattern, kept, semantics, report, bool(count), _arguments.limit_from(limit))
        with self._session.viewing() as ledger:
            if name not in ledger.queries and len(ledger.queries) >= _limits.STANDING_QUERIES:
                raise LimitError(
                    f"a store has at most {_limits.STANDING_QUERIES:,} standing queries: unwatch one first"
                )
        delivery = Delivery(at_once=at_once, count=backfill_count, limit=backfill_limit)
        return self._streaming(
            lambda writer: writer.watch(name, definition, Question(parsed, semantics), backfill, delivery)
        )

    def _stream(
        self,
        edges: Any,
        stride: DurationLike | None = None,
        count: bool = False,
        limit: int | None = None,
        *,
        is_prompt: bool = True,
    ) -> Generator["Snapshot"]:
        from ._inputs import as_source
        from ._writer import Delivery

        source, micros = as_source(edges), None if stride is None else _arguments.period(stride, "stride")
        delivery = Delivery(stride=micros, is_prompt=is_prompt, count=count, limit=limit)
        self._session.require_writable()
        return self._streaming(lambda writer: writer.take(source, delivery))

    def _matches(
        self, pattern: str, semantics: str = "isomorphism", params: Params = None, limit: int | None = None
    ) -> Generator["pa.Table"]:
        from ._patterns import parse
        from ._question import Question
        from ._reading import list_matches

        question = Question(parse(pattern, params), _arguments.semantics_from(semantics))
        most = _arguments.limit_from(limit)
        return self._session.listing(lambda graph: list_matches(graph, question, most))

    def _describe_vertex(self, name: str) -> dict[str, Any]:
        from ._reading import describe_vertex

        with self._session.reading() as graph:
            return describe_vertex(graph, name)

    def _prepare(self) -> None:
        """Builds now what the next input would make the store build first."""
        with self._session.writing() as writer:
            writer.is_dirty = True
            writer.standing.ensure_indexed()
            writer.standing.settle(writer.graph.ledger.floor)

    def _statistics(self) -> dict[str, int]:
        with self._session.reading() as graph:
            return graph.workers.statistics() | graph.statistics

    def _evict(self) -> None:
        with self._session.reading() as graph:
            graph.blobs.evict()

    def _streaming(self, work: Callable[["Writer"], Generator["Snapshot"]]) -> Generator["Snapshot"]:
        yield from self._session.streaming(work)  # as a method, it keeps the store open for as long as it runs

    def _at_once(self, work: Callable[["Writer"], Generator["Snapshot"]]) -> "Snapshot":
        (snapshot,) = self._streaming(work)
        return snapshot

    def _take_at_once(self, source: Any) -> "Snapshot":
        from ._writer import Delivery

        snapshots: list[Snapshot] = []
        try:
            snapshots += self._streaming(lambda writer: writer.take(source, Delivery(at_once=True)))
        except InputError as error:
            error.snapshot = snapshots[0] if snapshots else None
            raise
        return snapshots[0]
