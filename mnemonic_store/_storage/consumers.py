"""How far each named consumer has taken the change feed. It only reads the store, so this is a file of its own."""

import os
import re
import struct
import zlib
from pathlib import Path

from mnemonic_store._base.errors import DamageError, StoreError, UsageError
from mnemonic_store._base.fsync import sync_path

from .kv.directory import CONSUMERS
from .kv.locks import FileLock

_NAME = re.compile(r"\w[\w.-]{0,59}")
_SEQ, _CHECKSUM = struct.Struct("<q"), struct.Struct("<I")


class ConsumerOffset:
    """Holds the name for this process until it is closed."""

    def __init__(self, store: Path, name: str) -> None:
        if not _NAME.fullmatch(name):
            raise UsageError(f"{name!r} cannot name a consumer: use up to 60 letters, digits, dots, dashes and _")
        self._file = store / CONSUMERS / name
        try:
            self._file.parent.mkdir(mode=0o700, exist_ok=True)
            self._lock = FileLock(self._file, is_writable=True)
        except OSError as error:
            raise StoreError(
                f"cannot keep a consumer's offset in {self._file.parent}: {error.strerror}. Let this process write "
                "there, or keep the last seq yourself and give it to --after"
            ) from error
        if not self._lock.try_alone():
            self.close()
            raise StoreError(f"the consumer {name!r} is running already: stop that one, or choose another name")
        for folder in (self._file.parent, store):
            sync_path(folder)

    def close(self) -> None:
        self._lock.close()

    def read(self) -> int | None:
        """The last seq that it has taken. None for a new consumer."""
        data = self._file.read_bytes()
        if data and (last := _parsed(data)) is None:
            raise DamageError(f"{self._file} is damaged: give --after the last seq that this consumer has taken")
        return last if data else None

    def write(self, last: int) -> None:
        """In place: so few bytes reach the disk together."""
        data = _SEQ.pack(last)
        with self._file.open("r+b", buffering=0) as file:
            file.write(data + _CHECKSUM.pack(zlib.crc32(data)))
            file.truncate()
            os.fsync(file.fileno())


def consumer_offsets(store: Path) -> dict[str, int | None]:
    """None for one that cannot be read."""
    files = sorted((store / CONSUMERS).glob("*"))
    return {file.name: _parsed(file.read_bytes()) if os.access(file, os.R_OK) else None for file in files}


def _parsed(data: bytes) -> int | None:
    seq, checksum = data[: _SEQ.size], data[_SEQ.size :]
    return _SEQ.unpack(seq)[0] if checksum == _CHECKSUM.pack(zlib.crc32(seq)) else None
