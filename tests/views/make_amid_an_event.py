"""What amid_an_event/ holds. Commit d491a97 wrote it, by running this file, and it stays as it is.

The row after BEFORE gives `a` another label. The release expired the old edges for it first, and could commit then.
"""

import os
from pathlib import Path

import pyarrow as pa

import mnemonic_store as ms

STORED, WINDOW = Path(__file__).with_name("amid_an_event"), 10
QUERIES = {
    "sources": {"pattern": "MATCH (a)-->() RETURN DISTINCT a"},
    "only_added": {"pattern": "MATCH (a)-->() RETURN DISTINCT a", "report": "added"},
    "all": {"pattern": "MATCH ()-->() WITH count(*) AS n WHERE n < 4 RETURN n"},
    "lonely": {"pattern": "MATCH (a)-->() WITH a, count(*) AS n WHERE n = 1 RETURN a, n"},
    "values": {"pattern": "MATCH ()-[x]->() RETURN DISTINCT x.user, x.load, x.ok, x.port % 10 AS digit"},
    "times": {"pattern": "MATCH (a)-[x]->() RETURN DISTINCT x.time, a"},
    "paths": {"pattern": "MATCH (a)-[p*1..2]->() RETURN DISTINCT p.vertices, p.time, p.id"},
    "carried": {"pattern": "MATCH ()-->(b) WITH b, count(*) AS n RETURN b.label AS kind, b, n"},
    "listed": {"pattern": "MATCH (a)-[x]->() WHERE x.port IN $ports RETURN DISTINCT a", "params": {"ports": [22, 80]}},
}


def edge(src, dst, time, user, port, label="Old"):
    ends = {"src": src, "dst": dst, "src_label": label, "dst_label": "Old", "time": time}
    return ends | {"user": user, "port": port, "load": port / 8, "ok": port == 22}


BEFORE = [
    edge("a", "b", 0, "ann", 22),
    edge("b", "c", 1, None, 80),
    edge("d", "e", 2, "bób", 81),
    edge("f", "e", 3, "bób", 22),
    edge("d", "e", 9, "eve", 22),
    edge("g", "e", 9, "eve", 22),
]
AFTER = [edge("a", "e", 15, "ann", 22, "New"), edge("f", "h", 15, "bób", 22), edge("g", "h", 20, None, 80)]


def make_store(path):
    store = ms.open(path, window=WINDOW)
    for name, query in QUERIES.items():
        store.watch(name, **query)
    store.ingest(BEFORE)
    return store


if __name__ == "__main__":
    from mnemonic_store import _intake, _writer

    opened = make_store(STORED)
    _writer.COMMIT_SECONDS, _intake.Intake._add_columns = -1, lambda *_: os._exit(0)
    list(opened.stream(pa.Table.from_pylist(AFTER).to_reader()))
