"""What every destination of results can do, and the one for lines of text."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from typing import IO, TYPE_CHECKING

import pyarrow as pa

from .csv_lines import CsvLines
from .json_lines import JsonLines
from .rows import EVENT, Note, Rows, as_lines, split, suspensions_in
from .schema import OutputSchema, format_of

if TYPE_CHECKING:
    from mnemonic_store._base.snapshot import Snapshot


class Sink(ABC):
    has_fixed_columns = False  # once it has a line

    def __init__(self) -> None:
        self._open = ExitStack()
        self._expected: set[str] = set()

    def write(self, snapshot: "Snapshot") -> None:
        """The rows that a snapshot lists, how many it leaves out, and the queries that were suspended."""
        splits = [split(query, changes) for query, changes in snapshot.items()]
        groups = [rows for listed, _ in splits for rows in listed]
        left_out = [tally for _, tally in splits if tally]
        suspensions = suspensions_in(snapshot)
        if (groups or left_out or suspensions) and (
            new := [query for query in snapshot if query not in self._expected]
        ):
            self.expect({query: snapshot[query].added.drop_columns(EVENT).schema for query in new})
            self._expected.update(new)
        if groups:
            self.write_rows(groups)
        if left_out:
            self.write_notes(left_out)
        if suspensions:
            self.write_notes(suspensions)

    def expect(self, schemas: Mapping[str, pa.Schema]) -> None:  # noqa: B027
        """Learns the columns of each query, before the first rows of any."""

    def require(self, columns: Sequence[str]) -> None:  # noqa: B027
        """Refuses columns that it can no longer take."""

    @abstractmethod
    def write_rows(self, groups: Sequence[Rows]) -> None: ...

    @abstractmethod
    def write_notes(self, notes: Sequence[Note]) -> None: ...

    def finish(self) -> None:  # noqa: B027
        """Writes whatever an output without rows still needs."""

    def close(self) -> None:
        """Lets go of the destination, after success or failure."""
        self._open.close()


def lines_for(name: str, schema: OutputSchema) -> JsonLines | CsvLines:
    return CsvLines(schema, name) if format_of(name) == "csv" else JsonLines()


class TextSink(Sink):
    def __init__(
        self, encoding: JsonLines | CsvLines, file: AbstractContextManager[IO[bytes]] | None, pages_ahead: int = 2
    ) -> None:
        """`file` is None for a subclass that opens it later."""
        super().__init__()
        self._encoding, self._pages_ahead = encoding, pages_ahead
        self.has_fixed_columns = encoding.HAS_FIXED_COLUMNS
        if file is not None:
            self._file = self._open.enter_context(file)

    def require(self, columns: Sequence[str]) -> None:
        self._encoding.require(columns)

    def expect(self, schemas: Mapping[str, pa.Schema]) -> None:
        self._encoding.expect(schemas.values())

    def write_rows(self, groups: Sequence[Rows]) -> None:
        self.require([column for rows in groups for column in rows.match.column_names])
        self._write(self._encoding.header().encode())
        for text in as_lines(groups, self._encoding.lines, self._pages_ahead):
            self._write(text)

    def write_notes(self, notes: Sequence[Note]) -> None:
        self._write("".join([self._encoding.header(), *map(self._encoding.note, notes)]).encode())

    def finish(self) -> None:
        self._write(self._encoding.header(final=True).encode())

    def _write(self, data: bytes | memoryview) -> None:
        # Flushed at once: somebody may be following, and a failure must show before the store commits.
        left = memoryview(data)
        while left:
            left = left[self._file.write(left) :]
        self._file.flush()
