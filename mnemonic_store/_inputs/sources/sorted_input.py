"""All the input in order of time, with offsets that let a stopped run go on."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_store._base.errors import InputError
from mnemonic_store._base.units import to_seconds

from ..model.arrays import flat, only, values_at
from ..model.chunk import Chunk, Op, SourceOffsets
from ..model.options import option_name
from ..model.rows import ARROW_FIELDS, empty_chunk
from ..values.times import NO_TIME
from .external_sort import Sorter
from .offsets import Offset
from .provenance import Origin, Part, Provenance
from .rejects import Tally

_LINE_BITS = 40  # a row's place is its file's index and its line, in one number
_ATTRIBUTE = "."  # before an attribute's name, among the other columns


class _File:
    def __init__(self, origin: Origin, index: int, earlier: "_File | None") -> None:
        self.origin = origin
        self.index = index
        self.earlier = earlier  # a shorter copy in this run, from whose end it goes on
        self.start: Offset | None = earlier.start if earlier else origin.start
        self.stops = origin.start.sorted if origin.start else ()
        self.end: Offset | None = None
        self.latest = NO_TIME
        self.label_of_name: Callable[[pa.Array], pa.Array] | None = None

    def times(self, chunk: Chunk) -> NDArray[np.int64]:
        """A deletion without a time stays behind all that came before it."""
        if chunk.time is None:
            remedy = f"drop {option_name('sort')}, or name the column with {option_name('columns', 'time=NAME')}"
            raise InputError(f"{self.origin.name} has no times to sort by: {remedy}")
        times = chunk.time
        if chunk.op is not None:
            times = np.where(times == NO_TIME, np.maximum(np.maximum.accumulate(times), self.latest), times)
        self.latest = max(self.latest, int(times.max()))
        return times

    def offset_at(self, time: int, place: int) -> Offset | None:
        """For when all up to this row is taken, in sorted order."""
        before = self.earlier.offset_at(time, place) if self.earlier else None
        if self.end is None:
            return before
        index, line = divmod(place, 1 << _LINE_BITS)
        line = line if index == self.index else self.end.lines if index > self.index else 0
        stops = [*(before.sorted if before else self.stops), (self.end.lines, time, line)]
        furthest = {stop[0]: stop for stop in sorted(map(list, stops))}
        lines, rows = (self.start.lines, self.start.rows) if self.start else (0, 0)
        return replace(self._furthest(self.end), lines=lines, rows=rows, sorted=list(furthest.values()))

    def final_offset(self) -> Offset | None:
        if self.end is None:
            return None
        stops = [stop for stop in self.stops if stop[0] > self.end.lines]
        return replace(self._furthest(self.end), lines=self.end.lines, rows=self.end.rows, sorted=stops)

    def _furthest(self, end: Offset) -> Offset:
        """A bad row may stop this run before the end of what an earlier one sorted."""
        return self.origin.start if self.origin.start and self.origin.start.bytes > end.bytes else end


class Sorting:
    def __init__(self, tally: Tally, attach: Callable[[Chunk, Provenance], Chunk]) -> None:
        self._tally, self._attach = tally, attach
        self._files: dict[Origin, _File] = {}
        self._latest: dict[str | None, _File] = {}  # by key
        self._other_offsets: dict[str, Any] = {}
        self._retracted: list[int] = []  # places
        self._are_dates: bool | None = None
        self._are_flows, self._has_one_way = True, False

    def chunks(self, parts: Iterator[Part | None]) -> Iterator[Chunk | None]:
        with closing(Sorter()) as sorter:
            fault, left = None, 0
            try:
                for part in parts:
                    if part and part.batch.chunk.is_retraction:
                        yield self._retraction(part)
                    elif part and (table := self._table(part)):
                        sorter.add(table)
                        left += len(table)
                    yield None
            except InputError as error:
                fault = error
            if not left:
                yield replace(empty_chunk(), offsets_after=lambda _: self._saved(_File.final_offset))
            for table in sorter.sorted():
                left -= len(table or ())
                yield self._chunk(table, is_last=not left) if table else None
            if fault:
                raise fault

    def _retraction(self, part: Part) -> Chunk | None:
        """A row that is still being sorted is left out, rather than taken and deleted."""
        file, line = self._latest.get(part.origin.key), int(part.batch.lines[0])
        while file and file.origin.start and line <= file.origin.start.lines:
            file = file.earlier
        if file is None:
            return replace(part.batch.chunk, offsets_after=part.offsets_after)
        self._retracted.append(line + (file.index << _LINE_BITS))
        return None

    def _table(self, part: Part) -> pa.Table | None:
        self._other_offsets |= part.other_offsets
        origin = part.origin
        if not part.offset_at and not len(part.batch.lines):
            return None
        if (file := self._files.get(origin)) is None:
            file = _File(origin, len(self._files), self._latest.get(origin.key) if origin.start else None)
            self._files[origin] = self._latest[origin.key] = file
        chunk, lines, table = part.batch.chunk, part.batch.lines, None
        if len(chunk):
            times = file.times(chunk)
            self._are_dates = chunk.time_is_date if self._are_dates is None else self._are_dates
            file.label_of_name = chunk.label_of_name
            self._are_flows &= chunk.is_flow
            self._has_one_way |= chunk.is_one_way
            columns = {name: _plain(array) for name in ARROW_FIELDS if (array := getattr(chunk, name)) is not None}
            columns |= {"time": times, "place": lines + (file.index << _LINE_BITS)}
            columns |= {} if chunk.op is None else {"op": chunk.op}
            table = pa.table(columns | {_ATTRIBUTE + name: array for name, array in chunk.attributes.items()})
            if origin.start and (taken := origin.start.has_sorted(times, lines)).any():
                self._tally.known += int(taken.sum())
                table = table.filter(~taken)
        if part.offset_at and (end := part.offset_at(part.batch.end)).rows:
            file.end = end
        return table

    def _chunk(self, table: pa.Table, is_last: bool) -> Chunk:
        if self._retracted:
            table = table.filter(~np.isin(table["place"], self._retracted))
        columns = {name: flat(table[name]) for name in table.column_names}
        times, places = columns["time"].to_numpy(), columns.pop("place").to_numpy()
        indices, lines = np.divmod(places, 1 << _LINE_BITS)

        def offsets_after(taken: int) -> SourceOffsets:
            if is_last and taken == len(times):
                return self._saved(_File.final_offset)
            return (
                self._saved(lambda file: file.offset_at(int(times[taken - 1]), int(places[taken - 1]))) if taken else {}
            )

        chunk = Chunk(
            **{name: columns[name] for name in ARROW_FIELDS if name in columns},
            locate=str,
            time=times,
            time_is_date=bool(self._are_dates),
            is_flow=self._are_flows,
            is_one_way=self._has_one_way,
            op=columns["op"].fill_null(Op.INSERT.value).to_numpy() if "op" in columns else None,
            attributes={name[1:]: array for name, array in columns.items() if name.startswith(_ATTRIBUTE)},
            offsets_after=offsets_after,
        )
        rows = Provenance(list(self._files), indices, lines, partial(_values, columns))
        return self._attach(_with_vertex_labels(chunk, list(self._files.values()), indices), rows)

    def _saved(self, offset_of: Callable[[_File], Offset | None]) -> SourceOffsets:
        own = {origin.key: at.saved() for origin, f in self._files.items() if origin.key and (at := offset_of(f))}
        return self._other_offsets | own


def _plain(array: pa.Array) -> pa.Array:
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def _values(columns: dict[str, pa.Array], row: int) -> dict[str, Any]:
    values = values_at(columns, row)
    values["time"] = to_seconds(values["time"])
    if "op" in values:
        values["op"] = "-" if values["op"] else "+"
    return {name.removeprefix(_ATTRIBUTE): value for name, value in values.items()}


def _with_vertex_labels(chunk: Chunk, files: list[_File], indices: NDArray[np.int64]) -> Chunk:
    """Where only some of the files imply labels by names, those are written out."""
    label_of_name = next(filter(None, (file.label_of_name for file in files)), None)
    implied = np.array([file.label_of_name is not None for file in files])[indices]
    if label_of_name is None or not implied.any():
        return chunk
    if implied.all():
        return replace(chunk, label_of_name=label_of_name)

    def labels(names: pa.Array, given: pa.Array | None) -> pa.Array:
        written = only(label_of_name(names), implied)
        return written if given is None else pc.coalesce(given, written)

    return replace(chunk, src_label=labels(chunk.src, chunk.src_label), dst_label=labels(chunk.dst, chunk.dst_label))
