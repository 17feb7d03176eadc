"""What a store would make of each row, worked out without a store: its id, the clock, and whether it is refused.

It uses the store's own validation and admission. Only a clash of vertex labels is beyond this, since it depends on
which edges are live.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.errors import InputError
from mnemonic_store._graph.vertices import are_integer_names
from mnemonic_store._inputs.model.chunk import Chunk, Op
from mnemonic_store._inputs.model.options import option_name
from mnemonic_store._inputs.model.rows import BadRow, ParsedRows
from mnemonic_store._inputs.sources.provenance import Origin
from mnemonic_store._storage.manifest import NO_TIME, Manifest, Settings
from mnemonic_store._write.admission import Events, admit, learn_schema
from mnemonic_store._write.validate import validate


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
        """Into the manifest of an empty store, before anything is loaded from it."""
        manifest.skip_to(self.event, self.clock, **asdict(self.schema))


@dataclass
class Verdicts:
    """Of the check on the rows' order."""

    strays: dict[str, list[BadRow]] = field(default_factory=dict)  # by file
    refusal: tuple[str, int, str] | None = None  # the file and line from which the input is refused, and why

    def __bool__(self) -> bool:
        return bool(self.strays or self.refusal)


class Admitted(NamedTuple):
    batch: ParsedRows  # the events; the rows that were skipped are its faults
    first_event: int
    times: Longs
    is_on_time: NDArray[np.bool_]


class Admission:
    def __init__(self, settings: Settings, start: Moment, verdicts: Verdicts, *, may_skip: bool) -> None:
        self._manifest, self._verdicts, self._may_skip = Manifest(settings), verdicts, may_skip
        start.restore(self._manifest)
        self.has_refused_jump = False

    @property
    def moment(self) -> Moment:
        return Moment.of(self._manifest)

    def admit(self, batches: Iterator[ParsedRows], origin: Origin) -> Iterator[Admitted]:
        """At a bad row that may not be skipped: the rows before it, and then the error."""
        for batch in batches:
            name, line, cause = self._verdicts.refusal or ("", 0, "")
            if name == origin.name and line in batch.lines:
                raise InputError(cause)
            strays = [stray for stray in self._verdicts.strays.get(origin.name, []) if stray.line in batch.lines]
            admitted, stop = self._admitted(batch.with_faults(strays))
            batch = admitted.batch
            if batch.chunk.op is not None and (deletions := batch.lines[batch.chunk.op != Op.INSERT]).size:
                raise Indivisible(
                    f"{origin.locate(deletions[0])} is a deletion, and which edge that takes depends on all the "
                    "deletions before it, so this input cannot be divided: use `run`"
                )
            yield admitted
            if stop:
                where_and_why = stop.describe(origin.name, origin.unit)
                raise InputError(f"{where_and_why}. To go past bad rows, give {option_name('on_error', 'skip')}")

    def _admitted(self, batch: ParsedRows) -> tuple[Admitted, BadRow | None]:
        manifest, refused, taken, first_event = self._manifest, list[BadRow](), list[Events](), self._manifest.next_id

        def refuse(row: int, cause: str) -> None:
            refused.append(BadRow(int(batch.lines[row]), cause))

        chunk, rows, _ = validate(manifest, replace(batch.chunk, on_refused=refuse))
        if not self._may_skip and (bad := [fault.line for fault in [*batch.faults, *refused]]):
            rows = rows[batch.lines[rows] < min(bad)]
        if chunk.vertices is not None and manifest.times_are_dates is None and not may_be_integers(chunk.vertices):
            manifest.note_names(are_integers=False)
        while len(rows):
            if isinstance(events := admit(manifest, chunk, rows), str):
                refuse(rows[0], events)
                rows, self.has_refused_jump = rows[1 if self._may_skip else len(rows) :], True
                continue
            if manifest.names_are_integers is None:
                manifest.note_names(are_integers=pa.types.is_integer(chunk.src.type))
            learn_schema(manifest, chunk, events)
            manifest.advance(int(events.clocks[-1]), len(events.rows), len(events.rows))
            taken.append(events)
            rows = rows[len(events.rows) :]
        batch, stop = replace(batch, chunk=replace(chunk, on_refused=None)).with_faults(refused), None
        if batch.faults and not self._may_skip:
            stop, batch = batch.faults[0], batch.between(0, batch.faults[0].line - 1)
        times = np.concatenate([rows[:0], *(events.times for events in taken)])
        is_on_time = np.concatenate([np.zeros(0, bool), *(events.is_on_time for events in taken)])
        return Admitted(batch, first_event, times, is_on_time), stop


def located(batch: ParsedRows, origin: Origin) -> Chunk:
    declared = batch.lines if batch.chunk.vertex_lines is None else batch.chunk.vertex_lines
    locate, locate_vertex = (partial(_locate, origin, lines) for lines in (batch.lines, declared))
    return replace(batch.chunk, locate=locate, locate_vertex=locate_vertex)


def _locate(origin: Origin, lines: Longs, row: int) -> str:
    return origin.locate(int(lines[row]))


def may_be_integers(vertices: pa.Table) -> bool:
    return bool(are_integer_names(vertices["name"].combine_chunks().cast(pa.string())).all())
