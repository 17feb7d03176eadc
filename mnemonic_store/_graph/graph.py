"""The loaded store: its log, catalog and index, in agreement with one manifest. To roll back, load another."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import pyarrow as pa

from mnemonic_engine.index.records import LATEST
from mnemonic_engine.index.tiers import Tiers
from mnemonic_engine.native.precompile import ensure_compiled
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.buffer import overflow_buffers_to
from mnemonic_engine.search.workers import Workers
from mnemonic_store._storage.blocks import Edges
from mnemonic_store._storage.btree import BTree
from mnemonic_store._storage.kv.blobs import Blob, Blobs
from mnemonic_store._storage.log import Log
from mnemonic_store._storage.manifest import Manifest
from mnemonic_store._storage.overflow import Overflow
from mnemonic_store._storage.tombstones import Tombstones

from .budget import Budget, has_data_limit
from .catalog import Catalog
from .index import Index


class Graph:
    def __init__(self, blobs: Blobs, manifest: Manifest, functions: Mapping[str, Any]) -> None:
        ensure_compiled("mnemonic_store._inputs.text.fast_csv")
        if has_data_limit():
            pa.set_memory_pool(pa.system_memory_pool())  # Arrow's own allocator reserves a gigabyte at a time
        self.blobs, self.manifest, self.budget = blobs, manifest, Budget(manifest.settings)
        blobs.flush_bytes = min(blobs.flush_bytes, self.budget.unwritten)
        if self.budget.is_tight:  # each thread's allocator keeps the most that it ever held, until it is asked
            blobs.after_flush = pa.system_memory_pool().release_unused
        self.functions = functions  # the user's, which no store holds
        self.overflow = overflow = Overflow(blobs.path, self.budget.tables)
        overflow_buffers_to(overflow.mapped)
        self.workers = Workers(self.budget.threads, self.budget.search_cache, self.budget.search_buffer)
        self.statistics: Counter[str] = Counter(seeds=0, frontier_visited=0, slots_peak_live=0)
        self.catalog = Catalog(blobs, overflow, manifest)
        self.tombstones = Tombstones(blobs, manifest.parts.get("tombstones", []), overflow.zeros)
        self.log = Log(blobs, manifest.parts, self.tombstones, manifest.edge_types, self.budget.log_cache, overflow)
        self.index = Index(blobs, manifest, self.log, self.catalog, self.budget, self.workers)

    def close(self) -> None:
        self.workers.close()
        self.catalog.vertices.close()

    def save(self) -> None:
        """Writes what is still only in memory, and lists it all in the manifest."""
        self.tombstones.forget_before(self.lowest_id())
        parts = self.log.save(self.workers.map) | {"tombstones": self.tombstones.save()}
        self.manifest.set_parts(parts | self.index.save() | self.catalog.save())

    def all_blobs(self) -> list[Blob]:
        record = [*BTree(self.blobs, self.manifest.source_record).blobs()]
        record += [Blob(chunk.first, chunk.size) for chunk in self.manifest.changes.chunks]
        return record + self.log.blobs() + self.tombstones.blobs() + self.catalog.blobs() + self.derived_blobs()

    def derived_blobs(self) -> list[Blob]:
        """Those that a reset makes anew."""
        return self.index.blobs() + [Blob(*blob) for query in self.manifest.queries.values() for blob in query.blobs]

    def lowest_id(self) -> int:
        """That a block or a run mentions."""
        firsts = [part[0].first_id for part in (self.log.blocks, self.index.runs) if part]
        return min(firsts, default=self.manifest.next_id)

    def live_edges(self, ids: Longs) -> Edges:
        """Those of these edges that are live, in the order given."""
        return self.log.find(ids[self.log.are_live(ids, self.manifest.horizon)])[0]

    def scan(self, ids: tuple[int, int] = (0, LATEST)) -> Iterator[Edges]:
        """The live edges with these ids, some at a time."""
        return self.log.live(self.manifest.horizon, self.budget.scan_size, ids=ids)

    def tiers(
        self, filters: Collection[int], horizon: int | None = None, batch_deletions: Longs | None = None
    ) -> Tiers:
        """Both tiers, for reading these filters' edges. By default they show the edges that are live now."""
        horizon = self.manifest.horizon if horizon is None else horizon
        return Tiers(self.index.sections(filters), self.tombstones.for_search(batch_deletions), horizon)
