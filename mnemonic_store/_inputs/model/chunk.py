"""What every reader gives the store: consecutive events as checked, typed columns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from threading import Event
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mnemonic_store._base.source_record import Record

SourceOffsets = Mapping[str, Any]  # JSON values that say how much of each input a store has taken


class Op(IntEnum):
    INSERT = 0
    DELETE = 1  # the live edge from src to dst with this label and the lowest id
    DELETE_EITHER_WAY = 2  # the same, in either direction
    DELETE_VERTEX = 3  # every live edge of src; dst repeats src


@dataclass(frozen=True)
class Chunk:
    """Arrays are flat, of one length, and may be empty."""

    src: pa.Array  # string, or int64 where a typed source had integers; no nulls
    dst: pa.Array  # of the same type
    # A row's place for a message, such as "flows.csv, line 17".
    locate: Callable[[int], str]
    # Microseconds; anything on a deletion. None: an edge's time is its id.
    time: NDArray[np.int64] | None = None
    ids: NDArray[np.int64] | None = None  # rising, of edges from another store that are to keep them
    time_is_date: bool = False
    lacks_time: bool = False  # the time is the id, though neither the user nor the format has said so
    is_flow: bool = False  # the rows are flow records, which end `duration` seconds after their time
    is_one_way: bool = False  # flow records that lack dst_bytes and dst_packets
    is_pause: bool = False  # it has no rows, and the next may be long in coming
    advance_to: int | None = None  # it has no rows, since none come, and the clock is to move on without them
    probe: "Probe | None" = None  # in a chunk without rows
    # Labels are string or dictionary<string>, and nullable. Without this column a deletion takes an edge of any label,
    # as DELETE_EITHER_WAY does with a null; DELETE with a null takes an edge that has none.
    label: pa.Array | None = None
    src_label: pa.Array | None = None
    dst_label: pa.Array | None = None
    # Gives the labels of vertices from their names (string to string), for a format whose names imply them.
    label_of_name: Callable[[pa.Array], pa.Array] | None = None
    op: NDArray[np.int8] | None = None  # Op values. None: all are insertions.
    # Whether an edge is of the same row of the input as the one before it, and so is taken or refused with that.
    goes_on: NDArray[np.bool_] | None = None
    attributes: Mapping[str, pa.Array] = field(default_factory=dict)  # int64, float64, bool, string or null
    # Vertices declared before the first row: `name` (typed as src), perhaps `label`, and attributes.
    vertices: pa.Table | None = None
    vertex_lines: NDArray[np.int64] | None = None  # where a file declares them
    # The source offsets to save once the first n rows are taken.
    offsets_after: Callable[[int], SourceOffsets] | None = None
    # Is told of the rows that the store found late.
    on_late: Callable[[NDArray[np.int64]], None] | None = None
    # Is told of a row that the store refuses, and why; the store then skips it. None: such a row is an error.
    on_refused: Callable[[int, str], None] | None = None
    skip: Callable[[int, str], None] | None = None  # the same, for a row that is skipped even so
    # As `locate` and `on_refused`, for the rows of `vertices`.
    locate_vertex: Callable[[int], str] = field(default=lambda _: "the vertices")
    on_refused_vertex: Callable[[int, str], None] | None = None
    # By column: the numbers that the store had for its texts, and how many collections of names it had made by then.
    known: Mapping[str, tuple[NDArray[np.int64], int]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.src)

    def row_of(self, edges: NDArray[np.int64], place: int) -> range:
        """The places among `edges`, which are whole rows of the input, of all that have the same row as this one."""
        start, end = place, place + 1
        while self.goes_on is not None and start and self.goes_on[edges[start]]:
            start -= 1
        while self.goes_on is not None and end < len(edges) and self.goes_on[edges[end]]:
            end += 1
        return range(start, end)


class Probe(NamedTuple):
    """Rows that are looked up among the store's live edges, and not taken."""

    rows: Chunk
    line: int  # of the first
    # Is raised if the store has these rows. None: they were taken from an unfinished line, and are taken back.
    error: Exception | None = None
    is_rotated: bool = False  # their file may go on with the clock's instant, in rows that look like the last ones
    has_path: bool = False  # of the file that they may repeat, which may have had other attributes
    # Is set once some rows are new enough to be live. The file's later rows could then meet its own edges.
    answered: Event | None = None


class Source(Protocol):
    # Whether a bad row undoes the rows before it too, as it does for a table in memory.
    all_or_nothing: bool
    # Whether it has no end in sight, as a followed file has not. The order of such input is not checked.
    is_followed: bool

    def chunks(self, record: Record, stored_types: Mapping[str, str]) -> Iterator[Chunk]:
        """The input from where the store's `record` leaves off. At a bad row: the rows before it, and an InputError.

        Its attributes get the `stored_types` where their values allow.
        """
