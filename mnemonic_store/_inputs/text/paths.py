"""From files, directories and globs to the files that they stand for."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path, PurePath
from urllib.parse import unquote

from mnemonic_store._base.arguments import local_path
from mnemonic_store._base.errors import InputError, UsageError

from ..model.options import Options
from .rotation import natural, oldest_first

PathName = str | os.PathLike[str]

STANDARD_INPUT = "-"
_NO_DATA = (".", "_", "~$", "lost+found")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def flatten(paths: Iterable[PathName | Iterable[PathName]]) -> list[str]:
    names = []
    for path in paths:
        if isinstance(path, str | os.PathLike):
            names.append(os.fspath(path))
        elif isinstance(path, Iterable) and not isinstance(path, bytes) and not hasattr(path, "read"):
            names += flatten(path)
        else:
            raise UsageError(f"read takes the names of files, not {type(path).__name__}")
    return names


def expand(name: str, must_exist: bool = True) -> list[str]:
    """The files, in the order of their names, with day-2 before day-10, and rotated logs oldest first."""
    if name == STANDARD_INPUT:
        return [name]
    path = local_path(name)
    if name and path.is_dir():
        if not (files := _files_under(path)) and must_exist:
            raise InputError(f"{name} is a directory with no files in it")
        return files
    if name and os.access(path, os.F_OK):
        return [str(path)]
    if name and path.is_symlink():  # as a glob it would match itself
        if must_exist:
            raise InputError(f"{name} is a link to {path.readlink()}, which is missing: mend the link, or remove it")
        return []
    matches = glob.glob(str(path), recursive=True) if name else []  # noqa: PTH207  (Path.glob takes no absolute glob)
    if not matches and must_exist:
        raise InputError(f"{name}: no such file; check its name and the working directory")
    # Among a glob's matches an empty directory is no fault, but a broken link stands for rows that would be missed.
    found = (expand(match, must_exist and not Path(match).is_dir()) for match in sorted(matches, key=natural))
    return oldest_first(dict.fromkeys(file for files in found for file in files))


def _files_under(directory: Path) -> list[str]:
    return oldest_first(sorted(_data_files(str(directory)), key=natural))


def _data_files(directory: str) -> Iterator[str]:
    """A follower lists its directories ten times a second, and `Path.rglob` takes ten times as long."""
    try:
        with os.scandir(directory) as listing:
            entries = [entry for entry in listing if not entry.name.startswith(_NO_DATA)]
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError as error:
        raise InputError(f"{directory} cannot be listed: {error.strerror}. Check its permissions") from None
    for entry in entries:
        if entry.is_dir(follow_symlinks=False):
            yield from _data_files(entry.path)
        elif entry.is_file():
            yield entry.path.removeprefix("./")


def is_data(inside_directory: PurePath) -> bool:
    """Not so are .DS_Store, Spark's _SUCCESS and a spreadsheet's lock file."""
    return not any(part.startswith(_NO_DATA) for part in inside_directory.parts)


def for_file(options: Options, path: str) -> Options:
    """With what the path says of the file's rows."""
    name = None if path == STANDARD_INPUT else PurePath(path).name
    return replace(options, partition=partition_of(path), file_name=name)


def partition_of(path: str) -> dict[str, str | None]:
    """The columns that directories such as label=PAID give to a file, as Hive, Spark and DuckDB write them."""
    pairs = (re.fullmatch(r"([^\W\d][^=]*)=(.*)", part) for part in PurePath(path).parent.parts[::-1])
    nearest = [*takewhile(bool, pairs)][::-1]  # one that is further up says nothing of this file
    return {unquote(pair[1]): None if pair[2] == _NO_VALUE else unquote(pair[2]) for pair in nearest if pair}
