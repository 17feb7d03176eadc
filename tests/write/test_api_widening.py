"""An attribute's integers turn into floats."""

import pytest

import mnemonic_store as ms

LARGE = 2**53 + 1


@pytest.mark.parametrize("large", [LARGE, -LARGE, 2**63 - 1])
def test_a_float_may_not_round_the_integer_of_a_live_edge(store, large):
    store.watch("flows", "MATCH ()-[x]->() RETURN DISTINCT x.flow AS flow")
    store.ingest([{"src": "a", "dst": "b", "time": 0, "flow": flow} for flow in (None, 2**60, large)])
    fraction = [{"src": "a", "dst": "b", "time": 200, "flow": 0.5}]
    with pytest.raises(ms.InputError, match=f"integer {large} in it, which a float would round"):
        store.ingest(fraction)
    assert set(store.advance(200)["flows"].removed["flow"].to_pylist()) == {None, 2**60, large}
    assert store.ingest(fraction)["flows"].added_count == 1


def test_a_float_may_not_round_the_integer_of_a_vertex(store):
    store.add_vertices([{"name": "a", "account": LARGE}])
    with pytest.raises(ms.InputError, match="would round"):
        store.add_vertices([{"name": "b", "account": 0.5}])


@pytest.mark.parametrize("owner", ["x", "a"])
def test_a_row_goes_though_floats_round_the_product_that_it_came_with(store, owner):
    store.watch("squares", f"MATCH (a)-[x]->(b) RETURN DISTINCT {owner}.side * {owner}.side AS area")
    for name, side in (("a", 10**9 + 1), ("b", 0.5)):
        store.add_vertices([{"name": name, "side": side}] if owner == "a" else [{"name": name}])
        assert store.ingest([{"src": name, "dst": "z", "side": side}])["squares"].added_count == 1
    assert store.check() == []
    assert store.advance(200)["squares"].removed_count == 2
