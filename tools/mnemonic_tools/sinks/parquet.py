"""Results as a directory of Parquet files.

A commit closes a part, and the sink offset holds the number of parts. Their names carry a random mark, which the offset
holds too: no file without it is ever removed. Until a commit, a part is hidden from readers by a leading dot.
"""

import os
import re
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from mnemonic_store import UsageError
from mnemonic_store._base.fsync import opened, sync_path
from mnemonic_store._outputs.parquet import ParquetSink
from mnemonic_store._outputs.schema import OutputSchema, SinkOffset

from .base import DurableSink, lock

_PART = re.compile(r"\.?part-(?P<number>\d+)-(?P<mark>[0-9a-f]+)\.(parquet|tmp)")


class ParquetParts(ParquetSink, DurableSink):
    def __init__(self, path: Path, schema: OutputSchema) -> None:
        super().__init__(schema, self._next_part)
        self.path = path
        self._mark = secrets.token_hex(4)
        self._parts = self._hidden_parts = 0
        self._taken = ExitStack()

    def check(self, offset: SinkOffset | None) -> None:
        if not self.path.exists():
            return
        if not self.path.is_dir():
            raise UsageError(
                f"{self.path} is a file, and Parquet output is a directory of parts: give --output another name"
            )
        if not (offset and "mark" in offset) and any(self.path.iterdir()):
            raise UsageError(f"{self.path} already holds other data: remove it, or give --output another name")

    def open(self, offset: SinkOffset | None) -> None:
        self.check(offset)
        self.path.mkdir(exist_ok=True)
        lock(self._taken.enter_context(opened(self.path, os.O_RDONLY)), self.path)
        if offset and "mark" in offset:
            self._mark, self._parts = offset["mark"], offset["parts"]
            self._drop_uncommitted()
            # Columns are only ever added or widened, so the last part has them all. The user may have taken it away.
            with suppress(OSError, pa.ArrowInvalid):
                last = pq.read_schema(self._part(self._parts - 1))
                self._types = dict(zip(last.names, last.types, strict=True)) | self._types
        sync_path(self.path)
        sync_path(self.path.parent)

    def sync(self) -> SinkOffset:
        self.end_part()
        while self._hidden_parts:
            self._hidden_part(self._parts).rename(self._part(self._parts))
            self._parts, self._hidden_parts = self._parts + 1, self._hidden_parts - 1
            sync_path(self.path)
        return {"mark": self._mark, "parts": self._parts}

    def close(self) -> None:
        with self._taken, suppress(OSError):
            self._open.close()
            if self._hidden_parts:
                self._drop_uncommitted()

    @contextmanager
    def _next_part(self) -> Iterator[IO[bytes]]:
        with self._hidden_part(self._parts + self._hidden_parts).open("wb") as file:
            self._hidden_parts += 1
            yield file
            file.flush()
            os.fsync(file.fileno())

    def _drop_uncommitted(self) -> None:
        for file in list(self.path.iterdir()):
            part = _PART.fullmatch(file.name)
            if part and part["mark"] == self._mark and int(part["number"]) >= self._parts:
                file.unlink()

    def _part(self, number: int) -> Path:
        return self.path / f"part-{number:08}-{self._mark}.parquet"

    def _hidden_part(self, number: int) -> Path:
        return self.path / f".{self._part(number).stem}.tmp"
