"""Results as a directory of Parquet files.

A commit closes a part, and the note holds the number of parts. Their names carry a random mark, which the note holds
too: no file without it is ever removed. Until it is whole, a part is hidden from readers by a leading dot.
"""

import os
import re
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from mnemonic_store import UsageError
from mnemonic_store._base.fsync import sync_path
from mnemonic_store._outputs.parquet_tables import ROW_GROUP_BYTES, FlatTables
from mnemonic_store._outputs.rows import Rows, Tally
from mnemonic_tools.common import files

from .base import DurableOutput, Note, OutputSchema

_PART = re.compile(r"\.?part-(?P<number>\d+)-(?P<mark>[0-9a-f]+)\.(parquet|tmp)")


class ParquetParts(DurableOutput):
    def __init__(self, path: Path, layout: OutputSchema) -> None:
        self._path = path
        self._tables = FlatTables(layout)
        self._mark = secrets.token_hex(4)
        self._parts = 0
        self._waiting: list[pa.Table] = []
        self._waiting_bytes = 0
        self._writer: pq.ParquetWriter | None = None
        self._lock: int | None = None

    def check(self, note: Note | None) -> None:
        if not self._path.exists():
            return
        if not self._path.is_dir():
            raise UsageError(
                f"{self._path} is a file, and Parquet output is a directory of parts: give --output another name"
            )
        if not (note and "mark" in note) and any(self._path.iterdir()):
            raise UsageError(f"{self._path} already holds other data: remove it, or give --output another name")

    def open(self, note: Note | None) -> None:
        self.check(note)
        self._path.mkdir(exist_ok=True)
        self._lock = os.open(self._path, os.O_RDONLY)
        files.lock(self._lock, self._path)
        if note and "mark" in note:
            self._mark, self._parts = note["mark"], note["parts"]
            self._drop_uncommitted()
            self._take_up_columns()
        sync_path(self._path)
        sync_path(self._path.parent)

    def expect(self, schemas: Mapping[str, pa.Schema]) -> None:
        self._tables.expect(schemas)

    def write_rows(self, groups: Sequence[Rows]) -> None:
        for table in self._tables.of_rows(groups):
            self._append(table)

    def write_tallies(self, tallies: Sequence[Tally]) -> None:
        self._append(self._tables.of_tallies(tallies))

    def sync(self) -> Note:
        self._write_waiting()
        self._close_part()
        return {"mark": self._mark, "parts": self._parts}

    def close(self) -> None:
        if self._writer is not None:
            with suppress(OSError):
                self._writer.close()
            self._hidden_part().unlink(missing_ok=True)
        if self._lock is not None:
            os.close(self._lock)

    def _drop_uncommitted(self) -> None:
        for file in list(self._path.iterdir()):
            part = _PART.fullmatch(file.name)
            if part and part["mark"] == self._mark and int(part["number"]) >= self._parts:
                file.unlink()

    def _take_up_columns(self) -> None:
        """Columns are only ever added or widened, so the last part has them all. The user may have taken it away."""
        with suppress(OSError, pa.ArrowInvalid):
            self._tables.resume(pq.read_schema(self._part(self._parts - 1)))

    def _append(self, table: pa.Table) -> None:
        self._waiting.append(table)
        self._waiting_bytes += table.nbytes
        if self._waiting_bytes >= ROW_GROUP_BYTES:
            self._write_waiting()

    def _write_waiting(self) -> None:
        if not self._waiting:
            return
        table = self._tables.joined(self._waiting)
        self._waiting, self._waiting_bytes = [], 0
        if self._writer is not None and self._writer.schema != table.schema:
            self._close_part()
        if self._writer is None:
            self._writer = pq.ParquetWriter(self._hidden_part(), table.schema, compression="zstd")
        self._writer.write_table(table)

    def _close_part(self) -> None:
        if self._writer is None:
            return
        self._writer.close()
        with self._hidden_part().open("rb") as file:
            os.fsync(file.fileno())
        self._hidden_part().rename(self._part(self._parts))
        self._writer = None
        self._parts += 1
        sync_path(self._path)

    def _part(self, number: int) -> Path:
        return self._path / f"part-{number:08}-{self._mark}.parquet"

    def _hidden_part(self) -> Path:
        return self._path / f".{self._part(self._parts).stem}.tmp"
