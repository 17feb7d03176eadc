"""A store whose names never come back levels off by itself. The benchmark `steady_state` shows it at full size."""

import mnemonic_store as ms
from mnemonic_store._write import maintenance

ROWS = 1000  # in a window
RELAY = "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.session = y.session"


def chain(rows):
    columns = {"src": [f"host-{n}" for n in rows], "dst": [f"host-{n + 1}" for n in rows]}
    return columns | {"time": list(rows), "session": [f"session-{n // 2}" for n in rows]}


def sizes_of(store):
    info = store.info()
    with store._session.reading() as graph:
        held = graph.catalog.nbytes + graph.tombstones.nbytes
    return {"file": info["bytes"]["file"], "slots": info["slots"]["allocated"], "runs": len(info["runs"]), "held": held}


def test_memory_and_file_level_off_over_twenty_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(maintenance, "FEWEST_VERTICES_TO_COLLECT", 100)
    monkeypatch.setattr(maintenance, "FEWEST_TEXTS_TO_COLLECT", 100)
    history = []
    with ms.open(tmp_path, window=ROWS - 1, memory_window=ROWS // 4) as store:
        store.watch("relay", RELAY, count=True)
        for start in range(0, 20 * ROWS, ROWS // 2):
            assert store.ingest(chain(range(start, start + ROWS // 2)))["relay"].added_count == ROWS // 4
            history.append(sizes_of(store))
        assert store.count(RELAY) == ROWS // 2 and store.check() == []
    for what in history[0]:
        early, late = (max(sizes[what] for sizes in half) for half in (history[:20], history[20:]))
        assert late <= 1.2 * early, what
