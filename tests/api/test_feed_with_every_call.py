"""Whatever is done to a store, its feed is the changes that the calls gave: each once, in order, without gaps."""

import io
import json
from contextlib import nullcontext

import numpy as np
import pytest

import mnemonic_store as ms
from mnemonic_store._api.control import Control
from mnemonic_store._base.units import SECOND
from mnemonic_store._outputs.json_lines import JsonLines
from mnemonic_store._outputs.sinks import TextSink
from mnemonic_store._storage import change_feed

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
LISTED = "MATCH (a)-[x]->(b) WHERE b.name IN $bad"
QUERIES = {
    "listed": {"pattern": LISTED, "params": {"bad": ["v1"]}, "evidence": True},
    "flagged": {"pattern": "MATCH (a {flag: 1})-[x]->(b)", "time_limit": "1h"},
    "fans": {"pattern": "MATCH (a)-->(b) WITH b, count(*) AS n WHERE n > 2 RETURN b, n", "evidence": True},
    "unanswered": {"pattern": "MATCH (a)-[x]->(b) WHERE NOT EXISTS { (b)-[y]->(a) WITHIN 3 AFTER x }"},
    "dual": {"pattern": "MATCH (a)-->(b {flag: 1})", "semantics": "dual-simulation"},
    "counted": {"pattern": "MATCH (a)-->(b)", "count": True},
    "capped": {"pattern": "MATCH (a)-->(b)", "limit": 2},
}


def calls(store, rng, folder):
    """Each gives the snapshots that count."""
    now, vertex = store.info()["clock"] or 0, f"v{rng.integers(6)}"
    edges = [{"src": f"v{a}", "dst": f"v{b}", "time": now + n} for n, (a, b) in enumerate(rng.integers(6, size=(9, 2)))]

    def abandon():
        for _ in store.stream(edges, stride=2):
            break

    def write_amid_a_stream():
        for snapshot in store.stream(edges, stride=4):
            yield snapshot
            yield store.update_vertices([{"name": vertex, "flag": int(rng.integers(2))}])

    def undo():
        with pytest.raises(ms.InputError):
            store.ingest([*edges, {"src": "v0", "dst": None, "time": now}])

    def suspend():
        yield store.watch("slow", "MATCH (a)-->(b)-->(c)", backfill=True, time_limit=1e-6)
        yield store.ingest(edges)

    def back_up():
        store.backup(place := folder / str(rng.integers(2**62)))
        with ms.open(place, readonly=True) as copy:
            assert list(copy.changes()) == list(store.changes())

    return [
        lambda: [store.ingest(edges)],
        lambda: [store.ingest(edges, positions={"p": int(rng.integers(3))})],
        lambda: store.stream(edges, stride=3),
        lambda: [store.delete(edges)],
        lambda: [store.advance(now + 7)],
        lambda: [store.update_vertices([{"name": vertex, "flag": int(rng.integers(2))}])],
        lambda: [store.set_params("listed", {"bad": [vertex, "v2"]})],
        lambda: [store.watch("listed", f"{LISTED} AND a.name <> '{vertex}'", backfill=True, params={"bad": ["v1"]})],
        lambda: Control.of(store).rewind((now - 3) * SECOND, False, None, only_once=False),
        lambda: store.compact() and None,
        *(store.reset, abandon, write_amid_a_stream, undo, suspend, back_up),
    ]


def test_the_feed_is_what_the_calls_gave(opened, tmp_path, monkeypatch):
    monkeypatch.setattr(change_feed, "CHUNK_BYTES", 2000)
    store = opened(window=25, memory_window=8, batch_size=4, keep_changes="1d")
    rng, output = np.random.default_rng(0), io.BytesIO()
    sink = TextSink(JsonLines(), nullcontext(output))
    for name, query in QUERIES.items():
        store.watch(name, **query)
    count = len(calls(store, rng, tmp_path))
    for choice in [0, *rng.permutation(2 * count) % count]:
        for snapshot in calls(store, rng, tmp_path)[choice]() or ():
            sink.write(snapshot)
        given = [{"seq": seq} | json.loads(line) for seq, line in enumerate(output.getvalue().splitlines())]
        assert list(store.changes()) == given, choice
    assert {change["change"] for change in given} == {"added", "removed", "truncated", "suspended"}
    store.erase("v3")
    erased = list(store.changes())
    assert '"v3"' not in json.dumps(erased) and [change["seq"] for change in erased] == list(range(len(erased)))
    assert all(new == old for new, old in zip(erased, given, strict=False) if '"v3"' not in json.dumps(old))
    assert store.check() == []
