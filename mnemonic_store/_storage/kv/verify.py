"""Checks LMDB's own pages, which carry no checksum. Merely opening a store can die of bad ones, so a child tries."""

import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

from mnemonic_store._base.errors import Error

from . import directory
from .blobs import Blobs
from .environment import Database
from .errors import faults_in_pages

_MOST_PROBLEMS = 10
_ATTEMPTS = 5


def page_problems(path: str | os.PathLike[str]) -> list[str]:
    directory.prepare(Path(path), create=False)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-m", __name__, os.fspath(path)]
    child = subprocess.run(command, env=environment, capture_output=True, text=True, errors="replace", check=False)
    problems = child.stdout.splitlines()[:_MOST_PROBLEMS]
    if child.returncode:
        cause = f"signal {-child.returncode}" if child.returncode < 0 else child.stderr.strip().rpartition("\n")[2]
        problems.append(f"reading LMDB's pages in {directory.DATA} failed ({cause}); restore a backup")
    return problems


def walk_pages(database: Database) -> list[str]:
    """The view that is open keeps a writer from reusing the pages meanwhile."""
    for _ in range(_ATTEMPTS):
        before = _state_of_file(database.path)
        problems = faults_in_pages(database.path)[:_MOST_PROBLEMS]
        if database.is_replaced():  # by `compact`: the view does not hold the new file still
            return []
        # A writer that grew the file meanwhile can make sound pages seem to lie beyond its end.
        if not problems or _state_of_file(database.path) == before:
            break
    return [f"LMDB's pages in {directory.DATA} are damaged: {problem}; restore a backup" for problem in problems]


def _state_of_file(path: Path) -> tuple[int, int]:
    status = (path / directory.DATA).stat()
    return status.st_size, status.st_mtime_ns


def _open_and_walk(path: Path) -> list[str]:
    """What the child does."""
    try:
        with closing(Blobs(path, readonly=True, create=False)) as blobs:
            blobs.look()
            if problems := walk_pages(blobs.database):
                return problems
            blobs.load()
            return []
    except Error as error:
        return [str(error)]


if __name__ == "__main__":
    sys.stdout.writelines(f"{problem}\n" for problem in _open_and_walk(Path(sys.argv[1])))
