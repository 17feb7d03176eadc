"""Checks LMDB's own pages, which carry no checksum. A child process does it, since bad pages can kill a reader."""

import os
import subprocess
import sys
from pathlib import Path

from .._errors import Error
from . import folder
from .blobs import Blobs

_MOST_PROBLEMS = 10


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


def _report(path: Path) -> None:
    from lmdb.verify import verify

    try:
        blobs = Blobs(path, readonly=True, create=False)
        blobs.look()
        blobs.load()
        blobs.database.peek(blobs.database.numbers(0))
    except Error as error:
        print(error)
        return
    # The view that is open keeps a writer from reusing the pages while they are walked.
    for problem in verify(str(path), subdir=True):
        print(f"LMDB's pages in {folder.DATA} are damaged: {problem}; restore a backup")


if __name__ == "__main__":
    _report(Path(sys.argv[1]))
