"""What the stores in format_1/ and release_1/ hold, which is some of everything.

They stand for the stores of users, so they stay as they are. Commit d491a97 wrote release_1/, by running this file.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import mnemonic_store as ms

STORED = Path(__file__).with_name("format_1")
RELEASED = Path(__file__).with_name("release_1")
WINDOW, ROWS, DELETED = 60, 100, [50, 97]
VERTICES = [{"name": "v0", "label": "Server", "site": "north", "rank": 3}, {"name": "idle", "label": "Server"}]
QUERIES = {
    "relay": {"pattern": "MATCH (a)-[x:TCP]->(b)-[y]->(c) WHERE x.time < y.time AND x.user = y.user WITHIN 20s"},
    "served": {
        "pattern": "MATCH (a)-[x]->(b:Server) WHERE x.port IN $ports",
        "params": {"ports": list(range(30, 200))},
    },
    "pairs": {"pattern": "MATCH (a)-[x {ok: true}]-(b)", "semantics": "homomorphism", "count": True, "report": "added"},
    "paths": {"pattern": "MATCH (a:Server)-[p*2..3]->(b) WHERE ALL(e IN p WHERE e.port = 22) RETURN b, p.id"},
    "dual": {"pattern": "MATCH (a)-[:UDP]->(b)-[:TCP]->(a)", "semantics": "dual-simulation"},
    "strong": {"pattern": "MATCH (a:Server)-[:TCP]->(b)-[:UDP]->(c)", "semantics": "strong-simulation"},
    "users": {"pattern": "MATCH (a)-[x:UDP]->(b) RETURN DISTINCT a, x.user"},
    "fan_in": {
        "pattern": "MATCH (s)-[x]->(m) WITH m, count(DISTINCT s) AS n, sum(x.load) AS t WHERE n > 2 RETURN m, n, t"
    },
}


@ms.edge_matcher
def is_loaded(edge, position):
    return edge.load > 12


MORE_QUERIES = {
    "loaded": {"pattern": "MATCH (a)-[x]->(b)-[y]->(c)", "edge_matcher": is_loaded, "root": "b", "limit": 1000},
    "rings": {"pattern": "MATCH (a)-->(b)-->(a)", "unique": True},
    "brief": {"pattern": "MATCH (a)-[x:UDP]->(b) WITHIN 5s"},
    "not_servers": {"pattern": "MATCH (a)-[x]->(b) WHERE NOT a:Server WITH a, count(*) AS n RETURN a"},
    "from_others": {"pattern": "MATCH (a)-[x:UDP]->(b)-[y]->(c) WHERE NOT a:Server"},
    "others_dual": {"pattern": "MATCH (a)-[:UDP]->(b) WHERE NOT a:Server", "semantics": "dual-simulation"},
}


def edge(number):
    ends = {"src": f"v{number % 7}", "dst": f"v{number * number // 3 % 11}", "label": ["TCP", "UDP"][number % 3 // 2]}
    user = ["ann", "bób", None, "ann"][number % 4]
    attributes = {"port": [22, 80][number % 5 // 3], "load": number / 4 + 0.125, "ok": number % 2 == 0, "user": user}
    return ends | {"time": 1000 + number} | attributes


def write_input(path, rows):
    lines = [edge(0).keys(), *(edge(number).values() for number in range(rows))]
    text = "".join(",".join("" if cell is None else str(cell) for cell in line) + "\n" for line in lines)
    path.write_text(text, encoding="utf-8")
    return ms.read(path)


def make_store(path, queries=QUERIES):
    with TemporaryDirectory() as folder, ms.open(path, window=WINDOW, memory_window=15, batch_size=50) as store:
        store.add_vertices(VERTICES)
        for name, query in queries.items():
            store.watch(name, **query)
        store.ingest(write_input(Path(folder) / "flows.csv", ROWS))
        store.delete(ids=DELETED)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        make_store(scratch, QUERIES | MORE_QUERIES)
        with ms.open(scratch, readonly=True) as made:
            made.backup(RELEASED)
