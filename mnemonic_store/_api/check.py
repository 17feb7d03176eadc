"""Verifies a store: its checksums, and that everything derived from the log is what its definition gives."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from mnemonic_engine.index.digests import digest_records, digest_tiers
from mnemonic_engine.index.frames import DamagedFrameError
from mnemonic_engine.index.records import FILTER_MASK, ID, LATEST, Members, members_of
from mnemonic_engine.index.sections import ALL_EDGES, Section
from mnemonic_engine.index.tiers import Tiers
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.growing import numbers_below
from mnemonic_store._base.errors import DamageError
from mnemonic_store._base.warn import warn
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder
from mnemonic_store._planner.plan import EVERY_EDGE
from mnemonic_store._storage.kv.directory import MENDABLE
from mnemonic_store._storage.kv.verify import walk_pages
from mnemonic_store._views.registry import ViewRegistry

from .session import Session


def check(session: Session) -> list[str]:
    try:
        if session.is_amid_batch:  # log, index and counters agree only between batches
            with closing(Session(session.path, readonly=True, create=False, overrides={})) as last_commit:
                return check(last_commit)
        with session.viewing():
            return walk_pages(session.blobs.database) or _check_contents(session)
    except DamageError as error:
        return [str(error)]


def _check_contents(session: Session) -> list[str]:
    session.blobs.verify_commit()
    with session.reading() as graph:
        views = session.writer.views if session.writer else ViewRegistry(graph)
        problems = [*_check_values(graph), *_check_log(graph)]
        problems = problems or list(_check_index(graph, views))
        return problems or list(_check_views(graph, views))


def _check_values(graph: Graph) -> Iterator[str]:
    index = {*graph.derived_blobs(), *graph.catalog.derived_blobs()}
    for blob in graph.all_blobs():
        try:
            graph.blobs.verify(blob)
        except DamageError:
            if blob not in index:
                raise
            yield f"the part of the index that starts at value {blob.first} is damaged. {MENDABLE}"
    if strays := graph.blobs.strays(graph.all_blobs()):
        yield f"{len(strays):,} values, from number {strays[0]}, belong to nothing; `compact` drops them"


def _check_log(graph: Graph) -> Iterator[str]:
    manifest, last_id, live, in_memory = graph.manifest, -1, 0, 0
    names = graph.catalog.vertices.names
    for block in graph.log.blocks:
        ids = np.zeros(0, np.int64)
        for edges in graph.log.live(manifest.horizon, LATEST, ids=(block.first_id, block.last_id)):
            ids, ends = edges.core("id"), np.concatenate([edges.core("src"), edges.core("dst")])
            if ends.max() >= names.count or not names.has(ends).all():
                yield f"the log's block from id {block.first_id} has an edge at a vertex that the store lacks"
        if len(ids) != block.live or block.first_id <= last_id or (np.diff(ids) <= 0).any():
            yield f"the log's block from id {block.first_id} does not have its {block.live:,} live edges in order"
        last_id, live, in_memory = block.last_id, live + len(ids), in_memory + int((ids >= manifest.memory_from).sum())
    counts = {
        "live edges": (manifest.edges.live, live),
        "edges in memory": (manifest.edges.memory, in_memory),
        "edges in runs": (sum(run.live for run in graph.index.runs), live - in_memory),
    }
    for what, (counted, found) in counts.items():
        if counted != found:
            yield f"the counters say {counted:,} {what}, and the log has {found:,}"


def _records(
    graph: Graph, builder: RecordBuilder, ids: tuple[int, int] = (0, LATEST)
) -> Iterator[tuple[Longs, Members]]:
    for edges in graph.scan(ids):
        records = builder.records(edges, graph.catalog, graph.catalog.texts)
        yield records, members_of(records, len(builder.bits))


def _check_index(graph: Graph, views: ViewRegistry) -> Iterator[str]:
    index, manifest = graph.index, graph.manifest
    builder = RecordBuilder([EVERY_EDGE, *(item for item in views.builder().filters if item.is_computable)])
    parts = [
        (f"the run from id {run.first_id}", (run.first_id, run.last_id), run.sections(graph.blobs), run.filters)
        for run in index.runs
    ]
    in_memory = index.memory.sections([ALL_EDGES], graph.catalog.vertices.count)
    adopted = frozenset([ALL_EDGES, *index.builder.bits])
    parts.append(("the memory tier", (manifest.memory_from, LATEST), in_memory, adopted))
    passing = np.zeros(len(builder.bits), np.int64)
    for name, ids, sections, filters in parts:
        expected = [0] * len(passing)
        for records, members in _records(graph, builder, ids):
            passing += np.diff(members.bounds)
            is_amended = index.amendments.has(records[:, ID])  # such an edge is only in the list of all, of bit 0
            records[is_amended, FILTER_MASK : FILTER_MASK + builder.layout.mask_words] = 0
            records[is_amended, FILTER_MASK] = 1
            digests = digest_records(records, builder.layout, members_of(records, len(builder.bits)))
            expected = [(one + other) % 2**64 for one, other in zip(expected, digests, strict=True)]
        by_filter = {key: expected[bit] for key, bit in builder.bits.items() if key in filters}
        if not _agree(graph, index.amendments.hidden_in(sections), builder, by_filter):
            yield f"the adjacency or filter masks of {name} differ from the log. {MENDABLE}"
    if any(passing[bit] != manifest.passing.get(key, passing[bit]) for key, bit in builder.bits.items()):
        yield f"the counts of the queries' candidates differ from the log. {MENDABLE}"


def _agree(graph: Graph, sections: list[Section], builder: RecordBuilder, expected: dict[int, int]) -> bool:
    tiers = Tiers(sections, graph.tombstones.for_search(), graph.manifest.horizon)
    count = graph.catalog.vertices.count
    try:
        with graph.workers.cursor() as cursor:
            return all(
                sum(
                    digest_tiers(cursor, tiers, builder.layout, builder.bits[key], some)
                    for some in numbers_below(count)
                )
                % 2**64
                == digest
                for key, digest in expected.items()
            )
    except DamagedFrameError:
        return False


def _check_views(graph: Graph, views: ViewRegistry) -> Iterator[str]:
    for name, _, view in views:
        if unmet := [ref for ref in view.spec.options.function_refs if not ref.is_met]:
            warn(f"not all was checked: {unmet[0].unmet()}")
            continue
        if not view.is_outdated and not view.is_sound():
            yield f"the rows kept for the query {name!r} differ from what the live edges give. {MENDABLE}"
