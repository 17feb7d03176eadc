"""Three hops of 1,000 parallel flows each, in time order: a billion matches, counted, grouped and capped."""

import time
from pathlib import Path
from typing import Any

import numpy as np

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome

CHAIN = "MATCH (a)-[x]->(b)-[y]->(c)-[z]->(d) WHERE x.time < y.time AND y.time < z.time"
WAYS: dict[str, tuple[str, dict[str, Any]]] = {
    "counted": (CHAIN, {"count": True}),
    "grouped": (f"{CHAIN} WITH a, d, count(*) AS n WHERE n = $all RETURN a, d, n", {}),
    "distinct": (f"{CHAIN} RETURN DISTINCT a, b, c, d", {}),
    "capped": (CHAIN, {"limit": 100}),
}


def run(lab: Lab) -> None:
    parallel = lab.rows(3000) // 3
    for way in WAYS:
        outcome = lab.measure(way, follow_chain, way, parallel, lab.empty_folder())
        expected = {way: 1 if way in ("grouped", "distinct") else parallel**3}
        lab.agree(f"{way}, added", outcome.added, expected)
        lab.agree(f"{way}, removed", outcome.removed, expected)
        lab.figure(f"{way}: seconds to add and then remove {parallel**3:,} matches", outcome.seconds, at_most=1)


@ours.warmed
def follow_chain(way: str, parallel: int, folder: Path) -> Outcome:
    times, (pattern, options) = np.arange(3 * parallel), WAYS[way]
    with ms.open(folder, window=len(times)) as store:
        store.watch(way, pattern, params={"all": parallel**3}, **options)
        start = time.perf_counter()
        added = store.ingest({"src": times // parallel, "dst": times // parallel + 1, "time": times})[way].added_count
        removed = store.advance(3 * len(times))[way].removed_count
        return Outcome(seconds=time.perf_counter() - start, added={way: added}, removed={way: removed})
