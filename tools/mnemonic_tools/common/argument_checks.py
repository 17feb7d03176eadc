"""Arguments in the wrong place, which would otherwise be taken at their word and change a store or a file."""

import os
import re
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path

from mnemonic_store import StoreError, UsageError
from mnemonic_store._base.urls import redacted

_DATA_SUFFIXES = {".csv", ".cypher", ".graph", ".json", ".jsonl", ".log", ".parquet", ".tsv", ".txt"}
_INPUT_SUFFIXES = _DATA_SUFFIXES | {".bz2", ".gz", ".xz", ".zst"}


def check_local(*names: object) -> None:
    """Taken for a path, a URL would become directories named after its password."""
    for name in map(str, filter(None, names)):
        if re.match(r"(\w+::)*[a-zA-Z][\w+.-]+:/", name) and not os.path.lexists(name):
            raise UsageError(
                f"{redacted(name)} is a URL, and only the data of `replay` can be one: name a local path, or pipe "
                "input to `run STORE -`"
            )


def with_local_paths(verb: Callable[..., None]) -> Callable[..., None]:
    """Applies `check_local` to each argument that is a `Path`."""

    @wraps(verb)
    def checked(**given: object) -> None:
        values = (item for value in given.values() for item in (value if isinstance(value, list) else [value]))
        check_local(*(value for value in values if isinstance(value, Path)))
        verb(**given)

    return checked


def check_inputs(files: Iterable[Path]) -> None:
    """A short pattern reads as a list of edges, and the shell makes inputs of all but the first in `-q *.cypher`."""
    from mnemonic_store._api.control import DATA

    for file in files:
        if file.suffix == ".cypher":
            raise UsageError(f"{file} is a pattern, not an input: put --query before each pattern's file")
        if file.name == DATA:
            raise UsageError(f"{file.parent} is a store, not an input: name files of edges, such as flow logs")


def check_store(store: Path) -> None:
    order = "the store comes first, as in run STORE FILE"
    if store.is_file():
        raise StoreError(f"{store} is a file, and a store is a directory: {order}")
    if store.suffix in _INPUT_SUFFIXES and not store.exists():
        raise UsageError(f"{store} does not exist, and is named like an input: {order}")


def check_writable(option: str, name: Path | str | None, in_use: Iterable[Path | str | None] = ()) -> None:
    """`in_use` are the other files, directories and globs that the command reads or writes."""
    if name is None or str(name) == "-" or (path := Path(name)).is_char_device():
        return
    for other in map(Path, filter(None, in_use)):
        if _is_part_of(path, other):
            raise UsageError(f"{option} {path} would be part of {other}, which this command uses: give another name")
    if not path.parent.is_dir():
        raise UsageError(f"{option} {path} is in a directory that does not exist: make {path.parent} first")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise UsageError(f"{option} {path} may not be written: change its permissions, or give another name")


def check_replaceable(path: Path, overwrite: bool, is_ours: Callable[[Path], bool], kind: str) -> None:
    """A command replaces what it wrote itself, which is of this `kind`, and other files only when it is told to."""
    if path.is_dir():
        raise UsageError(f"{path} is a directory: name a file")
    if not overwrite and path.is_file() and path.stat().st_size and not is_ours(path):
        raise UsageError(f"{path} exists and is not {kind}: give another name, or add --overwrite to replace it")


def _is_part_of(path: Path, other: Path) -> bool:
    """Whether `path` is `other` under any name, lies inside it, or fits it as a glob."""
    if path.resolve().is_relative_to(other.resolve()):
        return True
    return path.exists() and path.samefile(other) if other.exists() else path.absolute().match(str(other.absolute()))
