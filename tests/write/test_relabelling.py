"""An event that expires a vertex's edges and gives it another label is one event: no commit falls inside it."""

import mnemonic_store as ms
from mnemonic_store._write import writer

BUSY = "MATCH (a)-[x]->(b) WITH b, count(*) AS n RETURN b"


def test_no_snapshot_or_commit_has_half_of_it(store, path, monkeypatch):
    monkeypatch.setattr(writer, "COMMIT_SECONDS", -1)
    store.watch("busy", BUSY)
    store.watch("old", "MATCH (a:Old)-[x]->(b)")
    store.ingest([{"src": "a", "dst": "b", "time": 0, "src_label": "Old"}])
    edges = [{"src": "a", "dst": "b", "time": time, "src_label": "New"} for time in (500, 501)]
    seen = []
    for snapshot in store.stream(edges):
        with ms.open(path, readonly=True) as reader:
            committed = reader.info()["events"], reader.info()["clock"]
        seen.append((snapshot["old"].removed_count, snapshot["busy"].removed_count, committed))
    assert seen == [(1, 0, (1, 0)), (0, 0, (2, 500))]
    assert store.count("MATCH (a:New)-->(b)") == 2
