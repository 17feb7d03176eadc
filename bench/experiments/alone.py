"""Each query of a directory alone, from one initial graph and with a time limit: the table of the paper."""

import re
import shutil
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import pyarrow.parquet

import mnemonic_store as ms
from mnemonic_store._api.control import Control

from .. import ours
from ..drawn_queries import drawn_queries
from ..lab import Lab, Options
from ..outcome import Outcome, ratio
from ..processes import disk_bytes
from ..workloads import Feed

LIMIT = 60
WORK = ("index_seconds", "search_seconds", "index_edges_visited", "search_edges_visited")
COLUMNS: dict[str, Callable[[Outcome], float]] = {
    "Seconds": lambda run: run.seconds,
    "Memory, GB": lambda run: run.memory / 1e9,
    "Disk, GB": lambda run: run.disk / 1e9,
    "Index, % of the time": lambda run: 100 * run["index_seconds"] / run.seconds,
    "Search, %": lambda run: 100 * run["search_seconds"] / run.seconds,
    "Edges visited an update: index": lambda run: ratio(run["index_edges_visited"], run["updates"]),
    "search": lambda run: ratio(run["search_edges_visited"], run["updates"]),
    "Added": lambda run: sum(run.added.values()),
    "Removed": lambda run: sum(run.removed.values()),
}


def run(lab: Lab) -> None:
    options, initial = _with_inputs(lab), lab.scratch / "initial"
    files = sorted(file for file in options.queries.glob("*") if file.suffix in (".cypher", ".graph"))
    if not (queries := lab.chosen({file.stem: file for file in files})):
        raise SystemExit(f"no .cypher or .graph file in {options.queries} is left to run")
    loaded = lab.measure("initial graph", load, options, initial, keeps_limit=True)
    if not loaded.done:
        return
    outcomes, by_shape = {}, defaultdict[str, list[Outcome]](list)
    for name, file in queries.items():
        folder = shutil.copytree(initial, lab.empty_folder())
        outcomes[name] = lab.measure(name, update, options, file, folder, limit=LIMIT)
        by_shape[re.sub(r"_\d+$", "", name)].append(outcomes[name])
    shapes = "\n".join(_table(by_shape))
    path = options.folder / "results" / "alone.md"
    path.write_text(f"{shapes}\n\n" + "\n".join(_table({name: [each] for name, each in outcomes.items()})) + "\n")
    print(f"\n{shapes}\n\nwrote {path}, which also has a row for each query")
    lab.figure(f"queries finished, of {len(outcomes)}", sum(outcome.done for outcome in outcomes.values()))


def _with_inputs(lab: Lab) -> Options:
    """Without any, the last tenth of some flows are the updates, and the queries are drawn from their start."""
    options = lab.options
    if options.queries and options.updates:
        if absent := [
            path for path in (options.queries, options.initial, options.updates) if path and not path.exists()
        ]:
            raise SystemExit(f"{absent[0]} does not exist")
        return options
    if options.queries or options.initial or options.updates:
        raise SystemExit("give both --queries and --updates, and --initial unless the graph starts empty")
    flows = lab.flows(2e6)
    table, initial, updates = Feed(flows.batches()).reader().read_all(), *(lab.scratch / f"{n}.parquet" for n in "ab")
    pyarrow.parquet.write_table(table[: 9 * len(table) // 10], initial)
    pyarrow.parquet.write_table(table[9 * len(table) // 10 :], updates)
    (queries := lab.scratch / "drawn").mkdir()
    for name, pattern in drawn_queries(lab, flows, f"--each={options.samples or 1}", "--time-order").items():
        (queries / f"{name}.cypher").write_text(pattern)
    return replace(options, queries=queries, initial=initial, updates=updates)


@ours.warmed
def load(options: Options, folder: Path) -> Outcome:
    start = time.perf_counter()
    with ms.open(folder, options.window, options.memory_window, batch_size=options.batch_size) as store:
        if options.initial:
            store.ingest(ms.read(options.initial, format=options.format))
    return Outcome(seconds=time.perf_counter() - start, disk=disk_bytes(folder))


@ours.warmed
def update(options: Options, query: Path, folder: Path) -> Outcome:
    """Counts the changes. The clock starts when the query is registered and indexed, as the paper's does."""
    name = query.stem
    with ms.open(folder) as store:
        with warnings.catch_warnings(action="ignore", category=ms.StoreWarning):  # of the initial graph's matches
            store.watch(name, query.read_text(), options.semantics, count=True)
        Control.of(store).prepare()
        before, start = _totals(store, name), time.perf_counter()
        try:
            changes = store.ingest(ms.read(options.updates, format=options.format))[name]
        except ms.LimitError as error:  # more matches than can be counted
            print(f"    {error}")
            return Outcome("over the limit")
        seconds, after = time.perf_counter() - start, _totals(store, name)
    added, removed = {name: changes.added_count}, {name: changes.removed_count}
    details = {key: after[key] - before[key] for key in after}
    return Outcome(seconds=seconds, disk=disk_bytes(folder), added=added, removed=removed, details=details)


def _totals(store: ms.Store, query: str) -> dict[str, float]:
    info = store.info()
    updates = sum(info["edges"][fate] for fate in ("inserted", "deleted", "expired"))
    return {"updates": updates} | {key: info["status"][key][query] for key in WORK}


def _table(rows: Mapping[str, list[Outcome]]) -> Iterator[str]:
    """In Markdown. Each figure is the mean of the queries that finished."""
    yield "| " + " | ".join(["Query", "Finished", *COLUMNS]) + " |"
    yield "|---" * (2 + len(COLUMNS)) + "|"
    for name, outcomes in rows.items():
        done = [outcome for outcome in outcomes if outcome.done]
        cells = [_shown(fmean(map(column, done))) if done else "" for column in COLUMNS.values()]
        yield "| " + " | ".join([name, f"{len(done)} of {len(outcomes)}", *cells]) + " |"


def _shown(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"
