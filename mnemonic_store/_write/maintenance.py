"""Housekeeping that changes speed and size, never results."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from mnemonic_engine.index.merge_policy import SMALL
from mnemonic_engine.primitives.dictionary import Dictionary
from mnemonic_store._base.arrays import TEXT
from mnemonic_store._graph.graph import Graph
from mnemonic_store._storage.blocks import Block
from mnemonic_store._storage.log import BLOCK_ROWS
from mnemonic_store._storage.runs import Run
from mnemonic_store._views.registry import ViewRegistry

Part = TypeVar("Part", Block, Run)

FEWEST_VERTICES_TO_SWEEP = 1 << 14
FEWEST_TEXTS_TO_SWEEP = 1 << 16


def after_batch(graph: Graph, views: ViewRegistry, *, is_pause: bool) -> None:
    manifest = graph.manifest
    graph.log.tidy(graph.workers.map)
    graph.index.tidy(is_pause=is_pause)
    if not manifest.edges.expired and not manifest.edges.deleted:
        manifest.vertices_after_sweep = manifest.vertices
    elif manifest.vertices > 3 * manifest.vertices_after_sweep // 2 + FEWEST_VERTICES_TO_SWEEP:
        sweep_vertices(graph, views)
    if _has_many_dead_texts(graph):
        reset(graph, views)
    if (period := manifest.settings.reset_every) and manifest.edges.inserted:
        if manifest.last_reset is None:
            manifest.last_reset = manifest.clock
        elif manifest.clock - manifest.last_reset >= period:
            reset(graph, views)


def follow_widening(graph: Graph, views: ViewRegistry) -> None:
    """Arithmetic on floats may round where that on integers did not, so what was worked out from those is made anew."""
    if views.reads_widened():
        reset(graph, views)


def _has_many_dead_texts(graph: Graph) -> bool:
    """The index numbers the texts that queries compare between edges, and only a reset forgets them."""
    if graph.catalog.texts.count <= FEWEST_TEXTS_TO_SWEEP:
        return False
    fields = {name for item in graph.index.builder.filters for name in item.included}
    texts_in_edge = sum(graph.manifest.edge_types.get(name, TEXT) == TEXT for name in fields)
    return graph.catalog.texts.count > FEWEST_TEXTS_TO_SWEEP + 3 * texts_in_edge * graph.manifest.edges.live


def sweep_vertices(graph: Graph, views: ViewRegistry) -> None:
    """Forgets the vertices that have no live edge. Dead edges may still mention their numbers, but are never read."""
    is_needed = np.zeros(graph.catalog.vertices.count, bool)
    for edges in graph.log.live(graph.manifest.horizon, graph.budget.scan_size):
        is_needed[edges.core("src")] = is_needed[edges.core("dst")] = True
    for _, _, view in views:
        for vertices in view.needed_vertices():
            is_needed[vertices] = True
    graph.catalog.vertices.keep(is_needed)


def reset(graph: Graph, views: ViewRegistry) -> None:
    """Rebuilds all that is derived from the log, without reading any of it."""
    graph.catalog.text_pages.clear()
    graph.catalog.texts = Dictionary()
    graph.index.builder, graph.manifest.passing = views.builder(), {}
    for run in list(graph.index.runs):
        graph.index.rebuild([run])
    views.start_afresh()
    for _, _, view in views:
        view.rebuild()
    graph.manifest.last_reset = graph.manifest.clock if graph.manifest.edges.inserted else None


def purge(graph: Graph, views: ViewRegistry, checkpoint: Callable[[], None]) -> None:
    """Rewrites the blocks and runs that are small or hold dead edges. `checkpoint` lets their pages be reused."""
    purge_log(graph, views, checkpoint)
    for runs in _groups(list(graph.index.runs), lambda run: min(graph.index.fill(run), run.live / SMALL)):
        if len(runs) > 1 or runs[0].live < runs[0].edges:
            graph.index.rebuild(runs)
            checkpoint()


def purge_log(graph: Graph, views: ViewRegistry, checkpoint: Callable[[], None]) -> None:
    """The part of `purge` that judges no edge, and so needs none of the user's functions."""
    for blocks in _groups(list(graph.log.blocks), lambda block: block.live / BLOCK_ROWS):
        if len(blocks) > 1 or blocks[0].live < blocks[0].rows:
            graph.log.rewrite(blocks)
            graph.log.save(graph.workers.map)
    sweep_vertices(graph, views)
    checkpoint()
    graph.blobs.free_strays(graph.all_blobs())


def _groups(parts: list[Part], fill: Callable[[Part], float]) -> list[list[Part]]:
    """Neighbours that fit into one."""
    groups: list[list[Part]] = []
    filled = 0.0
    for part in parts:
        filled += fill(part)
        if filled > 1 or not groups:
            groups.append([])
            filled = fill(part)
        groups[-1].append(part)
    return groups
