"""A small graph lends the searches' caches the room that it leaves free. That changes no count and keeps the budget."""

import tracemalloc

import numpy as np

import mnemonic_store as ms

SQUARE = "MATCH (a)-->(b)-->(c)-->(d)-->(a)"
ROOM = 30_000_000  # what a budget of 250 MB leaves beside the process itself


def test_counts_and_memory_hold_while_a_graph_outgrows_the_room_that_it_lent(tmp_path):
    src, dst = np.random.default_rng(0).integers(20_000, size=(2, 150_000))
    with ms.open(tmp_path / "roomy") as store:
        store.ingest({"src": src, "dst": dst})
        expected = store.count(SQUARE)

    added, held = 0, []
    tracemalloc.start()
    try:
        with ms.open(tmp_path / "tight", memory="250MB", threads=1) as store:
            store.watch("square", SQUARE, count=True)
            for part in np.split(np.arange(len(src)), 15):
                added += store.ingest({"src": src[part], "dst": dst[part]})["square"].added_count
                held.append(tracemalloc.get_traced_memory()[0])
            assert store.info()["edges"]["disk"] > 0
    finally:
        tracemalloc.stop()
    assert added == expected > 0
    assert max(held) < ROOM
