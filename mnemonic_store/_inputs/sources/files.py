"""What `read` returns: files, as a source of chunks."""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mnemonic_store._base.errors import InputError, StoreWarning, UsageError

from ..model.chunk import Chunk, SourceOffsets
from ..model.options import Options, option_name
from ..model.rows import Lines, Unreadable, empty_chunk
from ..text.paths import STANDARD_INPUT, PathName, expand, flatten
from ..text.streams import OpenFile
from .file_reader import FileReader, Origin, Part
from .follow import Follower, Parts
from .offsets import Found, Offsets
from .provenance import Provenance
from .rejects import Rejects, Tally
from .sorted_input import Sorting

_HEARTBEAT = 0.4  # seconds without a chunk, after which an empty one lets the store commit or stop
_MOST_NOTICES = 5


class FileSource:
    """Reads nothing until a store asks. `tally`, `bytes_read` and `bytes_total` tell how far it is."""

    all_or_nothing = False

    def __init__(self, paths: Iterable[PathName | Iterable[PathName]], options: Options) -> None:
        self._names = flatten(paths)
        self._options = options
        if not self._names:
            raise UsageError('there is nothing to read: name a file, a directory, a glob, or "-" for standard input')
        if options.rejects is not None and any(map(self._is_rejects, self._names)):
            raise UsageError(f"{options.rejects} is both an input and {option_name('rejects')}: name another file")
        # A directory or a glob that is followed may be empty as yet.
        self._paths = self._list_files(lambda name: not options.follow or not (Path(name).is_dir() or "*" in name))
        self._only_pipes = all(name == STANDARD_INPUT or Path(name).is_fifo() for name in self._names)
        on_disk = not options.follow and all(path != STANDARD_INPUT and Path(path).is_file() for path in self._paths)
        self.tally = Tally()
        self.bytes_read = 0
        self.bytes_total = sum(Path(path).stat().st_size for path in self._paths) if on_disk else None

    def __repr__(self) -> str:
        return f"read({', '.join(map(repr, self._names))})"

    def chunks(self, source_offsets: SourceOffsets) -> Iterator[Chunk]:
        self.tally.read = self.tally.skipped = self.tally.known = self.bytes_read = 0
        self._offsets = Offsets(source_offsets)
        self._rejects = Rejects(self._options.rejects, self.tally)
        self._resumed = 0
        self._follower = Follower(partial(self._list_files, lambda _: False), self._open)
        parts = self._follower.parts(self._only_pipes) if self._options.follow else self._each_file()
        if self._options.sort:
            chunks = Sorting(self.tally, self._attach).chunks(parts)
        else:
            chunks = (self._in_file_order(part) if part else None for part in parts)
        last = time.monotonic()
        for chunk in chunks:
            if chunk is not None or time.monotonic() - last >= _HEARTBEAT:
                yield empty_chunk() if chunk is None else chunk
                last = time.monotonic()
        self._warn_at_end()

    def _is_rejects(self, path: str) -> bool:
        return self._options.rejects is not None and Path(path).resolve() == Path(self._options.rejects).resolve()

    def _list_files(self, must_exist: Callable[[str], bool]) -> list[str]:
        return [path for name in self._names for path in expand(name, must_exist(name)) if not self._is_rejects(path)]

    def _each_file(self) -> Iterator[Part | None]:
        for path in self._paths:
            yield from self._open(path)[1]

    def _open(self, path: str) -> tuple[OpenFile, Parts]:
        try:
            file = OpenFile(path)
        except OSError as error:
            if self._options.follow and isinstance(error, FileNotFoundError):
                raise
            raise InputError(f"{path} cannot be opened: {error.strerror or error}") from None
        return file, self._parts(file)

    def _parts(self, file: OpenFile) -> Parts:
        reader, counted = FileReader(file, self._options, self._offsets, self._on_resume), 0
        try:
            with file:
                for part in reader.parts():
                    self.bytes_read, counted = self.bytes_read + reader.position - counted, reader.position
                    yield from self._settle_faults(part) if part and part.batch.faults else [part]
                self.bytes_read += max(file.position, counted) - counted
        except Unreadable as error:
            raise reader.origin.error(error.fault) from None
        except OSError as error:
            raise InputError(f"{file.name} cannot be read: {error.strerror or error}") from None

    def _settle_faults(self, part: Part) -> Iterator[Part]:
        faults = part.batch.faults
        if self._options.on_error == "skip":
            self.tally.read += len(faults)
            self._rejects.skip(part.origin, faults, part.row_at)
            yield part
            return
        yield replace(part, batch=part.batch.between(0, faults[0].line - 1))
        raise InputError(f"{part.origin.error(faults[0])}. To go past bad rows, give {option_name('on_error', 'skip')}")

    def _in_file_order(self, part: Part) -> Chunk:
        def provenance(lines: Lines) -> Provenance:
            return Provenance([part.origin], np.zeros_like(lines), lines, lambda row: part.row_at(int(lines[row])))

        chunk = replace(part.batch.chunk, offsets_after=part.offsets_after if part.origin.key else None)
        if chunk.vertex_lines is not None:
            vertices = provenance(chunk.vertex_lines)
            skip = partial(self._skip_vertex, vertices) if self._options.on_error == "skip" else None
            chunk = replace(chunk, locate_vertex=vertices.locate, on_refused_vertex=skip)
        return self._attach(chunk, provenance(part.batch.lines))

    def _attach(self, chunk: Chunk, rows: Provenance) -> Chunk:
        self.tally.read += len(chunk)
        return self._rejects.attach(chunk, rows, may_skip=self._options.on_error == "skip")

    def _skip_vertex(self, vertices: Provenance, row: int, cause: str) -> None:
        self.tally.read += 1  # a declaration counts as a row only when it is a bad one
        self._rejects.skip_row(vertices, row, cause)

    def _on_resume(self, origin: Origin, found: Found) -> None:
        if found.offset is None or self._follower.caught_up:  # by then it is a log that this run saw rotate
            return
        offset, name = found.offset, origin.name
        self.tally.known += offset.rows
        self._resumed += 1
        if found.line_went_on:
            _warn(f"{name}: line {offset.lines} was unfinished when the store took it, and its rest is passed over")
        if self._resumed <= _MOST_NOTICES:
            rows = "some rows" if offset.sorted else f"{offset.rows:,} row{'s' * (offset.rows != 1)}"
            alias = "" if offset.name == name else f", read as {offset.name}"
            _warn(f"{name}: the store already has {rows} of it{alias}; resuming after them. {_AGAIN}")

    def _warn_at_end(self) -> None:
        if self._resumed > _MOST_NOTICES:
            _warn(f"the store already had rows of {self._resumed:,} files in all, and resumed each after them")
        if skipped := self.tally.skipped:
            _warn(f"skipped {skipped:,} bad row{'s' * (skipped != 1)}; the first: {self._rejects.first_skipped}")


_AGAIN = f"{option_name('again')} reads it from the start"


def _warn(message: str) -> None:
    warnings.warn(message, StoreWarning, 2)
