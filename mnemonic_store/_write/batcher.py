"""Turns a chunk's admitted rows into batches: numbers their names and labels, and marks the ends of strides.

A batch ends before any row that must be judged by the store as the rows before it leave it: one that jumps in time,
starts a stride, or wants another label for a vertex.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from mnemonic_engine.index import deletions
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import NONE
from mnemonic_store._base import arrays, limits
from mnemonic_store._base.arrays import compact
from mnemonic_store._base.errors import InputError, LimitError
from mnemonic_store._graph.graph import Graph
from mnemonic_store._inputs.model.chunk import Chunk, Op
from mnemonic_store._storage.blocks import ATTRIBUTE
from mnemonic_store._storage.manifest import NO_TIME

from .admission import FIRST_LOOK, GROWTH, Events, admit, describe_jump, learn_schema, without_future
from .batch import Batch, Pause
from .collector import EmitPolicy
from .declarations import declare
from .known_rows import answer
from .numbering import as_names, numbers_of
from .schema_changes import SchemaRules
from .validate import Fault, validate
from .vertex_labels import claims_of, describe_conflict, grant

_KINDS = np.array([-1, deletions.ONE_WAY, deletions.EITHER_WAY, deletions.WHOLE_VERTEX])  # by Op


class Batcher:
    def __init__(self, graph: Graph, rules: SchemaRules, *, skips_future: bool = False) -> None:
        self.skips_future = skips_future
        self._graph, self._rules, self._manifest, self._catalog = graph, rules, graph.manifest, graph.catalog
        self._latest: Chunk | None = None  # that was validated

    def batches(self, chunk: Chunk, policy: EmitPolicy, strays: Iterable[Fault]) -> Iterator[Batch | Pause]:
        """Each must be applied before the next is asked for."""
        manifest, most, stride = self._manifest, self._graph.budget.batch_size, policy.stride
        manifest.save_source_offsets()
        if chunk.probe:
            ids = answer(self._graph, chunk.probe)
            manifest.move_in_source(chunk.offsets_after, 0)
            if len(ids):
                yield Batch.at_rest(len(ids), manifest.clock, manifest.next_id, ids_to_delete=ids)
            return
        if chunk.advance_to and NO_TIME < manifest.clock < chunk.advance_to:
            if cause := describe_jump(manifest, chunk.advance_to):
                raise InputError(f"--idle-advance needs input whose times are those of this machine: {cause}")
            if stride and chunk.advance_to // stride > manifest.clock // stride:
                yield Pause.STRIDE_END
            yield Batch.at_rest(1, chunk.advance_to, manifest.next_id)
        declared = chunk.vertices
        if declared is not None and (
            fault := declare(self._graph, self._rules, declared, chunk.on_refused_vertex, is_input=True)
        ):
            raise InputError(f"{chunk.locate_vertex(fault.row)}, {fault.cause}")
        chunk, rows, fault = validate(manifest, chunk, self._rules, strays=strays)
        if self.skips_future or (chunk.on_refused and manifest.clock != NO_TIME):
            rows = without_future(manifest, chunk, rows)
        self._latest, size, stride_ended = chunk, most, False
        manifest.move_in_source(chunk.offsets_after, 0)
        while len(rows):
            first, size = (chunk.row_of(rows, place).stop for place in (0, min(size, len(rows)) - 1))
            if chunk.op is None or (chunk.op[rows[:size]] == Op.INSERT).any():
                self._rules.require_usable_edges(chunk, int(rows[0]), stride_has_unit=policy.stride_has_unit)
            events = admit(manifest, chunk, rows[:size], stride)
            if stride_ended := not stride_ended and self._starts_stride(events, first, stride):
                yield Pause.STRIDE_END
            else:
                batch = events if isinstance(events, str) else self._batch(chunk, events)
                if isinstance(batch, str):
                    _refuse(chunk, int(rows[0]), batch)
                taken = first if isinstance(batch, str) else len(batch.clocks)
                manifest.move_in_source(chunk.offsets_after, int(rows[taken - 1]) + 1)
                is_cut = isinstance(events, str) or taken < len(events.rows)
                rows, size = rows[taken:], min(max(FIRST_LOOK if is_cut else size * GROWTH, 2 * taken), most)
                if isinstance(batch, Batch):
                    yield batch
            if self._latest is not chunk:  # input given between two snapshots may have fixed names and types
                chunk, rows, sooner = validate(manifest, chunk, self._rules, among=rows)
                self._latest, fault = chunk, sooner or fault
        manifest.move_in_source(chunk.offsets_after, fault.row if fault else len(chunk))
        if fault:
            _refuse(chunk, *fault)

    def _starts_stride(self, events: Events | str, first: int, stride: int | None) -> bool:
        """Whether the first row, of so many events, takes the clock to or past a multiple of the stride."""
        if not stride or isinstance(events, str) or self._manifest.clock == NO_TIME:
            return False
        return int(events.clocks[first - 1]) // stride > self._manifest.clock // stride

    def _batch(self, chunk: Chunk, events: Events) -> Batch | str:
        """A batch of the events up to one whose labels conflict. If that is the first: why it is refused."""
        vertices, (rows, inserts, is_on_time, ids, times, clocks) = self._catalog.vertices, events
        if self._manifest.names_are_integers is None and inserts.any():
            vertices.infer_name_type(are_integers=pa.types.is_integer(chunk.src.type))
        batch = Batch(clocks, ids, int(inserts.sum()), inserted=np.flatnonzero(is_on_time))
        batch.skipped_ids = int(ids[-1] + inserts[-1]) - self._manifest.next_id - batch.offered
        if len(batch.inserted):
            edges, on_time = compact(rows[batch.inserted]), compact(batch.inserted)
            src, dst = (numbers_of(self._catalog, chunk, end, edges) for end in ("src", "dst"))
            if vertices.count > limits.VERTICES:
                raise LimitError(f"a store holds at most {limits.VERTICES:,} vertices: use a shorter window")
            claims = claims_of(self._catalog, chunk, edges, src, dst)
            if claims and (conflicting := grant(self._graph, claims)) is not None:
                if len(row := chunk.row_of(rows, int(batch.inserted[conflicting]))) < len(rows):
                    return self._batch(chunk, events.first(row.start or row.stop))
                # It may have its labels if its own move of the clock expires the vertices' edges.
                if cause := describe_conflict(self._graph, claims, self._manifest.horizon_at(int(clocks[0]))):
                    return cause
                batch.relabelled = claims
            vertices.note_edges(src, dst)
            labels = numbers_of(self._catalog, chunk, "label", edges) if chunk.label else np.full(len(src), NONE)
            batch.columns = {"id": ids[on_time], "time": times[on_time], "src": src, "dst": dst, "label": labels}
        attributes = learn_schema(self._manifest, chunk, events)
        batch.columns |= {
            ATTRIBUTE + name: array for name, array in attributes.items() if array.null_count < len(array)
        }
        if not inserts.all():
            batch.requests = self._requests(chunk, rows, np.flatnonzero(~inserts))
        if chunk.on_late and len(batch.inserted) < batch.offered:
            chunk.on_late(rows[inserts & ~is_on_time])
        return batch

    def _requests(self, chunk: Chunk, rows: Longs, events: Longs) -> Longs:
        assert chunk.op is not None
        catalog, rows = self._catalog, rows[events]
        kinds, labels = _KINDS[chunk.op[rows]], np.full(len(rows), deletions.ANY_LABEL)
        if chunk.label is not None:
            texts = chunk.label.take(rows).cast(pa.string())
            codes, is_given = catalog.labels.find(arrays.to_texts(texts)), arrays.presence(texts) > 0
            unlabelled = np.where(kinds == deletions.ONE_WAY, NONE, deletions.ANY_LABEL)
            labels = np.where(is_given, np.where(codes == NONE, catalog.labels.count, codes), unlabelled)
        src, dst = (catalog.vertices.find(as_names(end.take(rows))) for end in (chunk.src, chunk.dst))
        return np.column_stack([events, kinds, src, dst, labels])


def _refuse(chunk: Chunk, row: int, cause: str) -> None:
    """Returns only if the input lets the row be skipped."""
    if not chunk.on_refused:
        raise InputError(f"{chunk.locate(row)}: {cause}")
    chunk.on_refused(row, cause)
