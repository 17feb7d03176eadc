"""The two halves of a backtest: a store's live edges as input, and an empty store like it to give them to."""

import tempfile
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from mnemonic_store._base import limits
from mnemonic_store._execution.live_edges import EdgeChoice, live_edges
from mnemonic_store._graph.graph import Graph
from mnemonic_store._inputs.model.chunk import Chunk, SourceOffsets
from mnemonic_store._storage.blocks import Edges
from mnemonic_store._storage.manifest import NO_TIME

from .session import Session


@contextmanager
def scratch_session(graph: Graph, memory: int) -> Iterator[Session]:
    """It has the graph's window and types from the start, so it judges a query as that store would."""
    like = graph.manifest
    # These times have been admitted once, and the edges between them may be gone.
    unguarded = replace(like.settings, max_jump=2 * limits.TIME, max_ahead=None, keep_changes=None)
    with (
        tempfile.TemporaryDirectory(prefix="mnemonic-backtest-") as folder,
        closing(Session(Path(folder, "store"), readonly=False, create=True, overrides={})) as session,
    ):
        manifest = session.manifest
        manifest.change_settings(replace(unguarded, memory=memory, memory_window=None, reset_every=None))
        known = ("names_are_integers", "times_are_dates", "times_are_whole", "lacks_times")
        manifest.skip_to(0, NO_TIME, like.edge_types.items(), **{name: getattr(like, name) for name in known})
        manifest.note_vertex_types(like.vertex_types)
        session.commit()
        yield session


@dataclass(frozen=True)
class LiveEdges:
    """A source of the live edges, with their own ids and today's vertices."""

    graph: Graph
    all_or_nothing: bool = True  # to a stream this only says that no thread is to read ahead
    is_followed: bool = True  # and this, that the order is not to be checked again

    def chunks(self, source_offsets: SourceOffsets, stored_types: Mapping[str, str]) -> Generator[Chunk]:
        return (self._chunk(edges) for edges in live_edges(self.graph, EdgeChoice()))

    def _chunk(self, edges: Edges) -> Chunk:
        catalog, ids = self.graph.catalog, edges.core("id")
        src, dst = edges.core("src"), edges.core("dst")
        vertices = None
        if catalog.vertex_types:
            ends = np.union1d(src, dst)
            fields = ("name", "label", *catalog.vertex_types)
            vertices = pa.table({name: catalog.vertex_values(ends, name) for name in fields})
        return Chunk(
            src=catalog.vertex_values(src, "name"),
            dst=catalog.vertex_values(dst, "name"),
            locate=lambda row: f"the edge {ids[row]}",
            ids=ids,
            time=edges.core("time"),
            time_is_date=bool(self.graph.manifest.times_are_dates),
            label=catalog.edge_values(edges, "label"),
            src_label=catalog.vertex_values(src, "label"),
            dst_label=catalog.vertex_values(dst, "label"),
            attributes={name: catalog.edge_values(edges, name) for name in catalog.edge_types},
            vertices=vertices,
        )
