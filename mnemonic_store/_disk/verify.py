"""Checks LMDB's own pages, which carry no checksum. A child process does it, since bad pages can kill a reader."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from .._errors import Error
from . import folder
from .blobs import Blobs

_MOST_PROBLEMS = 10
_ATTEMPTS = 5


def page_problems(path: str | os.PathLike[str]) -> list[str]:
    folder.prepare(Path(path), create=False)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-m", __name__, os.fspath(path)]
    child = subprocess.run(command, env=environment, capture_output=True, text=True, errors="replace", check=False)
    problems = child.stdout.splitlines()[:_MOST_PROBLEMS]
    if child.returncode:
        cause = f"signal {-child.returncode}" if child.returncode < 0 else child.stderr.strip().rpartition("\n")[2]
        problems.append(f"reading LMDB's pages in {folder.DATA} failed ({cause}); restore a backup")
    return problems


def walk_pages(path: Path) -> list[str]:
    """What the child does."""
    try:
        for _ in range(_ATTEMPTS):
            before = _state_of_file(path)
            problems = list(_problems(path))
            # A writer that grew or replaced the file meanwhile can make sound pages seem to lie beyond its end.
            if not problems or _state_of_file(path) == before:
                break
    except Error as error:
        return [str(error)]
    return problems


def _state_of_file(path: Path) -> tuple[int, int]:
    status = (path / folder.DATA).stat()
    return status.st_ino, status.st_size


def _problems(path: Path) -> Iterator[str]:
    from lmdb.verify import VerifyError, verify

    with closing(Blobs(path, readonly=True, create=False)) as blobs:
        blobs.look()
        blobs.load()
        blobs.database.peek(blobs.database.numbers(0))
        try:  # the view that is open keeps a writer from reusing the pages while they are walked
            problems = verify(str(path), subdir=True)
        except VerifyError as error:
            problems = [str(error)]
    return (f"LMDB's pages in {folder.DATA} are damaged: {problem}; restore a backup" for problem in problems)


if __name__ == "__main__":
    sys.stdout.writelines(f"{problem}\n" for problem in walk_pages(Path(sys.argv[1])))
