"""A run: the spilled adjacency and filter masks of the edges in a range of ids. It is replaced, never changed."""

from collections.abc import Collection
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mnemonic_engine.index import frames
from mnemonic_engine.index.frame_writer import encode
from mnemonic_engine.index.frames import SectionHeader
from mnemonic_engine.index.sections import Section
from mnemonic_store._base.errors import DamageError

from .background import in_background
from .column_tables import Spread
from .kv import directory
from .kv.blobs import SEGMENT_BYTES, Blob, Blobs

assert frames.SEGMENT_BYTES == SEGMENT_BYTES


class Stored(NamedTuple):
    shape: Blob
    frames: Blob


@dataclass(eq=False)
class Run:
    first_id: int
    last_id: int
    edges: int  # when it was built
    min_time: int
    max_time: int
    live: int
    deleted: int = 0
    filters: frozenset[int] = frozenset()  # all that its sections cover, those without an edge here included
    stored: list[Stored] = field(default_factory=list)
    unwritten: list[Section] = field(default_factory=list)  # they have their own records, and are searched meanwhile
    _encoded: Future[list[tuple[SectionHeader, list[bytes]]]] | None = None
    _sections: dict[Stored, tuple[SectionHeader, Section]] = field(default_factory=dict)
    _shown: tuple[object, list[Section]] = field(default_factory=lambda: (None, []))  # and what decided that

    def blobs(self) -> list[Blob]:
        return [blob for stored in self.stored for blob in stored]

    def sections(self, blobs: Blobs, hidden: frozenset[int] = frozenset()) -> list[Section]:
        """Those on disk then show no edges for the `hidden` filters."""
        if (asked := (hidden, *self.stored)) != self._shown[0]:
            self._shown = asked, self._on_disk(blobs, hidden)
        return self._shown[1] + self.unwritten

    def _on_disk(self, blobs: Blobs, hidden: frozenset[int]) -> list[Section]:
        for stored in self.stored:
            if stored not in self._sections:
                try:
                    shape, addresses = (
                        SectionHeader.from_bytes(blobs.read(stored.shape)),
                        blobs.addresses(stored.frames),
                    )
                except DamageError as error:
                    what = f"the run from id {self.first_id} cannot be read"
                    raise directory.damage(blobs.path, what, is_index=True) from error
                self._sections[stored] = shape, shape.section(addresses)
        shown = []
        for shape, section in self._sections.values():
            rows = [row for row, key in enumerate(section.filters) if key not in hidden]
            if len(rows) == section.route_count:
                shown.append(section)
            elif rows:
                shown.append(shape._replace(routes=shape.routes[rows]).section(section.segments))
        return shown

    def add(self, blobs: Blobs, sections: list[Section], spread: Spread) -> None:
        """Writes sections that are in memory, and empties the list as it goes."""
        while sections:
            self._store(blobs, *encode(sections.pop(), spread))

    def start_writing(self) -> None:
        if not self._encoded:
            sections = list(self.unwritten)
            self._encoded = in_background(lambda: [encode(section, map) for section in sections])

    def finish_writing(self, blobs: Blobs, spread: Spread) -> None:
        if self._encoded:
            for encoded in self._encoded.result():
                self._store(blobs, *encoded)
            self.unwritten, self._encoded = [], None
        self.add(blobs, self.unwritten, spread)

    def _store(self, blobs: Blobs, shape: SectionHeader, parts: list[bytes]) -> None:
        self.stored.append(Stored(blobs.write([shape.to_bytes()]), blobs.write(parts)))

    def keep_only(self, blobs: Blobs, filters: Collection[int]) -> None:
        """Frees the sections that serve none of these filters."""
        self.sections(blobs)
        kept = self.filters.intersection(filters)
        for stored, (_, section) in list(self._sections.items()):
            if kept.isdisjoint(section.filters):
                self.stored.remove(stored)
                del self._sections[stored]
                blobs.free(stored.shape)
                blobs.free(stored.frames)
        self.filters = kept.union(*(section.filters for _, section in self._sections.values()))


def save_runs(runs: list[Run]) -> dict[str, Any]:
    filter_sets = list({run.filters: None for run in runs})
    fields = ("first_id", "last_id", "edges", "min_time", "max_time", "live", "deleted", "stored")
    saved = [
        {name: getattr(run, name) for name in fields} | {"filters": filter_sets.index(run.filters)} for run in runs
    ]
    return {"filter_sets": [sorted(filters) for filters in filter_sets], "runs": saved}


def restore_runs(saved: dict[str, Any]) -> list[Run]:
    filter_sets = [frozenset(filters) for filters in saved["filter_sets"]]
    runs = []
    for run in saved["runs"]:
        stored = [Stored(Blob(*shape), Blob(*frames)) for shape, frames in run["stored"]]
        runs.append(Run(**run | {"filters": filter_sets[run["filters"]], "stored": stored}))
    return runs
