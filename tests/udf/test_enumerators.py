"""The enumerators in examples/ against the built-in search."""

import runpy
import signal
import threading
from functools import cache
from itertools import combinations
from pathlib import Path

import pytest

import mnemonic_store as ms
from mnemonic_store._execution import searcher
from mnemonic_store._patterns import parse
from support.small_streams import BOTH_TIERS, play, random_edges, rows_of

EXAMPLES = Path(__file__).parents[2] / "examples"
RELAY = "MATCH (a)-[x]->(b)-[y]->(c)"
SHAPES = {  # and their edges
    "MATCH (a)-[x]-(b) WHERE true": "x",
    f"{RELAY} WHERE true": "xy",
    "MATCH (a)-[x]-(b)-[y]-(c)-[z]->(a) WHERE true": "xyz",
    "MATCH (a)-[x]->(b), (a)-[y]-(b), (b)-[z]->(b) WHERE true": "xyz",
    "MATCH (a:P)-[x:T]->(b)<-[y]-(c)-[z]->(d) WHERE x.size = z.size AND a.name < d.name AND y.time <= z.time": "xyz",
}


@cache
def example(file, name):
    return runpy.run_path(str(EXAMPLES / f"{file}.py"))[name]


def in_order(edges):
    return "".join(f" AND {one}.time < {other}.time" for one, other in combinations(edges, 2))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("file", "name", "given", "built_in", "condition"),
    [
        ("isomorphism", "isomorphism", None, "isomorphism", lambda _: ""),
        ("homomorphism", "homomorphism", None, "homomorphism", lambda _: ""),
        ("homomorphism", "homomorphism", "isomorphism", "isomorphism", lambda _: ""),
        ("time_constrained", "in_time_order", "isomorphism", "isomorphism", in_order),
    ],
)
def test_the_examples_give_the_built_in_rows(tmp_path, monkeypatch, seed, file, name, given, built_in, condition):
    monkeypatch.setattr(searcher, "FEWEST_SEEDS_TO_SORT_FOR", 2)
    function, ending = example(file, name), ["", " WITHIN 6s", " RETURN DISTINCT a, b"][seed]
    pairs = [(shape + ending, shape + condition(edges) + ending) for shape, edges in SHAPES.items()]
    if "WITHIN" in ending:  # which a pattern of one edge cannot have
        pairs = [pair for pair in pairs if len(parse(pair[0]).edges) > 1]
    with ms.open(tmp_path, **BOTH_TIERS) as store:
        for number, (ours, theirs) in enumerate(pairs):
            store.watch(f"function {number}", ours, given, enumerator=function)
            store.watch(f"counted {number}", ours, given, count=True, enumerator=function, root="b")
            store.watch(f"pattern {number}", theirs, built_in)
        rows, totals = play(store, random_edges(seed, 60))
        assert store.info()["edges"]["disk"]
        assert sum({sign for sign, _ in rows[f"function {n}"]} == {"+", "-"} for n in range(len(pairs))) >= 3
        for number, (ours, theirs) in enumerate(pairs):
            assert rows[f"function {number}"] == rows[f"pattern {number}"], ours
            assert totals[f"counted {number}"] == totals[f"pattern {number}"], ours
            assert rows_of(store.match(ours, given, enumerator=function)) == rows_of(store.match(theirs, built_in))


@pytest.mark.parametrize(
    ("file", "printed"),
    [
        ("homomorphism", "{'a': 'bob', 'b': 'ann', 'c': 'bob', '_event': 1}"),
        ("isomorphism", "[{'a': 'ann', 'b': 'bob', 'c': 'cy', '_event': 2}]"),
        ("time_constrained", "[{'a': 'ann', 'b': 'bob', 'c': 'di', '_event': 2}]"),
        ("regional", "[{'a': 'London', 'b': 'Paris', 'c': 'Brussels', '_event': 1}]"),
    ],
)
def test_each_example_runs_as_a_script(capsys, file, printed):
    runpy.run_path(str(EXAMPLES / f"{file}.py"), run_name="__main__")
    assert printed in capsys.readouterr().out


@ms.enumerator
def two_hops(embedding):
    """Keeps pairs of unlike labels whose second edge leaves the middle; the first edge's size picks a mistake."""
    seed, position = embedding.edge(embedding.last_position), 1 - embedding.last_position
    if seed.size == 101:
        embedding.save_embedding()
    candidates = embedding.get_candidates(embedding.last_position if seed.size == 102 else position)
    if seed.size == 103:
        embedding.get_candidates(position)
    for edge in candidates:
        if edge.label != seed.label and embedding.edge(1).src == embedding.vertex(1):
            embedding.save_embedding()
    if seed.size == 104:
        embedding.vertex(2 * position)


def test_an_enumerator_reads_attributes_and_directions_in_both_tiers(tmp_path):
    with ms.open(tmp_path, **BOTH_TIERS) as store:
        store.watch("function", "MATCH (a)-[x]-(b)-[y]-(c)", enumerator=two_hops)
        store.watch("pattern", "MATCH (a)-[x]-(b)-[y]->(c) WHERE x.label <> y.label", "homomorphism")
        rows, _ = play(store, random_edges(0))
        assert rows["function"] == rows["pattern"] != {}
        assert store.check() == []


@pytest.mark.parametrize(
    ("size", "message"),
    [(101, "a position is empty"), (102, "filled already"), (103, "candidates were kept"), (104, "not bound")],
)
def test_a_mistake_in_an_enumerator_is_named_and_changes_nothing(tmp_path, size, message):
    with ms.open(tmp_path) as store:
        store.watch("hops", RELAY, enumerator=two_hops)
        store.ingest([{"src": "a", "dst": "b", "size": 1}])
        with pytest.raises(ms.FunctionError, match=f"the enumerator 'two_hops' raised .*{message}"):
            store.ingest([{"src": "b", "dst": "c", "size": size}])
        assert store.info()["edges"]["inserted"] == 1
        assert store.ingest([{"src": "b", "dst": "c", "size": 1}])["hops"].added_count == 1


def enumerator_threads():
    return [thread for thread in threading.enumerate() if thread.name == "mnemonic-enumerator"]


def test_one_seed_with_very_many_matches_comes_in_pieces(tmp_path):
    function, pattern = example("homomorphism", "homomorphism"), "MATCH (a)-[:IN]->(hub)-->(b), (hub)-->(c)"
    with ms.open(tmp_path, memory="400MB", threads=2) as store:
        store.watch("listed", pattern, enumerator=function)
        store.watch("few", pattern, enumerator=function, limit=5)
        store.ingest(
            [{"src": "hub", "dst": f"leaf{n}", "label": "OUT"} for n in range(800)]
            + [{"src": "x", "dst": "y", "label": "IN"}]
        )
        pieces = list(store.stream([{"src": "a", "dst": "hub", "label": "IN"}]))
        sizes = [piece["listed"].added.num_rows for piece in pieces]
        assert sum(sizes) == sum(piece["few"].added_count for piece in pieces) == 800**2 > max(sizes)
        assert sum(piece["few"].added.num_rows for piece in pieces) == 5
    assert not enumerator_threads()


def test_a_search_without_end_stops_at_its_limit_and_at_ctrl_c(tmp_path, request):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores the signal
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    function = example("homomorphism", "homomorphism")
    endless = "MATCH " + ", ".join(f"(hub)-->(leaf{number})" for number in range(8))

    def interrupt():
        while not enumerator_threads():
            threading.Event().wait(0.01)
        threading.Event().wait(0.1)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    with ms.open(tmp_path, threads=2) as store:
        store.ingest([{"src": "hub", "dst": f"leaf{number}"} for number in range(300)])
        assert store.match(endless, limit=7, enumerator=function).num_rows == 7
        threading.Thread(target=interrupt, daemon=True).start()
        with pytest.raises(KeyboardInterrupt):
            store.count(endless, enumerator=function)
        assert not enumerator_threads()
        assert store.count("MATCH (a)-->(b)", enumerator=function) == 300
