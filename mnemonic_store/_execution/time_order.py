"""The live edges in the order of (time, id), from one pass over the log, which has them by id.

No edge of a later block is earlier than the least time of those blocks, the watermark. So all that is not past it can
be sorted and passed on, and in a log that is nearly in order little stays behind. If much does, the rest is sorted on
disk. Going backward is the same, with the blocks and their rows reversed, and the order negated.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mnemonic_engine.index.records import LATEST
from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.arrays import Rows
from mnemonic_store._graph.graph import Graph
from mnemonic_store._inputs.sources.external_sort import Sorter
from mnemonic_store._storage.blocks import Block, Edges

_HELD_BYTES = 256  # for an edge that waits: twice as many may gather, and they are copied to be sorted


class Steps(NamedTuple):
    """Edges as they are walked. Going backward, `src` and `dst` have changed places, and the others are negated."""

    time: Longs
    place: Longs  # the id
    src: Longs
    dst: Longs

    def at(self, rows: Rows) -> "Steps":
        return Steps._make(np.ascontiguousarray(column[rows]) for column in self)


def in_time_order(
    graph: Graph, since: int, until: int, passing: Callable[[Edges], Edges], *, backward: bool
) -> Iterator[Steps]:
    """`passing` picks from a block's edges, and is called on several threads."""
    since = max(since, graph.manifest.horizon)
    blocks = [block for block in graph.log.during(since, until) if block.live][:: -1 if backward else 1]
    starts = [-min(block.max_time, until) if backward else max(block.min_time, since) for block in blocks]
    watermarks = np.minimum.accumulate([LATEST, *starts[:0:-1]])[::-1].tolist()

    def read(block: Block) -> Steps:
        groups = graph.log.live(since, 1, until=until, ids=(block.first_id, block.last_id))
        edges = next((passing(own) for group in groups for own in group.by_block()), Edges(graph.log.cache, []))
        time, ids, src, dst = map(edges.core, ("time", "id", "src", "dst"))
        return Steps(-time, -ids, dst, src).at(slice(None, None, -1)) if backward else Steps(time, ids, src, dst)

    threads = graph.workers.threads
    shares = (blocks[first : first + threads] for first in range(0, len(blocks), threads))
    pieces = chain.from_iterable(graph.workers.map(read, share) for share in shares)
    held: list[Steps] = []
    size = left = 0
    for steps, watermark in zip(pieces, watermarks, strict=False):
        held.append(steps)
        size += len(steps.time)
        if size >= 2 * left or watermark == LATEST:  # or the same edges would be sorted again for each block
            ordered = _sorted(held)
            final = int(np.searchsorted(ordered.time, watermark, "right"))
            yield ordered.at(slice(final))
            size = left = size - final
            held = [ordered.at(slice(final, None))] if left else []
        if left > graph.budget.result // _HELD_BYTES:
            yield from _sorted_on_disk(chain(held, pieces))


def _sorted(pieces: list[Steps]) -> Steps:
    steps = pieces[0] if len(pieces) == 1 else Steps._make(map(np.concatenate, zip(*pieces, strict=True)))
    return steps if (steps.time[:-1] <= steps.time[1:]).all() else steps.at(np.argsort(steps.time, kind="stable"))


def _sorted_on_disk(pieces: Iterable[Steps]) -> Iterator[Steps]:
    with closing(Sorter()) as sorter:
        for steps in pieces:
            sorter.add(pa.table(steps._asdict()))
        for table in filter(None, sorter.sorted([])):
            yield Steps._make(table[name].to_numpy() for name in Steps._fields)
