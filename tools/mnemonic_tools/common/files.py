"""What outputs ask of the file system."""

import fcntl
import os
from pathlib import Path

from mnemonic_store import UsageError


def lock(descriptor: int, path: Path) -> None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise UsageError(f"another process is writing {path}: wait for it, or give --output another name") from None


def is_within(path: Path, other: Path) -> bool:
    """Whether `path` is `other`, under any name, or lies inside it."""
    if path.exists() and other.exists() and path.samefile(other):
        return True
    return path.resolve().is_relative_to(other.resolve())


def fits_glob(path: Path, glob: Path) -> bool:
    return not glob.exists() and path.absolute().match(str(glob.absolute()))


def check_creatable(option: str, path: Path) -> None:
    if not path.parent.is_dir():
        raise UsageError(f"{option} {path} is in a directory that does not exist: make {path.parent} first")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise UsageError(f"{option} {path} may not be written: change its permissions, or give another name")
