"""All the input in order of time, with offsets that let a stopped run go on."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_store._base import limits
from mnemonic_store._base.errors import InputError
from mnemonic_store._base.source_record import LOG
from mnemonic_store._base.units import to_seconds

from ..model.arrays import flat, only, values_at
from ..model.chunk import Chunk, Op, Probe, SourceOffsets
from ..model.options import option_name
from ..model.rows import ARROW_FIELDS, ParsedRows, empty_chunk
from ..values.times import NO_TIME
from .concat import joined
from .external_sort import Sorter
from .offsets import Offset
from .ordered_files import OrderedFiles
from .provenance import Origin, Part, Provenance
from .rejects import Tally
from .second_reading import SecondReading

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
        self.earliest, self.latest = limits.TIME, NO_TIME
        self.label_of_name: Callable[[pa.Array], pa.Array] | None = None

    def table(self, batch: ParsedRows, latest: int) -> pa.Table:
        """Of the rows that no stopped run has taken. `latest` is the greatest time in the file before them."""
        chunk, times = batch.chunk, batch.chunk.time
        if times is None:
            remedy = f"drop {option_name('sort')}, or name the column with {option_name('columns', 'time=NAME')}"
            raise InputError(f"{self.origin.name} has no times to sort by: {remedy}")
        if chunk.op is not None:  # a deletion without a time stays behind all that came before it
            times = np.where(times == NO_TIME, np.maximum(np.maximum.accumulate(times), latest), times)
        columns = {name: _plain(array) for name in ARROW_FIELDS if (array := getattr(chunk, name)) is not None}
        columns |= {"time": times, "place": batch.lines + (self.index << _LINE_BITS)}
        columns |= {} if chunk.op is None else {"op": chunk.op}
        table = pa.table(columns | {_ATTRIBUTE + name: array for name, array in chunk.attributes.items()})
        start = self.origin.start
        return table.filter(~start.has_sorted(times, batch.lines)) if start and start.sorted else table

    def table_again(self, reading: SecondReading, after: int, last: int, latest: int) -> pa.Table:
        return joined([self.table(batch, latest) for batch in reading.between(after, last)], ("src", "dst"))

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


class _Offsets:
    """Of all the files. A chunk moves only those of the logs that have rows in its span of time."""

    def __init__(self, files: list[_File], others: SourceOffsets) -> None:
        self.files, self.origins, self._others = files, [file.origin for file in files], others
        logs = defaultdict[str, list[_File]](list)
        for file in files:
            if file.origin.key and file.end:
                logs[file.origin.key].append(file)
        self._logs = [(key, own[-1]) for key, own in logs.items()]
        self._firsts = np.array([min(file.earliest for file in own) for own in logs.values()], np.int64)
        self._lasts = np.array([max(file.latest for file in own) for own in logs.values()], np.int64)
        self._unread = {key: offset for key, offset in others.items() if key.startswith(LOG) and key not in logs}

    def between(self, since: int, time: int, place: int) -> SourceOffsets:
        """For when all up to this row is taken, after all before the time `since`."""
        offsets = dict(self._unread)
        for number in np.flatnonzero((self._firsts <= time) & (self._lasts >= since)).tolist():
            key, file = self._logs[number]
            if offset := file.final_offset() if self._lasts[number] < time else file.offset_at(time, place):
                offsets[key] = offset.saved()
        return offsets

    def final(self) -> SourceOffsets:
        return {**self._others, **{key: at.saved() for key, file in self._logs if (at := file.final_offset())}}


class Sorting:
    def __init__(self, tally: Tally, attach: Callable[[Chunk, Provenance], Chunk]) -> None:
        self._tally, self._attach = tally, attach
        self._files: dict[Origin, _File] = {}
        self._latest: dict[str | None, _File] = {}  # by key
        self._other_offsets: dict[str, Any] = {}
        self._count = 0  # of the rows to sort
        self._retracted: list[int] = []  # places
        self._are_dates: bool | None = None
        self._are_flows, self._has_one_way = True, False

    def chunks(self, parts: Iterator[Part | None]) -> Iterator[Chunk | None]:
        with closing(Sorter()) as sorter:
            ordered, fault = OrderedFiles(sorter), None
            try:
                for part in parts:
                    if part and part.batch.chunk.probe:
                        yield self._probe(part, part.batch.chunk.probe)
                    elif part:
                        self._add(part, sorter, ordered)
                    yield None
            except InputError as error:
                fault = error
            part, since, left = None, NO_TIME, self._count
            offsets = _Offsets(list(self._files.values()), self._other_offsets)
            if not left:
                yield replace(empty_chunk(), offsets_after=lambda _: offsets.final())
            for table in ordered.sorted():
                left -= len(table or ())
                yield self._chunk(table, offsets, since, is_last=not left) if table else None
                since = table["time"][-1].as_py() if table else since
            if fault:
                raise fault

    def _probe(self, part: Part, probe: Probe) -> Chunk | None:
        """It goes ahead of all rows. But one that is still being sorted is left out, rather than taken and deleted."""
        file = None if probe.error else self._latest.get(part.origin.key)
        while file and file.origin.start and probe.line <= file.origin.start.lines:
            file = file.earlier
        if file is None:
            offsets = {key: offset for key, offset in part.other_offsets.items() if key == part.origin.key}
            return replace(part.batch.chunk, offsets_after=lambda _: offsets)
        self._retracted.append(probe.line + (file.index << _LINE_BITS))
        return None

    def _add(self, part: Part, sorter: Sorter, ordered: OrderedFiles) -> None:
        self._other_offsets |= part.other_offsets
        origin, chunk = part.origin, part.batch.chunk
        if not part.offset_at and not len(chunk):
            return
        if (file := self._files.get(origin)) is None:
            file = _File(origin, len(self._files), self._latest.get(origin.key) if origin.start else None)
            self._files[origin] = self._latest[origin.key] = file
        if len(chunk):
            table = file.table(part.batch, latest := file.latest)
            assert chunk.time is not None
            file.latest, file.label_of_name = max(latest, int(chunk.time.max())), chunk.label_of_name
            self._are_dates = chunk.time_is_date if self._are_dates is None else self._are_dates
            self._are_flows &= chunk.is_flow
            self._has_one_way |= chunk.is_one_way
            self._tally.known += len(chunk) - len(table)
            self._count += len(table)
            if table:
                file.earliest = min(file.earliest, pc.min(table["time"]).as_py())
                if reading := part.second_reading:
                    again = partial(file.table_again, reading, int(part.batch.lines[0]) - 1, part.batch.end, latest)
                    ordered.add(origin, table, again, reading.open_bytes)
                else:
                    sorter.add(table)
        if part.offset_at and (end := part.offset_at(part.batch.end)).rows:
            file.end = end

    def _chunk(self, table: pa.Table, offsets: _Offsets, since: int, is_last: bool) -> Chunk:
        if self._retracted:
            table = table.filter(~np.isin(table["place"], self._retracted))
        columns = {name: flat(table[name]) for name in table.column_names}
        times, places = columns["time"].to_numpy(), columns.pop("place").to_numpy()
        indices, lines = np.divmod(places, 1 << _LINE_BITS)

        def offsets_after(taken: int) -> SourceOffsets:
            if is_last and taken == len(times):
                return offsets.final()
            return offsets.between(since, int(times[taken - 1]), int(places[taken - 1])) if taken else {}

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
        rows = Provenance(offsets.origins, indices, lines, partial(_values, columns))
        return self._attach(_with_vertex_labels(chunk, offsets.files, indices), rows)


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
