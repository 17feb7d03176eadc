"""A directory of one-minute files, against a tenth of them: the first run, and the same run again."""

import time
from pathlib import Path

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome

FILE_ROWS = 20


def run(lab: Lab) -> None:
    most, seconds = max(10, lab.rows(1e5) // FILE_ROWS), []
    for count in (most // 10, most):
        (folder := lab.scratch / str(count)).mkdir()
        for file in range(count):
            rows = (f"h{(7 * file + n) % 500},h{(13 * file + n) % 501},{60 * file + n}\n" for n in range(FILE_ROWS))
            (folder / f"{file:06}.csv").write_text("src,dst,time\n" + "".join(rows))
        store, names = lab.empty_folder(), (f"{count} files", f"{count} files again")
        seconds.append([lab.measure(name, take, folder, store).seconds for name in names])
    lab.figure("milliseconds a file, first run", 1000 * seconds[1][0] / most)
    lab.figure("milliseconds a file, nothing new", 1000 * seconds[1][1] / most)
    lab.figure("ten times the files, first run", seconds[1][0] / seconds[0][0], at_most=12)


@ours.warmed
def take(folder: Path, path: Path) -> Outcome:
    start = time.process_time()
    with ms.open(path, window="1d") as store:
        store.watch("edge", "MATCH (a)-->(b)", count=True)
        added = store.ingest(ms.read(folder))["edge"].added_count
    return Outcome(seconds=time.process_time() - start, added={"edge": added})
