"""What the soak's parts share: a stream, its queries, and processes forked from one that has the engine loaded."""

import gc
import os
import random
import sys
import traceback
from collections import Counter
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

from mnemonic_store._graph.budget import Budget
from mnemonic_store._storage import btree, change_feed, overflow
from mnemonic_store._storage.kv import blobs
from mnemonic_store._storage.manifest import Settings
from mnemonic_store._write import writer
from mnemonic_tools.main import main

from .processes import ROOT

FORMAT_1 = ROOT / "tests" / "storage" / "format_1"  # its clock is at 1099, and its window a minute
HEADER = "op,src,dst,label,time,port,user,size\n"
# name: (pattern, semantics)
QUERIES = {
    "relay": ("MATCH (a)-[x:TCP]->(b)-[y:TCP]->(c) WHERE x.time < y.time WITHIN 10s", "isomorphism"),
    "shell": ("MATCH (a)-[x {port: 22}]->(b)-[y]->(c) WHERE x.user = y.user RETURN a, c, x.id, y.size", "homomorphism"),
    "users": ("MATCH (a)-[x:UDP]->(b) RETURN DISTINCT a, x.user", "isomorphism"),
    "fan_in": (
        "MATCH (s)-[x]->(m) WITH m, count(DISTINCT s) AS n, sum(x.size) AS size WHERE n >= 5 RETURN m, n, size",
        "isomorphism",
    ),
    "echo": ("MATCH (a)-[:UDP]->(b)-[:TCP {port: 80}]->(a)", "dual-simulation"),
}
ROWS_IN_SECOND = 4


def flows(rng: random.Random, first: int, count: int) -> str:
    """Lines with deletions and late edges among them. The hosts change as time goes by."""
    lines: list[list[object]] = []
    for row in range(first, first + count):
        if lines and rng.random() < 0.08:
            lines.append(["-", *rng.choice(lines[-100:])[1:4], "", "", "", ""])
            continue
        src, dst = (f"host{row // 50 + rng.randrange(24)}" for _ in range(2))
        time = 1000 + row // ROWS_IN_SECOND - (rng.randrange(120) if rng.random() < 0.05 else 0)
        attributes = rng.choice([22, 80, 80, 443, 443, 53]), rng.choice(["ann", "bob", "eve", ""]), rng.getrandbits(40)
        lines.append(["+", src, dst, rng.choice(["TCP", "TCP", "UDP"]), time, *attributes])
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


def command(line: str, transcript: str = "said") -> int:
    """Runs a command line in this process, and gives its exit status. What it says goes to the file `transcript`."""
    with Path(transcript).open("w") as said, redirect_stdout(said), redirect_stderr(said):
        try:
            main(line.split())
        except SystemExit as ending:
            return int(ending.code or 0)


def commit_often(seconds: float) -> None:
    """A long run's commits, in a short one."""
    writer.COMMIT_SECONDS, blobs.FLUSH_BYTES = seconds, 4 * blobs.SEGMENT_BYTES


def outgrow_memory() -> None:
    """A small store then has a large one's structures: tables that are mapped from files, and trees of many pages."""
    divide = Budget.__init__

    def without_room(budget: Budget, settings: Settings) -> None:
        divide(budget, settings)
        budget.tables = 0

    Budget.__init__, overflow.SMALLEST_MAPPED, btree.PAGE_BYTES = without_room, 64, 500
    change_feed.CHUNK_BYTES = 20_000


def in_fork(work: Callable[[], int]) -> int:
    """The exit status, or minus the signal that ended the process."""
    return os.waitstatus_to_exitcode(os.waitpid(forked(work), 0)[1])


def forked(work: Callable[[], int]) -> int:
    """The process's id. No store may be open."""
    sys.stdout.flush()
    gc.freeze()  # or the child's collector would touch, and so copy, every page
    if child := os.fork():
        return child
    status = 70
    try:
        status = work()
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stderr.flush()
        os._exit(status)


def report_fault(tally: Counter[str], what: str) -> None:
    tally["faults"] += 1
    print(f"FAULT: {what}", file=sys.stderr, flush=True)
