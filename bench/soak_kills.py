"""A store's life as commands, each killed at random and repeated until it ends. Its output must not show the kills.

Rules, their lists and the vertices change between the runs, and a consumer of the change feed is killed too.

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
from mnemonic_tools.changes import command as changes_command

from .soak_job import FORMAT_1, HEADER, QUERIES, command, commit_often, flows, in_fork, outgrow_memory, report_fault

_LISTED = "// @param bad = @bad.txt\nMATCH (a)-[x]->(b) WHERE a.name IN $bad"
_SILENT = "MATCH (a)-[x:UDP]->(b) WHERE NOT EXISTS { MATCH (b)-->(a) WITHIN 5s AFTER x }"
# One keeps its text while its list changes, one is edited, one goes and one comes.
RULES = [
    {"listed": _LISTED, "risky": "MATCH (a)-[x:TCP]->(b) WHERE b.risk > 1", "gone": _SILENT},
    {"listed": _LISTED, "risky": "MATCH (a)-[x]->(b) WHERE b.risk > 1", "silent": _SILENT},
]
ROWS = 400  # that the input grows by between two runs
RUN = "run store flows.csv --output changes.jsonl --window 60 --stride 20 --threads 2 --keep-changes 1d"
CONSUME = "changes store --consumer pager"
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
    "changes": "a consumer",
    "refresh": "a change under --follow",
    "compact": "compact",
    "reset": "reset",
    "_spill": "spill",
    "rebuild": "merge",
    "_finish_writing": "spill",
    "commit": "commit",
    "expire": "expiry",
    "deliver": "output",
    "_apply_and_search": "batch",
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
        deliveries: list[str] = []
        for line in life(RUN + BUSY):
            said = list(_repeat(line, seconds[line.split()[0]], rng, tally, kills))
            deliveries += said if line == CONSUME else []
        if problem := feed_problem(deliveries):
            report_fault(tally, problem)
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
    for number, part in enumerate(parts[1:]):
        yield ("compact store", "reset store")[number]
        _edit_rules(number)
        with Path("flows.csv").open("a") as file:
            file.write(part)
        yield f"{run} --rules rules --vertices hosts.csv"
        yield CONSUME


def _edit_rules(number: int) -> None:
    """Of the hosts that have live edges by then, others are listed and flagged each time."""
    hosts = [f"host{8 * number + offset}" for offset in range(14, 32)]
    shutil.rmtree("rules", ignore_errors=True)
    Path("rules").mkdir()
    Path("rules/bad.txt").write_text("\n".join(hosts[::3]))
    Path("hosts.csv").write_text("name,risk\n" + "".join(f"{host},{n % 3}\n" for n, host in enumerate(hosts)))
    for name, rule in RULES[number].items():
        Path(f"rules/{name}.cypher").write_text(f"// @backfill\n{rule}")


def _changes() -> dict[str, list[Any]]:
    """Each row's changes, in the order in which they were written."""
    changes = defaultdict(list)
    for change in map(json.loads, Path("changes.jsonl").read_text().splitlines()):
        changes[json.dumps([change.pop("query"), change.pop("match")])].append(change)
    return dict(changes)


def feed_problem(deliveries: list[str]) -> str | None:
    """A consumer may repeat changes after a kill, and its last line may then be torn."""
    with ms.open("store", readonly=True) as store:
        feed = list(store.changes())
    written = map(json.loads, Path("changes.jsonl").read_text().splitlines())
    if feed != [change | {"seq": seq} for seq, change in enumerate(written)]:
        return "the feed does not have the output's changes, each once and in order"
    end = 0
    for said in deliveries:
        if changes := [json.loads(line) for line in said.split("\n")[:-1]]:
            if (start := changes[0]["seq"]) > end or changes != feed[start : start + len(changes)]:
                return f"after {end} changes, the consumer went on with others than the feed's next"
            end = max(end, start + len(changes))
    return None if end == len(feed) else f"the consumer got {end} of {len(feed)} changes"


def _repeat(line: str, seconds: float, rng: random.Random, tally: Counter[str], most_kills: int) -> Iterator[str]:
    """Gives what each attempt has said."""
    for attempt in count(1):
        arm: Callable[[], object] = partial(die_at_call, rng.randrange(14 + 2 * attempt))
        if rng.random() < 0.5:  # each attempt may live longer, so that the command ends
            arm = partial(signal.setitimer, signal.ITIMER_PROF, rng.uniform(0.001, seconds * (0.8 + attempt / 10)))
        Path("said").write_text("")
        status = in_fork(partial(victim, line, arm if tally["kills"] < most_kills else None))
        yield Path("said").read_text()
        if problems := store_problems(may_be_absent=bool(status)):
            report_fault(tally, f"after `{line}`: {problems}")
        if status > 0:
            report_fault(tally, f"`{line}` failed: {Path('said').read_text()}")
        if status >= 0:
            return
        count_kill(tally, "stack")
        if status != -signal.SIGPROF:
            report_fault(tally, f"`{line}` died of signal {-status}")
            return


def count_kill(tally: Counter[str], stack: str) -> None:
    functions = re.findall(r" in (\w+)", Path(stack).read_text())
    tally["during " + next((what for name, what in ACTIVITIES.items() if name in functions), "the rest")] += 1
    tally["kills"] += 1


def victim(line: str, arm: Callable[[], object] | None, transcript: str = "said", stack: str = "stack") -> int:
    commit_often(0.01)
    outgrow_memory()
    changes_command.BATCH_CHANGES = 200
    faulthandler.register(signal.SIGPROF, os.open(stack, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), False, chain=True)
    if arm:
        arm()
    return command(line, transcript)


def die_at_call(number: int) -> None:
    calls = count()

    def deadly(original: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            if next(calls) == number:
                signal.raise_signal(signal.SIGPROF)
            return original(*arguments, **options)

        return call

    for owner, name in STORAGE_CALLS:
        setattr(owner, name, deadly(getattr(owner, name)))


def store_problems(*, may_be_absent: bool) -> list[str]:
    try:
        with ms.open("store", readonly=True) as store:
            return store.check()
    except ms.StoreError as error:
        is_unborn = may_be_absent and "there is no store" in str(error) and not Path("changes.jsonl").exists()
        return [] if is_unborn else [str(error)]
