import os
import re
import signal
import subprocess
import sys
import time
from itertools import combinations, permutations
from operator import eq

import networkx as nx
import pyarrow.csv
import pyarrow.parquet
import pytest

import mnemonic_store as ms
from mnemonic_tools.main import main

SHAPES = {"tree3": 3, "tree6": 6, "tree9": 9, "tree12": 12, "cyclic6": 6, "cyclic9": 9, "cyclic12": 12}


@pytest.fixture
def generate(capfd):
    """Runs the verb, and gives its standard output, or its standard error if it must fail with `status`."""

    def call(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(["generate", *map(str, arguments)])
        out, err = capfd.readouterr()
        assert stop.value.code == status, err
        return err if status else out

    return call


@pytest.fixture
def flows(generate, tmp_path):
    generate("stream", "--rows=2000", "--hosts=300", "--output", tmp_path / "flows.csv")
    return tmp_path / "flows.csv"


def drawn(folder):
    return {file.stem: file.read_text() for file in folder.iterdir()}


def assert_all_match(patterns, stream, tmp_path):
    assert patterns
    with ms.open(tmp_path / "store") as store:
        store.ingest(ms.read(stream))
        for pattern in patterns.values():
            assert store.match(pattern, limit=1).num_rows == 1, pattern


def test_a_stream_has_the_rows_span_and_hosts_asked_for(generate, tmp_path):
    generate("stream", "--rows=7e4", "--span=2h", "--hosts=40", "--output", tmp_path / "flows.parquet")
    flows = pyarrow.parquet.read_table(tmp_path / "flows.parquet").to_pydict()
    assert len(flows["time"]) == 70_000
    assert flows["time"] == sorted(flows["time"])
    assert (flows["time"][0], flows["time"][-1]) == (0, 7_199)
    assert len({*flows["src"], *flows["dst"]}) == 40


def test_the_seed_alone_decides_the_stream(generate, tmp_path):
    text = generate("stream", "--rows=500", "--seed=3")
    assert text != generate("stream", "--rows=500", "--seed=4")
    for name in ("flows.csv", "flows.parquet"):
        generate("stream", "--rows=500", "--seed=3", "--output", tmp_path / name)
    assert (tmp_path / "flows.csv").read_text() == text
    from_csv = pyarrow.csv.read_csv(tmp_path / "flows.csv")
    assert from_csv.to_pydict() == pyarrow.parquet.read_table(tmp_path / "flows.parquet").to_pydict()


def test_a_stream_that_is_stopped_and_continued_loses_no_bytes(generate):
    command = [sys.executable, "-m", "mnemonic_tools", "generate", "stream", "--rows=2e4"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | {"PYTHONUNBUFFERED": "1"}) as process:
        start = process.stdout.read(100_000)
        time.sleep(0.3)  # for it to fill the pipe, and wait amid a write
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        process.send_signal(signal.SIGCONT)
        assert len(start + process.stdout.read()) == len(generate("stream", "--rows=2e4"))


def test_queries_have_their_shapes(generate, flows, tmp_path):
    listed = generate("queries", flows, tmp_path / "queries", "--each=2")
    patterns = drawn(tmp_path / "queries")
    assert len(listed.splitlines()) == len(patterns) == 2 * len(SHAPES)
    for name, pattern in patterns.items():
        shape = name.partition("_")[0]
        graph = nx.MultiGraph(re.findall(r"\((v\d+)[^)]*\)-\[.*?\]->\((v\d+)", pattern))
        assert len(graph) == SHAPES[shape]
        assert nx.is_connected(graph)
        assert nx.is_tree(nx.Graph(graph)) == shape.startswith("tree")


def as_graph(pattern):
    """With a vertex for each edge, so that the order in time is a part of the graph."""
    graph = nx.DiGraph()
    for src, edge, dst in re.findall(r"\((v\d+)[^)]*\)-\[(e\d+).*?\]->\((v\d+)", pattern):
        graph.add_edges_from([(src, edge), (edge, dst)], kind="end")
    graph.add_nodes_from(list(graph), kind="")
    graph.add_nodes_from((name, {"kind": label}) for name, label in re.findall(r"([ve]\d+):(\w+)", pattern))
    for edge, value in re.findall(r"(e\d+)\.n = (\d+)", pattern):
        graph.nodes[edge]["kind"] += value
    for one, comparison, other in re.findall(r"(e\d+)\.time (<=?) (e\d+)", pattern):
        graph.add_edge(one, other, kind=comparison)
    return graph


@pytest.mark.parametrize(
    ("flags", "different"),
    [
        (["--shape=tree3"], 3),  # in, out and through
        (["--shape=tree3", "--time-order"], 4),
        (["--shape=tree3", "--attribute=n"], 10),
        (["--shape=tree6"], 91),  # the oriented trees, OEIS A000238
    ],
)
def test_each_query_is_drawn_once_and_a_shortage_is_told(generate, tmp_path, capfd, flags, different):
    pairs = permutations(range(8), 2)
    rows = [f"{a},{b},{n * 37 % 59},{n % 2}\n" for n, (a, b) in enumerate(pairs)]
    (tmp_path / "all.csv").write_text("src,dst,time,n\n" + "".join(rows))
    with pytest.raises(SystemExit, match="0"):
        main(["generate", "queries", str(tmp_path / "all.csv"), str(tmp_path / "queries"), "--each=100", *flags])
    graphs = list(map(as_graph, drawn(tmp_path / "queries").values()))
    assert f"found only {len(graphs)} different tree" in capfd.readouterr().err
    assert 0.9 * different < len(graphs) <= different  # the rarest of many may not turn up
    assert not any(nx.is_isomorphic(*pair, node_match=eq, edge_match=eq) for pair in combinations(graphs, 2))


def test_no_cyclic_query_is_drawn_twice(generate, tmp_path):
    rows = [f"{a},{b}\n" for a, b in permutations(range(7), 2)]
    (tmp_path / "all.csv").write_text("src,dst\n" + "".join(rows))
    generate("queries", tmp_path / "all.csv", tmp_path / "queries", "--each=60", "--shape=cyclic6")
    graphs = list(map(as_graph, drawn(tmp_path / "queries").values()))
    assert len(graphs) == 60
    assert not any(nx.is_isomorphic(*pair) for pair in combinations(graphs, 2))


def test_a_draw_that_falls_short_leaves_no_earlier_query_in_its_places(generate, flows, tmp_path):
    generate("queries", flows, tmp_path / "queries", "--shape=tree3", "--each=4")
    (tmp_path / "path.csv").write_text("src,dst\na,b\nb,c\n")
    generate("queries", tmp_path / "path.csv", tmp_path / "queries", "--shape=tree3", "--each=3")
    assert sorted(drawn(tmp_path / "queries")) == ["tree3_1", "tree3_4"]


def test_a_query_does_not_depend_on_the_other_shapes(generate, flows, tmp_path):
    generate("queries", flows, tmp_path / "all")
    generate("queries", flows, tmp_path / "one", "--shape=cyclic9")
    assert drawn(tmp_path / "one") == {"cyclic9_1": drawn(tmp_path / "all")["cyclic9_1"]}


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], ":Client"),
        (["--time-order", "--attribute=dst_port"], ".time <"),
        (["--within=12h", "--attribute=dst_port"], "WITHIN 12h"),
        (["--attribute=src_bytes", "--attribute=duration"], "e0.src_bytes = "),
    ],
)
def test_every_query_matches_its_stream(generate, flows, tmp_path, flags, expected):
    generate("queries", flows, tmp_path / "queries", *flags)
    patterns = drawn(tmp_path / "queries")
    assert all(expected in pattern for pattern in patterns.values())
    assert_all_match(patterns, flows, tmp_path)


def test_odd_labels_missing_values_and_tied_times_are_spelled_to_match(generate, tmp_path):
    stream = tmp_path / "odd.jsonl"
    stream.write_text(
        '{"src": "a", "dst": "b", "time": 1, "label": "has `it`", "a note": "say \\"é\\\\\\"\\n", "weight": -1e-07}\n'
        '{"src": "b", "dst": "c", "time": 1, "label": "7", "weight": 2.5}\n',
        encoding="utf-8",
    )
    flags = "--shape=tree3", "--time-order", "--attribute=a note", "--attribute=weight"
    generate("queries", stream, tmp_path / "queries", *flags)
    assert_all_match(drawn(tmp_path / "queries"), stream, tmp_path)


def test_deleted_edges_are_not_drawn(generate, tmp_path):
    stream = tmp_path / "updates.graph"
    stream.write_text("v 0 1\nv 1 2\nv 2 3\nv 3 4\nv 4 5\ne 0 1 0\ne 1 2 0\ne 1 3 0\ne 1 4 0\n-e 3 1 0\n-v 4\n")
    generate("queries", stream, tmp_path / "queries", "--shape=tree3", "--each=8")
    patterns = drawn(tmp_path / "queries")
    assert all(":`2`" in pattern for pattern in patterns.values())
    assert_all_match(patterns, stream, tmp_path)


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ("a,b,1\nb,c,2\n", [], "found no tree6"),
        ("a,b,1\nb,c,2\n", ["--attribute=wieght"], "did you mean weight?"),
        ("a,a,1\n", [], "no lasting edge"),
    ],
)
def test_a_stream_that_cannot_give_the_queries_gives_none(generate, tmp_path, rows, flags, message):
    (tmp_path / "edges.csv").write_text("src,dst,weight\n" + rows)
    assert message in generate("queries", tmp_path / "edges.csv", tmp_path / "queries", *flags, status=1)
    assert not (tmp_path / "queries").exists()


@pytest.mark.parametrize("flag", ["--rows=many", "--rows=0", "--rows=1.5", "--rows=inf", "--span=soon"])
def test_a_wrong_size_is_named(generate, flag):
    assert flag.partition("=")[0] in generate("stream", flag, status=2)
