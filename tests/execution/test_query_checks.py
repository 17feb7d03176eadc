"""What a store refuses of a query, by its values and by whether the query is to stand."""

import pytest

import mnemonic_store as ms
from mnemonic_store._patterns.literals import UntypedText

TWO = "MATCH (a)-[x]->(b)-[y]->(c) WHERE "
WEI = ["100000000000000000000", "90000000000000000000"]


def chain(values):
    return {"src": ["a", "b"], "dst": ["b", "c"], "time": [1, 2], "v": values}


@pytest.mark.parametrize(
    ("values", "condition", "kind"),
    [
        (WEI, "y.v < x.v", "float"),
        (WEI, "x.v >= $least", "float"),
        (["10.5", "9.5"], "y.v < x.v", "float"),
        (["-1", "-2"], "y.v < x.v", "float"),
        (["03/14/2024", "11/22/2023"], "y.v < x.v", "time"),
        (["14.03.2024", "22.11.2023"], "x.v > '2024-01-01'", "time"),
        (["2024-03-14 01:00 PM", "2024-03-14 11:00 AM"], "y.v < x.v", "time"),
    ],
)
def test_numbers_and_dates_are_not_ordered_as_text(store, values, condition, kind):
    params = {"least": UntypedText("95000000000000000000")} if "$" in condition else {}
    store.watch("q", TWO + condition, params=params)
    for _ in range(2):
        with pytest.raises(ms.InputError, match=f"'q'.*letter by letter.*--types v={kind}"):
            store.ingest(chain(values))
    assert store.ingest(ms.read(chain(values), types={"v": kind}))["q"].added_count == 1


def test_values_that_the_store_has_count(store):
    store.add_vertices({"name": ["a", "b"], "opened": ["14 Mar 2024", "22 Nov 2023"], "born": ["2001-03-14"] * 2})
    store.ingest(chain(WEI))
    with pytest.raises(ms.PatternError, match="v=float"):
        store.count(TWO + "y.v < x.v")
    with pytest.raises(ms.PatternError, match="opened=time"):
        store.watch("q", TWO + "b.opened < a.opened")
    with pytest.raises(ms.PatternError, match="12/31/2000"):
        store.count(TWO + "a.born > '12/31/2000'")


def test_values_that_come_one_at_a_time(store):
    store.watch("q", TWO + "y.v < x.v")
    store.ingest([{"src": "a", "dst": "b", "v": WEI[0]}])
    with pytest.raises(ms.InputError, match="v=float"):
        store.ingest([{"src": "b", "dst": "c", "v": WEI[1]}])


def test_vertices_that_come_after_the_query(store):
    store.watch("q", TWO + "b.opened < a.opened")
    with pytest.raises(ms.InputError, match="opened=time"):
        store.add_vertices({"name": ["a", "b"], "opened": ["3/14/2024", "11/22/2023"]})


@pytest.mark.parametrize(
    ("values", "condition"),
    [
        (["bob", "ann"], "y.v < x.v"),
        (["10001", "01234"], "y.v < x.v"),
        (["2024-03-14 10:00", "2023-11-22"], "y.v < x.v AND x.v > '2024'"),
        (["9", "10"], "x.v > '10'"),
        (WEI, "x.v <> y.v"),
    ],
)
def test_text_that_its_letters_order(store, values, condition):
    store.watch("q", TWO + condition)
    assert store.ingest(chain(values))["q"].added_count == store.count(TWO + condition) == 1


@pytest.mark.parametrize("condition", ["x.v >= 5 AND x.v < 5", "x.v = null", "a = b", "y.time - x.time > 2h"])
def test_only_a_standing_query_must_be_able_to_match(opened, condition):
    store = opened(window="1h")
    store.ingest(chain([5, 6]))
    assert store.count(TWO + condition) == 0
    with pytest.raises(ms.PatternError, match="never"):
        store.watch("q", TWO + condition)


@pytest.mark.parametrize("edge", ["x", "p*1"])
def test_within_on_one_edge(store, edge):
    for ask in (store.count, lambda pattern: store.watch("q", pattern)):
        with pytest.raises(ms.PatternError, match="WINDOW"):
            ask(f"MATCH (a)-[{edge}]->(b) WITHIN 5m WITH a, count(*) AS n RETURN a")
