import pytest

import mnemonic_store as ms

EDGES = {"src": ["A", "A", "B"], "dst": ["B", "B", "C"], "time": [1, 2, 3], "key": [22, 80, None], "label": ["T"] * 3}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with ms.open(tmp_path_factory.mktemp("store")) as store:
        store.add_vertices({"name": ["A"], "label": ["Laptop"]})
        store.ingest(EDGES)
        yield store


def test_matches_that_share_an_edge_share_it_in_the_graph(store):
    pattern = "MATCH (a)-[x]->(b)-[y]->(c) RETURN *"
    graph = ms.to_networkx(store.match(pattern), pattern)
    assert sorted(graph.edges(keys=True)) == [("A", "B", 0), ("A", "B", 1), ("B", "C", 2)]
    assert graph.edges["A", "B", 1] == {"variable": "x", "time": 2, "label": "T", "key": 80}
    assert graph.nodes["A"] == {"variable": "a", "label": "Laptop"}


def test_one_row_with_renamed_columns():
    pattern = "MATCH (a)<-[x]-(b) RETURN a AS payee, b AS payer, x.amount AS paid, 1 + 1 AS two"
    graph = ms.to_networkx({"payee": 1, "payer": 2, "paid": 5.5, "two": 2}, pattern)
    assert list(graph.edges(data=True)) == [(2, 1, {"variable": "x", "amount": 5.5})]


def test_an_undirected_edge_is_drawn_once(store):
    pattern = "MATCH (a)-[x]-(b)"
    graph = ms.to_networkx(store.match(pattern), pattern)
    assert sorted((key, directed) for *_, key, directed in graph.edges(keys=True, data="directed")) == [
        (key, False) for key in range(3)
    ]


def test_paths_of_several_lengths(store):
    pattern = "MATCH (a)-[p*1..2]->(b) WHERE b.name = 'C'"
    graph = ms.to_networkx(store.match(pattern), pattern)
    assert sorted(graph.edges(keys=True, data="time")) == [("A", "B", 0, 1), ("A", "B", 1, 2), ("B", "C", 2, 3)]


@pytest.mark.parametrize(
    ("matches", "pattern", "cause"),
    [
        ({"a": "A"}, "MATCH (a)-->(b) RETURN a", "lack a vertex"),
        ({"a": "A"}, "MATCH (a)-->(b)", "no column 'b'"),
        ("A", "MATCH (a)-->(b)", "cannot be of type str"),
    ],
)
def test_rows_that_do_not_tell_a_graph_are_refused(matches, pattern, cause):
    with pytest.raises(ms.UsageError, match=cause):
        ms.to_networkx(matches, pattern)
