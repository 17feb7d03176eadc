"""Snapshots that are encoded together give the lines that they give one by one."""

import io
from contextlib import nullcontext

import numpy as np
import pyarrow as pa

from mnemonic_store._base.snapshot import Changes, Snapshot
from mnemonic_store._outputs.backlog import Backlog
from mnemonic_store._outputs.json_lines import JsonLines
from mnemonic_store._outputs.sinks import TextSink


def snapshots(rng):
    """Now and then the events go back, a column widens, the queries change, or rows are only counted."""

    def table(first):
        events = np.sort(rng.integers(first, first + 3, rng.integers(3)))
        sizes = rng.integers(2**60, size=len(events))
        return pa.table({"size": sizes / 3 if rng.random() < 0.01 else sizes, "_event": events})

    def changes(first):
        added, removed = table(first), table(first)
        counts = len(added) + (rng.random() < 0.01), len(removed)
        return Changes([added], [(str(rng.choice(["expired", "deleted"])), removed)], counts, lambda: added[:0])

    for step in range(300):
        first = 3 * step - (rng.random() < 0.05) * int(rng.integers(1, 4))
        yield Snapshot(step, {query: changes(max(first, 0)) for query in ("bac" if step % 100 < 90 else "ab")})


def test_the_lines_and_their_order_are_the_same(monkeypatch):
    direct, deferred, writes = io.BytesIO(), io.BytesIO(), []
    one_by_one, sink = (TextSink(JsonLines(), nullcontext(file), 0) for file in (direct, deferred))
    write_rows, backlog = sink.write_rows, Backlog(sink)
    monkeypatch.setattr(sink, "write_rows", lambda groups: writes.append(write_rows(groups)))
    for snapshot in snapshots(np.random.default_rng(0)):
        one_by_one.write(snapshot)
        backlog.write(snapshot)
    assert backlog
    backlog.flush()
    assert deferred.getvalue() == direct.getvalue() and not backlog
    assert len(writes) < 100
