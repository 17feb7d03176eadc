"""Each limit is refused by name, by a process that has little memory and little processor time."""

import bz2
import gzip
import json
import lzma
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard

import mnemonic_store as ms
from mnemonic_store._api.control import Control
from mnemonic_store._base import limits
from mnemonic_tools.main import main
from support.scenario import HOP

# Takes a cap on its data and a budget. Runs each further argument as a command line, and prints
# its exit status and what it said.
CAPPED = """
import contextlib, io, json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[1]),) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60,) * 2)
from mnemonic_tools.main import main
for line in sys.argv[3:]:
    with contextlib.redirect_stderr(io.StringIO()) as said:
        try:
            main(f"run store --memory {sys.argv[2]} --threads 1 {line}".split())
        except SystemExit as ending:
            print(json.dumps([ending.code, said.getvalue()]))
"""
ENDLESS = "import os\nos.write(1, b'src,dst\\n')\nwhile True: os.write(1, b'a' * 65536)"
MEGABYTE = b"a" * 2**20
# A file's name: how to make its content, and the words of its refusal.
FILES = {
    "edges.cypher": (lambda: "MATCH (a)" + "-->(a)" * 100_000, "limit of 64 edges"),
    "vertices.cypher": (lambda: "MATCH ()" + "-->()" * 32, "limit of 32 vertices"),
    "nesting.cypher": (lambda: f"{HOP} WHERE {'(' * 400_000}true{')' * 400_000}", "limit of 64 levels of nesting"),
    "text.cypher": (lambda: HOP + " " * 1_000_000, "limit of 1 MB"),
    "attributes.csv": (lambda: with_attributes(257), "limit of 256 attributes"),
    "columns.csv": (lambda: with_attributes(20_000), "limit on attributes"),
    "name.csv": (lambda: f"src,dst\na,{'é' * 2049}\n", "limit of 4,096 bytes"),
    "label.csv": (lambda: f"src,dst,label\na,b,{'L' * 4097}\n", "limit of 4,096 bytes"),
    "line.csv": (lambda: b"src,dst,note\na,b," + MEGABYTE + b"\n", "limit of 1 MiB"),
    "bomb.gz": (lambda: gzip.compress(MEGABYTE) * 4000, "limit of 1 MiB"),
    "bomb.bz2": (lambda: bz2.compress(MEGABYTE) * 100_000, "limit of 1 MiB"),
    "bomb.xz": (lambda: lzma.compress(MEGABYTE, preset=0) * 10_000, "limit of 1 MiB"),
    "bomb.zst": (lambda: zstandard.compress(MEGABYTE * 16) * 10_000, "limit of 1 MiB"),
}


def with_attributes(count):
    return f"src,dst,{','.join(f'a{n}' for n in range(count))}\na,b{',1' * count}\n"


def test_hostile_input_is_refused_under_a_cap_on_memory_and_time(tmp_path):
    ms.open(tmp_path / "store").edges()  # the engine is compiled outside the cap
    refusals = {"-": "limit of 1 MiB"}
    for name, (make, words) in FILES.items():
        content = make()
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        refusals[f"--query {name}" if name.endswith(".cypher") else name] = words
    with subprocess.Popen([sys.executable, "-c", ENDLESS], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as line:
        command = [sys.executable, "-c", CAPPED, "500000000", "400MB", *refusals]
        child = subprocess.run(command, stdin=line.stdout, cwd=tmp_path, capture_output=True, text=True, check=False)
        line.kill()
    assert child.returncode == 0, child.stderr
    for (name, words), (status, said) in zip(refusals.items(), map(json.loads, child.stdout.splitlines()), strict=True):
        assert status == 1 and words in said and len(said) < 1000, (name, said[:1000])
    with ms.open(tmp_path / "store") as store:
        assert store.info()["events"] == 0 and store.check() == []


def test_what_is_just_within_the_limits_is_taken(tmp_path):
    edge = {"src": "é" * 2048, "dst": "b"} | {f"a{n}": n for n in range(256)}
    with ms.open(tmp_path) as store:
        store.ingest([edge])
        with pytest.raises(ms.Error, match="limit of 256 attributes"):
            store.ingest([{"src": "a", "dst": "b", "one_more": 1}])
        assert store.edges().to_pylist() == [edge | {"id": 0, "time": 0, "label": None}]


def test_the_largest_pattern_is_searched(tmp_path):
    ends = [(n, (n + step) % 32) for n in range(32) for step in (1, 2)]
    pattern = "MATCH " + ", ".join(f"(v{src})-[:L{n}]->(v{dst})" for n, (src, dst) in enumerate(ends))
    with ms.open(tmp_path, memory_window=10) as store:
        store.watch("ring", f"{pattern} WHERE {'NOT ' * 62}v0.name = 0")
        rows = [{"src": src, "dst": dst, "label": f"L{n}"} for n, (src, dst) in enumerate(ends)]
        assert store.ingest([*rows, rows[-1]])["ring"].added["_event"].to_pylist() == [63, 64]
        assert store.count(pattern) == store.delete(ids=[0])["ring"].removed_count == 2


def test_vertices_have_the_limits_of_edges(tmp_path):
    with ms.open(tmp_path) as store:
        store.add_vertices([{"name": "é" * 2048} | {f"a{n}": n for n in range(256)}])
        for vertex, limit in (({"name": "é" * 2049}, "4,096 bytes"), ({"name": "b", "more": 1}, "256 attributes")):
            with pytest.raises(ms.InputError, match=f"limit of {limit}"):
                store.add_vertices([vertex])
        assert store.info()["vertices"] == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts all anonymous memory as data")
def test_a_run_far_larger_than_the_least_budget_that_is_named_stays_within_it(tmp_path):
    ms.open(tmp_path / "store").edges()  # the engine is compiled outside the cap
    ids = np.arange(4_000_000)
    pq.write_table(pa.table({"src": ids % 5000, "dst": (ids + 1) % 5000, "n": ids}), tmp_path / "edges.parquet")
    (tmp_path / "q.cypher").write_text(f"{HOP} WHERE x.n % 4 = 0 RETURN DISTINCT x.n")
    with pytest.raises(ms.LimitError, match="at least 262MB"):
        ms.open(tmp_path / "smaller", memory="249MB").edges()
    command = [sys.executable, "-c", CAPPED, "262000000", "262MB", "edges.parquet --query q.cypher --count"]
    child = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    tally, (status, said) = map(json.loads, child.stdout.splitlines())
    assert (status, tally) == (0, {"query": "q", "added": 1_000_000, "removed": 0}), said
    with ms.open(tmp_path / "store", readonly=True) as store:
        assert store.info()["edges"]["disk"] > 3_000_000


def test_the_thousand_and_first_query_is_refused(tmp_path):
    with ms.open(tmp_path) as store:
        store.watch("q0", HOP, count=True)
        queries = store._session.manifest.queries
        queries |= {f"q{n}": queries["q0"] for n in range(1000)}  # quicker than a commit for each
        Control.of(store).commit()
        with pytest.raises(ms.LimitError, match="1,000 standing queries"):
            store.watch("another", HOP)
        store.unwatch("q7")
        store.watch("another", HOP)


def test_one_vertex_too_many_is_refused_and_changes_nothing(tmp_path, monkeypatch):
    assert limits.VERTICES == 2**31 - 1
    monkeypatch.setattr(limits, "VERTICES", 4)
    with ms.open(tmp_path) as store:
        store.ingest([{"src": "a", "dst": "b"}])
        with pytest.raises(ms.LimitError, match="at most 4 vertices"):
            store.ingest([{"src": "c", "dst": "d"}, {"src": "d", "dst": "e"}])
        assert (store.info()["vertices"], store.count(HOP), store.check()) == (2, 1, [])


def test_nothing_that_users_name_reaches_the_terminal_as_an_escape(tmp_path, monkeypatch, capfd):
    odd = "\x1b]0;owned\x07\x9b2J\u202e"
    monkeypatch.chdir(tmp_path)
    (tmp_path / f"q{odd}.cypher").write_text(f"MATCH (a)-[x:`no{odd}`]->(b) WHERE x.`gone{odd}` = 1")
    (tmp_path / f"f{odd}.csv").write_text(f"src,dst,label,time,c{odd}\nv{odd},b,l{odd},1,t{odd}\na,b,l,{odd},t\n")
    (tmp_path / f"foreign{odd}").mkdir()
    (tmp_path / f"foreign{odd}" / odd).touch()
    store = f"s{odd}"
    for line in (
        f"run {store} f{odd}.csv --query q{odd}.cypher --unwatch {odd}",
        f"query {store} --query q{odd}.cypher",
        f"inspect {store} --vertex v{odd}",
        f"inspect {store} --vertex {odd}",
        f"backup {store} copy{odd}",
        f"check foreign{odd}",
        *(f"{verb} {store}" for verb in ("inspect", "inspect --json", "check", "compact", "reset")),
    ):
        with pytest.raises(SystemExit):
            main(line.split(" "))
        shown = "".join(capfd.readouterr())
        assert "owned" in shown and shown.replace("\n", "").isprintable(), line
