"""Results as a directory of Parquet files.

A commit closes a part, and the sink offset holds the number of parts. Their names carry a random mark, which the offset
holds too: only --overwrite removes a part without it. Until a commit, a leading dot hides a part from readers.

Most readers take a directory's columns from its first part. So when the columns grow, the earlier parts are written
again with them, each in one step and the newest first. Their rows stay as they are, and so the offset counts rows.
"""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from mnemonic_store import StoreError, UsageError
from mnemonic_store._base.fsync import opened, sync_path
from mnemonic_store._outputs.parquet import PART, ParquetSink, conformed
from mnemonic_store._outputs.schema import OutputSchema, SinkOffset

from .base import DurableSink, was_interrupted

_PARTS_TO_CHECK = 100  # for each commit on average, so that a commit does not take ever longer


class ParquetParts(ParquetSink, DurableSink):
    POSITION = "parts"

    def __init__(self, path: Path, schema: OutputSchema, overwrite: bool) -> None:
        super().__init__(schema, self._next_part)
        self._locate(path, overwrite)
        self._mark = secrets.token_hex(4)
        self._parts = self._hidden_parts = self._commits = 0
        self._first = self._rows = 0  # the run's first part, and the rows of those from there on
        self._shared: pa.Schema | None = None  # that all parts are known to have
        self._taken = ExitStack()

    def sync(self) -> SinkOffset:
        self._commits += 1
        self._require_in_place(thoroughly=self._commits % (1 + self._parts // _PARTS_TO_CHECK) == 0)
        self.end_part()
        self._widen_earlier_parts()
        for number in range(self._parts, self._parts + self._hidden_parts):
            self._rows += _rows_in(self._hidden_part(number).rename(self._part(number)))
            sync_path(self.path)
        self._parts, self._hidden_parts = self._parts + self._hidden_parts, 0
        return self._offset()

    def finish(self) -> None:
        self._require_in_place(thoroughly=True)

    def close(self) -> None:
        with self._taken, suppress(OSError):
            self._open.close()
            if self._hidden_parts:
                self._drop(self._mark, self._parts)

    @contextmanager
    def _next_part(self) -> Iterator[IO[bytes]]:
        self._require_in_place()
        with self._hidden_part(self._parts + self._hidden_parts).open("wb") as file:
            self._hidden_parts += 1
            yield file
            file.flush()
            os.fsync(file.fileno())

    def _widen_earlier_parts(self) -> None:
        is_settled = self._shared is not None and (not self._hidden_parts or self._shared == pa.schema(self._types))
        if is_settled or not (parts := self._newest_first()):
            return
        with self._reading(parts[0]) as newest:
            schema = newest.schema_arrow
        spare = self._hidden_part(self._parts + self._hidden_parts)
        for part in parts:
            with self._reading(part) as narrow:
                if narrow.schema_arrow == schema:
                    continue
                with pq.ParquetWriter(spare, schema, compression="zstd") as writer:
                    for group in range(narrow.num_row_groups):
                        writer.write_table(conformed(narrow.read_row_group(group, use_threads=False), schema))
            sync_path(spare)
            spare.replace(part)
        sync_path(self.path)
        self._shared = schema

    @contextmanager
    def _reading(self, part: Path) -> Iterator[pq.ParquetFile]:
        try:
            with pq.ParquetFile(part) as file:
                yield file
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            raise StoreError(
                f"{part} is damaged, or its values do not fit the columns of the other parts: move it away"
            ) from None

    def _newest_first(self) -> list[Path]:
        own = ((number, file) for file, mark, number in self._found("*") if mark == self._mark)
        return [file for _, file in sorted(own, reverse=True)]

    def _offset(self) -> SinkOffset:
        written = {"parts": self._parts, "first": self._first, "rows": self._rows}
        return {"mark": self._mark, **written, "long": sorted(self._long)}

    def _require_in_place(self, thoroughly: bool = False) -> None:
        if not self._is_in_place():
            self._refuse_to_go_on("moved, removed or replaced")
        hidden = map(self._hidden_part, range(self._parts, self._parts + self._hidden_parts))
        is_whole = not thoroughly or self._begins_with(self._offset() | {"unfinished": True})
        if not is_whole or not all(map(Path.exists, hidden)):
            self._refuse_to_go_on("changed")

    def _is_empty(self) -> bool:
        if self.path.is_file():
            raise UsageError(
                f"{self.path} is a file, and Parquet output is a directory of parts: give --output another name"
            )
        visible = [file.name for file in self.path.glob("[!._]*")]
        if other := next((name for name in visible if not PART.fullmatch(name)), None):
            raise UsageError(f"{self.path} already holds other data, such as {other}: give --output another name")
        return not visible

    def _begins_with(self, offset: SinkOffset) -> bool:
        parts = list(self._found("part-*"))
        if any(mark != offset["mark"] for _, mark, _ in parts):
            return False
        # The parts of a run that has ended may be taken away.
        needed = range(offset["first"], offset["parts"]) if "first" in offset else ()
        rows = (_rows_in(file) for file, _, number in parts if number in needed)
        return not was_interrupted(offset) or sum(rows) == offset.get("rows", 0)

    def _goes_past(self, offset: SinkOffset) -> bool:
        return any(number >= offset["parts"] for _, _, number in self._found("part-*"))

    def _create(self) -> int:
        self.path.mkdir(exist_ok=True)
        return self._taken.enter_context(opened(self.path, os.O_RDONLY))

    def _copy_past(self, offset: SinkOffset, place: Path) -> None:
        place.mkdir(self.path.stat().st_mode)
        for file in (file for file, _, number in self._found("part-*") if number >= offset["parts"]):
            sync_path(Path(shutil.copy(file, place)))
        sync_path(place)

    def _cut_back(self, offset: SinkOffset | None) -> None:
        if not offset:
            self._drop(None, 0)
        else:
            self._mark, self._parts, self._first = offset["mark"], offset["parts"], offset["parts"]
            self._drop(self._mark, self._parts)
            if was_interrupted(offset) and "first" in offset:
                self._first, self._rows = offset["first"], offset["rows"]
            # Columns are only ever added or widened, so the newest part has them all.
            for newest in self._newest_first()[:1]:
                with self._reading(newest) as last:
                    self._types = {field.name: field.type for field in last.schema_arrow} | self._types
                self._long = set(offset.get("long", ()))
        sync_path(self.path)
        sync_path(self.path.resolve().parent)

    def _drop(self, mark: str | None, first: int) -> None:
        """The parts from `first` on, hidden or not, that have this mark; or any, if it is None."""
        for file, its_mark, number in list(self._found("*")):
            if mark in (None, its_mark) and number >= first:
                file.unlink()

    def _found(self, glob: str) -> Iterator[tuple[Path, str, int]]:
        for file in self.path.glob(glob):
            if part := PART.fullmatch(file.name):
                yield file, part["mark"], int(part["number"])

    def _part(self, number: int) -> Path:
        return self.path / f"part-{number:08}-{self._mark}.parquet"

    def _hidden_part(self, number: int) -> Path:
        return self.path / f".{self._part(number).stem}.tmp"


def _rows_in(part: Path) -> int:
    """A part that cannot be read has none."""
    with suppress(pa.ArrowInvalid, OSError):
        return pq.read_metadata(part).num_rows
    return 0
