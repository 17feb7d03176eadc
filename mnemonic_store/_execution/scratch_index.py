"""For a query that the index does not cover: an index of the edges that a scan of the log has kept."""

import mmap
import tempfile

import numpy as np

from mnemonic_engine.index.frame_writer import encode
from mnemonic_engine.index.frames import SEGMENT_BYTES
from mnemonic_engine.index.sections import ALL_EDGES, Section
from mnemonic_engine.native.structs import Longs, address_of
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder

_SORTING_BYTES = 60  # for an edge, beside two copies of its record


class ScratchIndex:
    """Is in memory if its records are few, and else in temporary files. It must outlive its sections."""

    def __init__(self, graph: Graph, builder: RecordBuilder, share: float = 1) -> None:
        """It may take this share of the memory for results."""
        self._graph, self.builder, self._room = graph, builder, int(share * graph.budget.result)
        # The store's own index always covers the filter that passes every edge.
        self.bits = [bit for key, bit in builder.bits.items() if key != ALL_EDGES]
        self._waiting: list[Longs] = []
        self._is_whole = True
        self._spilled: list[Section] = []
        self._maps: list[mmap.mmap] = []  # which those point into

    @property
    def whole(self) -> Longs | None:
        """All its records, if it has any and none has been spilled."""
        return self._joined() if self._waiting and self._is_whole else None

    def add(self, records: Longs) -> None:
        self._waiting.append(records)
        if sum(map(len, self._waiting)) > self._most_in_memory():
            self._spilled += map(self._spill, self._sorted())
            self._waiting, self._is_whole = [], False

    def sections(self) -> list[Section]:
        return self._spilled + (self._sorted() if self._waiting else [])

    def _most_in_memory(self) -> int:
        return self._room // (16 * self.builder.layout.width + _SORTING_BYTES)

    def _joined(self) -> Longs:
        if len(self._waiting) > 1:
            self._waiting = [np.concatenate(self._waiting)]
        return self._waiting[0]

    def _sorted(self) -> list[Section]:
        return self.builder.sections(
            self._joined(), self._graph.catalog.vertices.count, self.builder.bits.keys() - {ALL_EDGES}
        )

    def _spill(self, section: Section) -> Section:
        shape, frames = encode(section, self._graph.workers.map)
        with tempfile.TemporaryFile(prefix="mnemonic-store-") as file:
            file.writelines(frames)
            file.flush()
            self._maps.append(mapped := mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        return shape.section(address_of(np.frombuffer(mapped, np.uint8)) + np.arange(0, len(mapped), SEGMENT_BYTES))
