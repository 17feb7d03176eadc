"""A store knows a function by its name and fingerprint alone."""

import json
import math
import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mnemonic_store as ms
from mnemonic_store._api.control import Control
from mnemonic_store._udf.capture import capture
from mnemonic_tools.main import main

RELAY = "MATCH (a)-[x]->(b)-[y]->(c)"
PLUGIN = """
import mnemonic_store as ms
LEAST = 1

def is_big(size):
    return size > LEAST

@ms.edge_matcher
def big(edge, position):
    if edge.size == 13:
        raise ValueError("an unlucky size")
    return is_big(edge.size)
"""


def chain(start, sizes):
    return [{"src": f"v{n}", "dst": f"v{n + 1}", "time": n, "size": size} for n, size in enumerate(sizes, start)]


@pytest.fixture
def load(tmp_path):
    def from_text(text=PLUGIN):
        path = tmp_path / f"plugin{len(list(tmp_path.glob('*.py')))}.py"
        path.write_text(text)
        return runpy.run_path(str(path))["big"]

    return from_text


@pytest.fixture
def folder(tmp_path, load):
    """A store whose query needs `big`, with edges in both tiers."""
    with ms.open(tmp_path / "store", window=100, memory_window=2, batch_size=2) as store:
        store.watch("relay", RELAY, edge_matcher=load())
        assert store.ingest(chain(0, [2, 2, 5, 5, 1, 5, 5, 2]))["relay"].added_count == 5
    return tmp_path / "store"


def test_writing_without_the_function_says_what_to_pass(folder, load):
    assert b"unlucky" not in (folder / "data.mdb").read_bytes()
    with ms.open(folder) as store:
        writes = [lambda: store.ingest(chain(8, [5])), lambda: store.advance(9), lambda: store.delete(ids=[1])]
        for write in (*writes, store.reset, lambda: list(store.stream(chain(8, [5])))):
            with pytest.raises(
                ms.UsageError, match=r"'relay' needs the edge matcher 'big'.*functions=\[big\].*--plugin"
            ):
                write()
        assert store.info()["events"] == 8
        store.watch("relay", RELAY, edge_matcher=load())
        assert store.ingest(chain(8, [5]))["relay"].added_count == 1
    with ms.open(folder, functions=[load()]) as store:
        assert store.advance(200)["relay"].removed_count == 6


def test_the_rest_works_without_the_function(folder, load, tmp_path):
    with ms.open(folder) as store:
        assert store.info()["queries"]["relay"]["edge_matcher"]["name"] == "big"
        assert store.count(RELAY) == 7
        assert len(Control.of(store).describe_vertex("v1")["edges"]) == 2
        with pytest.warns(ms.StoreWarning, match="needs the edge matcher 'big'"):
            assert store.check() == []
        with pytest.warns(ms.StoreWarning, match="only the log was compacted"):
            store.compact()
        store.backup(tmp_path / "copy")
        store.unwatch("relay")
        store.ingest(chain(8, [5]))
        assert store.check() == []
    with ms.open(tmp_path / "copy", functions=[load()]) as copy:
        assert copy.check() == []
        assert copy.advance(200)["relay"].removed_count == 5


def test_a_changed_function_rebuilds_the_rows(folder, load):
    with ms.open(folder, functions=[load(PLUGIN.replace("LEAST = 1", "LEAST = 4"))]) as store:
        with pytest.warns(ms.StoreWarning, match="'big' has changed"):
            assert store.ingest(chain(8, [5]))["relay"].added_count == 0
        assert store.check() == []
        assert sorted(store.advance(200)["relay"].removed["x.id"].to_pylist()) == [2, 5]
        assert store.info()["queries"]["relay"]["added"] == 5


def functions_from(earliest):
    @ms.edge_matcher
    def fits(edge, position):
        return edge.time >= earliest

    @ms.enumerator
    def walk(embedding):
        if embedding.edge(0).time >= earliest:
            embedding.save_embedding()

    return {"edge_matcher": fits, "enumerator": walk}


def test_both_functions_of_a_query_may_change_at_once(tmp_path):
    with ms.open(tmp_path / "store", window=10) as store:
        store.watch("q", "MATCH (a)-->(b) RETURN DISTINCT a", **functions_from(0))
        store.ingest({"src": ["early", "late"], "dst": ["z", "z"], "time": [0, 1]})
    changed = functions_from(1).values()
    with ms.open(tmp_path / "store", functions=changed) as store, pytest.warns(ms.StoreWarning, match="has changed"):
        assert store.advance(99)["q"].removed["a"].to_pylist() == ["late"]


def test_another_query_s_function_is_not_taken_for_a_changed_one(folder, load):
    strict = load(PLUGIN.replace("LEAST = 1", "LEAST = 4"))
    with ms.open(folder) as store:
        store.watch("strict", RELAY, edge_matcher=strict, backfill=True)
    with ms.open(folder, functions=[strict]) as store, pytest.raises(ms.UsageError, match="'relay' needs"):
        store.advance(9)


def test_a_function_that_raises_leaves_the_last_commit(folder, load):
    with ms.open(folder, functions=[load()]) as store:
        with pytest.raises(ms.FunctionError, match="'big' raised ValueError at the edge with id 11: an unlucky size"):
            store.ingest(chain(8, [5, 5, 5, 13]))
        assert store.info()["edges"]["inserted"] == 8
        assert store.ingest(chain(8, [5]))["relay"].added_count == 1
        assert store.check() == []


def test_a_function_sees_only_edges_that_meet_the_pattern_s_conditions(tmp_path, load):
    with ms.open(tmp_path / "store") as store:
        store.ingest(chain(0, [13, 5]))
        assert store.count("MATCH (a)-[x]->(b) WHERE x.size < 10", edge_matcher=load()) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("size > LEAST", "size.lower()", r"does not compile: Unknown attribute 'lower'.*\n.*line 6: return size.lower"),
        ("LEAST = 1", "LEAST = {}", "'big' uses 'LEAST', a dict"),
        ("LEAST = 1", "", "'big' uses 'LEAST', which is not defined"),
    ],
)
def test_a_function_that_does_not_compile_is_refused(tmp_path, load, old, new, message):
    with ms.open(tmp_path / "store") as store:
        with pytest.raises(ms.FunctionError, match=message) as refusal:
            store.watch("relay", RELAY, edge_matcher=load(PLUGIN.replace(old, new)))
        assert len(str(refusal.value).splitlines()) <= 3
        assert not store.info()["queries"]


def test_wrong_arguments_are_named(tmp_path, load):
    with pytest.raises(ms.UsageError, match=r"write `def name\(edge, position\)`"):
        ms.edge_matcher(lambda edge: True)
    with pytest.raises(ms.UsageError, match="give a list"):
        ms.open(tmp_path / "store", functions=load())
    with ms.open(tmp_path / "store") as store:
        with pytest.raises(ms.UsageError, match=r"marked with @ms\.edge_matcher"):
            store.count(RELAY, edge_matcher=lambda edge, position: True)
        with pytest.raises(ms.UsageError, match=r"enumerator is the edge matcher 'big'"):
            store.count(RELAY, enumerator=load())
        with pytest.raises(ms.PatternError, match="write `// @root NAME`"):
            store.count(f"// @root\n{RELAY}")


def test_a_fingerprint_follows_meaning_and_not_layout(load):
    usual = capture(load()).fingerprint
    relaid = PLUGIN.replace("    return size > LEAST", '    """Why."""\n\n    return (size >   LEAST)  # so')
    assert capture(load(f"\n\n{relaid}")).fingerprint == usual
    assert usual == "6e1428464600da67d8eee3daf3331413"  # in every process, and every version of Python
    edits = [("LEAST = 1", "LEAST = 1.0"), ("size > LEAST", "size >= LEAST"), ("13", "14"), ("edge.size)", "edge.id)")]
    assert len({usual, *(capture(load(PLUGIN.replace(*edit))).fingerprint for edit in edits)}) == 5


def test_a_fingerprint_covers_closures_arrays_and_modules():
    def made(limit):
        return capture(ms.edge_matcher(lambda edge, _: edge.size > limit.pi)).fingerprint

    ours = type(math)("ours")
    prints = {made(1), made(2), made([1]), made(np.array([1])), made(np.array([2])), made(math), made(np)}
    for ours.pi in (3, 4):
        prints.add(made(ours))
    assert len(prints) == 9
    assert made(1) in prints


def test_without_its_source_a_function_has_one_fingerprint_in_every_process():
    script = (
        "import mnemonic_store as ms; from mnemonic_store._udf.capture import capture\n"
        "KINDS = {'a', 'b', 'c'}\n"
        "print(capture(ms.edge_matcher(lambda e, p: e.label in {'x', 'y', 'z'} or e.kind in KINDS)).fingerprint)"
    )
    runs = (
        subprocess.run([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}, capture_output=True)
        for seed in "12"
    )
    (printed,) = {run.stdout for run in runs}
    assert len(printed.strip()) == 32


def test_a_file_that_was_edited_since_loading_does_not_fool_the_fingerprint(load):
    edited, function = PLUGIN.replace("13", "14"), load()
    Path(function.plain.__code__.co_filename).write_text(edited)
    assert capture(function).fingerprint != capture(load(edited)).fingerprint


def test_the_commands_take_functions_from_a_plugin(tmp_path, monkeypatch, capfd):
    def command(line, status=0):
        with pytest.raises(SystemExit) as ending:
            main(line.split())
        out, err = capfd.readouterr()
        assert ending.value.code == status, err
        return err if status else [json.loads(line) for line in out.splitlines() if line.startswith("{")]

    monkeypatch.chdir(tmp_path)
    Path("rules.py").write_text(PLUGIN)
    Path("broken.py").write_text("import math\nmath.sqrt(-1)\n")
    Path("relay.cypher").write_text(f"// @edge_matcher big\n{RELAY}")
    Path("pair.cypher").write_text("MATCH (a)--(b)")
    Path("one.csv").write_text("src,dst,size\na,b,5\nb,c,5\nb,d,1\n")
    Path("two.csv").write_text("src,dst,size\nc,e,5\n")

    assert "--plugin FILE.py" in command("run s one.csv -q relay.cypher", status=2)
    assert "broken.py, line 2: ValueError" in command("run s one.csv --plugin broken.py", status=1)
    assert [line["match"]["c"] for line in command("run s one.csv -q relay.cypher --plugin rules.py")] == ["c"]
    assert "'relay' needs the edge matcher 'big'" in command("run s two.csv", status=2)
    assert [line["match"]["c"] for line in command("run s two.csv --plugin rules.py")] == ["e"]
    assert command("query s -q relay.cypher --plugin rules.py --count")[0]["added"] == 2
    assert command("query s -q pair.cypher --count --unique")[0]["added"] == 4
    command("reset s --plugin rules.py")
    assert len(command("run s --unwatch relay -q pair.cypher --unique --backfill")) == 4
