"""The edge log: every live edge with its attributes, once, in blocks of rising id. The index is derived from it."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.records import LATEST
from mnemonic_engine.structs import Longs

from .._arrays import Rows, compact
from .._ledger import SavedBlock
from .blobs import Blob, Blobs
from .blocks import CORE, Block, ColumnCache, Edges, count_rows
from .tables import Spread, write_table
from .tombstones import Tombstones

BLOCK_ROWS = 1 << 16


class Log:
    def __init__(
        self, blobs: Blobs, saved: list[list[int]], tombstones: Tombstones, types: Mapping[str, str], cache_bytes: int
    ) -> None:
        self.blocks = [Block.restored(SavedBlock(*block)) for block in saved]
        self.cache = ColumnCache(blobs, cache_bytes)
        self._blobs, self._tombstones, self._types = blobs, tombstones, types

    def save(self, spread: Spread) -> list[SavedBlock]:
        self._write(self.blocks, spread)
        return [block.saved() for block in self.blocks]

    def blobs(self) -> list[Blob]:
        return [block.table.blob for block in self.blocks if block.table]

    def append(self, columns: Mapping[str, Any]) -> Edges:
        blocks = _cut(columns)
        self.blocks += blocks
        return Edges(self.cache, [(block, slice(0, block.rows)) for block in blocks])

    def live(
        self, floor: int, size: int, *, until: int = LATEST, ids: tuple[int, int] = (0, LATEST)
    ) -> Iterator[Edges]:
        """Edges without a tombstone, from `floor` to `until` in time and within `ids`, about `size` at a time."""
        blocks = [block for block in self._during(floor, until) if block.last_id >= ids[0] and block.first_id <= ids[1]]
        return self._grouped(((block, self._rows(block, floor, until, ids)) for block in blocks), size)

    def between(self, start: int, end: int) -> Edges:
        """The edges of these times, deleted ones too."""
        parts = [(block, self._rows(block, start, end, deleted=True)) for block in self._during(start, end)]
        return Edges(self.cache, parts)

    def estimate(self, start: int, end: int) -> float:
        """About how many edges must be decoded to get those of these times."""
        blocks = self._during(start, end)
        shares = [(min(b.max_time, end) - max(b.min_time, start) + 1) / (b.max_time - b.min_time + 1) for b in blocks]
        return sum(block.rows * max(share, 1 / 64) for block, share in zip(blocks, shares, strict=True))

    def find(self, ids: Longs) -> tuple[Edges, NDArray[np.bool_]]:
        """The edges with these ids, in the order given, and which of the ids the log has."""
        wanted, order = np.unique(ids, return_inverse=True)
        firsts = np.searchsorted(wanted, [block.first_id for block in self.blocks])
        ends = np.searchsorted(wanted, [block.last_id for block in self.blocks], "right")
        parts, is_found = [], np.zeros(len(wanted), bool)
        for index in np.flatnonzero(firsts < ends):
            block, some = self.blocks[index], slice(firsts[index], ends[index])
            if block.last_id - block.first_id + 1 == block.rows:
                rows, is_found[some] = wanted[some] - block.first_id, True
            else:
                held = self.cache.column(block, "id")
                rows = np.searchsorted(held, wanted[some])
                is_found[some] = held[rows] == wanted[some]
            parts.append((block, rows[is_found[some]]))
        return Edges(self.cache, parts, (np.cumsum(is_found) - 1)[order[is_found[order]]]), is_found[order]

    def note_deleted(self, edges: Edges) -> None:
        for block, rows in edges.parts:
            block.live -= count_rows(rows)
            block.deleted += count_rows(rows)

    def expire(self, floor: int, size: int) -> Iterator[Edges]:
        """Counts out the live edges older than `floor`, and yields them. They stay readable until `tidy`."""

        def parts() -> Iterator[tuple[Block, Rows]]:
            for block in [block for block in self.blocks if block.oldest < floor]:
                rows, times = self._rows(block, block.oldest, floor - 1), self.cache.column(block, "time")
                block.live -= count_rows(rows)
                block.oldest = int(times.min(where=times >= floor, initial=LATEST))
                yield block, rows

        return self._grouped(parts(), size)

    def tidy(self, spread: Spread) -> None:
        """Drops dead blocks, rewrites mostly deleted ones, joins small new ones, and writes those that are large."""
        for block in [block for block in self.blocks if not block.live or 2 * block.deleted > block.rows]:
            self.rewrite([block])
        while len(self.blocks) > 1:
            before, last = self.blocks[-2:]
            if before.rows > 2 * last.rows or before.rows + last.rows > BLOCK_ROWS // 2:
                break
            self.rewrite([before, last])
        is_growing = len(self.blocks)
        while is_growing and self.blocks[is_growing - 1].rows < BLOCK_ROWS // 4 and len(self.blocks) - is_growing < 16:
            is_growing -= 1
        self._write(self.blocks[:is_growing], spread)

    def rewrite(self, neighbours: list[Block]) -> None:
        """Puts the live edges of neighbouring blocks in their place."""
        edges = Edges(self.cache, [(block, self._rows(block, block.oldest)) for block in neighbours if block.live])
        start = self.blocks.index(neighbours[0])
        self.blocks[start : start + len(neighbours)] = _cut(edges.columns(self._types))
        for block in neighbours:
            if block.table:
                self._blobs.free(block.table.blob)

    def _during(self, start: int, end: int) -> list[Block]:
        return [block for block in self.blocks if block.max_time >= start and block.min_time <= end]

    def _rows(
        self, block: Block, start: int, end: int = LATEST, ids: tuple[int, int] = (0, LATEST), *, deleted: bool = False
    ) -> Rows:
        masks = []
        if block.min_time < start or block.max_time > end:
            times = self.cache.column(block, "time")
            masks.append((times >= start) & (times <= end))
        if block.first_id < ids[0] or block.last_id > ids[1]:
            held = self.cache.column(block, "id")
            masks.append((held >= ids[0]) & (held <= ids[1]))
        if block.deleted and not deleted:
            masks.append(~self._tombstones.has(self.cache.column(block, "id")))
        return compact(np.flatnonzero(np.logical_and.reduce(masks))) if masks else slice(0, block.rows)

    def _grouped(self, parts: Iterable[tuple[Block, Rows]], size: int) -> Iterator[Edges]:
        group, count = [], 0
        for block, rows in parts:
            group.append((block, rows))
            count += count_rows(rows)
            if count >= size:
                yield Edges(self.cache, group)
                group, count = [], 0
        if count:
            yield Edges(self.cache, group)

    def _write(self, blocks: Iterable[Block], spread: Spread) -> None:
        for block in blocks:
            if block.fresh:
                block.table = write_table(self._blobs, block.fresh, spread)
                for name in CORE:  # the next batch's searches are likely to want them
                    self.cache.keep(block.table, name, block.fresh[name].copy())
                block.fresh = None


def _cut(columns: Mapping[str, Any]) -> list[Block]:
    count = len(columns["id"])
    bounds = np.linspace(0, count, -(-count // BLOCK_ROWS) + 1).astype(int).tolist()
    return [Block.of({name: column[a:b] for name, column in columns.items()}) for a, b in pairwise(bounds)]
