"""Cuts the power before each sync of a store's life, and requires a whole commit and an output with each change once.

strace records the life. After each cut, the command that was running is repeated.
"""

import json
import os
import random
import shutil
import subprocess
import sys
from collections import Counter
from itertools import cycle
from pathlib import Path

import pyarrow.parquet as pq

import mnemonic_store as ms

from .processes import ROOT
from .soak_disk import STRACE, Disk, Image
from .soak_job import FORMAT_1, HEADER, QUERIES, command, commit_often, flows, report_fault

ROWS = 50
_NEXT = "next-command"
_SHARES = (0.5, 0, 0.9, 1, 0.2)


def cut_power(cuts: int, rng: random.Random) -> Counter[str]:
    """Plays whole lives, of a new store and of one of format 1, until there have been so many cuts."""
    tally = Counter[str](faults=0)
    for output, is_migrated in cycle([("jsonl", False), ("parquet", True), ("parquet", False), ("jsonl", True)]):
        if tally["cuts"] >= cuts:
            return tally
        _Life(Path("disk").resolve(), output, is_migrated, rng).cut_everywhere(tally)
    raise AssertionError


class _Life:
    def __init__(self, root: Path, output: str, is_migrated: bool, rng: random.Random) -> None:
        self._root, self._store, self._output, self._rng = root, root / "store", root / f"changes.{output}", rng
        self._own_store = Path("own-store")
        for folder in (root, self._own_store):
            shutil.rmtree(folder, ignore_errors=True)
        root.mkdir()
        run = f"run {self._store} --output {self._output} --batch-size 30 --threads 1"
        for number, name in enumerate(("first.csv", "second.csv")):
            Path(name).write_text(HEADER + flows(rng, 400 + number * ROWS, ROWS))
        Path("relay.cypher").write_text(QUERIES["relay"][0])
        if is_migrated:
            shutil.copytree(FORMAT_1, self._store)
            self._lines = [f"{run} first.csv --stride 30 --late drop"]
        else:
            first = f"{run} first.csv -q relay.cypher --window 20 --memory-window 5 --late drop"
            self._lines = [first, f"compact {self._store}", f"{run} second.csv"]

    def cut_everywhere(self, tally: Counter[str]) -> None:
        cuts, ends = self._record()
        self._store.rename(self._own_store)  # the journal knows it by its inode
        self._is_own_in_place = False
        for number, (line, images, end) in enumerate(zip(self._lines, cuts, ends, strict=True)):
            self._restore(end)
            expected = self._result()
            # Once the command has returned, there is nothing to repeat.
            for image in images:
                self._restore(image)
                if problem := self._problem(None if image is images[-1] else line, expected, is_first=not number):
                    report_fault(tally, f"power cut {tally['cuts']}, in `{line}`: {problem}")
                tally["cuts"] += 1
        tally.update(lives=1, changes=expected[1].total())

    def _record(self) -> tuple[list[list[Image]], list[Image]]:
        """For each command: what a cut leaves before each of its syncs and after its end, and all that it wrote."""
        (disk := Disk(self._root)).load()
        life = [sys.executable, "-m", "bench.soak_power", Path.cwd(), *self._lines]
        subprocess.run([*STRACE, "-o", Path("calls").resolve(), *life], cwd=ROOT, check=True)
        cuts, ends, shares = [list[Image]()], [], cycle(self._rng.sample(_SHARES, len(_SHARES)))
        for line in Path("calls").read_text().splitlines():
            cuts[-1] += [disk.image(self._rng, next(shares)) for _ in disk.play(line)]
            if _NEXT in line and "openat" in line:
                cuts[-1].append(disk.image(self._rng, 0))
                cuts.append([])
                ends.append(disk.image(self._rng, 1))
        mapped = {"store/lock.mdb": b""}  # LMDB writes its table of readers without system calls
        assert ends[-1] | mapped == _files(self._root) | mapped, "the recording lacks a system call"
        return cuts[:-1], ends

    def _restore(self, image: Image) -> None:
        if self._is_own_in_place:
            self._store.rename(self._own_store)
        shutil.rmtree(self._root)
        self._root.mkdir()
        for entry in self._own_store.iterdir():
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
        if is_own_in_place := "store" in image:
            self._own_store.rename(self._store)
        self._is_own_in_place = is_own_in_place
        for name, content in image.items():
            (self._root / name).mkdir(exist_ok=True) if content is None else (self._root / name).write_bytes(content)

    def _problem(self, line: str | None, expected: object, is_first: bool) -> str | None:
        try:
            with ms.open(self._store, readonly=True) as store:
                if problems := store.check():
                    return str(problems)
        except ms.StoreError as error:
            if "there is no store" not in str(error) or not is_first:
                return str(error)
        if line and command(line):
            return Path("said").read_text()
        return None if self._result() == expected else "the edges or the changes differ"

    def _result(self) -> tuple[object, Counter[str]]:
        with ms.open(self._store, readonly=True) as store:
            info = store.info()
            edges = info["events"], info["clock"], store.edges().to_pydict()
        if self._output.is_dir():
            return edges, Counter(map(str, pq.read_table(self._output).to_pylist()))
        return edges, Counter(json.dumps(json.loads(line)) for line in self._output.read_text().splitlines())


def _files(root: Path) -> Image:
    return {str(path.relative_to(root)): None if path.is_dir() else path.read_bytes() for path in root.rglob("*")}


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    commit_often(0)
    for each in sys.argv[2:]:
        assert command(each) == 0, Path("said").read_text()
        Path(_NEXT).write_text("")
