"""A root, a query tree and a matching order change the work, and not the rows."""

import pytest

import mnemonic_store as ms
from mnemonic_store._api.control import Control
from support.small_streams import BOTH_TIERS, play, random_edges

KITE = "MATCH (a)-[x:T]->(b)-[y]-(c)-[z]->(a), (c)-[w:U]->(d)"
HINTS = [
    {"root": "d"},
    {"tree": ["w", "z", "y"]},
    {"root": 0, "tree": [0, 1, 3]},
    {"order": ["d", "c", "b", "a"]},
    {"root": "b", "order": ["d"]},
]


@pytest.mark.parametrize("semantics", ["isomorphism", "homomorphism"])
def test_every_course_gives_the_same_rows(tmp_path, semantics):
    with ms.open(tmp_path, **BOTH_TIERS) as store:
        store.watch("planned", KITE, semantics)
        for number, hints in enumerate(HINTS):
            store.watch(f"listed {number}", KITE, semantics, **hints)
            store.watch(f"counted {number}", KITE, semantics, count=True, **hints)
        rows, totals = play(store, random_edges(1, 75))
        assert totals["planned"]["-"]
        for number, hints in enumerate(HINTS):
            assert rows[f"listed {number}"] == rows["planned"]
            assert totals[f"counted {number}"] == totals["planned"]
            assert store.count(KITE, semantics, **hints) == store.count(KITE, semantics)
        assert store.check() == []
        assert store._session.writer.views.named("listed 2").queries[0].tree_edges == [0, 1, 3]


@pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
def test_the_order_decides_the_work(tmp_path, monkeypatch):
    """From the seed, the side with many edges leads on, and the side with few is a dead end two steps later."""
    fan = [{"src": "b", "dst": f"c{n}", "label": "C"} for n in range(200)]
    fan += [{"src": f"c{n}", "dst": "d", "label": "D"} for n in range(200)]
    other_side = [{"src": "a", "dst": "e", "label": "E"}, {"src": "e", "dst": "a", "label": "F"}]
    pattern, visits = "MATCH (f)<-[:F]-(e)<-[:E]-(a)-[:S]->(b)-[:C]->(c)-[:D]->(d)", []
    monkeypatch.setenv("MNEMONIC_STORE_DEBI", "off")
    for order in (["e", "f"], ["c", "d"]):
        with ms.open(tmp_path / order[0]) as store:
            store.watch("both sides", pattern, order=order)
            store.ingest([*fan, *other_side])
            before = Control.of(store).statistics()["visited"]
            assert store.ingest([{"src": "a", "dst": "b", "label": "S"}])["both sides"].added_count == 0
            visits.append(Control.of(store).statistics()["visited"] - before)
    assert 10 * visits[0] < visits[1]


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({"root": "x"}, "root has 'x', which is no vertex of the pattern: choose among a, b, c, d"),
        ({"root": ["a"]}, "give the name of a pattern vertex"),
        ({"order": "abc"}, "give a list of names"),
        ({"order": ["a", 0]}, "twice"),
        ({"tree": ["x", "y", "z"]}, "name 3 pattern edges that join all the vertices"),
        ({"tree": ["x", "y", 4]}, "no edge of the pattern"),
    ],
)
def test_a_course_that_does_not_fit_is_refused(tmp_path, hints, message):
    with ms.open(tmp_path) as store, pytest.raises(ms.UsageError, match=message):
        store.watch("kite", KITE, **hints)
