"""The searches' caches borrow the memory tier's room only while a small graph leaves it free."""

import numpy as np

import mnemonic_store as ms


def matches_and_cache_words(path, **settings):
    src, dst = np.random.default_rng(0).integers(300, size=(2, 9000))
    with ms.open(path, memory="250MB", threads=1, **settings) as store:
        store.watch("square", "MATCH (a)-->(b)-->(c)-->(d)-->(a)", count=True)
        store.ingest({"src": src[:100], "dst": dst[:100]})
        added = store.ingest({"src": src[100:], "dst": dst[100:]})["square"].added_count
        (search,) = store._session._graph.workers._searches
        return added, search.cursor.list_words


def test_the_room_is_lent_until_edges_spill(tmp_path):
    in_memory = matches_and_cache_words(tmp_path / "a")
    spilled = matches_and_cache_words(tmp_path / "b", memory_window=10)
    assert in_memory[0] == spilled[0] > 0
    assert in_memory[1] > 2 * spilled[1]
