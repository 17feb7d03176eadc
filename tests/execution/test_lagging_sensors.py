"""A batch whose seeds lie in several spans of time searches the edges around each, and reads no run for them."""

import numpy as np
import pytest

import mnemonic_store as ms
from mnemonic_store._execution import searcher
from mnemonic_store._graph.index import Index

RELAY = "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time < y.time WITHIN 1s"
RATE, WINDOW, BATCH = 200, 400, 1000


def relays(src, dst, times):
    """By trying each edge with all that follow it within a second."""
    order = np.argsort(times)
    src, dst, times = src[order], dst[order], times[order]
    count, ends = 0, np.searchsorted(times, times + 1, "right")
    for step in range(1, int((ends - np.arange(len(times))).max())):
        x, y = slice(None, -step), slice(step, None)
        is_path = (dst[x] == src[y]) & (src[x] != dst[x]) & (src[y] != dst[y]) & (src[x] != dst[y])
        count += np.count_nonzero(is_path & (times[x] < times[y]) & (times[y] - times[x] <= 1))
    return count


@pytest.mark.parametrize(("lags", "stragglers"), [((0, 200), 0), ((0, 110, 290), 0), ((0, 200), 0.02)])
def test_the_counts_are_exact(tmp_path, monkeypatch, lags, stragglers):
    monkeypatch.setattr(searcher, "FEWEST_SEEDS_TO_SORT_FOR", 100)
    rng, rows = np.random.default_rng(0), RATE * WINDOW + 3 * BATCH
    src, dst = rng.integers(500, size=(2, rows))
    behind = np.where(rng.random(rows) < stragglers, rng.integers(WINDOW - 1, size=rows), rng.choice(lags, rows))
    times = np.arange(rows) * 64 // RATE / 64 - behind  # which floats hold exactly

    def ingest(some):
        changes = store.ingest({"src": src[some], "dst": dst[some], "time": times[some]})["relay"]
        return changes.added_count - changes.removed_count

    with ms.open(tmp_path, window=WINDOW, memory_window=40) as store:
        store.watch("relay", RELAY, count=True)
        live = ingest(slice(rows - 3 * BATCH))
        reads, sections = [], Index.sections
        monkeypatch.setattr(Index, "sections", lambda *given: reads.append(1) or sections(*given))
        live += sum(ingest(slice(start, start + BATCH)) for start in range(rows - 3 * BATCH, rows, BATCH))
    is_live = times >= times.max() - WINDOW
    assert live == relays(src[is_live], dst[is_live], times[is_live]) > 0
    assert bool(reads) == bool(stragglers)
