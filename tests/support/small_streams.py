"""Small random streams with parallel edges, self-loops, ties, stragglers, deletions and expiry, over both tiers."""

import random
import warnings
from collections import Counter, defaultdict

import mnemonic_store as ms

BOTH_TIERS = {"window": 14, "memory_window": 4, "batch_size": 7, "threads": 2}


def random_edges(seed, count=45, vertices=5):
    chance = random.Random(seed)
    names = chance.sample("abcdefghij", vertices)
    ends = [(chance.choice(names), chance.choice(names)) for _ in range(count)]
    return [
        {
            "src": src,
            "dst": dst,
            "src_label": "PQ"[ord(src) % 2],
            "dst_label": "PQ"[ord(dst) % 2],
            "label": chance.choice("TTU"),
            "time": max(0, 2 * number // 3 - chance.choice([0, 0, 0, 3])),
            "size": chance.choice([None, 1, 1, 2, 3]),
        }
        for number, (src, dst) in enumerate(ends)
    ]


def play(store, edges):
    """The changes of each query, as counts of (sign, row), and the totals that the snapshots gave."""
    third, rows, totals = len(edges) // 3, defaultdict(Counter), defaultdict(Counter)
    with warnings.catch_warnings(action="ignore", category=ms.StoreWarning):
        snapshots = [
            store.ingest(edges[: 2 * third]),
            store.delete(ids=range(third, 2 * third, 3)),
            store.ingest(edges[2 * third :]),
        ]
    for snapshot in snapshots:
        for name in store.info()["queries"]:
            changes = snapshot[name]
            rows[name].update(("+", row) for row in rows_of(changes.added).elements())
            rows[name].update(("-", row) for row in rows_of(changes.removed).elements())
            totals[name].update({"+": changes.added_count, "-": changes.removed_count})
    return rows, totals


def rows_of(table):
    return Counter(
        tuple((name, tuple(value) if isinstance(value, list) else value) for name, value in row.items())
        for row in table.to_pylist()
    )
