"""Keeps the spilled edges of the rarest filters in memory too, as one list for each.

On disk such a list is a few entries in each of a hundred runs, so that finding a vertex's edges asks a hundred
directories. This is only a cache: the runs that it does not hold are read from disk.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mnemonic_engine.index.cursor import Cursor
from mnemonic_engine.index.full_scan import FOUND_ENDS, FOUND_ENTRY, scan_edges
from mnemonic_engine.index.records import ENDS, FILTER_MASK, ID, TIME, count_members, list_members, members_of
from mnemonic_engine.index.sections import ALL_EDGES, DENSE_SHARE, Section
from mnemonic_engine.index.tiers import INCLUDED, Tiers
from mnemonic_engine.native.structs import Ints, Longs
from mnemonic_engine.search.plans import mask_of
from mnemonic_store._storage.kv.blobs import Blobs
from mnemonic_store._storage.runs import Run

from .record_builder import RecordBuilder, all_slots

SMALLEST_RUN = 1 << 16  # smaller ones are soon merged
LARGEST_SHARE = DENSE_SHARE  # of a run's edges, that a filter may pass
RUN_EDGES_PER_HELD = 4  # all that is held is sorted again for each run, which must cost little beside building it
_ADJACENCY_BYTES = 40


class PinnedLists:
    def __init__(self, builder: RecordBuilder, room: int) -> None:
        self.builder, self._most = builder, room // (2 * 8 * builder.layout.width + _ADJACENCY_BYTES)
        self._is_kept = np.array([key != ALL_EDGES for key in builder.bits], bool)  # by bit; it never turns true
        self._held: dict[Run, tuple[Longs, Longs]] = {}  # records, and how many pass each filter
        self._sorted: tuple[list[Run], list[Section]] = [], []

    def take(self, run: Run, arena: Longs, slots: Ints) -> None:
        """Copies the rare edges of a new run, and gives up the commonest filters if there is no room."""
        held_edges = sum(len(records) for records, _ in self._held.values())
        if not self._is_kept.any() or len(slots) < max(SMALLEST_RUN, RUN_EDGES_PER_HELD * held_edges):
            return
        counts, before = count_members(arena, slots, len(self._is_kept)), self._is_kept.sum()
        totals = counts + sum(held for _, held in self._held.values())
        self._is_kept &= counts <= LARGEST_SHARE * len(slots)
        self._keep_what_fits(totals)
        if self._is_kept.sum() < before:
            self._sorted = [], []
            for other, (records, held) in self._held.items():
                self._held[other] = self._rare(records, all_slots(records), held), held
        self._held[run] = self._rare(arena, slots, counts), counts

    def load(
        self, runs: Sequence[Run], tiers_of: Callable[[Run], Tiers], cursor: Cursor, passing: Longs, live: int
    ) -> None:
        """Starts with the rare edges of runs that exist, as after a restart. `passing` counts live edges by filter."""
        large = [run for run in runs if run.edges >= SMALLEST_RUN]
        if self._held or not large:
            return
        self._is_kept &= passing <= LARGEST_SHARE * live
        self._keep_what_fits(passing)
        for run in large if self._is_kept.any() else ():
            records = self._read_back(cursor, tiers_of(run))
            self._held[run] = records, count_members(records, all_slots(records), len(self._is_kept))

    def forget(self, run: Run) -> None:
        self._held.pop(run, None)

    def sections(self, runs: Sequence[Run], blobs: Blobs, vertex_count: int) -> list[Section]:
        """Sections that show each edge of the runs once for each filter."""
        held = [run for run in runs if run in self._held and not run.unwritten]
        if held != self._sorted[0]:
            self._sorted = [], []  # to make room
            self._sorted = held, self._sort([self._held[run][0] for run in held], vertex_count)
        kept = frozenset(key for key, bit in self.builder.bits.items() if self._is_kept[bit])
        hidden = dict.fromkeys(held, kept)
        return self._sorted[1] + [s for run in runs for s in run.sections(blobs, hidden.get(run, frozenset()))]

    def _keep_what_fits(self, totals: Longs) -> None:
        while (totals * self._is_kept).sum() > self._most:
            self._is_kept[np.argmax(totals * self._is_kept)] = False

    def _read_back(self, cursor: Cursor, tiers: Tiers) -> Longs:
        """Records in order of id. An edge has one for each kept filter that it passes, with only that one's bit."""
        layout = self.builder.layout
        parts = [np.zeros((0, layout.width), np.int64)]
        for bit in np.flatnonzero(self._is_kept).tolist():
            included = list(layout.included[bit])
            for found in scan_edges(cursor, tiers, layout.keys[bit], len(included)):
                records, entries = np.zeros((len(found), layout.width), np.int64), found[:, FOUND_ENTRY:]
                records[:, ENDS], records[:, FILTER_MASK + bit // 64] = found[:, FOUND_ENDS], mask_of([bit % 64])
                records[:, [TIME, ID]], records[:, included] = entries[:, [TIME, ID]], entries[:, INCLUDED:]
                parts.append(records)
        records = np.concatenate(parts)
        return records[np.argsort(records[:, ID], kind="stable")]

    def _rare(self, records: Longs, slots: Ints, counts: Longs) -> Longs:
        is_rare = np.zeros(len(records), bool)
        is_rare[list_members(records, slots, counts * self._is_kept).slots] = True
        return records.take(slots[is_rare[slots]], axis=0)

    def _sort(self, parts: list[Longs], vertex_count: int) -> list[Section]:
        if not parts:
            return []
        records = np.concatenate(parts)
        members = members_of(records, len(self._is_kept))
        kept = {key: members.of(bit) for key, bit in self.builder.bits.items() if self._is_kept[bit]}
        # A filter that many of these edges pass gets a section of its own, or it would share a list with the others.
        common = {key: slots for key, slots in kept.items() if len(slots) > DENSE_SHARE * len(records)}
        own = [s for key, slots in common.items() for s in self.builder.sections(records, vertex_count, [key], slots)]
        return own + self.builder.sections(records, vertex_count, kept.keys() - common)
