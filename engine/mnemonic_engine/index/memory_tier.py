"""The newest edges, each in a slot that holds its record. A slot is recycled as soon as its edge dies or is spilled.

Adjacency is kept as sections over ranges of ids, built when a search first needs them. Their entries name
slots; an entry whose slot has since been recycled gives itself away by the newer id that is there.
"""

from bisect import bisect_left
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mnemonic_engine.native.structs import Ints, Longs

from .merge_policy import runs_to_merge
from .pair_join import NO_SLOT, Pairs
from .records import FREE, ID, TIME, RecordLayout, place_records
from .sections import ALL_EDGES, Arena, Section, build_sections

LARGEST_RUN = 1 << 21
_FAN_IN = 16  # a lookup in memory costs little beside sorting a run again
PASSES_FOR_A_SORT = 12  # over an edge's slot, that cost as much as to sort it into a section


@dataclass(eq=False)
class _MemoryRun:
    ids: Longs
    slots: Ints  # NO_SLOT for an edge that has left
    live: int
    min_time: int
    max_time: int
    is_in_time_order: bool
    sections: list[Section] | None = None
    cut_off: int = 0  # edges that left from its start, and that only its sections still list

    def places_of(self, ids: Longs) -> Longs:
        has_every_id = self.ids[-1] - self.ids[0] + 1 == len(self.ids)
        return ids - self.ids[0] if has_every_id else np.searchsorted(self.ids, ids)

    def live_slots(self) -> Ints:
        return self.slots if self.live == len(self.slots) else self.slots[self.slots != NO_SLOT]


class MemoryTier:
    def __init__(self, layout: RecordLayout, capacity: int) -> None:
        self.layout, self._capacity, self._largest_run = layout, capacity, min(capacity // 4, LARGEST_RUN)
        self.arena = Arena(records=np.zeros((0, layout.width), np.int64), width=layout.width)
        self.live = self.allocated = 0
        self._free: list[Ints] = []
        self._runs: list[_MemoryRun] = []
        self._lists_all_edges = False
        self._passes_left = 0  # over single slots, before listing all edges would have been cheaper

    @property
    def filter_bits(self) -> list[int]:
        return [bit for bit, key in enumerate(self.layout.keys) if key != ALL_EDGES]

    def add(self, records: Longs) -> int:
        """Takes edges that are newer than all others, and returns how many got a recycled slot."""
        slots, recycled = self._take_slots(len(records))
        place_records(self.arena.records, slots, records, self.layout.width, len(records))
        times = records[:, TIME].copy()
        span, is_in_order = (int(times.min()), int(times.max())), bool((times[:-1] <= times[1:]).all())
        self._runs.append(_MemoryRun(records[:, ID].copy(), slots, len(slots), *span, is_in_order))
        self.live += len(slots)
        self._passes_left += PASSES_FOR_A_SORT * len(slots)
        sizes = [run.live for run in self._runs]
        if count := runs_to_merge(sizes, [size / self._largest_run for size in sizes], _FAN_IN):
            self._runs[-count:] = [_joined(self._runs[-count:])]
        return recycled

    def remove(self, ids: Longs) -> None:
        """Frees the slots of live edges. The ids are sorted."""
        for run in self._runs:
            start, end = np.searchsorted(ids, [run.ids[0], run.ids[-1] + 1])
            if start < end:
                self._release(run, run.places_of(ids[start:end]))
        self._drop_departed()

    def remove_through(self, last_id: int) -> None:
        for run in self._runs:
            if run.ids[0] <= last_id:
                self._release(run, np.flatnonzero(run.slots[: np.searchsorted(run.ids, last_id, "right")] != NO_SLOT))
        self._drop_departed()

    def oldest(self, count: int) -> Ints:
        """The slots of the `count` edges that came first. Their adjacency is dropped, to make room for a spill."""
        parts = [np.zeros(0, np.int32)]
        for run in self._runs:
            if count > 0:
                parts.append(run.live_slots()[:count])
                count -= run.live
                if count >= 0:
                    run.sections = None
        return np.concatenate(parts)

    def older_than(self, time: int) -> tuple[int, int]:
        """How many edges are older, and how many must leave, oldest first, for all of those to be gone."""
        older = through = before = 0
        for run in self._runs:
            if run.max_time < time:
                older, through = older + run.live, before + run.live
            elif run.min_time < time and run.is_in_time_order:
                count = bisect_left(run.live_slots(), time, key=self.arena.records[:, TIME].item)
                older, through = older + count, before + count if count else through
            elif run.min_time < time:
                places = np.flatnonzero(self.arena.records[run.live_slots(), TIME] < time)
                older, through = older + len(places), before + int(places[-1]) + 1 if len(places) else through
            before += run.live
        return older, through

    def sections(self, filters: Collection[int], vertex_count: int) -> list[Section]:
        """Sections that cover these filters, oldest first."""
        if ALL_EDGES in filters and not self._lists_all_edges:
            self._lists_all_edges = True
            for run in self._runs:
                run.sections = None
        found = []
        for run in self._runs:
            if run.sections is None:
                arguments = self.arena, run.live_slots(), self.layout, self.filter_bits, vertex_count
                run.sections = build_sections(*arguments, base=self._lists_all_edges)
            found += run.sections
        return found

    def between(self, ends: Longs) -> Pairs | None:
        """The edges with these ends. None if they are better read from the sections of all edges."""
        if not self.allows_pass():
            return None
        return Pairs(ends, self.arena, (run.live_slots() for run in reversed(self._runs)))

    def allows_pass(self) -> bool:
        """Whether one more pass over all slots, which this counts, is cheaper than the sections of all edges."""
        if self._lists_all_edges or self._passes_left < self.live:
            return False
        self._passes_left -= self.live
        return True

    def _take_slots(self, count: int) -> tuple[Ints, int]:
        parts, missing = [], count
        while missing and self._free:
            parts.append(self._free[0][:missing])
            missing -= len(parts[-1])
            self._free[:1] = [self._free[0][len(parts[-1]) :]] if len(parts[-1]) < len(self._free[0]) else []
        parts.append(np.arange(self.allocated, self.allocated + missing, dtype=np.int32))
        self.allocated += missing
        if self.allocated > len(self.arena.records):
            self._grow()
        return np.concatenate(parts), count - missing

    def _grow(self) -> None:
        """To a quarter, a sixteenth... of the capacity, so that the copy is small. A new array gets huge pages."""
        size = max(self._capacity, self.allocated + self.allocated // 4)
        while size // 4 >= self.allocated:
            size //= 4
        records = np.empty((size, self.layout.width), np.int64)
        records[: len(self.arena.records)] = self.arena.records
        self.arena.records = records

    def _release(self, run: _MemoryRun, places: Longs) -> None:
        if len(places):
            slots = run.slots[places]
            self.arena.records[slots, ID], run.slots[places] = FREE, NO_SLOT
            self._free.append(slots)
            run.live -= len(slots)
            self.live -= len(slots)
            if places[-1] + 1 == (count := len(places)):  # without gaps, finding its oldest edges reads no others
                run.ids, run.slots, run.cut_off = run.ids[count:], run.slots[count:], run.cut_off + count

    def _drop_departed(self) -> None:
        self._runs = [
            _joined([run]) if 2 * run.live < len(run.ids) + run.cut_off else run for run in self._runs if run.live
        ]


def _joined(runs: list[_MemoryRun]) -> _MemoryRun:
    ids = np.concatenate([run.ids[run.slots != NO_SLOT] for run in runs])
    slots = np.concatenate([run.live_slots() for run in runs])
    span = min(run.min_time for run in runs), max(run.max_time for run in runs)
    are_in_order = all(one.max_time <= other.min_time for one, other in pairwise(runs))
    return _MemoryRun(ids, slots, len(ids), *span, are_in_order and all(run.is_in_time_order for run in runs))
