"""A chunk, and the way back from each of its rows to the file."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ..model.chunk import Chunk, SourceOffsets
from ..model.rows import Lines
from .file_reader import Origin, Part


class Place(NamedTuple):
    origin: Origin
    line: int
    row: Callable[[], Any]


class LocatedChunk(NamedTuple):
    chunk: Chunk
    place: Callable[[int], Place] | None = None  # of a row; None if there are no rows
    vertex_place: Callable[[int], Place] | None = None  # of a declared vertex


def in_file_order(part: Part) -> LocatedChunk:
    origin, lines = part.origin, part.batch.lines

    def offsets_after(taken: int) -> SourceOffsets:
        offset = part.offset(int(lines[taken]) - 1 if taken < len(lines) else part.batch.end)
        # Many files start with the same header, so one is known only from its first row on.
        return {origin.key: offset.saved()} if origin.key and offset.rows else {}

    chunk = replace(part.batch.chunk, offsets_after=offsets_after if origin.key else None)
    return LocatedChunk(chunk, partial(_place, part, lines), vertex_places(part))


def vertex_places(part: Part) -> Callable[[int], Place] | None:
    lines = part.batch.chunk.vertex_lines
    return None if lines is None else partial(_place, part, lines)


def _place(part: Part, lines: Lines, row: int) -> Place:
    return Place(part.origin, int(lines[row]), partial(part.row_at, int(lines[row])))
