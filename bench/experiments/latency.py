"""From a line appended to a followed log until a consumer of the change feed has its alert, at 10,000 rows a second."""

import json
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

import mnemonic_store as ms

from ..lab import Lab
from ..outcome import Outcome
from ..processes import MNEMONIC_STORE

RATE, TICK_ROWS, HOSTS = 10_000, 100, 5000
ALERT = "MATCH (a)-[x {port: 22}]->(b)-[y {port: 22}]->(c) WHERE x.id < y.id WITHIN 1s RETURN y.written AS written"
PATIENCE = 120  # seconds


def run(lab: Lab) -> None:
    lab.compile_kernels()
    outcome = lab.record("follow and consume", measure(lab.rows(3e5), lab.options.seed, lab.scratch))
    lab.figure("seconds, at the median", outcome["median"])
    lab.figure("seconds, at the 99th percentile", outcome["p99"], at_most=1)


def measure(rows: int, seed: int, folder: Path) -> Outcome:
    """Each tick of the log has one alert. The first is awaited, so that starting the processes does not count."""
    store, log, rng = folder / "store", folder / "flows.csv", np.random.default_rng(seed)
    with ms.open(store, window="10m", keep_changes="1h") as opened:
        opened.watch("alert", ALERT, report="added")
    log.write_text("src,dst,time,port,written\n")
    with (
        log.open("a") as file,
        _running("run", store, log, "--follow", "--output", folder / "alerts.jsonl"),
        _running("changes", store, "--consumer", "pager", "--follow") as feed,
    ):
        _write(file, range(1), rng)
        feed.readline()
        ticks, start = range(1, max(2, rows // TICK_ROWS)), time.time()
        (writer := threading.Thread(target=_write, args=[file, ticks, rng])).start()
        delays = []
        for _ in ticks:
            written = json.loads(feed.readline())["match"]["written"]
            delays.append(time.time() - written)
        writer.join()
    median, p99 = np.percentile(delays, [50, 99]).tolist()
    return Outcome(seconds=time.time() - start, added={"alert": len(delays)}, details={"median": median, "p99": p99})


def _write(file: IO[str], ticks: range, rng: np.random.Generator) -> None:
    start = time.time()
    for number, tick in enumerate(ticks):
        time.sleep(max(0, start + number * TICK_ROWS / RATE - time.time()))
        edges = [(f"h{src}", f"h{dst}", 443) for src, dst in rng.integers(HOSTS, size=(TICK_ROWS - 2, 2)).tolist()]
        edges += [(f"a{tick}", f"b{tick}", 22), (f"b{tick}", f"c{tick}", 22)]
        now = f"{time.time():.6f}"
        file.write("".join(f"{src},{dst},{now},{port},{now}\n" for src, dst, port in edges))
        file.flush()


@contextmanager
def _running(*arguments: str | Path) -> Iterator[IO[bytes]]:
    with subprocess.Popen([MNEMONIC_STORE, *arguments], stdout=subprocess.PIPE) as process:
        assert process.stdout
        try:
            yield process.stdout
        finally:
            process.terminate()
            process.communicate(timeout=PATIENCE)
