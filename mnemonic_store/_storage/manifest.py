"""What a commit says about a store, as plain values. Reading it needs neither Arrow nor the engine."""

import json
from copy import copy
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple

from mnemonic_store._base.units import SECOND, to_datetime, to_seconds

from .kv.blobs import FORMAT

NO_TIME = -(1 << 60)  # earlier than every time
TEN_YEARS = 3653 * 86_400 * SECOND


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


@dataclass
class Settings:
    """Durations are microseconds. None leaves the choice to the store, or means "no limit"."""

    window: int | None = None
    memory_window: int | None = None
    memory: int = 2_000_000_000
    batch_size: int | None = None
    threads: int | None = None
    max_jump: int = TEN_YEARS
    reset_every: int | None = None


@dataclass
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


@dataclass
class Definition:
    """A standing query. Only the fields that are compared define it."""

    pattern: str
    params: dict[str, Any]
    semantics: str
    report: str
    count: bool
    limit: int | None
    extras: dict[str, Any] = field(default_factory=dict)  # see `QueryOptions.record`
    filters: list[list[int]] = field(compare=False, default_factory=list)  # their keys, by edge of each spelling
    added: int = field(compare=False, default=0)
    removed: int = field(compare=False, default=0)
    has_seen_input: bool = field(compare=False, default=False)
    state: dict[str, Any] = field(compare=False, default_factory=dict)  # what its kind of answer keeps,
    blobs: list[list[int]] = field(compare=False, default_factory=list)  # and all the blobs that that takes

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Definition) and self._defining() == other._defining()

    def _defining(self) -> str:
        """As text, since Python takes the parameters 1, 1.0 and True for equal and a pattern does not."""
        return json.dumps([getattr(self, item.name) for item in fields(self) if item.compare], sort_keys=True)


@dataclass
class Manifest:
    settings: Settings = field(default_factory=Settings)
    edges: Counters = field(default_factory=Counters)
    queries: dict[str, Definition] = field(default_factory=dict)
    events: int = 0
    next_id: int = 0
    clock: int = NO_TIME
    horizon: int = NO_TIME  # edges that are older have expired
    memory_from: int = 0  # edges with lower ids have been spilled
    last_reset: int | None = None
    times_are_dates: bool | None = None
    times_are_whole: bool = True
    names_are_integers: bool | None = None
    vertices: int = 0
    vertices_after_sweep: int = 0
    slots_allocated: int = 0
    slots_recycled: int = 0
    edge_types: dict[str, str] = field(default_factory=dict)
    vertex_types: dict[str, str] = field(default_factory=dict)
    passing: dict[int, int] = field(default_factory=dict)  # live edges, by the key of each filter in the index
    source_offsets: dict[str, Any] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)  # the command line's, about its output
    parts: dict[str, Any] = field(default_factory=dict)  # where the log, the runs and the tables are

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Manifest":
        stored["horizon"], stored["source_offsets"] = stored.pop("floor"), stored.pop("bookmarks")
        manifest = cls(**stored)
        manifest.settings, manifest.edges = Settings(**stored["settings"]), Counters(**stored["edges"])
        manifest.queries = {name: Definition(**query) for name, query in stored["queries"].items()}
        manifest.passing = {int(key): count for key, count in stored["passing"].items()}
        return manifest

    def to_stored(self) -> dict[str, Any]:
        keys = {"horizon": "floor", "source_offsets": "bookmarks"}
        plain = {keys.get(item.name, item.name): getattr(self, item.name) for item in fields(self)}
        queries = {name: vars(query) for name, query in self.queries.items()}
        return plain | {"settings": vars(self.settings), "edges": vars(self.edges), "queries": queries}

    @property
    def time(self) -> Any:
        """The clock, as users gave their times."""
        if self.clock == NO_TIME:
            return None
        return to_datetime(self.clock) if self.times_are_dates else to_seconds(self.clock)

    def describe(self, file_size: int, used_size: int) -> dict[str, Any]:
        settings = asdict(self.settings)
        for name in ("window", "memory_window", "max_jump", "reset_every"):
            settings[name] = None if settings[name] is None else to_seconds(settings[name])
        blocks, runs = [SavedBlock(*block) for block in self.parts.get("log", [])], self.parts.get("runs", [])
        run_bytes = [sum(size for stored in run["stored"] for _, size in stored) for run in runs]
        dead_bytes = sum(block.size * (1 - block.live / block.rows) for block in blocks)
        dead_bytes += sum(size * (1 - run["live"] / run["edges"]) for run, size in zip(runs, run_bytes, strict=True))
        return {
            "format": FORMAT,
            "clock": self.time.isoformat() if self.times_are_dates and self.time else self.time,
            "window": settings.pop("window"),
            "vertices": self.vertices,
            "edges": {"live": self.edges.live, "disk": self.edges.live - self.edges.memory, **vars(self.edges)},
            "slots": {"allocated": self.slots_allocated, "recycled": self.slots_recycled},
            "bytes": {
                "file": file_size,
                "used": used_size,
                "reclaimable": max(0, file_size - used_size) + int(dead_bytes),
            },
            "queries": {name: self._describe_query(query) for name, query in self.queries.items()},
            "events": self.events,
            "settings": settings,
            "attributes": dict(self.edge_types),
            "log": {
                "blocks": len(blocks),
                "bytes": sum(block.size for block in blocks),
                "raw_bytes": sum(block.raw_bytes for block in blocks),
            },
            "runs": [
                {"first_id": run["first_id"], "last_id": run["last_id"], "edges": run["live"], "bytes": size}
                for run, size in zip(runs, run_bytes, strict=True)
            ],
            "inputs": {key: dict(mark) for key, mark in self.source_offsets.items()},
        }

    def _describe_query(self, query: Definition) -> dict[str, Any]:
        is_indexed = all(key in self.passing for keys in query.filters for key in keys)
        candidates = [sum(self.passing[key] for key in set(keys)) for keys in query.filters] if is_indexed else []
        shown = ("pattern", "semantics", "report", "added", "removed")
        extras = {
            option: {part: value[part] for part in ("name", "fingerprint")} if isinstance(value, dict) else copy(value)
            for option, value in query.extras.items()
        }
        return {name: getattr(query, name) for name in shown} | {"candidates": candidates} | extras
