"""What a commit says about a store, as plain values. Reading it needs neither Arrow nor the engine.

Its classes are frozen: they change only through their own methods, so a transaction can tell that it is dirty.
"""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, NamedTuple

from mnemonic_store._base.units import SECOND, to_datetime, to_seconds

from .btree import Root
from .kv.blobs import Blob

NO_TIME = -(1 << 60)  # earlier than every time
DAY = 86_400 * SECOND


class SavedBlock(NamedTuple):
    """A block of the log, as the manifest lists it."""

    first_id: int
    last_id: int
    rows: int
    min_time: int
    max_time: int
    live: int
    deleted: int
    oldest: int
    raw_bytes: int
    first: int
    size: int
    head_size: int


class SavedChunk(NamedTuple):
    """Consecutive changes of the feed."""

    start: int  # the seq of the first,
    end: int  # and of the one after the last
    since: int  # the clock at the first one's commit,
    clock: int  # and at the last one's
    raw_bytes: int
    first: int
    size: int


class KeptChanges(NamedTuple):
    end: int = 0  # the next seq
    is_on: bool = False
    chunks: tuple[SavedChunk, ...] = ()
    # For an erasure, even of a dropped query's rows: a query, where one of its columns comes from, and an end seq.
    origins: tuple[tuple[Any, ...], ...] = ()

    @property
    def start(self) -> int:
        return self.chunks[0].start if self.chunks else self.end


class OpenRun(NamedTuple):
    """The store as it was when a run began that has not reached the end of its input."""

    clock: int
    first_id: int
    longest_step: int = -1  # of the clock since then,
    stepping_row: str = ""  # and the row that made it


@dataclass(frozen=True)
class Settings:
    """Durations are microseconds. None leaves the choice to the store, or means "no limit"."""

    window: int | None = None
    memory_window: int | None = None
    memory: int = 2_000_000_000
    batch_size: int | None = None
    threads: int | None = None
    max_jump: int = 3653 * DAY
    max_ahead: int | None = DAY
    late: str = "refuse"  # or "drop": what becomes of input that would lose many rows as late
    window_has_unit: bool = False  # as against a bare number, which may count edges
    reset_every: int | None = None
    keep_changes: int | None = None
    ahead_in_this_run: int | None = None  # stands in for `max_ahead`, and is not stored

    @property
    def ahead(self) -> int | None:
        """The bound that holds."""
        return self.ahead_in_this_run or self.max_ahead


@dataclass(frozen=True)
class Counters:
    inserted: int = 0
    expired: int = 0
    deleted: int = 0
    late: int = 0
    missed_deletions: int = 0
    spilled: int = 0
    memory: int = 0

    @property
    def live(self) -> int:
        return self.inserted - self.expired - self.deleted


@dataclass(frozen=True)
class Definition:
    """A standing query. Only the fields that are compared define it."""

    pattern: str
    params: dict[str, Any]
    semantics: str
    report: str
    count: bool
    limit: int | None
    options: dict[str, Any] = field(default_factory=dict)  # see `QueryOptions.record`
    evidence: bool = False
    time_limit: int | None = field(compare=False, default=None)  # for one batch
    title: str | None = field(compare=False, default=None)
    severity: str | None = field(compare=False, default=None)
    directory: str | None = field(compare=False, default=None)  # of the rules that it is one of
    suspension: dict[str, Any] | None = field(compare=False, default=None)  # its event, its cause, and `is_reported`
    work_seconds: float = field(compare=False, default=0.0)
    effort: dict[str, int] = field(compare=False, default_factory=dict)  # see `_execution/effort`
    filters: list[list[int]] = field(compare=False, default_factory=list)  # their keys, by edge of each expansion
    lists: list[Any] = field(compare=False, default_factory=list)  # see `ListNames`
    added: int = field(compare=False, default=0)
    removed: int = field(compare=False, default=0)
    has_seen_input: bool = field(compare=False, default=False)
    is_from_format_1: bool = field(compare=False, default=False)  # and no writer has looked at what it keeps
    state: dict[str, Any] = field(compare=False, default_factory=dict)  # what its view keeps,
    blobs: list[list[int]] = field(compare=False, default_factory=list)  # and all the blobs that that takes

    def note_filters(self, filters: list[list[int]]) -> None:
        vars(self).update(filters=filters)

    @property
    def notes(self) -> dict[str, Any]:
        """What a user says of it, and may change without starting it anew."""
        return {name: getattr(self, name) for name in ("time_limit", "title", "severity", "directory")}

    def note_work(self, seconds: float, effort: Mapping[str, int]) -> None:
        totals = self.effort | {what: self.effort.get(what, 0) + more for what, more in effort.items()}
        vars(self).update(work_seconds=self.work_seconds + seconds, effort=totals)

    def note_input(self) -> None:
        vars(self).update(has_seen_input=True)

    def note_reworked(self) -> None:
        vars(self).update(is_from_format_1=False)

    def keep(self, state: dict[str, Any], blobs: Iterable[Blob]) -> None:
        vars(self).update(state=state, blobs=[list(blob) for blob in blobs])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Definition) and self._defining() == other._defining()

    def _defining(self) -> str:
        """As text, since Python takes the parameters 1, 1.0 and True for equal and a pattern does not."""
        return json.dumps([getattr(self, item.name) for item in fields(self) if item.compare], sort_keys=True)


@dataclass(frozen=True)
class Manifest:
    settings: Settings = field(default_factory=Settings)
    edges: Counters = field(default_factory=Counters)
    queries: dict[str, Definition] = field(default_factory=dict)
    broken_rules: dict[str, str] = field(default_factory=dict)  # what is wrong with their files, by name
    committed_at: float | None = None  # by the machine's clock
    events: int = 0
    next_id: int = 0
    clock: int = NO_TIME
    horizon: int = NO_TIME  # edges that are older have expired
    earlier_horizon: int = NO_TIME  # the highest that it has had under a shorter window
    rewound_to: int | None = None  # by the last run that did so before it took input
    memory_from: int = 0  # edges with lower ids have been spilled
    last_reset: int | None = None
    times_are_dates: bool | None = None
    times_are_whole: bool = True
    lacks_times: bool = False  # its last input had no time column, and nobody said that the id is the time
    open_run: OpenRun | None = None
    names_are_integers: bool | None = None
    vertices: int = 0
    vertices_after_collection: int = 0
    slots_allocated: int = 0
    slots_recycled: int = 0
    edge_types: dict[str, str] = field(default_factory=dict)
    vertex_types: dict[str, str] = field(default_factory=dict)
    passing: dict[int, int] = field(default_factory=dict)  # live edges, by the key of each filter in the index
    source_offsets: dict[str, Any] = field(default_factory=dict)  # that are not yet in the record of files taken
    source_record: Root | None = None
    positions: dict[str, int] = field(default_factory=dict)  # the caller's, such as a queue's offsets
    changes: KeptChanges = KeptChanges()  # noqa: RUF009
    sink_offsets: list[dict[str, Any]] = field(default_factory=list)
    parts: dict[str, Any] = field(default_factory=dict)  # where the log, the runs and the tables are
    # These two are not stored.
    edits: int = 0
    _unsaved_offsets: Callable[[], Mapping[str, Any]] = dict

    @property
    def time(self) -> Any:
        """The clock, as users gave their times."""
        if self.clock == NO_TIME:
            return None
        return to_datetime(self.clock) if self.times_are_dates else to_seconds(self.clock)

    def shown(self, time: int) -> str | float:
        """A time for a message or for JSON."""
        return to_datetime(time).isoformat() if self.times_are_dates else to_seconds(time)

    @property
    def longest_span(self) -> int | None:
        """Of time between two edges that are live together. A shorter window takes effect with the next event."""
        window = self.settings.window
        return window if window is None or self.horizon == NO_TIME else max(window, self.clock - self.horizon)

    def horizon_at(self, clock: int) -> int:
        return self.horizon if self.settings.window is None else max(self.horizon, clock - self.settings.window)

    def change_settings(self, settings: Settings, *, has_no_dead_edges: bool = False) -> None:
        """A longer window takes effect only once the expired edges are gone, since it would bring them back."""
        self._edit(settings=settings)
        if has_no_dead_edges:
            self._edit(horizon=NO_TIME, earlier_horizon=max(self.earlier_horizon, self.horizon))

    def set_clock_back(self, clock: int) -> None:
        self._edit(clock=clock, open_run=None, last_reset=self.last_reset and min(self.last_reset, clock))

    def lower_horizon(self) -> None:
        """To that of a clock which was set back, once the expired edges are gone. None is missing after that clock."""
        earlier, window = min(max(self.earlier_horizon, self.horizon), self.clock), self.settings.window
        self._edit(horizon=NO_TIME if window is None else self.clock - window, earlier_horizon=earlier)

    def note_rewinding(self, time: int | None) -> None:
        self._edit(rewound_to=time)

    def skip_to(self, event: int, clock: int, edge_types: Iterable[tuple[str, str]], **schema: bool | None) -> None:
        """Makes an empty store go on as one that has taken so many edges, and has lost them all."""
        self.edge_types.update(edge_types)
        self._edit(
            events=event, next_id=event, memory_from=event, clock=clock, horizon=self.horizon_at(clock), **schema
        )

    def advance(self, clock: int, events: int, offered: int) -> None:
        horizon = self.horizon_at(clock)
        self._edit(clock=clock, horizon=horizon, events=self.events + events, next_id=self.next_id + offered)

    def count_edges(self, **changes: int) -> None:
        self._edit(edges=replace(self.edges, **{name: getattr(self.edges, name) + n for name, n in changes.items()}))

    def count_slots(self, allocated: int, recycled: int) -> None:
        self._edit(slots_allocated=max(self.slots_allocated, allocated), slots_recycled=self.slots_recycled + recycled)

    def count_vertices(self, count: int) -> None:
        self._edit(vertices=count)

    def note_collection(self, vertices_and_labels: int) -> None:
        self._edit(vertices_after_collection=vertices_and_labels)

    def count_passing(self, changes: Mapping[int, int]) -> None:
        self.set_passing(self.passing | {key: self.passing[key] + change for key, change in changes.items()})

    def set_passing(self, passing: dict[int, int]) -> None:
        self._edit(passing=passing)

    def note_spill(self, last_id: int, edges: int) -> None:
        self._edit(memory_from=last_id + 1)
        self.count_edges(spilled=edges, memory=-edges)

    def note_reset(self) -> None:
        self._edit(last_reset=self.clock if self.edges.inserted else None)

    def note_time(self, *, is_date: bool, is_lacking: bool = False) -> None:
        """The first decides how times are given back."""
        are_dates = is_date if self.times_are_dates is None else self.times_are_dates
        self._edit(times_are_dates=are_dates, lacks_times=is_lacking)

    def note_run(self, run: OpenRun | None) -> None:
        self._edit(open_run=run)

    def note_names(self, *, are_integers: bool) -> None:
        self._edit(names_are_integers=are_integers)

    def note_edge_types(self, types: Mapping[str, str], *, times_are_whole: bool) -> None:
        self.edge_types.update(types)
        self._edit(times_are_whole=times_are_whole)

    def note_vertex_types(self, types: Mapping[str, str]) -> None:
        self.vertex_types.update(types)
        self._edit()

    def add_query(self, name: str, definition: Definition) -> None:
        self._edit(queries=self.queries | {name: definition})

    def amend_query(self, name: str, **changes: object) -> None:
        """Changes fields in place, for a view that goes on."""
        stored = vars(self.queries[name])
        if repr(changes) != repr({name: stored[name] for name in changes}):  # Python takes 1 and 1.0 for equal
            stored.update(changes)
            self._edit()

    def note_broken_rules(self, faults: dict[str, str]) -> None:
        if faults != self.broken_rules:
            self._edit(broken_rules=faults)

    def note_commit(self, seconds: float) -> None:
        self._edit(committed_at=seconds)

    def drop_query(self, name: str) -> None:
        self._edit(queries={other: query for other, query in self.queries.items() if other != name})

    def count_rows(self, query: str, rows: int, *, are_removed: bool) -> int:
        """Returns the new total."""
        totals, kind = vars(self.queries[query]), "removed" if are_removed else "added"
        totals[kind] += rows
        self._edit()
        return totals[kind]

    def move_in_source(self, offsets_after: Callable[[int], Mapping[str, Any]] | None, rows: int) -> None:
        """An offset costs a digest, so it is worked out only at the end of its chunk, or for a commit."""
        self._edit(_unsaved_offsets=partial(offsets_after, rows) if offsets_after else dict)

    def save_source_offsets(self) -> None:
        self.source_offsets.update(self._unsaved_offsets())
        self._edit(_unsaved_offsets=dict)

    def set_source_record(self, root: Root | None) -> None:
        self._edit(source_record=root)

    def set_sink_offsets(self, offsets: list[dict[str, Any]]) -> None:
        self._edit(sink_offsets=offsets)

    def move_positions(self, positions: Mapping[str, int]) -> bool:
        """Returns whether any is above the stored one."""
        ahead = {name: new for name, new in positions.items() if new > self.positions.get(name, new - 1)}
        if ahead:
            self._edit(positions=self.positions | ahead)
        return bool(ahead)

    def set_changes(self, changes: KeptChanges) -> None:
        self._edit(changes=changes)

    def set_parts(self, parts: dict[str, Any]) -> None:
        self._edit(parts=parts)

    def _edit(self, **fields: object) -> None:
        vars(self).update(fields, edits=self.edits + 1)
