"""A slice's rows as parts of the output, in the encodings of `run`."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from mnemonic_store._base.snapshot import Snapshot
from mnemonic_store._outputs.csv_lines import CsvLines
from mnemonic_store._outputs.json_lines import JsonLines
from mnemonic_store._outputs.parquet_tables import ROW_GROUP_BYTES, FlatTables
from mnemonic_store._outputs.rows import Rows, Tally, as_lines, split
from mnemonic_store._outputs.schema import OutputSchema, format_of

from .staging import Staging


@dataclass(frozen=True)
class Format:
    """All parts have the columns that the queries have at the end of the input, so that they fit together."""

    staging: Staging
    layout: OutputSchema
    schemas: Mapping[str, pa.Schema]

    @property
    def is_parquet(self) -> bool:
        return format_of(self.staging.target.name) == "parquet"

    def writer(self, number: int, parts: list[str]) -> "_TextWriter | _ParquetWriter":
        """It adds the names of its files to `parts`."""
        return (_ParquetWriter if self.is_parquet else _TextWriter)(self, number, parts)

    def write_tallies(self, tallies: Sequence[Tally]) -> list[str]:
        parts: list[str] = []
        with self.staging.new_part(0, parts) as file:
            if self.is_parquet:
                pq.write_table(self.tables().of_tallies(tallies), file)
            else:
                file.write("".join(map(self.lines().tally, tallies)).encode())
        return parts

    def publish(self, parts: Sequence[str]) -> None:
        if self.is_parquet:
            self.staging.publish_each(parts, ".parquet")
        else:
            self.staging.publish_joined(parts, self.lines().header().encode())

    def lines(self) -> JsonLines | CsvLines:
        name = self.staging.target.name
        encoding = CsvLines(self.layout, name) if format_of(name) == "csv" else JsonLines()
        encoding.expect([column for schema in self.schemas.values() for column in schema.names])
        return encoding

    def tables(self) -> FlatTables:
        tables = FlatTables(self.layout)
        tables.expect(self.schemas)
        return tables


def _groups(snapshot: Snapshot) -> list[Rows]:
    return [rows for query, changes in snapshot.items() for rows in split(query, changes)[0]]


class _TextWriter:
    def __init__(self, format: Format, number: int, parts: list[str]) -> None:
        self._encoding, self._open = format.lines(), ExitStack()
        self._file = self._open.enter_context(format.staging.new_part(number, parts))

    def write(self, snapshot: Snapshot) -> None:
        if groups := _groups(snapshot):
            for text in as_lines(groups, self._encoding.lines):
                self._file.write(text)

    def close(self) -> None:
        self._open.close()


class _ParquetWriter:
    def __init__(self, format: Format, number: int, parts: list[str]) -> None:
        self._tables, self._open = format.tables(), ExitStack()
        self._new_part = lambda: format.staging.new_part(number, parts)
        self._waiting: list[pa.Table] = []
        self._waiting_bytes = 0
        self._writer: pq.ParquetWriter | None = None

    def write(self, snapshot: Snapshot) -> None:
        for table in self._tables.of_rows(groups) if (groups := _groups(snapshot)) else ():
            self._waiting.append(table)
            self._waiting_bytes += table.nbytes
            if self._waiting_bytes >= ROW_GROUP_BYTES:
                self._write_waiting()

    def close(self) -> None:
        with self._open:
            if self._waiting:
                self._write_waiting()

    def _write_waiting(self) -> None:
        table, self._waiting, self._waiting_bytes = self._tables.joined(self._waiting), [], 0
        if self._writer is None or self._writer.schema != table.schema:
            self._open.close()
            file = self._open.enter_context(self._new_part())
            self._writer = self._open.enter_context(pq.ParquetWriter(file, table.schema, compression="zstd"))
        self._writer.write_table(table)
