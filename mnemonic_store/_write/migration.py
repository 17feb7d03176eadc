"""Brings a store of format 1 to today's format.

It only adds blobs and frees the old ones, so the store is whole in format 1 until the one commit that follows. A reader
never makes that commit, and its blobs stay in scratch space. What the queries keep is made anew before their next
event, since that may need the user's functions.
"""

import sys
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder
from mnemonic_store._storage.block_format import encode_block
from mnemonic_store._storage.blocks import Block
from mnemonic_store._storage.column_tables import Table, read_table
from mnemonic_store._storage.kv.blobs import FORMAT, Blobs
from mnemonic_store._storage.manifest import Manifest, SavedBlock
from mnemonic_store._storage.overflow import Overflow
from mnemonic_store._storage.paged.dictionary import from_format_1
from mnemonic_store._views.registry import ViewRegistry

SECONDS_BETWEEN_NOTES = 2.0


def migrated(blobs: Blobs, manifest: Manifest, functions: Mapping[str, Any]) -> Graph:
    scratch = Overflow(blobs.path, 0)
    blobs.scratch = lambda size: scratch.mapped((size,), np.uint8)
    blocks = [Block.restored(SavedBlock(*block)) for block in manifest.parts.get("log", [])]
    progress = _Progress(blobs, sum(block.rows for block in blocks) + manifest.edges.live - manifest.edges.memory)
    for block in blocks:
        _rewrite(blobs, block)
        progress.advance(block.rows)
    manifest.set_parts(manifest.parts | _tables(blobs, manifest.parts) | {"log": [block.saved() for block in blocks]})
    if blobs.database.is_fresh_copy():
        # A backup was never killed, so what an output has past its offset is not its own to drop.
        manifest.set_sink_offsets([offset | {"journal": True} for offset in manifest.sink_offsets])
    graph = Graph(blobs, manifest, functions)
    try:
        for edges in _rebuild_runs(graph):
            progress.advance(edges)
    except BaseException:
        graph.close()
        raise
    progress.finish()
    return graph


def _rewrite(blobs: Blobs, block: Block) -> None:
    """In format 1 a block is a table, whose columns can only be read whole."""
    assert block.table
    old, block.table = block.table, encode_block(read_table(blobs, block.table)).write(blobs)
    blobs.free(old.blob)


def _tables(blobs: Blobs, parts: dict[str, Any]) -> dict[str, Any]:
    """The names get their index when they are saved, and the texts are numbered anew with the runs."""
    for page in parts.get("texts", []):
        blobs.free(Table(*page).blob)
    return {"texts": {}} | {name: from_format_1(blobs, parts.get(name, [])) for name in ("vertices", "labels")}


def _rebuild_runs(graph: Graph) -> Iterator[int]:
    """From the log alone, so a damaged index is no obstacle. Filters that lack their function are indexed later."""
    if not graph.blobs.is_readonly:  # a reader needs only the list of all edges
        filters = ViewRegistry(graph).builder().filters
        graph.index.builder = RecordBuilder(item for item in filters if item.is_computable)
    for run in list(graph.index.runs):
        graph.index.rebuild([run])
        yield run.live


class _Progress:
    """On standard error. A reader says nothing unless it takes a while."""

    def __init__(self, blobs: Blobs, total: int) -> None:
        self._total, self._done, self._noted_at = total, 0, time.monotonic()
        self._work, self._has_spoken = f"migrating {blobs.path} from format {blobs.format} to {FORMAT}", False
        if blobs.is_readonly:
            self._work += " in scratch space (`compact` does it once and for all)"
        else:
            self._note()

    def advance(self, count: int) -> None:
        self._done += count
        if time.monotonic() - self._noted_at >= SECONDS_BETWEEN_NOTES and self._done < self._total:
            self._note()

    def finish(self) -> None:
        if self._has_spoken:
            self._done = self._total = 1
            self._note()

    def _note(self) -> None:
        print(f"mnemonic-store: {self._work}: {100 * self._done // max(self._total, 1)}%", file=sys.stderr, flush=True)
        self._noted_at, self._has_spoken = time.monotonic(), True
