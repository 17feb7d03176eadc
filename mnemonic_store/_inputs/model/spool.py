"""Puts tables aside, compressed, until they are wanted again."""

import tempfile
from collections.abc import Callable
from functools import partial
from typing import IO

import pyarrow as pa

from mnemonic_store._base.errors import InputError

Load = Callable[[], pa.Table]


def packed(table: pa.Table, codec: str) -> pa.Buffer:
    sink, options = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression=codec, use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return sink.getvalue()


def in_memory(table: pa.Table) -> Load:
    return partial(unpacked, packed(table, "zstd").to_pybytes())


class Spool:
    """A temporary file, which is made when it is first needed."""

    def __init__(self, purpose: str) -> None:
        self._purpose = purpose
        self._file: IO[bytes] | None = None

    def close(self) -> None:
        if self._file:
            self._file.close()

    def put(self, table: pa.Table) -> Load:
        try:
            file = self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115  (`close` does)
            offset, size = file.seek(0, 2), file.write(packed(table, "lz4"))
            file.flush()
        except OSError as error:
            where = f"{tempfile.tempdir or 'a temporary file'} ({error.strerror})"
            raise InputError(f"{self._purpose} cannot write to {where}: set TMPDIR to a disk with room") from None
        return partial(_load, file, offset, size)


def _load(file: IO[bytes], offset: int, size: int) -> pa.Table:
    file.seek(offset)
    return unpacked(file.read(size))


def unpacked(data: bytes | pa.Buffer) -> pa.Table:
    return pa.ipc.open_stream(data, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()
