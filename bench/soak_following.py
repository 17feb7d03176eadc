"""A writer under `--follow` and a consumer are killed, while the log grows and rules, lists and vertices change.

When a change takes effect depends on speed, so no other run has the same output. But every version of a rule has the
rows of its narrowest one, and those must have the changes that they have in an undisturbed run. Any other row must
come and go in turns, and be there at the end just if a one-off query finds it.
"""

import json
import os
import random
import shutil
import signal
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import mnemonic_store as ms
from mnemonic_store._write import intake, writer
from mnemonic_tools.run import reloading, rulebook

from .soak_job import FORMAT_1, HEADER, command, flows, forked, report_fault
from .soak_kills import BUSY, CONSUME, count_kill, die_at_call, feed_problem, store_problems, victim

RUN = "run store flows.csv --rules rules --vertices hosts.csv --output changes.jsonl --window 60 --keep-changes 1d"
STEPS, ROWS = 12, 60  # of a life; that the log grows by in each
HOSTS = [f"host{number}" for number in range(48)]
ALWAYS = HOSTS[::4]  # are listed and flagged in every version
_NEVER_SEEN = [f"other{number}" for number in range(200)]  # so that a list is long, and is stored apart
_LIST = "// @param bad = @bad.txt\n"
# Each rule's versions, the narrowest first.
RULES = {
    "steady": ["MATCH (a)-[x:TCP]->(b)-[y:TCP]->(c) WHERE x.time < y.time WITHIN 3s"],
    "listed": [f"// @evidence\n{_LIST}MATCH (a)-[x{label}]->(b) WHERE a.name IN $bad" for label in (":TCP", "")],
    "risky": [f"MATCH (a)-[x]->(b) WHERE b.risk > 1{more}" for more in ("", " OR x.port = 22", " OR a.risk = 0")],
    "fans": [
        f"{_LIST}MATCH (a)-->(b) WHERE b.name IN $bad WITH b, count(*) AS n WHERE n > 6{more} RETURN b"
        for more in ("", " // a remark\n")
    ],
    "silent": [
        "MATCH (a)-[x:UDP]->(b) WHERE a.risk > 1 AND NOT EXISTS { MATCH (b)-->(a) WITHIN 5s AFTER x }",
        "MATCH (a)-[x]->(b) WHERE a.risk > 1 AND NOT EXISTS { MATCH (b)-->(a) WITHIN 5s AFTER x }",
    ],
}
_PASSING = "MATCH (a)-[x {port: 53}]->(b)"  # comes and goes, under a new name each time
_PATIENCE = 300  # seconds for a step

Histories = dict[tuple[str, str], list[str]]  # by query and row: "added", or a removal's reason


def kill_while_following(kills: int, rng: random.Random) -> Counter[str]:
    tally = Counter[str](faults=0)
    while tally["kills"] < kills:
        parts, is_migrated = (
            [flows(rng, (7 + step) * ROWS, ROWS) for step in range(STEPS)],
            tally["lives"] % 2 == 0,
        )
        _begin("".join(parts), is_migrated)
        assert command(RUN) == 0, Path("said").read_text()
        expected = _histories()
        _begin("", is_migrated)
        deliveries = _live(parts, rng, tally, kills)
        for problem in filter(None, [feed_problem(deliveries), *store_problems(may_be_absent=False)]):
            report_fault(tally, problem)
        for problem in _wrong_histories(found := _histories(), expected):
            report_fault(tally, problem)
        tally.update(lives=1, changes=sum(map(len, found.values())))
        tally["rows removed by a change"] += sum(history.count("changed") for history in found.values())
    return tally


def _begin(rows: str, is_migrated: bool) -> None:
    for directory in ("store", "rules"):
        shutil.rmtree(directory, ignore_errors=True)
    if is_migrated:
        shutil.copytree(FORMAT_1, "store")
    Path("rules").mkdir()
    Path("changes.jsonl").unlink(missing_ok=True)
    Path("flows.csv").write_text(HEADER + rows)
    _list([])
    _flag({})
    for name, versions in RULES.items():
        _edit(name, versions[0])


def _live(parts: list[str], rng: random.Random, tally: Counter[str], most_kills: int) -> list[str]:
    """Gives what each of the consumer's attempts has said."""
    with (
        closing(_Service(f"{RUN} --follow{BUSY}", rng, tally, most_kills)) as running,
        closing(_Service(f"{CONSUME} --follow", rng, tally, most_kills)) as consumer,
    ):
        for step, part in enumerate(parts):
            if step:
                _change_something(step, rng)
            with Path("flows.csv").open("a") as log:
                log.write(part)
            began = time.monotonic()
            while time.monotonic() - began < 0.1 or _rows_taken() < (step + 1) * ROWS:
                assert time.monotonic() - began < _PATIENCE, "the writer has stalled"
                for service in (running, consumer) if step else (running,):
                    service.keep_up()
                time.sleep(0.03)
    for line in (RUN, CONSUME):  # for what the last moments have changed
        assert command(line) == 0, Path("said").read_text()
    return [*consumer.said, Path("said").read_text()]


def _rows_taken() -> int:
    with suppress(ms.StoreError), ms.open("store", readonly=True) as store:
        return sum(file["rows"] for file in store.info()["inputs"].values() if file["name"] == "flows.csv")
    return 0


class _Service:
    """A command that is started again whenever it has been killed."""

    def __init__(self, line: str, rng: random.Random, tally: Counter[str], most_kills: int) -> None:
        self._line, self._rng, self._tally, self._most_kills = line, rng, tally, most_kills
        self._transcript, self._stack = (f"{line.split()[0]}.{suffix}" for suffix in ("said", "stack"))
        self._process: int | None = None
        self.said: list[str] = []

    def keep_up(self) -> None:
        if self._process and (ended := os.waitpid(self._process, os.WNOHANG))[0]:
            self._note_end(os.waitstatus_to_exitcode(ended[1]))
        if not self._process:
            Path(self._transcript).write_text("")
            self._process = forked(partial(_hurried, self._line, self._weapon(), self._transcript, self._stack))

    def close(self) -> None:
        if self._process:
            os.kill(self._process, signal.SIGKILL)
            self._note_end(os.waitstatus_to_exitcode(os.waitpid(self._process, 0)[1]))

    def _weapon(self) -> Callable[[], object] | None:
        rng, is_writer = self._rng, self._line.startswith("run")
        if self._tally["kills"] >= self._most_kills:
            return None
        if is_writer and not self.said:  # amid the store's birth or its migration
            return partial(die_at_call, rng.randrange(3))
        at_call = partial(die_at_call, rng.randrange(rng.choice([6, 60]) if is_writer else 20))
        in_time = partial(signal.setitimer, signal.ITIMER_PROF, rng.uniform(0.001, 0.8 if is_writer else 0.2))
        soon = partial(die_at_call, rng.randrange(8)), partial(signal.setitimer, signal.ITIMER_PROF, rng.random() / 30)
        return rng.choice([at_call, in_time, *(partial(_at_a_change, arm) for arm in soon * is_writer)])

    def _note_end(self, status: int) -> None:
        self._process = None
        self.said.append(said := Path(self._transcript).read_text())
        if status == -signal.SIGPROF:
            count_kill(self._tally, self._stack)
        elif status != -signal.SIGKILL:
            report_fault(self._tally, f"`{self._line}` ended with {status}: {said}")
        if self._line.startswith("run"):
            self._tally["changes read under --follow"] += said.count(" again\n")
            for problem in store_problems(may_be_absent=True):
                report_fault(self._tally, f"after `{self._line}`: {problem}")


def _hurried(line: str, arm: Callable[[], object] | None, transcript: str, stack: str) -> int:
    reloading.STILL_SECONDS = rulebook.POLL_SECONDS = 0.02
    writer.FEED_SECONDS = vars(intake)["_QUIET_SECONDS"] = 0.02
    return victim(line, arm, transcript, stack)


def _at_a_change(arm: Callable[[], object]) -> None:
    """Arms when the running writer first takes up a file that has changed."""
    is_still = reloading.is_still

    def arming(path: Path) -> bool:
        if is_ready := is_still(path):
            vars(rulebook)["is_still"] = is_still
            arm()
        return is_ready

    vars(rulebook)["is_still"] = arming


def _change_something(step: int, rng: random.Random) -> None:
    if rng.random() < 0.5:
        _list(rng.sample(HOSTS, 16))
    if rng.random() < 0.5:
        _flag({host: rng.randrange(3) for host in HOSTS})
    name = rng.choice(sorted(RULES))
    _edit(name, rng.choice(RULES[name]) if rng.random() < 0.9 else "MATCH (a")
    if rng.random() < 0.3:
        for passing in Path("rules").glob("passing*"):
            passing.unlink()
        _edit(f"passing{step}", _PASSING)


def _list(hosts: list[str]) -> None:
    _put("rules/bad.txt", "\n".join([*ALWAYS, *hosts, *_NEVER_SEEN]))


def _flag(risks: dict[str, int]) -> None:
    risks = dict.fromkeys(HOSTS, 1) | risks | dict.fromkeys(ALWAYS, 2)
    _put("hosts.csv", "name,risk\n" + "".join(f"{host},{risk}\n" for host, risk in risks.items()))


def _edit(name: str, rule: str) -> None:
    _put(f"rules/{name}.cypher", f"// @backfill\n{rule}")


def _put(path: str, text: str) -> None:
    Path("new").write_text(text)
    Path("new").replace(path)


def _histories() -> Histories:
    histories = defaultdict(list)
    for change in map(json.loads, Path("changes.jsonl").read_text().splitlines()):
        if change["query"] in RULES or change["query"].startswith("passing"):
            histories[change["query"], json.dumps(change["match"])].append(change.get("reason", change["change"]))
    return dict(histories)


def _wrong_histories(found: Histories, expected: Histories) -> Iterator[str]:
    assert {query for query, _ in expected} == RULES.keys(), "each rule has rows"
    for row, history in expected.items():
        if found.get(row) != history:
            yield f"{row} had the changes {found.get(row)}, not {history}"
    for row, history in found.items():
        if any((change == "added") == place % 2 for place, change in enumerate(history)):
            yield f"{row} did not come and go in turns: {history}"
    params: dict[str, Any] = {"bad": Path("rules/bad.txt").read_text().split()}
    with ms.open("store", readonly=True) as store:
        for name, query in store.info()["queries"].items():
            if "directory" in query:
                rows = store.match(query["pattern"], params=params if "$bad" in query["pattern"] else None).to_pylist()
                open_rows = {row for (of, row), history in found.items() if of == name and history[-1] == "added"}
                if difference := open_rows ^ set(map(json.dumps, rows)):
                    yield f"the changes of {name} do not add up to its rows, as with {min(difference)}"
