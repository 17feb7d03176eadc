"""After `erase`, no byte of a store's files holds the name, compressed or not."""

import pytest
import zstandard

import mnemonic_store as ms
from mnemonic_store._outputs import erasure

NAME, SECRET, ROLE = "zoë.quixote", "born-in-ulm", "Whistleblower"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
QUERIES = {
    "relay": {"pattern": "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.user = y.user"},
    "users": {"pattern": "MATCH (a)-[x]->(b) RETURN DISTINCT x.user, a.name, a.note"},
    "fans": {"pattern": "MATCH (a)-[x]->(b) WITH b, count(DISTINCT a.name) AS n RETURN b, n"},
    "dual": {"pattern": "MATCH (a)-->(b)", "semantics": "dual-simulation"},
}

pytestmark = pytest.mark.filterwarnings("error::mnemonic_store.StoreWarning")


def all_bytes(store):
    """The files, and every zstd frame in the values that they hold."""
    with store._session.reading() as graph:
        database = graph.blobs.database
        values = b"".join(bytes(value[4:]) for value in database.peek(database.numbers(0)))
    parts = [file.read_bytes() for file in store._session.path.iterdir()]
    start = -1
    while (start := values.find(ZSTD_MAGIC, start + 1)) >= 0:
        parts.append(zstandard.ZstdDecompressor().decompressobj().decompress(values[start:]))
    return b"".join(parts)


@pytest.fixture
def store(opened):
    store = opened(window=100, memory_window=20, batch_size=16, keep_changes=1000)
    store.add_vertices([{"name": NAME, "label": ROLE, "note": SECRET}, {"name": "v1", "note": "stays"}])
    for name, query in QUERIES.items():
        store.watch(name, **query)
    for start in range(0, 150, 50):
        ends = [(NAME if n % 10 == 0 else f"v{n % 7}", NAME if n % 15 == 0 else f"v{n % 4}") for n in range(50)]
        rows = [{"src": a, "dst": b, "user": NAME if NAME in (a, b) else "other"} for a, b in ends]
        store.ingest([row | {"time": start + n} for n, row in enumerate(rows)])
    return store


def test_nothing_is_left_of_an_erased_vertex(store):
    edges, events = store.edges().to_pylist(), store.info()["events"]
    others = [edge for edge in edges if NAME not in (edge["src"], edge["dst"])]
    before = {name: store.count(**query) for name, query in QUERIES.items()}
    assert all(word.encode() in all_bytes(store) for word in (NAME, SECRET, ROLE))
    kept = len(list(store.changes()))
    snapshot = store.erase([NAME, "unknown"])
    reported = sum(changes.added_count + changes.removed_count for changes in snapshot.values())
    assert [change["seq"] for change in store.changes()] == list(range(kept + reported))
    assert not any(word.encode() in all_bytes(store) for word in (NAME, SECRET, ROLE))
    assert store.edges().to_pylist() == others and store.info()["events"] == events + len(edges) - len(others)
    for name, query in QUERIES.items():
        assert 0 < snapshot[name].removed_count == before[name] - store.count(**query), name
    assert {"name": "v1", "label": None, "note": "stays"} in store.vertices().to_pylist()
    store.ingest([{"src": name, "dst": "v1", "time": 150} for name in (NAME, "new")])
    assert {"name": NAME, "label": None, "note": None} in store.vertices().to_pylist()


def test_an_erasure_that_was_cut_short_is_finished_by_the_next(store, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(ms.Store, "compact", lambda _: 1 / 0)
        store.erase(NAME)
    assert NAME.encode() in all_bytes(store)
    assert store.erase(NAME)["relay"].removed_count == 0
    assert NAME.encode() not in all_bytes(store)


def test_the_places_that_still_spell_the_name_are_reported(store, tmp_path, monkeypatch):
    monkeypatch.setattr(erasure, "_TEXTS_IN_A_REGEX", 1)
    store.watch("named", f"MATCH (a)-->(b) WHERE a.name = '{NAME}'", backfill=True)
    store.watch(
        "listed", "MATCH (a)-->(b) WHERE a.name IN $bad", params={"bad": [*map(str, range(200)), NAME]}, backfill=True
    )
    store.add_vertices([{"name": f"{NAME}@corp", "note": f"/home/{NAME}/"}, {"name": f"{NAME}2"}])
    (file := tmp_path / f"{NAME}.csv").write_text(f"src,dst,time,user\nv1,v2,150,{NAME}\nv1,v2,150,zoë-quixote\n")
    store.ingest(ms.read(file))
    with pytest.warns(ms.StoreWarning, match="still spelled") as caught:
        store.erase(["no(body", NAME])
    assert str(caught[0].message).split(": ")[1].split(". ")[0].split("; ") == [
        "the query 'named'",
        "$bad of the query 'listed'",
        "the attribute 'user' of live edges (1, from id 150)",
        "the name of other vertices (1)",
        "the attribute 'note' of other vertices (1)",
        "the path or the header of a file that was read or written",
    ]


def test_integer_names(opened):
    store = opened(keep_changes=100)
    store.watch("q", "MATCH (a)-->(b) RETURN a, b")
    store.ingest({"src": [71, 2, 3], "dst": [2, 71, 2], "time": [1, 2, 3], "for": [0, 0, 71]})
    with pytest.warns(ms.StoreWarning, match=r"in: the attribute 'for' of live edges \(1, from id 2\)\. "):
        store.erase(71)
    assert sorted(store.vertices()["name"].to_pylist()) == [2, 3]
    assert [change["match"]["a"] for change in store.changes()] == [None, None, 3, None, None]
    with pytest.raises(ms.UsageError, match="give a vertex's name"):
        store.erase([None])
