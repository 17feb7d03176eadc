"""What a store would make of each row, worked out without a store: its id, the clock, and whether it is refused.

Only a clash of vertex labels is beyond this, since it depends on which edges are live.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.arrays import compact, take
from mnemonic_store._base.errors import InputError
from mnemonic_store._base.units import SECOND
from mnemonic_store._graph.vertices import are_integer_names
from mnemonic_store._inputs.model.chunk import Op
from mnemonic_store._inputs.model.options import spell
from mnemonic_store._inputs.model.rows import BadRow, ParsedRows
from mnemonic_store._inputs.sources.file_reader import Origin
from mnemonic_store._storage.manifest import NO_TIME, Manifest, Settings
from mnemonic_store._write.batcher import describe_jump
from mnemonic_store._write.validate import note_types, screen


class Indivisible(InputError):
    """One run would take this input, but slices cannot give the same rows."""


@dataclass(frozen=True)
class Schema:
    """What a store has learnt from its edges, and keeps when they are gone."""

    edge_types: tuple[tuple[str, str], ...] = ()
    names_are_integers: bool | None = None  # before the first edge, False if a declared name rules that out
    times_are_dates: bool | None = None
    times_are_whole: bool = True


@dataclass(frozen=True)
class Moment:
    """A store between two events, less its edges. Without deletions, an event's number is its edge's id."""

    schema: Schema = Schema()
    event: int = 0
    clock: int = NO_TIME

    @classmethod
    def of(cls, manifest: Manifest) -> Self:
        types = tuple(manifest.edge_types.items())
        schema = Schema(types, manifest.names_are_integers, manifest.times_are_dates, manifest.times_are_whole)
        return cls(schema, manifest.next_id, manifest.clock)

    def restore(self, manifest: Manifest) -> None:
        """Into the ledger of an empty store that has a window, before anything is loaded from it."""
        assert manifest.settings.window is not None
        manifest.events = manifest.next_id = manifest.memory_from = self.event
        manifest.clock, manifest.horizon = self.clock, max(NO_TIME, self.clock - manifest.settings.window)
        manifest.edge_types = dict(self.schema.edge_types)
        manifest.names_are_integers, manifest.times_are_dates = (
            self.schema.names_are_integers,
            self.schema.times_are_dates,
        )
        manifest.times_are_whole = self.schema.times_are_whole


class Admitted(NamedTuple):
    batch: ParsedRows  # the events; the rows that were skipped are its faults
    first_event: int
    times: Longs
    is_on_time: NDArray[np.bool_]


class Admission:
    def __init__(self, settings: Settings, start: Moment, *, may_skip: bool) -> None:
        assert settings.window is not None
        self._window, self._may_skip = settings.window, may_skip
        self._manifest = Manifest(settings)
        start.restore(self._manifest)
        self.has_refused_jump = False

    @property
    def moment(self) -> Moment:
        return Moment.of(self._manifest)

    def admit(self, batches: Iterator[ParsedRows], origin: Origin) -> Iterator[Admitted]:
        """At a bad row that may not be skipped: the rows before it, and then the error."""
        for batch in batches:
            batch, stop = self._without_jumps(self._screened(batch)), None
            if batch.faults and not self._may_skip:
                stop, batch = batch.faults[0], batch.between(0, batch.faults[0].line - 1)
            if batch.chunk.op is not None and (deletions := batch.lines[batch.chunk.op != Op.INSERT]).size:
                raise Indivisible(
                    f"{origin.locate(deletions[0])} is a deletion, and which edge that takes depends on all the "
                    "deletions before it, so this input cannot be divided: use `run`"
                )
            yield self._take(batch)
            if stop:
                where_and_why = stop.describe(origin.name, origin.unit)
                raise InputError(f"{where_and_why}. To go past bad rows, give {spell('on_error', 'skip')}")

    def _screened(self, batch: ParsedRows) -> ParsedRows:
        refused: list[BadRow] = []
        noting = replace(
            batch.chunk, on_refused=lambda row, cause: refused.append(BadRow(int(batch.lines[row]), cause))
        )
        chunk = replace(screen(self._manifest, noting)[0], on_refused=None)
        return replace(batch, chunk=chunk).with_faults(refused)

    def _times(self, batch: ParsedRows) -> Longs:
        first, times = self._manifest.next_id, batch.chunk.time
        return np.arange(first, first + len(batch.lines)) * SECOND if times is None else times

    def _without_jumps(self, batch: ParsedRows) -> ParsedRows:
        manifest, times, bound = self._manifest, self._times(batch), self._manifest.settings.max_jump
        clocks = np.maximum.accumulate(np.concatenate([[manifest.clock], times]))
        if not (jumps := np.flatnonzero((np.diff(clocks) > bound) & (clocks[:-1] != NO_TIME))).size:
            return batch
        # A refused row does not move the clock, so from here on each verdict depends on the last.
        self.has_refused_jump, clock, refused = True, int(clocks[jumps[0]]), []
        for line, time in zip(batch.lines[jumps[0] :].tolist(), times[jumps[0] :].tolist(), strict=True):
            if time - clock > bound:
                refused.append(BadRow(line, describe_jump(manifest, clock, time) or ""))
            else:
                clock = max(clock, time)
        return batch.with_faults(refused)

    def _take(self, batch: ParsedRows) -> Admitted:
        manifest, chunk, times = self._manifest, batch.chunk, self._times(batch)
        clocks = np.maximum(np.maximum.accumulate(times), manifest.clock)
        admitted = Admitted(batch, manifest.next_id, times, times >= clocks - self._window)
        if chunk.vertices is not None and manifest.times_are_dates is None:
            manifest.names_are_integers = manifest.names_are_integers if may_be_integers(chunk.vertices) else False
        if len(chunk):
            if manifest.times_are_dates is None:
                manifest.names_are_integers = (
                    pa.types.is_integer(chunk.src.type) and manifest.names_are_integers is None
                )
                manifest.times_are_dates = chunk.time_is_date
            manifest.next_id, manifest.clock = manifest.next_id + len(chunk), int(clocks[-1])
        if admitted.is_on_time.any():
            rows = compact(np.flatnonzero(admitted.is_on_time))
            note_types(manifest.edge_types, {name: take(array, rows) for name, array in chunk.attributes.items()})
            manifest.times_are_whole = manifest.times_are_whole and not (times[rows] % SECOND).any()
        return admitted


def may_be_integers(vertices: pa.Table) -> bool:
    return bool(are_integer_names(vertices["name"].combine_chunks().cast(pa.string())).all())
