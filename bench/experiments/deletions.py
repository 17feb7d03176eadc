"""Deletions on disk, in the orders that are hardest: ten times the edges and deletions, in a budget of 500 MB."""

import time
from pathlib import Path

import numpy as np
import pyarrow as pa

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome

BUDGET = 500_000_000
WAYS = ("behind another label", "out of time order", "by id", "by pair", "by id, watched", "by pair, watched")


def run(lab: Lab) -> None:
    rows = lab.rows(12e6)
    for way in lab.chosen(dict.fromkeys(WAYS)):
        few, many = (
            lab.measure(f"{way}, {n:,}", delete, way, n, lab.options.seed, lab.empty_folder(), data_limit=BUDGET)
            for n in (rows // 10, rows)
        )
        lab.figure(f"{way}: processor time for ten times as many", many.seconds / few.seconds, at_most=15)
        lab.figure(f"{way}: seconds for the first deletion", many["first"])


def edges_of(way: str, numbers: np.ndarray, rows: int) -> pa.Table:
    """In the first two ways, all are parallel."""
    is_spread = way in WAYS[2:]
    ends = {"src": numbers % 4001 * is_spread, "dst": numbers % 3001 * is_spread + 1}
    labels = pa.DictionaryArray.from_arrays((2 * numbers >= rows).astype(np.int8), ["early", "late"])
    times = numbers * 7_654_321 % rows if way == "out of time order" else numbers
    return pa.table(ends | {"label": labels, "time": times})


@ours.warmed
def delete(way: str, rows: int, seed: int, folder: Path) -> Outcome:
    """Deletes the later half of the edges, in random order."""
    doomed = np.random.default_rng(seed).permutation(np.arange(rows // 2, rows, dtype=np.int32))
    with ms.open(folder, memory=BUDGET, memory_window=0) as store:
        if way.endswith("watched"):
            store.watch("hop", "MATCH (a)-[x]->(b)")
        for first in range(0, rows, 100_000):
            store.ingest(edges_of(way, np.arange(first, min(first + 100_000, rows)), rows))
        times = [time.process_time()]
        for some in np.split(doomed, range(1, len(doomed), 100_000)):
            if way.startswith("by id"):
                store.delete(ids=some)
            else:
                store.delete(edges_of(way, some.astype(np.int64), rows).drop_columns("time"))
            times.append(time.process_time())
        assert store.info()["edges"]["deleted"] == len(doomed)
    return Outcome(seconds=times[-1] - times[0], details={"first": times[1] - times[0]})
