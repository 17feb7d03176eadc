"""A store's life as commands, each killed at random and repeated until it ends. Its output must not show the kills.

A victim dies of SIGPROF, which it does not handle, so it ends as abruptly as with SIGKILL. That signal's timer counts
the victim's own processor time, whatever else the machine does, and `faulthandler` can first note where it was.
"""

import faulthandler
import json
import os
import random
import re
import shutil
import signal
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import mnemonic_store as ms
from mnemonic_store._storage.kv.environment import Database
from mnemonic_store._storage.runs import Run

from .soak_job import FORMAT_1, HEADER, QUERIES, command, commit_often, flows, in_fork, outgrow_memory, report_fault

ROWS = 400  # that the input grows by between two runs
RUN = "run store flows.csv --output changes.jsonl --window 60 --stride 20 --threads 2"
BUSY = " --memory-window 5 --batch-size 40 --reset-every 70"
# The moments between these are few and short, so half of the kills aim at them.
STORAGE_CALLS = [
    (Database, "write"),
    (Run, "finish_writing"),
    *((os, name) for name in ("fsync", "write", "replace", "unlink", "mkdir")),
]
# What a victim was doing, by the first of these functions that is on its stack.
ACTIVITIES = {
    "migrated": "migration",
    "compact": "compact",
    "reset": "reset",
    "_spill": "spill",
    "rebuild": "merge",
    "_finish_writing": "spill",
    "commit": "commit",
    "expire": "expiry",
    "deliver": "output",
    "_apply": "batch",
}


def kill_at_random(kills: int, rng: random.Random) -> Counter[str]:
    tally = Counter[str](faults=0)
    while tally["kills"] < kills:
        parts = [flows(rng, first, ROWS) for first in range(ROWS, 4 * ROWS, ROWS)]
        life = partial(_life, parts, is_migrated=tally["lives"] % 2 == 0)
        seconds = {}
        for line in life(RUN):
            start = time.process_time()
            assert command(line) == 0, Path("said").read_text()
            seconds[line.split()[0]] = time.process_time() - start
        expected = _changes()
        for line in life(RUN + BUSY):
            _repeat(line, seconds[line.split()[0]], rng, tally, kills)
        tally.update(lives=1, changes=sum(map(len, expected.values())))
        if (found := _changes()) != expected:
            row = next(row for row in [*expected, *found] if found.get(row) != expected.get(row))
            report_fault(tally, f"{row} had the changes {found.get(row)}, not {expected.get(row)}")
    return tally


def _life(parts: list[str], run: str, is_migrated: bool) -> Iterator[str]:
    shutil.rmtree("store", ignore_errors=True)
    if is_migrated:
        shutil.copytree(FORMAT_1, "store")
    Path("changes.jsonl").unlink(missing_ok=True)
    Path("flows.csv").write_text(HEADER + parts[0])
    yield run
    for semantics in sorted({semantics for _, semantics in QUERIES.values()}):
        names = [name for name in QUERIES if QUERIES[name][1] == semantics]
        for name in names:
            Path(f"{name}.cypher").write_text(QUERIES[name][0])
        yield f"{run} --backfill --semantics {semantics} " + " ".join(f"--query {name}.cypher" for name in names)
    for part, upkeep in zip(parts[1:], ("compact store", "reset store"), strict=True):
        yield upkeep
        with Path("flows.csv").open("a") as file:
            file.write(part)
        yield run


def _changes() -> dict[str, list[Any]]:
    """Each row's changes, in the order in which they were written."""
    changes = defaultdict(list)
    for change in map(json.loads, Path("changes.jsonl").read_text().splitlines()):
        changes[json.dumps([change.pop("query"), change.pop("match")])].append(change)
    return dict(changes)


def _repeat(line: str, seconds: float, rng: random.Random, tally: Counter[str], most_kills: int) -> None:
    for attempt in count(1):
        arm: Callable[[], object] = partial(_die_at_call, rng.randrange(14 + 2 * attempt))
        if rng.random() < 0.5:  # each attempt may live longer, so that the command ends
            arm = partial(signal.setitimer, signal.ITIMER_PROF, rng.uniform(0.001, seconds * (0.8 + attempt / 10)))
        status = in_fork(partial(_victim, line, arm if tally["kills"] < most_kills else None))
        if problems := _problems(may_be_absent=bool(status)):
            report_fault(tally, f"after `{line}`: {problems}")
        if status > 0:
            report_fault(tally, f"`{line}` failed: {Path('said').read_text()}")
        if status >= 0:
            return
        stack = re.findall(r" in (\w+)", Path("stack").read_text())
        tally["during " + next((what for name, what in ACTIVITIES.items() if name in stack), "the rest")] += 1
        tally["kills"] += 1
        if status != -signal.SIGPROF:
            report_fault(tally, f"`{line}` died of signal {-status}")
            return


def _victim(line: str, arm: Callable[[], object] | None) -> int:
    commit_often(0.01)
    outgrow_memory()
    faulthandler.register(signal.SIGPROF, os.open("stack", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), False, chain=True)
    if arm:
        arm()
    return command(line)


def _die_at_call(number: int) -> None:
    calls = count()

    def deadly(original: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            if next(calls) == number:
                signal.raise_signal(signal.SIGPROF)
            return original(*arguments, **options)

        return call

    for owner, name in STORAGE_CALLS:
        setattr(owner, name, deadly(getattr(owner, name)))


def _problems(*, may_be_absent: bool) -> list[str]:
    try:
        with ms.open("store", readonly=True) as store:
            return store.check()
    except ms.StoreError as error:
        is_unborn = may_be_absent and "there is no store" in str(error) and not Path("changes.jsonl").exists()
        return [] if is_unborn else [str(error)]
