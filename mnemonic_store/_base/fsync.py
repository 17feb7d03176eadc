"""Puts a file, or the names in a directory, on disk."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path


def sync_path(path: Path) -> None:
    with opened(path, os.O_RDONLY) as descriptor:
        os.fsync(descriptor)


@contextlib.contextmanager
def opened(path: Path, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags, 0o600)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
