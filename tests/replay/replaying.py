"""One run and one replay of the same input, as rows that can be compared."""

import json
import random
import warnings
from collections import Counter
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import cloudpickle

import mnemonic_store as ms
from mnemonic_store._outputs.json_lines import JsonLines
from mnemonic_store._outputs.rows import as_lines, split

RELAY = "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time <= y.time"
QUERIES = {
    "relay": RELAY,
    "pairs": RELAY + " RETURN DISTINCT a, c",
    "fans": "MATCH (s)-[x]->(m) WITH m, count(DISTINCT s) AS n, sum(x.size) AS total WHERE n >= 2 RETURN m, n, total",
    "fields": "MATCH (a)-[x]->(b) RETURN a, a.label, b.label, a.owner, x.id, x.time, x.size, x.note",
}
_WATCHING = ("semantics", "report", "params", "unique", "lateness", "evidence")
_SETTINGS = ("max_jump", "late", "memory_window", "batch_size")


class InlineClient:
    """Does each task at once, in this process, on copies of its arguments as a worker would."""

    def __init__(self, workers=2):
        self.workers, self.tasks = workers, Counter()

    def nthreads(self):
        return dict.fromkeys(range(self.workers), 1)

    def wait_for_workers(self, count, timeout):
        pass

    def run(self, task, workers):
        task()

    def submit(self, task, *after, key, pure):
        self.tasks[key.partition("-")[0]] += 1
        future = Future()
        try:
            future.set_result(_copy(_copy(task)(*(each.result() for each in after))))
        except ms.Error as error:
            future.set_exception(error)
        return future


def _copy(value):
    return cloudpickle.loads(cloudpickle.dumps(value))


@dataclass
class Result:
    rows: Counter
    error: str | None  # its file, line and cause
    rejects: Counter


def rows_in(text):
    """Also checks that they are in order of event."""
    lines = text.splitlines()
    events = [json.loads(line)["event"] for line in lines]
    assert events == sorted(events)
    return Counter(lines)


def _result(text, error, rejects):
    rejected = Counter(rejects.read_text().splitlines()) if rejects.exists() and not error else Counter()
    return Result(Counter(text.splitlines()), error and str(error).split("\n")[0].split(". To go past")[0], rejected)


def one_run(files, queries, window, vertices=None, **options):
    text, error, settings = b"", None, {name: options.pop(name) for name in _SETTINGS if name in options}
    watching = {name: options.pop(name) for name in _WATCHING if name in options}
    with TemporaryDirectory() as directory, warnings.catch_warnings(action="ignore", category=ms.StoreWarning):
        rejects = Path(directory, "rejects")
        with ms.open(Path(directory, "store"), window=window, threads=1, **settings) as store:
            if vertices:
                store.add_vertices(vertices)
            for name, pattern in queries.items():
                store.watch(name, pattern, **watching)
            try:
                for snapshot in store.stream(ms.read(files, rejects=rejects, **options)):
                    if groups := [rows for name, changes in snapshot.items() for rows in split(name, changes)[0]]:
                        text += b"".join(as_lines(groups, JsonLines().lines))
            except ms.InputError as caught:
                error = caught
        return _result(text.decode(), error, rejects)


def sliced(files, queries, window, client=None, **options):
    error = None
    with TemporaryDirectory() as directory, warnings.catch_warnings(action="ignore", category=ms.StoreWarning):
        output, rejects = Path(directory, "out.jsonl"), Path(directory, "rejects")
        try:
            ms.replay(files, queries, window, output, client=client or InlineClient(), rejects=rejects, **options)
        except ms.InputError as caught:
            error = caught
        assert sorted(Path(directory).iterdir()) == [output, rejects], error
        rows_in(output.read_text())
        return _result(output.read_text(), error, rejects)


def flows(count, seed=0, vertices=6, first_time=0):
    """About an edge a second. Some are a little out of order, and a few by more than a window of 10 s."""
    pick, clock, rows = random.Random(seed), first_time, []
    for _ in range(count):
        clock += pick.choice([0, 0, 1, 1, 2, 3] * 10 + [25])
        ends = {end: f"v{pick.randrange(vertices)}" for end in ("src", "dst")}
        rows.append(ends | {"time": clock - pick.choice([0] * 12 + [1, 5, 10, 11, 40]), "size": pick.randrange(9)})
    return rows


def as_csv(rows, separator=","):
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, *([str(row.get(name, "")) for name in names] for row in rows)]
    return "".join(separator.join(cells) + "\n" for cells in lines)


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)
