"""Spares the sort its temporary file, for files that are in order of time.

No row can be given before all the input has been seen, since the last row may be the earliest. So such a file is read
twice. The first time, only the span of time of each of its blocks is kept; the second time, each block is read when the
merge comes to it. A few rows out of order, such as a flow log's long flows, go to the sorter, and so does the rest of a
file that has many.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..model.spool import in_memory, packed
from ..values.times import NO_TIME
from . import external_sort
from .external_sort import Frame, Key, Sorter, frames_of, in_order, rows_in
from .provenance import Origin

MERGE_BYTES = 96 << 20  # for the blocks that overlap in time, compressed, and their open files
_MOST_STRAGGLERS = 0.25  # of a block


@dataclass
class _Block:
    read: Callable[[], pa.Table]
    watermark: int  # its rows before this time went to the sorter
    first: Key
    last_time: int
    open_bytes: int  # that its file holds until its next block is read
    packed_bytes: int = 0

    def rows(self) -> pa.Table:
        table = self.read()
        return table.filter(pc.greater_equal(table["time"], self.watermark))


@dataclass
class _File:
    blocks: list[_Block] = field(default_factory=list)
    watermark: int = NO_TIME
    is_in_order: bool = True


class OrderedFiles:
    def __init__(self, sorter: Sorter) -> None:
        self._sorter = sorter
        self._files = defaultdict[Origin, _File](_File)
        # Input that fits in memory is read only once.
        self._kept: list[tuple[_Block, pa.Table]] = []
        self._size = 0

    def add(self, origin: Origin, table: pa.Table, read_again: Callable[[], pa.Table], open_bytes: int) -> None:
        file, times = self._files[origin], table["time"].to_numpy()
        is_straggler = times < file.watermark
        file.is_in_order &= bool(is_straggler.mean() <= _MOST_STRAGGLERS)
        if not file.is_in_order:
            self._sorter.add(table)
        else:
            if is_straggler.any():
                self._sorter.add(table.filter(is_straggler))
                table, times = table.filter(~is_straggler), times[~is_straggler]
            first = int(times.min()), table["place"][0].as_py()
            file.blocks.append(_Block(read_again, file.watermark, first, int(times.max()), open_bytes))
            file.watermark = int(np.partition(times, len(times) // 2)[len(times) // 2])
            self._kept.append((file.blocks[-1], table))
            self._size += table.nbytes
        self._let_go_if_large()

    def sorted(self) -> Iterator[pa.Table | None]:
        """All that the sorter and these files have. Pauses, with None, while it has nothing to give."""
        self._let_go_if_large()
        frames: list[Frame] = []
        if self._kept:
            while self._kept:
                self._sorter.add(self._kept.pop()[1])
        elif self._peak_bytes() <= MERGE_BYTES:
            frames = [frame for file in self._files.values() for frame in _frames(file.blocks)]
        else:
            for file in self._files.values():
                while file.blocks:
                    self._sorter.add(file.blocks.pop(0).rows())
                    yield None
        self._files.clear()  # a file is closed when its last block is gone
        yield from self._sorter.sorted(frames)

    def _let_go_if_large(self) -> None:
        if self._size + self._sorter.held >= external_sort.RUN_BYTES:
            self._size = external_sort.RUN_BYTES
            while self._kept:
                block, table = self._kept.pop()
                sample = table.slice(0, rows_in(table, external_sort.FRAME_BYTES))
                block.packed_bytes = sample.nbytes + packed(sample, "zstd").size * len(table) // len(sample)

    def _peak_bytes(self) -> int:
        """The most that a merge would hold."""
        steps = []
        for blocks in (file.blocks for file in self._files.values() if file.blocks):
            starts = [time for time, _ in _bounds(blocks)]
            steps += [(starts[0], blocks[0].open_bytes), (starts[-1], -blocks[0].open_bytes)]
            for start, block in zip(starts, blocks, strict=True):
                steps += [(start, block.packed_bytes), (max(block.last_time, start + 1), -block.packed_bytes)]
        return max(accumulate(size for _, size in sorted(steps)), default=0)


def _bounds(blocks: list[_Block]) -> list[Key]:
    """By when each must be read, since a file is read from its start to its end."""
    return [*accumulate((block.first for block in reversed(blocks)), min)][::-1]


def _frames(blocks: list[_Block]) -> Iterator[Frame]:
    for number, (bound, block) in enumerate(zip(_bounds(blocks), blocks, strict=True)):
        yield Frame(bound, number, partial(_cut_into_frames, block))


def _cut_into_frames(block: _Block) -> list[Frame]:
    return frames_of(in_order([block.rows()]), in_memory)
