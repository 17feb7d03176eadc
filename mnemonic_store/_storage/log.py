"""The edge log: every live edge with its attributes, once, in blocks of rising id. The index is derived from it."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.index.records import EARLIEST, LATEST
from mnemonic_engine.index.stripes import STRIPE_ROWS
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.segments import spelled_out
from mnemonic_store._base.arrays import Rows, compact

from .background import in_background
from .block_format import encode_block
from .block_reader import BlockReader, count_rows
from .blocks import Block, Edges
from .column_tables import Spread
from .kv.blobs import Blob, Blobs
from .log_listing import LogListing
from .mapped_columns import MappedColumns
from .overflow import Overflow
from .tombstones import Tombstones

BLOCK_ROWS = 1 << 17
_BLOCKS_IN_BACKGROUND = 2
_BLOCKS_READ_AHEAD = 8
_BOUNDS = attrgetter("min_time", "max_time", "first_id", "last_id", "rows")
_TIME_BINS = 256
_LEAST_GROWN_BYTES = 2 << 20
_TINY_BYTES, _TINY_BLOCKS = 1 << 16, 12  # the last such blocks stay decoded, since they are soon joined
_FEW_IDS, _FINDS_KEPT = 1 << 13, 4  # an update asks for the same edges in each of its steps
_USUAL_ROW_BYTES = 200  # a longer row counts as several, where rows are read some at a time


class Log:
    def __init__(
        self,
        blobs: Blobs,
        parts: Mapping[str, Any],
        tombstones: Tombstones,
        types: Mapping[str, str],
        cache_bytes: int,
        overflow: Overflow,
    ) -> None:
        # A window has thousands of blocks, so nothing that is done for each batch may loop over them all.
        self.blocks: list[Block] = []
        self._bounds = np.zeros((5, 0), np.int64)  # of each block's times and ids, and its rows
        self._unwritten: list[Block] = []
        self._tiny: list[Block] = []
        self._found: dict[bytes, tuple[Edges, NDArray[np.bool_]]] = {}  # by their ids, until the blocks change
        self._listing = LogListing(blobs, parts, Block.restored)
        self._splice(0, 0, self._listing.blocks())
        self._shrunk = dict.fromkeys(self.blocks)  # since the last `tidy`
        self.cache = BlockReader(blobs, cache_bytes, MappedColumns(blobs, overflow))
        self._blobs, self._tombstones, self._types = blobs, tombstones, types
        self._grown_bytes = max(cache_bytes // 8, _LEAST_GROWN_BYTES)

    def save(self, spread: Spread) -> dict[str, Any]:
        self._write(self._unwritten, spread)
        return self._listing.save()

    def blobs(self) -> list[Blob]:
        return [block.table.blob for block in self.blocks if block.table] + self._listing.blobs()

    def append(self, columns: Mapping[str, Any]) -> Edges:
        blocks = _cut(columns)
        self._splice(len(self.blocks), 0, blocks)
        return Edges(self.cache, [(block, slice(0, block.rows)) for block in blocks])

    def live(
        self, horizon: int, size: int, *, until: int = LATEST, ids: tuple[int, int] = (0, LATEST)
    ) -> Iterator[Edges]:
        """Edges without a tombstone, from `horizon` to `until` in time and within `ids`, about `size` at a time."""
        blocks = self._reading_ahead(self.during(horizon, until, ids))
        return self._grouped(((block, self._rows(block, horizon, until, ids)) for block in blocks), size)

    def between(self, start: int, end: int) -> Edges:
        """The edges of these times, deleted ones too."""
        blocks = [block for block in self.during(start, end) if self._most_between(block, start, end)]
        return Edges(self.cache, [(block, self._rows(block, start, end, deleted=True)) for block in blocks])

    def has_few_between(self, start: int, end: int, most: int) -> bool:
        """Whether to get the edges of these times costs no more than to decode `most` edges."""
        return self.cost_between(start, end, most) <= most

    def cost_between(self, start: int, end: int, most: int) -> int:
        """Of getting the edges of these times, in edges decoded. Past `most` it stops counting."""
        cost = 0
        for block in self.during(start, end):
            if count := self._most_between(block, start, end):
                cost += max(count, block.rows // 64)
            if cost > most:
                break
        return cost

    def find(self, ids: Longs) -> tuple[Edges, NDArray[np.bool_]]:
        """The edges with these ids, in the order given, and which of the ids the log has."""
        if len(ids) > _FEW_IDS:
            return self._find(ids)
        if not (found := self._found.get(key := ids.tobytes())):
            found = self._find(ids)
            self._found = dict([*self._found.items(), (key, found)][-_FINDS_KEPT:])
        return found

    def are_live(self, ids: Longs, horizon: int) -> NDArray[np.bool_]:
        """Reads times only in the blocks that the horizon cuts."""
        edges, is_live = self.find(ids)
        old = Edges(self.cache, [(block, rows) for block, rows in edges.parts if block.min_time < horizon])
        return is_live & ~self._tombstones.has(ids) & ~np.isin(ids, old.core("id")[old.core("time") < horizon])

    def note_deleted(self, edges: Edges) -> None:
        for block, rows in edges.parts:
            block.live -= count_rows(rows)
            block.deleted += count_rows(rows)
            self._note_shrunk(block)
            if block.table:
                self.cache.mapped.note_deletion(block.table)

    def expire(self, horizon: int, size: int) -> Iterator[Edges]:
        """Counts out the live edges older than `horizon`, and yields them. They stay readable until `tidy`."""

        def parts() -> Iterator[tuple[Block, Rows]]:
            for block in [block for block in self.during(EARLIEST, horizon - 1) if block.oldest < horizon]:
                rows, times = self._rows(block, block.oldest, horizon - 1), self._column(block, "time")
                block.live -= count_rows(rows)
                block.oldest = int(times.min(where=times >= horizon, initial=LATEST))
                self._note_shrunk(block)
                yield block, rows

        return self._grouped(parts(), size)

    def tidy(self, spread: Spread) -> None:
        """Drops dead blocks, rewrites mostly deleted ones, joins small new ones, and starts to write large ones."""
        for block in [block for block in self._shrunk if not block.live or 2 * block.deleted > block.rows]:
            self.rewrite([block])
        self._shrunk = {}
        self.cache.mapped.note_batch()
        while len(self.blocks) > 1:
            before, last = self.blocks[-2:]
            if before.rows > 2 * last.rows or not (self._is_small(before) and self._is_small(last)):
                break
            self.rewrite([before, last])
        is_growing = len(self.blocks)
        while is_growing and self._is_small(self.blocks[is_growing - 1]) and len(self.blocks) - is_growing < 16:
            is_growing -= 1
        self._write([block for block in self._unwritten if block.encoded], spread)
        grown = [block for block in self._unwritten if block not in self.blocks[is_growing:]]
        self._write(grown[:-_BLOCKS_IN_BACKGROUND], spread)
        for block in grown:
            if block.fresh and not block.table:
                block.encoded = in_background(partial(encode_block, block.fresh))

    def rewrite(self, neighbours: list[Block]) -> None:
        """Puts the live edges of neighbouring blocks in their place."""
        edges = Edges(self.cache, [(block, self._rows(block, block.oldest)) for block in neighbours if block.live])
        start = int(np.searchsorted(self._bounds[2], neighbours[0].first_id))
        self._splice(start, len(neighbours), _cut(edges.columns(self._types)))
        for block in neighbours:
            self._shrunk.pop(block, None)
            if block.table:
                self.cache.forget(block.table)
                self._blobs.free(block.table.blob)

    def fill(self, block: Block) -> float:
        """The share of a full block that its live edges make, by their number or by their size."""
        return block.live * max(1 / BLOCK_ROWS, block.raw_bytes / block.rows / (3 * self._grown_bytes))

    def during(self, start: int, end: int, ids: tuple[int, int] = (0, LATEST)) -> list[Block]:
        """The blocks that may have edges of these times and ids."""
        min_times, max_times, first_ids, last_ids, _ = self._bounds
        overlaps = (max_times >= start) & (min_times <= end) & (last_ids >= ids[0]) & (first_ids <= ids[1])
        return [self.blocks[index] for index in overlaps.nonzero()[0].tolist()]

    def _find(self, ids: Longs) -> tuple[Edges, NDArray[np.bool_]]:
        wanted, order = np.unique(ids, return_inverse=True)
        _, _, first_ids, last_ids, sizes = self._bounds
        starts, ends = np.searchsorted(wanted, first_ids), np.searchsorted(wanted, last_ids, "right")
        numbers = np.flatnonzero(starts < ends)
        owners, places = spelled_out(starts[numbers], ends[numbers])
        rows, is_found = wanted.copy(), np.zeros(len(wanted), bool)
        rows[places], is_found[places] = wanted[places] - first_ids[numbers][owners], True
        spans = zip(numbers.tolist(), starts[numbers].tolist(), ends[numbers].tolist(), strict=True)
        parts = [(self.blocks[number], rows[start:end]) for number, start, end in spans]
        for place in np.flatnonzero((last_ids - first_ids >= sizes)[numbers]):  # those with gaps in their ids
            (block, _), some = parts[place], slice(starts[numbers[place]], ends[numbers[place]])
            held, is_found[some] = self._search(block, wanted[some])
            parts[place] = block, held[is_found[some]]
        is_known = is_found[order]
        return Edges(self.cache, parts, (np.cumsum(is_found) - 1)[order[is_known]], ids[is_known]), is_known

    def _column(self, block: Block, name: str) -> Longs:
        """Its times or its ids."""
        if block.fresh or not block.table or (name == "id" and block.has_every_id):
            return Edges(self.cache, [(block, slice(0, block.rows))]).core(name)
        return self.cache.whole(block.table, name)

    def _search(self, block: Block, ids: Longs) -> tuple[Longs, NDArray[np.bool_]]:
        """The rows of these rising ids within the block's range, and which it has. Reads only their stripes."""
        if block.fresh or 4 * len(ids) * STRIPE_ROWS > block.rows:
            rows, held = None, self._column(block, "id")
        else:
            if block.marks is None:
                block.marks = self._column(block, "id")[::STRIPE_ROWS].copy()
            stripes = np.unique(np.searchsorted(block.marks, ids, "right") - 1)
            rows = np.add.outer(stripes * STRIPE_ROWS, np.arange(STRIPE_ROWS)).ravel().clip(max=block.rows - 1)
            held = Edges(self.cache, [(block, rows)]).core("id")
        places = np.searchsorted(held, ids).clip(max=len(held) - 1)
        return places if rows is None else rows[places], held[places] == ids

    def _most_between(self, block: Block, start: int, end: int) -> int:
        """Where sources lag behind each other, a block spans a long time and has no edge in most of it."""
        if start <= block.min_time and block.max_time <= end:
            return block.rows
        width = (block.max_time - block.min_time) // _TIME_BINS + 1
        if block.histogram is None:
            bins = (self._column(block, "time") - block.min_time) // width
            block.histogram = np.bincount(bins + 1, minlength=_TIME_BINS + 1).cumsum()
        first, last = (max(start, block.min_time) - block.min_time) // width, (end - block.min_time) // width
        return int(block.histogram[min(last + 1, _TIME_BINS)] - block.histogram[first])

    def _reading_ahead(self, blocks: list[Block]) -> Iterator[Block]:
        """Has the disk work on the next blocks while the first are decoded."""
        for number, block in enumerate(blocks):
            for later in blocks[number + _BLOCKS_READ_AHEAD if number else 1 : number + _BLOCKS_READ_AHEAD + 1]:
                if later.table:
                    self._blobs.read_ahead(later.table.blob)
            yield block

    def _note_shrunk(self, block: Block) -> None:
        self._shrunk[block] = None
        self._listing.touch(block)

    def _is_small(self, block: Block) -> bool:
        return block.rows < BLOCK_ROWS // 2 and block.raw_bytes < self._grown_bytes

    def _splice(self, start: int, count: int, blocks: list[Block]) -> None:
        """Puts `blocks` in the place of `count` others."""
        gone, self.blocks[start : start + count] = self.blocks[start : start + count], blocks
        self._listing.replace(gone, [block for block in blocks if not block.table])
        bounds = np.array(list(map(_BOUNDS, blocks)), np.int64).reshape(-1, len(self._bounds))
        self._found = {}
        self._bounds = np.concatenate([self._bounds[:, :start], bounds.T, self._bounds[:, start + count :]], axis=1)
        self._tiny = [block for block in self._tiny if block not in gone]
        self._unwritten = [block for block in self._unwritten + blocks if not block.table and block not in gone]

    def _rows(
        self, block: Block, start: int, end: int = LATEST, ids: tuple[int, int] = (0, LATEST), *, deleted: bool = False
    ) -> Rows:
        masks = []
        if block.min_time < start or block.max_time > end:
            times = self._column(block, "time")
            masks.append((times >= start) & (times <= end))
        if block.first_id < ids[0] or block.last_id > ids[1]:
            held = self._column(block, "id")
            masks.append((held >= ids[0]) & (held <= ids[1]))
        if block.deleted and not deleted:
            masks.append(~self._tombstones.has(self._column(block, "id")))
        return compact(np.flatnonzero(np.logical_and.reduce(masks))) if masks else slice(0, block.rows)

    def _grouped(self, parts: Iterable[tuple[Block, Rows]], size: int) -> Iterator[Edges]:
        group, count = [], 0
        for block, rows in parts:
            group.append((block, rows))
            count += count_rows(rows) * max(1, block.raw_bytes // (block.rows * _USUAL_ROW_BYTES))
            if count >= size:
                yield Edges(self.cache, group)
                group, count = [], 0
        if count:
            yield Edges(self.cache, group)

    def _write(self, blocks: Iterable[Block], spread: Spread) -> None:
        for block in blocks:
            if block.fresh and not block.table:
                encoded = block.encoded.result() if block.encoded else encode_block(block.fresh, spread)
                block.table, block.encoded, self._found = encoded.write(self._blobs), None, {}
                if block.raw_bytes < _TINY_BYTES:
                    self._tiny.append(block)
                else:
                    block.fresh = None
        self._unwritten = [block for block in self._unwritten if not block.table]
        while len(self._tiny) > _TINY_BLOCKS:
            self._tiny.pop(0).fresh = None


def _cut(columns: Mapping[str, Any]) -> list[Block]:
    count = len(columns["id"])
    blocks = -(-count // BLOCK_ROWS)
    if blocks <= 1:
        return [Block.of(columns)] if count else []
    bounds = [number * count // blocks for number in range(blocks + 1)]
    return [Block.of({name: column[a:b] for name, column in columns.items()}) for a, b in pairwise(bounds)]
