"""What every input of `read` goes through: bad rows, sorting, and the count of its rows."""

import time
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from mnemonic_store._base.errors import InputError
from mnemonic_store._base.source_record import Record
from mnemonic_store._base.warn import warn

from ..model.chunk import Chunk
from ..model.options import Options, option_name
from ..model.rows import Lines, empty_chunk
from .provenance import Part, Provenance
from .rejects import Rejects, Tally, warn_that_all_were_ignored
from .sorted_input import Sorting

_HEARTBEAT = 0.4  # seconds without a chunk, after which an empty one lets the store commit or stop
_FEW_FAULTS = 20  # more, if they outnumber the good rows, suggest that the file is misread


class PartSource(ABC):
    """Reads nothing until a store asks."""

    all_or_nothing = is_followed = _has_pipe = False
    is_live = False  # whether its rows may come as they happen

    def __init__(self, options: Options) -> None:
        self._options = options
        self.tally, self._told_skipped = Tally(), 0

    @abstractmethod
    def _parts(self, record: Record, options: Options) -> Generator[Part | None]:
        """The input in its own order, with None for a pause. These `options` have the store's types."""

    def chunks(self, record: Record, stored_types: Mapping[str, str] | None = None) -> Iterator[Chunk]:
        self.tally.read = self.tally.skipped = self.tally.known = self.tally.ignored = self.tally.further = 0
        self._rejects, self._told_skipped = Rejects(self._options.rejects, self.tally), 0
        options = replace(self._options, stored_types=dict(stored_types or {}))
        with closing(self._parts(record, options)) as all_parts:
            parts = map(self._counted, self._without_faults(all_parts))
            if options.sort:
                chunks = Sorting(self.tally, self._attach).chunks(parts)
            else:
                chunks = (self._in_input_order(part) if part else None for part in parts)
            last, has_given = time.monotonic(), False
            for chunk in chunks:
                is_pause = chunk is None and has_given and self._has_pipe and not (options.sort or options.follow)
                if chunk is not None or is_pause or time.monotonic() - last >= _HEARTBEAT:
                    yield self._without_input(is_pause) if chunk is None else chunk
                    last, has_given = time.monotonic(), chunk is not None
        self.warn_of_skipped()
        if self.tally.ignored and not (self.tally.read or self.tally.known):
            warn_that_all_were_ignored(self.tally.ignored)

    def warn_of_skipped(self) -> None:
        """The store may yet skip rows when the reader has ended, and a reader that is stopped never ends."""
        if (skipped := self.tally.skipped) > self._told_skipped:
            self._told_skipped = skipped
            warn(f"skipped {skipped:,} bad row{'s' * (skipped != 1)}; the first: {self._rejects.first_skipped}")

    def _without_input(self, is_pause: bool) -> Chunk:
        return replace(empty_chunk(), is_pause=is_pause)

    def _counted(self, part: Part | None) -> Part | None:
        if part and self._options.mapping:
            self.tally.ignored += len(part.batch.ignored)
            self.tally.further += int(np.count_nonzero(np.diff(part.batch.lines) == 0))
        return part

    def _without_faults(self, parts: Iterator[Part | None]) -> Iterator[Part | None]:
        for part in parts:
            if part and (faults := part.batch.faults):
                if self._options.on_error != "skip":
                    yield replace(part, batch=part.batch.between(0, faults[0].line - 1))
                    remedy = f"To go past bad rows, give {option_name('on_error', 'skip')}"
                    if len(faults) > max(len(part.batch.lines), _FEW_FAULTS) and not self._options.mapping:
                        options = f"{option_name('columns')} or {option_name('mapping')}"
                        remedy = f"Most rows here are bad: `preview` shows if the file needs {options}. {remedy}"
                    raise InputError(f"{part.origin.error(faults[0])}. {remedy}")
                self.tally.read += len(faults)
                self._rejects.skip(part.origin, faults, part.row_at)
            yield part

    def _in_input_order(self, part: Part) -> Chunk:
        def provenance(lines: Lines) -> Provenance:
            return Provenance([part.origin], np.zeros_like(lines), lines, lambda row: part.row_at(int(lines[row])))

        has_offsets = part.origin.key or part.other_offsets
        chunk = replace(part.batch.chunk, offsets_after=part.offsets_after if has_offsets else None)
        if chunk.probe:
            return chunk
        if chunk.vertex_lines is not None:
            vertices = provenance(chunk.vertex_lines)
            skip = partial(self._skip_vertex, vertices) if self._options.on_error == "skip" else None
            chunk = replace(chunk, locate_vertex=vertices.locate, on_refused_vertex=skip)
        return self._attach(chunk, provenance(part.batch.lines))

    def _attach(self, chunk: Chunk, rows: Provenance) -> Chunk:
        self.tally.read += len(chunk)
        goes_on = (rows.lines[1:] == rows.lines[:-1]) & (rows.files[1:] == rows.files[:-1])
        chunk = replace(chunk, goes_on=np.insert(goes_on, 0, False)) if goes_on.any() else chunk
        return self._rejects.attach(chunk, rows, may_skip=self._options.on_error == "skip")

    def _skip_vertex(self, vertices: Provenance, row: int, cause: str) -> None:
        self.tally.read += 1  # a declaration counts as a row only when it is a bad one
        self._rejects.skip_row(vertices, row, cause)
