"""`Store`: the public calls. Each checks its arguments and hands the work on."""

import os
from collections.abc import Iterator, Mapping, Sequence
from inspect import signature
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self, TypedDict, Unpack

from mnemonic_store._base import arguments
from mnemonic_store._base.errors import UsageError
from mnemonic_store._base.source_record import latest_offsets
from mnemonic_store._base.units import DurationLike, TimeLike, is_date, parse_time
from mnemonic_store._storage.consumers import consumer_offsets
from mnemonic_store._storage.kv.locks import has_writer
from mnemonic_store._udf.decorators import Function

from .changes import kept_changes
from .control import Control, Params
from .info import describe, status
from .long_reads import as_stream, of_last_commit

if TYPE_CHECKING:
    import pyarrow as pa

    from mnemonic_store._base.snapshot import Snapshot
    from mnemonic_store._inputs.model.chunk import Source
    from mnemonic_store._inputs.model.options import Types


class QueryKeywords(TypedDict, total=False):
    """What `watch`, `match` and `count` all take."""

    edge_matcher: Function | None  # a further test that each edge must pass
    enumerator: Function | None  # searches in place of the built-in search
    unique: bool  # report one match for each set of symmetric ones
    lateness: DurationLike | None  # how long anchored subqueries wait for input that is out of order
    # These three change only speed.
    root: str | int | None  # the pattern vertex at the root of the query tree
    tree: Sequence[str | int] | None  # the pattern edges that make the query tree
    order: Sequence[str | int] | None  # the pattern vertices, in the order in which to match them


class Store:
    """An open store; see `open`. Use it from one thread at a time."""

    def __init__(self, control: Control) -> None:
        if not isinstance(control, Control):
            raise UsageError("a Store is not made directly: call ms.open(path)")
        self._control, self._session = control, control.session

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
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
        semantics: str | None = None,
        report: str = "all",
        backfill: bool = False,
        count: bool = False,
        params: Params = None,
        limit: int | None = None,
        *,
        evidence: bool = False,
        time_limit: DurationLike | None = None,
        **options: Unpack[QueryKeywords],
    ) -> "Snapshot":
        """Registers a standing query. The same definition again does nothing; another one replaces it.

        Args:
            semantics: "isomorphism", "homomorphism", "cypher", "dual-simulation" or "strong-simulation". Left out, it
                is isomorphism; with an enumerator it is homomorphism, so that the function alone decides.
            report: "all", or "added" to skip the search for removals.
            backfill: Return the matches that exist already, as added.
            count: Count the changes without listing them.
            params: The values of the pattern's `$parameters`.
            limit: List at most this many rows in a snapshot; the counts stay exact.
            evidence: Give each added row the clock, and up to 20 of the edges behind it: `_time`, `_rule`, `_evidence`.
            time_limit: Suspend the query if one batch, or the backfill, takes it longer. To watch it starts it again.
        """
        asked = (name, pattern, semantics, report, backfill, count, params, limit)
        (snapshot,) = self._control.watch(
            *asked, evidence=evidence, time_limit=time_limit, at_once=True, **_known(options)
        )
        return snapshot

    def unwatch(self, name: str) -> None:
        """Drops a standing query."""
        name = arguments.query_name(name)
        with self._session.writing() as writer:
            writer.views.drop(arguments.standing(name, writer.manifest.queries))

    def set_params(self, name: str, params: Mapping[str, object]) -> "Snapshot":
        """Gives a standing query other values for some of its parameters, and returns how its rows differ."""
        (snapshot,) = self._control.set_params(name, params, at_once=True)
        return snapshot

    def ingest(self, edges: Any, *, positions: Mapping[str, int] | None = None) -> "Snapshot":
        """Applies all the edges, commits, and returns the changes.

        A bad row in a table in memory changes nothing. A file or stream keeps the rows before it, and their changes are
        in the error's `snapshot`.

        `positions`, such as a queue's offsets, are committed with the edges: all of them or none. If no position is
        above the stored one, the call changes nothing.
        """
        from mnemonic_store._inputs import as_source

        return self._take(as_source(edges), None if positions is None else arguments.positions_from(positions))

    def delete(self, edges: Any = None, *, ids: Any = None) -> "Snapshot":
        """Deletes edges by id, or for each row of (src, dst, label) the live edge with the lowest id."""
        from mnemonic_store._inputs import as_source

        if (edges is None) == (ids is None):
            raise UsageError("delete needs either edges or ids: call delete(table) or delete(ids=[17, 18])")
        if ids is None:
            return self._take(as_source(edges, deleting=True))
        ids_to_delete = arguments.ids_from(ids)
        return self._control.at_once(lambda writer: writer.delete_ids(ids_to_delete))

    def advance(self, time: TimeLike) -> "Snapshot":
        """Moves the clock to `time`, if that is later, and so expires edges."""
        clock = parse_time(time, "time")
        return self._control.at_once(lambda writer: writer.advance(clock, is_date=is_date(time)))

    def stream(self, edges: Any, stride: DurationLike | None = None) -> Iterator["Snapshot"]:
        """Yields the changes as it goes: a snapshot for each stride, or without one for each batch.

        Leaving the loop early takes the store back to its last commit, so that no match is lost: the input since then
        counts as unread.
        """
        return self._control.stream(edges, stride, is_prompt=False)

    def positions(self) -> dict[str, int]:
        """The highest of each position that `ingest` has committed."""
        with self._session.viewing() as manifest:
            return dict(manifest.positions)

    def changes(self, after: int | None = None, limit: int | None = None) -> Iterator[dict[str, Any]]:
        """Yields the kept changes whose `seq` is greater than `after`, in order: at most `limit`, or all up to now.

        Each is a line of the JSON output as a dict, with its `seq`. Those that are no longer kept are an error.
        """
        return kept_changes(self._session, after, limit)

    def match(
        self,
        pattern: str,
        semantics: str | None = None,
        limit: int | None = None,
        *,
        params: Params = None,
        timeout: DurationLike | None = None,
        **options: Unpack[QueryKeywords],
    ) -> "pa.Table":
        """The pattern's rows among the live edges; at most `limit` of them. The other arguments are `watch`'s.

        A search that takes longer than `timeout` is a `LimitError`.
        """
        from mnemonic_store._views.live_reads import whole

        tables = self._control.matches(pattern, limit, timeout, semantics=semantics, params=params, **_known(options))
        with self._session.reading() as graph:
            return whole(graph, tables, "pass limit=N, use count(), or stream the rows with the `query` command")

    def count(
        self,
        pattern: str,
        semantics: str | None = None,
        *,
        params: Params = None,
        timeout: DurationLike | None = None,
        **options: Unpack[QueryKeywords],
    ) -> int:
        """How many rows `match` would give."""
        from mnemonic_store._views.live_reads import count_matches

        spec = self._control.spec(pattern, semantics, params, **_known(options))
        with self._session.reading() as graph:
            return count_matches(graph, spec, arguments.time_limit(timeout, "timeout"))

    def add_vertices(
        self,
        table: Any,
        *,
        types: "Types | None" = None,
        date_order: str | None = None,
        time_unit: str | None = None,
        timezone: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        """Declares vertices from a table or file of `name`, perhaps `label`, and attributes. Options are `read`'s."""
        from mnemonic_store._inputs.model.options import Options

        times: dict[str, Any] = {"date_order": date_order, "time_unit": time_unit, "timezone": timezone}
        self._control.add_vertices(table, Options.checked(types=types, decimal=decimal, encoding=encoding, **times))

    def update_vertices(
        self,
        table: Any,
        *,
        types: "Types | None" = None,
        date_order: str | None = None,
        time_unit: str | None = None,
        timezone: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> "Snapshot":
        """Like `add_vertices`, also for vertices with live edges. Returns how the standing queries' rows change.

        The table's columns replace the label and those attributes, and an empty cell removes the value.
        """
        from mnemonic_store._inputs.model.options import Options

        times: dict[str, Any] = {"date_order": date_order, "time_unit": time_unit, "timezone": timezone}
        options = Options.checked(types=types, decimal=decimal, encoding=encoding, **times)
        (snapshot,) = self._control.update_vertices(table, options, at_once=True)
        return snapshot

    def vertices(self, *, stream: bool = False) -> "pa.Table | pa.RecordBatchReader":
        """The vertices that are declared or have a live edge: `name`, `label` and the attributes. See `edges` too."""
        from mnemonic_store._execution.live_vertices import list_vertices
        from mnemonic_store._views.live_reads import whole

        if arguments.flag(stream, "stream"):
            return as_stream(of_last_commit(self._session, list_vertices))
        with self._session.reading() as graph:
            return whole(graph, list_vertices(graph), "pass stream=True")

    def erase(self, names: Any) -> "Snapshot":
        """Deletes these vertices' edges, and then all that the store knows of them. It rewrites the whole file.

        A warning tells where a name is still spelled, as in a query or in another edge's attribute.
        """
        from mnemonic_store._base.warn import warn
        from mnemonic_store._write.erasure import forget, places_that_spell

        erased = arguments.vertex_names(names)
        (snapshot,) = self._control.delete_edges_at(erased, at_once=True)
        with self._session.writing() as writer:
            forget(writer.graph, writer.maintenance, self._session.transaction.changes, erased)
        self.compact()
        with self._session.reading() as graph:
            if places := "; ".join(places_that_spell(graph, self._session.transaction.changes, erased)):
                warn(f"an erased name is still spelled in: {places}. Change or delete those, and erase it again")
        return snapshot

    def edges(
        self,
        vertex: str | int | None = None,
        since: TimeLike | None = None,
        until: TimeLike | None = None,
        *,
        stream: bool = False,
    ) -> "pa.Table | pa.RecordBatchReader":
        """The live edges with their attributes, by id: those at `vertex`, from `since` to `until` inclusive.

        With `stream`, they come as an Arrow stream, in bounded memory, and are those of the last commit.
        """
        from mnemonic_store._execution.live_edges import EdgeChoice, list_edges
        from mnemonic_store._views.live_reads import whole

        if arguments.flag(stream, "stream"):
            return self._control.edges(vertex, since, until)
        choice, remedy = EdgeChoice.of(vertex, since, until), "pass stream=True, or vertex=, since= or until="
        with self._session.reading() as graph:
            return whole(graph, list_edges(graph, choice), remedy)

    def trace(
        self,
        vertex: str | int,
        since: TimeLike | None = None,
        until: TimeLike | None = None,
        backward: bool = False,
        where: str | None = None,
        max_hops: int | None = None,
        *,
        params: Params = None,
    ) -> "pa.Table":
        """Every other vertex that can be reached along live edges, each later than the last by (time, id).

        A row has `vertex`, and of the edge that reaches it first `via`, `id`, `time` and `hops`.

        Args:
            backward: Who could have reached this vertex, by the last edge that would do.
            where: A condition on each edge `e`, such as "e.dst_port = 3389".
            max_hops: Keep the rows within so many hops.
        """
        from mnemonic_store._views.live_reads import whole

        tables = self._control.trace(vertex, since, until, backward, where, max_hops, params)
        with self._session.reading() as graph:
            return whole(graph, tables, "narrow it with where= or max_hops=, or stream it with the `trace` command")

    def backtest(
        self,
        pattern: str,
        semantics: str | None = None,
        *,
        name: str = "backtest",
        stride: DurationLike | None = None,
        **options: Any,
    ) -> Iterator["Snapshot"]:
        """Yields what this standing query would have reported, had the live edges come by id into an empty store.

        Rows have the real ids. The store is only read. `stride` is `stream`'s, and the other arguments are `watch`'s.
        """
        own = {key: options.pop(key) for key in options.keys() & signature(self.watch).parameters.keys() - {"options"}}
        return self._control.backtest({name: pattern}, stride, semantics=semantics, **own, **_known(options))

    def info(self, *, inputs: int | None = 20) -> dict[str, Any]:
        """What `inspect --json` prints. Of the files taken, it lists so many of the latest, or with None all."""
        with self._session.viewing() as manifest:
            blobs = self._session.blobs
            facts = describe(manifest, blobs.format, blobs.database.file_size(), blobs.database.used_size())
            facts["changes"]["consumers"] = consumer_offsets(self._session.path)
            facts["status"] = status(manifest, has_writer(self._session.path))
            return facts | {"inputs": latest_offsets(self._session.transaction.source_record(), inputs)}

    def compact(self) -> dict[str, int]:
        """Drops what is dead and gives the space back. Returns the file's bytes, "before" and "after"."""
        from mnemonic_store._base.warn import warn

        session, database = self._session, self._session.blobs.database
        with session.writing() as writer:
            before = database.file_size()
            database.require_room(session.path)
            self._control.functions.adopt_changes(writer)
            if all(item.is_computable for item in writer.views.builder().filters):
                writer.maintenance.purge(session.commit)
            else:
                warn(
                    f"only the log was compacted, and not the index: {self._control.functions.unmet(writer)[0].unmet()}"
                )
                writer.maintenance.purge_log(session.commit)
        session.reload()
        try:
            database.shrink(session.blobs.commit_number)
        finally:
            session.reload()
        return {"before": before, "after": database.file_size()}

    def reset(self) -> None:
        """Rebuilds the index, and what each query keeps, from the live edges."""
        with self._session.writing() as writer:
            self._control.functions.require_all(writer).maintenance.reset()

    def check(self) -> list[str]:
        """Verifies LMDB's pages, the checksums, and that log, index and counters agree. Returns what is wrong."""
        from .check import check

        return check(self._session)

    def backup(self, destination: str | os.PathLike[str]) -> None:
        """Copies the last commit into a new directory, which is then a store of its own."""
        place = arguments.directory(destination, "destination")
        with self._session.viewing():
            self._session.blobs.back_up(place)

    def _take(self, source: "Source", positions: Mapping[str, int] | None = None) -> "Snapshot":
        from mnemonic_store._write.writer import AT_ONCE

        return self._control.at_once(
            lambda writer: writer.take(source, AT_ONCE, positions), reads=not source.all_or_nothing
        )


def _known(options: Mapping[str, Any]) -> dict[str, Any]:
    for name in options.keys() - QueryKeywords.__annotations__:
        raise TypeError(f"got an unexpected keyword argument {name!r}")
    return dict(options)
