"""Listing 100M matches into Arrow, and a tenth of that as JSON lines."""

import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

import mnemonic_store as ms

from .. import ours
from ..commands import command
from ..lab import Lab
from ..outcome import Outcome

RELAY = "MATCH (a)-[x]->(b)-[y]->(c)"
BUDGET = 1_000_000_000


def run(lab: Lab) -> None:
    edges, matches = _hubs(lab.rows(100e6))
    arrow = lab.measure("arrow", into_arrow, edges, lab.empty_folder(), data_limit=BUDGET)
    lab.agree("rows listed into Arrow against arithmetic", arrow.added, {"relay": matches})
    lab.figure("rows a second into Arrow", matches / arrow.seconds, at_least=20_000_000)

    edges, matches = _hubs(lab.rows(100e6) // 10)
    lines = lab.record("json lines", _as_json_lines(lab, edges))
    lab.agree("JSON lines against arithmetic", lines.added, {"relay": matches})
    lab.figure("JSON lines a second, start-up included", matches / lines.seconds, at_least=1_000_000)


def _hubs(matches: int) -> tuple[pa.Table, int]:
    """Hubs that each have n senders and n receivers, and so n² matches; and how many matches that makes."""
    fan = min(1_000, max(1, round(matches**0.5)))
    hubs = max(1, matches // fan**2)
    pairs = [(f"sender{leaf}", f"hub{hub}") for hub in range(hubs) for leaf in range(fan)]
    pairs += [(f"hub{hub}", f"receiver{leaf}") for hub in range(hubs) for leaf in range(fan)]
    src, dst = np.random.default_rng(0).permutation(pairs).T
    return pa.table({"src": src, "dst": dst, "time": range(len(pairs))}), hubs * fan**2


@ours.warmed
def into_arrow(edges: pa.Table, folder: Path) -> Outcome:
    with ms.open(folder, memory=BUDGET) as store:
        store.watch("relay", RELAY)
        start = time.perf_counter()
        rows = sum(snapshot["relay"].added.num_rows for snapshot in store.stream(edges))
        return Outcome(seconds=time.perf_counter() - start, added={"relay": rows})


def _as_json_lines(lab: Lab, edges: pa.Table) -> Outcome:
    stream, query, output = (lab.scratch / name for name in ("edges.parquet", "relay.cypher", "changes.jsonl"))
    pyarrow.parquet.write_table(edges, stream)
    query.write_text(RELAY)
    flags = f"--query={query}", f"--output={output}", f"--memory={BUDGET}"
    outcome = command("run", lab.empty_folder(), stream, *flags, limit=lab.limit(), data_limit=BUDGET)
    if outcome.done:
        with output.open("rb") as file:
            outcome.added["relay"] = sum(block.count(b"\n") for block in iter(partial(file.read, 1 << 20), b""))
    return outcome
