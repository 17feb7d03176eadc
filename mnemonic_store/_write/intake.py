"""Reads one input and admits its rows: the first two steps of the write path."""

import threading
import time
from collections.abc import Generator
from contextlib import closing
from typing import cast

from mnemonic_store._base.errors import InputError
from mnemonic_store._base.source_record import Record
from mnemonic_store._graph.graph import Graph
from mnemonic_store._inputs.model.chunk import Chunk, Source
from mnemonic_store._inputs.sources.part_source import PartSource
from mnemonic_store._inputs.sources.prefetch import read_ahead
from mnemonic_store._storage.manifest import OpenRun

from .advice import Advisor
from .batch import Batch, Pause
from .batcher import Batcher
from .collector import EmitPolicy
from .losses import Losses
from .numbering import looking_up
from .order_check import OrderCheck

_QUIET_SECONDS = 0.4


class Intake:
    def __init__(
        self, graph: Graph, batcher: Batcher, advisor: Advisor, source: Source, policy: EmitPolicy, *, is_atomic: bool
    ) -> None:
        """A bad row undoes all of an input that `is_atomic`. Any other ends there, and that is its `fault`."""
        self._graph, self._manifest, self._batcher, self._advisor = graph, graph.manifest, batcher, advisor
        self._source, self._policy, self.is_atomic = source, policy, is_atomic
        self.is_live = isinstance(source, PartSource) and source.is_live
        self.fault: InputError | None = None

    def arrivals(self, record: Record, stop: threading.Event) -> Generator[Batch | Pause]:
        """Each batch must be applied before the next is asked for."""
        try:
            with closing(self._admitted(record)) as arrivals:
                for arrival in arrivals:
                    yield arrival
                    if stop.is_set():
                        return
        except InputError as error:
            if self.is_atomic:
                raise
            self.fault = error

    def warn_of_skipped(self) -> None:
        if isinstance(self._source, PartSource):
            self._source.warn_of_skipped()

    def _admitted(self, record: Record) -> Generator[Batch | Pause]:
        manifest, source, is_resumable = self._manifest, self._source, not self._source.all_or_nothing
        run = (is_resumable and manifest.open_run) or OpenRun(manifest.clock, manifest.next_id)
        if is_resumable:
            manifest.note_run(None if source.is_followed else run)
        check, busy_at = self._order_check(run), time.monotonic()
        losses = Losses(manifest, cast(PartSource, source).tally) if self.is_live else None
        with closing(self._read(record, check)) as chunks:
            for chunk in chunks:
                if chunk is not None:
                    if chunk.is_one_way and len(chunk):
                        self._advisor.warn_of_one_way()
                    if check and is_resumable:
                        manifest.note_run(check.run)
                    for arrival in self._batcher.batches(chunk, self._policy, check.strays_in(chunk) if check else ()):
                        yield arrival
                        busy_at = time.monotonic()
                    if losses:
                        losses.note(chunk)
                if self._policy.at_once or time.monotonic() - busy_at <= _QUIET_SECONDS:
                    yield Pause.BETWEEN_CHUNKS
                else:
                    yield Pause.SLOW_INPUT if chunk is None or len(chunk) else Pause.NO_INPUT
        if is_resumable:
            manifest.note_run(None)

    def _order_check(self, run: OpenRun) -> OrderCheck | None:
        settings, most, skips = self._manifest.settings, self._graph.budget.look_ahead, self._batcher.skips_future
        if settings.window is None or settings.late == "drop" or self._source.is_followed:
            return None
        return OrderCheck(self._manifest, run, may_commit=not self.is_atomic, most_bytes=most, skips_future=skips)

    def _read(self, record: Record, check: OrderCheck | None) -> Generator[Chunk | None]:
        """A None says that the next chunk is slow to come."""
        chunks = cast(Generator[Chunk], self._source.chunks(record, dict(self._manifest.edge_types)))
        chunks = check.passing(chunks) if check else chunks
        if self._source.all_or_nothing:
            return chunks
        joined_rows = self._graph.budget.batch_size if self._policy.stride or self._policy.at_once else 0
        return read_ahead(chunks, joined_rows, self._policy.stride, looking_up(self._graph.catalog))
