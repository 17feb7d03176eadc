"""DuckDB's side: one table in a file, and a join for each pattern."""

import time
from collections import Counter
from collections.abc import Mapping
from math import inf
from pathlib import Path
from string import Template

import duckdb

from .outcome import Outcome
from .processes import disk_bytes
from .progress import Progress
from .sql import Chain
from .workloads import WINDOW, Feed, Flows


def _connect(folder: Path) -> duckdb.DuckDBPyConnection:
    folder.mkdir(exist_ok=True)
    return duckdb.connect(folder / "flows.duckdb", config={"memory_limit": "2GB"})


def stream(flows: Flows, patterns: Mapping[str, str], folder: Path, limit: float) -> Outcome:
    return answer(flows, {name: Chain.parse(pattern) for name, pattern in patterns.items()}, folder, limit)


def answer(flows: Flows, queries: Mapping[str, Chain | str], folder: Path, limit: float) -> Outcome:
    """Answers at every stride. At `limit` it stops, and the detail `until` says how far it came.

    A statement may name the `$clock`, and the clock `$before` the stride. The details also split the time into `upkeep`
    and each query's work.
    """
    added, spent, progress = Counter[str](), dict.fromkeys(["upkeep", *queries], 0.0), Progress()
    rows, until, clock = 0, inf, -1

    def timed(account: str, statement: str) -> list[tuple[int, ...]]:
        start = time.perf_counter()
        result = database.execute(statement).fetchall()
        spent[account] += time.perf_counter() - start
        return result

    with _connect(folder) as database:
        database.from_arrow(Feed(flows.batches()).schema.empty_table()).create("flows")
        for start, arrivals in flows.strides():
            if rows and sum(spent.values()) > limit:
                until = start
                break
            database.register("arrivals", arrivals)
            timed("upkeep", "BEGIN; INSERT INTO flows FROM arrivals")
            before, clock = clock, arrivals["time"][-1].as_py()
            for name, query in queries.items():
                statement = query.count(since=start) if isinstance(query, Chain) else query
                added[name] += timed(name, Template(statement).substitute(before=before, clock=clock))[0][0]
            timed("upkeep", f"DELETE FROM flows WHERE time < {clock - WINDOW}; COMMIT")
            rows += len(arrivals)
            progress.show(rows, flows.rows, ", ".join(f"{name} {seconds:.0f} s" for name, seconds in spent.items()))
    details = {**spent, "rows": rows, "until": until}
    return Outcome(seconds=sum(spent.values()), disk=disk_bytes(folder), added=dict(added), details=details)


def load(flows: Flows, folder: Path) -> Outcome:
    """Writes the flows that are live at the end in one statement, which gives DuckDB its best layout."""
    clock = max(batch["time"][-1].as_py() for batch in flows.batches())
    start = time.perf_counter()
    with _connect(folder) as database:
        database.from_arrow(Feed(flows.batches()).reader()).filter(f"time >= {clock - WINDOW}").create("flows")
    return Outcome(seconds=time.perf_counter() - start, disk=disk_bytes(folder))


def count(folder: Path, name: str, pattern: str) -> Outcome:
    with _connect(folder) as database:
        start = time.perf_counter()
        [(matches,)] = database.execute(Chain.parse(pattern).count()).fetchall()
        return Outcome(seconds=time.perf_counter() - start, added={name: matches})
