"""The index over both tiers: where each live edge's adjacency and filter mask are, and their moves between the tiers.

Every live edge with an id below `manifest.memory_from` is in exactly one run, and every other one is in the memory
tier. Each run and the memory tier cover all the filters of the record builder.
"""

from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.index.deletions import Queues, delete_edges, named_pairs
from mnemonic_engine.index.memory_tier import MemoryTier
from mnemonic_engine.index.merge_policy import runs_to_merge
from mnemonic_engine.index.pair_join import Pairs
from mnemonic_engine.index.records import EARLIEST, ID, LATEST, count_members
from mnemonic_engine.index.sections import ALL_EDGES, Section
from mnemonic_engine.index.tiers import Tiers, TombstoneView
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Ints, Longs
from mnemonic_engine.search import seed_lists
from mnemonic_engine.search.state import Job
from mnemonic_engine.search.workers import Workers
from mnemonic_store._storage.blocks import Edges
from mnemonic_store._storage.kv.blobs import Blob, Blobs
from mnemonic_store._storage.log import Log
from mnemonic_store._storage.manifest import Manifest
from mnemonic_store._storage.runs import Run, restore_runs, save_runs

from .amendments import Amendments
from .budget import Budget
from .catalog import Catalog
from .pinned_lists import PinnedLists
from .record_builder import RecordBuilder, all_slots

_RUNS_IN_WINDOW = 30  # an expired run is dropped whole, so each may hold only a small part of the window
LARGEST_RUN = 1 << 23  # edges: sorting them holds up a stride, and Ctrl-C, for a fraction of a second
_UNWRITTEN_SHARE = 0.25  # of the memory tier's capacity: a run this small is compressed while the input goes on
_SPILLED_SHARE = 0.8  # of the memory tier when the budget forces a spill: large runs are few runs
# Of the searches' caches, of which the cursors take a half. Excerpts also use what is set aside for sorting a run.
_EXCERPTS_SHARE, _QUEUES_SHARE = 1, 1 / 2


class Index:
    def __init__(
        self, blobs: Blobs, manifest: Manifest, log: Log, catalog: Catalog, budget: Budget, workers: Workers
    ) -> None:
        self._blobs, self._manifest, self._log, self._catalog = blobs, manifest, log, catalog
        self._budget, self._workers = budget, workers
        self.runs = restore_runs(manifest.parts) if "runs" in manifest.parts else []
        self.builder = RecordBuilder([])
        self._view_bytes = 0
        self._memory: MemoryTier | None = None
        self._disk_sections: list[Section] | None = None
        self._unwritten: Run | None = None
        self._cache = PinnedLists(self.builder, budget.pinned)
        self.amendments = Amendments(blobs, manifest.parts.get("amended"))

    @property
    def memory(self) -> MemoryTier:
        """Is rebuilt from the log's tail when first needed."""
        if self._memory is None:
            memory = MemoryTier(self.builder.layout, self.capacity())
            tail = self._manifest.memory_from, LATEST
            for edges in self._log.live(self._manifest.horizon, self._budget.scan_size, ids=tail):
                memory.add(self.records(edges))
            self._memory = memory
        return self._memory

    @property
    def _pinned(self) -> PinnedLists:
        if self._cache.builder is not self.builder:
            self._cache = PinnedLists(self.builder, self._budget.pinned)
        return self._cache

    @cached_property
    def _queues(self) -> Queues:
        return Queues(int(_QUEUES_SHARE * self._budget.search_cache))

    def records(self, edges: Edges) -> Longs:
        return self.builder.records(edges, self._catalog, self._catalog.texts)

    def save(self) -> dict[str, Any]:
        self._finish_writing()
        return save_runs(self.runs) | {"amended": self.amendments.save()}

    def blobs(self) -> list[Blob]:
        return [blob for run in self.runs for blob in run.blobs()] + self.amendments.blobs()

    def capacity(self) -> int:
        """The most edges that the memory tier, or a run being built, may have."""
        directories = sum(stored.shape.size for run in self.runs for stored in run.stored)
        others = self._catalog.nbytes + directories + self._view_bytes
        return self._budget.edges_in_memory(self.builder.layout.width, others)

    def disk_sections(self) -> list[Section]:
        if self._disk_sections is None:
            self._disk_sections = self._pinned.sections(self.runs, self._blobs, self._catalog.vertices.count)
        return self._disk_sections

    def sections(self, filters: Collection[int]) -> list[Section]:
        self._lend_room()
        sections = self.disk_sections() + self.memory.sections(filters, self._catalog.vertices.count)
        return self.amendments.over(sections, self._log.blocks[0].first_id if self._log.blocks else LATEST)

    def for_job(self, tiers: Tiers, job: Job) -> Tiers:
        """The same edges. If the job has many seeds, the lists at their ends have been read already."""
        return seed_lists.with_seed_lists(tiers, job, self._workers, int(_EXCERPTS_SHARE * self._budget.search_cache))

    def delete(self, requests: Longs, timeline: Timeline, deletions: TombstoneView, end_id: int) -> tuple[Longs, Longs]:
        """Sets the tombstones of the edges that the requests mean, and returns each one's event and id."""
        ends = named_pairs(requests)
        pairs = None if ends is None else self.memory.between(ends)
        tiers = Tiers(self.disk_sections() if pairs else self.sections([ALL_EDGES]), deletions, self._manifest.horizon)
        with self._workers.cursor() as cursor:
            found = delete_edges(cursor, tiers, pairs or Pairs.none(), self._queues, timeline, requests, end_id)
        return found[:, 0].copy(), found[:, 1].copy()

    def adopt(self, builder: RecordBuilder, checkpoint: Callable[[], None]) -> None:
        """Makes the index cover exactly the builder's filters. What it has for them already is not rewritten.

        The `checkpoint` may raise, and another builder must then be adopted.
        """
        self.builder, self._memory, self._disk_sections = builder, None, None
        self._spill_from_log()
        self._finish_writing()
        passing, wanted = self._manifest.passing, {ALL_EDGES, *builder.bits}
        counts, is_counting = np.zeros(len(builder.bits), np.int64), not passing.keys() >= builder.bits.keys()
        for run in self.runs:
            if not wanted >= run.filters:
                run.keep_only(self._blobs, wanted)
            if is_counting or not wanted <= run.filters:
                for records in self._records_of(run.first_id, run.last_id):
                    counts += (members := count_members(records, all_slots(records), len(counts)))
                    with builder.listing(missing := wanted - run.filters, members):
                        sections = builder.sections(records, self._catalog.vertices.count, missing)
                        run.add(self._blobs, sections, self._workers.map)
                run.filters |= wanted
                checkpoint()
        counts += count_members(self.memory.arena.records, self.memory.oldest(self.memory.live), len(counts))
        checkpoint()
        self._manifest.set_passing(
            {key: int(counts[bit]) if is_counting else passing[key] for key, bit in builder.bits.items()}
        )
        self.amend(self.amendments.ids, builder)

    def amend(self, ids: Longs, builder: RecordBuilder) -> None:
        """The edges with these sorted ids may pass other filters than before. The builder has the same keys."""
        self._pinned.builder = self.builder = builder
        size, others = self._budget.scan_size, np.setdiff1d(self.amendments.ids, ids[: self._most_amended])
        if len(others) + len(ids) <= self._most_amended:
            live = (some[self._are_live(some)] for some in np.split(ids, range(size, len(ids), size)))
            records = [self.records(self._log.find(some)[0]) for some in live if len(some)]
            self.amendments.take(records, self._are_live, builder, self._catalog.vertices.count)
            return
        for run in list(self.runs):
            if any(np.ptp(np.searchsorted(some, [run.first_id, run.last_id + 1])) for some in (ids, others)):
                self.rebuild([run])
        self._memory = None
        self.amendments.clear()

    @property
    def _most_amended(self) -> int:
        return self._budget.pinned // self._budget.edge_bytes(self.builder.layout.width)

    def _are_live(self, ids: Longs) -> NDArray[np.bool_]:
        return self._log.are_live(ids, self._manifest.horizon) if len(ids) else np.zeros(0, bool)

    def load_pinned(self, deletions: TombstoneView) -> None:
        """After `adopt`. Without it, a reopened store would search slowly until its runs had all been replaced."""
        manifest = self._manifest
        passing = np.array([manifest.passing[key] for key in self.builder.bits], np.int64)

        def tiers_of(run: Run) -> Tiers:
            return Tiers(run.sections(self._blobs), deletions, manifest.horizon)

        with self._workers.cursor() as cursor:
            self._pinned.load(self.runs, tiers_of, cursor, passing, manifest.edges.live)
        self._disk_sections = None

    def add(self, records: Longs) -> None:
        self._lend_room(coming=len(records))
        recycled = self.memory.add(records)
        self._manifest.count_slots(self.memory.allocated, recycled)
        self._manifest.count_edges(memory=len(records))

    def remove(self, ids: Longs, *, are_deleted: bool) -> None:
        """Counts dead edges out. The ids are sorted."""
        on_disk = int(np.searchsorted(ids, self._manifest.memory_from))
        if on_disk:
            counts = np.diff(np.searchsorted(ids[:on_disk], [run.first_id for run in self.runs]), append=on_disk)
            for number in np.flatnonzero(counts):
                self.runs[number].live -= int(counts[number])
                self.runs[number].deleted += int(counts[number]) * are_deleted
        if on_disk < len(ids):
            self.memory.remove(ids[on_disk:])
            self._manifest.count_edges(memory=on_disk - len(ids))

    def tidy(self, view_bytes: int, *, is_pause: bool) -> None:
        """Drops, spills and merges. Old edges wait for a batch's worth of them, unless the input pauses."""
        self._view_bytes = view_bytes
        for run in [run for run in self.runs if not run.live or 2 * run.deleted > run.edges]:
            self.rebuild([run])
        leaving, capacity = 0, self.capacity()
        if self._manifest.settings.memory_window is not None:
            older, through = self.memory.older_than(self._manifest.clock - self._manifest.settings.memory_window)
            leaving = through if is_pause or older >= self._budget.batch_size else 0
        if self.memory.live + min(self._budget.batch_size, capacity // 2) > capacity:
            leaving = max(leaving, self.memory.live - int(capacity * (1 - _SPILLED_SHARE)))
        if leaving:
            for spilled in range(0, leaving, LARGEST_RUN):
                self._spill(min(LARGEST_RUN, leaving - spilled))
            if count := runs_to_merge([run.live for run in self.runs], self.fills(self.runs)):
                self.rebuild(self.runs[-count:])
        if self._unwritten and not is_pause and self._budget.threads > 1:
            self._unwritten.start_writing()

    def fills(self, runs: list[Run]) -> list[float]:
        """Each run's share of the most that one run may hold."""
        window = self._manifest.settings.window
        by_time = 0 if window is None else _RUNS_IN_WINDOW / max(window, 1)
        most = max(1, min(self.capacity() - self._manifest.edges.memory // 2, LARGEST_RUN))
        return [max((run.max_time - run.min_time) * by_time, run.live / most) for run in runs]

    def rebuild(self, neighbours: list[Run]) -> None:
        """Puts runs of their live edges, made afresh from the log, in the place of neighbouring runs."""
        if self._unwritten in neighbours:
            self._unwritten = None
        for run in neighbours:
            self._pinned.forget(run)
        is_alive = any(run.live for run in neighbours)
        parts = self._records_of(neighbours[0].first_id, neighbours[-1].last_id) if is_alive else []
        start = self.runs.index(neighbours[0])
        self.runs[start : start + len(neighbours)] = map(self._new_run, parts)
        self._disk_sections = None
        for run in neighbours:
            for blob in run.blobs():
                self._blobs.free(blob)

    def rebuild_all(self, builder: RecordBuilder) -> None:
        """Makes each run afresh for the builder's filters. `adopt` must follow."""
        self.builder = builder
        self._manifest.set_passing({})
        self.amendments.clear()
        for run in list(self.runs):
            self.rebuild([run])

    def _lend_room(self, coming: int = 0) -> None:
        """While a small graph is all in memory, the searches may use half of the room that it could grow into."""
        capacity = 0 if self.runs else self.capacity()
        is_small = 4 * (self.memory.allocated + coming) <= capacity
        self._workers.lend(capacity * self._budget.edge_bytes(self.builder.layout.width) // 2 if is_small else 0)

    def _spill(self, count: int) -> None:
        self._append_run(self._new_run(self.memory.arena.records, self.memory.oldest(count)))
        self.memory.remove_through(self.runs[-1].last_id)

    def _spill_from_log(self) -> None:
        """Spills what would not fit if the memory tier were loaded, as after a cut in the budget."""
        while self._manifest.edges.memory > self.capacity():
            self._append_run(self._new_run(next(self._records_of(self._manifest.memory_from, LATEST))))

    def _append_run(self, run: Run) -> None:
        self.runs.append(run)
        self._manifest.note_spill(run.last_id, run.live)
        self._disk_sections = None

    def _records_of(self, first_id: int, last_id: int) -> Iterator[Longs]:
        """The records of the live edges with these ids, in as few pieces as the budget allows."""
        width, step = self.builder.layout.width, self._budget.scan_size // 4
        blocks = self._log.during(EARLIEST, LATEST, (first_id, last_id))
        left, most = min(sum(block.live for block in blocks), last_id - first_id + 1), min(self.capacity(), LARGEST_RUN)
        records, filled = np.empty((0, width), np.int64), 0
        for edges in self._log.live(self._manifest.horizon, step, ids=(first_id, last_id)):
            if filled + len(edges) > len(records):
                if filled:
                    yield records[:filled]
                records, filled = np.empty((max(min(left, most), len(edges)), width), np.int64), 0
            records[filled : filled + len(edges)] = self.records(edges)
            filled, left = filled + len(edges), left - len(edges)
        if filled:
            yield records[:filled]

    def _new_run(self, records: Longs, recycled: Ints | None = None) -> Run:
        """Of all the records, or of the memory tier's slots that are about to be recycled."""
        self._finish_writing()
        slots = all_slots(records) if recycled is None else recycled
        is_small = len(slots) <= _UNWRITTEN_SHARE * self.capacity()
        if is_small and recycled is not None:
            records, slots = records.take(slots, axis=0), all_slots(slots)
        filters, (first_id, last_id) = frozenset([ALL_EDGES, *self.builder.bits]), records[slots[[0, -1]], ID].tolist()
        sections = self.builder.sections(records, self._catalog.vertices.count, filters, slots)
        times = sections[0].min_time, sections[0].max_time
        run = Run(first_id, last_id, len(slots), *times, live=len(slots), filters=filters)
        self._pinned.take(run, records, slots)
        if is_small:
            run.unwritten, self._unwritten = sections, run
        else:
            run.add(self._blobs, sections, self._workers.map)
        return run

    def _finish_writing(self) -> None:
        if self._unwritten:
            self._unwritten.finish_writing(self._blobs, self._workers.map)
            self._unwritten = self._disk_sections = None
