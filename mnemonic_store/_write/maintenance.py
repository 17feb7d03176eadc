"""Housekeeping that changes speed and size, never results."""

from collections.abc import Callable
from typing import TypeVar

from mnemonic_engine.index.merge_policy import SMALL
from mnemonic_store._base.arrays import TEXT
from mnemonic_store._graph.graph import Graph
from mnemonic_store._storage.blocks import Block
from mnemonic_store._storage.runs import Run
from mnemonic_store._views.registry import ViewRegistry

Part = TypeVar("Part", Block, Run)

FEWEST_VERTICES_TO_COLLECT = 1 << 14
FEWEST_TEXTS_TO_COLLECT = 1 << 16
FEWEST_LABELS_TO_COLLECT = 1 << 12  # fewer are kept, so that a query is not warned of a label that has been seen


class Maintenance:
    def __init__(self, graph: Graph, views: ViewRegistry) -> None:
        self._graph, self._views = graph, views
        self._manifest, self._log, self._index, self._catalog = graph.manifest, graph.log, graph.index, graph.catalog

    def before_batch(self) -> None:
        self.follow_widening()
        self._views.ensure_indexed()

    def after_batch(self, *, is_pause: bool) -> None:
        manifest = self._manifest
        self._log.tidy(self._graph.workers.map)
        self._index.tidy(self._views.nbytes, is_pause=is_pause)
        if not manifest.edges.expired and not manifest.edges.deleted:
            self._note_all_needed()
        elif self._count_names() > 3 * manifest.vertices_after_collection // 2 + FEWEST_VERTICES_TO_COLLECT:
            self.collect_names()
        if self._has_many_dead_texts():
            self.reset()
        if (period := manifest.settings.reset_every) and manifest.edges.inserted:
            if manifest.last_reset is None:
                manifest.note_reset()
            elif manifest.clock - manifest.last_reset >= period:
                self.reset()

    def follow_widening(self) -> None:
        """Arithmetic on floats may round where that on integers did not, so what was computed from those is redone."""
        if self._views.reads_widened():
            self.reset()

    def reset(self) -> None:
        """Rebuilds all that is derived from the log, without reading any of it."""
        is_freed = self._catalog.forget_derived()
        self._index.rebuild_all(self._views.builder())
        self._views.rebuild()
        self._manifest.note_reset()
        if not is_freed:
            self._graph.blobs.free_strays(self._graph.all_blobs())

    def purge(self, commit: Callable[[], None]) -> None:
        """Rewrites the blocks and runs that are small or hold dead edges. `commit` lets their pages be reused."""
        self._views.ensure_indexed()
        self.purge_log(commit)
        for runs in _groups(list(self._index.runs), lambda run: min(*self._index.fills([run]), run.live / SMALL)):
            if len(runs) > 1 or runs[0].live < runs[0].edges:
                self._index.rebuild(runs)
                commit()

    def purge_log(self, commit: Callable[[], None]) -> None:
        """The part of `purge` that filters no edge, and so needs none of the user's functions."""
        for blocks in _groups(list(self._log.blocks), self._log.fill):
            if len(blocks) > 1 or blocks[0].live < blocks[0].rows:
                self._log.rewrite(blocks)
                self._log.save(self._graph.workers.map)
        self.collect_names()
        commit()
        self._graph.blobs.free_strays(self._graph.all_blobs())
        commit()

    def _has_many_dead_texts(self) -> bool:
        """The index numbers the texts that queries compare between edges, and only a reset forgets them."""
        if self._catalog.texts.count <= FEWEST_TEXTS_TO_COLLECT:
            return False
        fields = {name for item in self._index.builder.filters for name in item.included}
        texts_in_edge = sum(self._manifest.edge_types.get(name, TEXT) == TEXT for name in fields)
        return self._catalog.texts.count > FEWEST_TEXTS_TO_COLLECT + 3 * texts_in_edge * self._manifest.edges.live

    def _count_names(self) -> int:
        return self._manifest.vertices + len(self._catalog.labels)

    def _note_all_needed(self) -> None:
        self._manifest.note_collection(self._count_names())

    def collect_names(self, *, is_thorough: bool = False) -> None:
        """Forgets the vertices and labels that no live edge needs. Dead edges have their numbers, but are not read."""
        vertices, labels = self._catalog.vertices, self._catalog.labels
        is_needed, is_used = (self._graph.overflow.zeros((names.count,), bool) for names in (vertices, labels))
        for edges in self._graph.scan():
            is_needed[edges.core("src")] = is_needed[edges.core("dst")] = is_used[edges.core("label")] = True
        for _, _, view in self._views:
            for numbers in view.needed_vertices():
                is_needed[numbers] = True
        vertices.keep(is_needed)
        if is_thorough or len(labels) > FEWEST_LABELS_TO_COLLECT:
            for numbers in vertices.numbers():
                is_used[vertices.labels[numbers]] = True
            labels.keep(is_used)
        self._note_all_needed()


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
