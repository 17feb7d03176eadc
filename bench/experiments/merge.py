"""Sorting ten files that each are in order of time, against the same rows in files that are not."""

import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome

FILES = 10


def run(lab: Lab) -> None:
    rows, sides = lab.rows(1e7) // FILES, []
    for name, is_shuffled in (("in order", False), ("shuffled", True)):
        rng, folder = np.random.default_rng(lab.options.seed), lab.empty_folder()
        folder.mkdir()
        for file in range(FILES):
            src, dst, size, times = rng.integers(10**6, size=(4, rows))
            table = pa.table({"src": src, "dst": dst, "size": size, "time": times if is_shuffled else np.sort(times)})
            pyarrow.csv.write_csv(table, folder / f"{file}.csv")
        sides.append(lab.measure(name, sort, folder))
        lab.figure(f"{name}: rows a second", FILES * rows / sides[-1].seconds)
        lab.figure(f"{name}: bytes written", sides[-1]["written"])
    lab.same_changes("in order against shuffled", *sides)


@ours.warmed
def sort(folder: Path) -> Outcome:
    start, before = time.process_time(), _written()
    rows = sum(map(len, ms.read(folder, sort=True).chunks({}, {})))
    return Outcome(seconds=time.process_time() - start, added={"rows": rows}, details={"written": _written() - before})


def _written() -> int:
    return int(Path("/proc/self/io").read_text().split("wchar:")[1].split()[0])
