"""A slice on its worker: a private store is warmed without queries, and then reports the slice's own events."""

import pickle
import tempfile
import time
import warnings
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_store._api.control import Control
from mnemonic_store._api.opening import open as open_store
from mnemonic_store._api.store import Store
from mnemonic_store._base.errors import InputError, StoreWarning
from mnemonic_store._base.snapshot import Snapshot
from mnemonic_store._execution import name_hints
from mnemonic_store._inputs.model.chunk import Chunk, SourceOffsets
from mnemonic_store._inputs.model.rows import BadRow
from mnemonic_store._inputs.sources.rejects import LATE, Rejects, Tally
from mnemonic_store._inputs.sources.vertices import vertices_in
from mnemonic_store._outputs.rows import EVENT
from mnemonic_store._patterns import parse
from mnemonic_store._views.staged import MISSED_DEADLINE

from . import labels
from .admission import Moment, Schema, located, may_be_integers
from .cluster import worker_directory, worker_settings
from .extents import Reading
from .job import Job
from .locations import explained, list_files
from .parts import Format
from .slices import Slice
from .staging import Staging


@dataclass
class Outcome:
    added: dict[str, int]
    removed: dict[str, int]
    parts: list[str] = field(default_factory=list)
    rejects: list[str] = field(default_factory=list)
    inserted: int = 0
    late: int = 0
    skipped: int = 0
    first_skipped: str | None = None
    unknown_labels: dict[str, set[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # those that a run would give too
    error: InputError | None = None  # at which one run would stop, after these rows
    warming_rows: int = 0
    warming_seconds: float = 0  # of processor time
    seconds: float = 0


@dataclass(frozen=True)
class _Source:
    taken: Iterator[Chunk]
    all_or_nothing: bool  # to a stream this only says that no thread is to read ahead
    is_followed: bool = True  # and this, that the order is not to be checked again

    def chunks(self, source_offsets: SourceOffsets, stored_types: Mapping[str, str]) -> Generator[Chunk]:
        yield from self.taken


def first_schema(job: Job) -> Schema:
    """Also shows a fault in the vertices or the queries before the input is read."""
    describe(job, Moment())
    vertices = _vertices(job)
    return Schema(names_are_integers=None if vertices is None or may_be_integers(vertices) else False)


def describe(job: Job, moment: Moment) -> tuple[dict[str, pa.Schema], list[str]]:
    """The columns of each query at that moment, and warnings of the attributes that it names in vain."""
    schemas, advice = {}, []
    with _scratch_store(job, moment) as (store, _):
        snapshot = _watch_all(job, store)
        for name, text in job.queries.items():
            schemas[name] = snapshot[name].added.drop_columns(EVENT).schema
            unknown = name_hints.unknown_attributes(
                parse(text, job.watching.get("params")), Control.of(store).session.manifest
            )
            advice += [f"the query {name!r}: {message}. It counts as missing" for message in unknown]
    return schemas, advice if moment.event else []


def replay_slice(
    job: Job, slice_: Slice, format: Format | None, rejected: Staging | None, carried: pa.Table | None = None
) -> Outcome:
    started, outcome = time.process_time(), Outcome(dict.fromkeys(job.queries, 0), dict.fromkeys(job.queries, 0))
    with _scratch_store(job, slice_.extent.start, carried) as (store, directory), ExitStack() as stack:
        rejects = Rejects(directory / "rejects" if rejected else None, tally := Tally())
        writer = stack.enter_context(closing(format.writer(slice_.number, outcome.parts))) if format else None
        before, is_one_thread = None, Control.of(store).session.manifest.settings.threads == 1
        caught = stack.enter_context(warnings.catch_warnings(record=True, action="always", category=StoreWarning))
        try:
            for is_own, group in groupby(_chunks(job, slice_, rejects), itemgetter(0)):
                if is_own:
                    _watch_all(job, store)
                    Control.of(store).prepare()
                    before, outcome.warming_seconds = store.info()["edges"], time.process_time() - started
                source = _Source(map(itemgetter(1), group), all_or_nothing=is_one_thread)
                with closing(Control.of(store).stream(source, count=not writer)) as snapshots:
                    for snapshot in snapshots:
                        for name, changes in snapshot.items():
                            outcome.added[name] += changes.added_count
                            outcome.removed[name] += changes.removed_count
                        if writer:
                            writer.write(snapshot)
        except InputError as error:
            outcome.error = error
        outcome.warnings = [str(one.message) for one in caught if str(one.message).endswith(MISSED_DEADLINE)]
        if before:
            after = store.info()["edges"]
            outcome.inserted, outcome.late = (after[name] - before[name] for name in ("inserted", "late"))
        outcome.skipped, outcome.first_skipped = tally.skipped, rejects.first_skipped
        outcome.unknown_labels = _unknown_labels(job, store)
        outcome.rejects = [rejected.take(slice_.number, directory / "rejects")] if rejected else []
    outcome.warming_rows = slice_.events.start - slice_.extent.start.event
    outcome.seconds = time.process_time() - started
    return outcome


@contextmanager
def _scratch_store(job: Job, start: Moment, carried: pa.Table | None = None) -> Iterator[tuple[Store, Path]]:
    with (
        tempfile.TemporaryDirectory(prefix="replay-", dir=worker_directory()) as directory,
        open_store(Path(directory, "store"), functions=pickle.loads(job.code)[0]) as store,
    ):
        session = Control.of(store).session
        session.manifest.change_settings(worker_settings(job.settings))
        if start.event:
            start.restore(session.manifest)
        session.commit()
        if (vertices := _vertices(job)) is not None:
            store.add_vertices(vertices)
        if carried:
            labels.declare(store, carried, vertices)
        yield store, Path(directory)


def _watch_all(job: Job, store: Store) -> Snapshot:
    options = job.watching | pickle.loads(job.code)[1]
    for name, text in job.queries.items():
        snapshot = store.watch(name, text, **options)
    return snapshot


def _vertices(job: Job) -> pa.Table | None:
    if job.vertices is None:
        return None
    file, *others = list_files([job.vertices])
    if others:
        raise InputError(f"{job.vertices.name} is several files: give the vertices in one")
    with explained(file.name, "cannot be read"), file.open() as opened:
        return vertices_in(file.pieces(opened), file.name, job.reading)


def _chunks(job: Job, slice_: Slice, rejects: Rejects) -> Iterator[tuple[bool, Chunk]]:
    """Those for warming, and then those of the slice's own."""
    start, stop = slice_.events.start, slice_.events.stop
    for reading in slice_.extent.read(job):
        batch, first = reading.admitted.batch, reading.admitted.first_event
        if batch.faults and reading.block_event >= start:  # a block's bad rows count where it starts
            rejects.skip(reading.origin, batch.faults, reading.row_at)
        events = np.arange(first, first + len(batch.lines))
        if first < start:
            yield False, located(batch.where(events < start), reading.origin)
            batch = replace(batch, chunk=replace(batch.chunk, vertices=None))
        if (first < stop or slice_.is_last) and (first >= start or first + len(events) > start):
            own = batch.where((start <= events) & (events < stop))
            on_late = partial(_keep_late, rejects, reading, own.lines) if job.rejects else None
            yield True, replace(located(own, reading.origin), on_late=on_late)


def _keep_late(rejects: Rejects, reading: Reading, lines: Longs, rows: Longs) -> None:
    rejects.keep(reading.origin, [BadRow(line, LATE) for line in lines[rows].tolist()], reading.row_at)


def _unknown_labels(job: Job, store: Store) -> dict[str, set[str]]:
    with Control.of(store).reading() as graph:
        return {
            name: set(name_hints.unknown_labels(parse(text, job.watching.get("params")), graph))
            for name, text in job.queries.items()
        }
