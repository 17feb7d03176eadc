"""Promises of the commands and the formats that show only when a file has gone through a store."""

import json
from pathlib import Path

import pytest

import mnemonic_store as ms
from mnemonic_store._storage.transaction import Transaction
from mnemonic_store._write import writer
from mnemonic_tools.main import main
from support.small_graphs import HOP

TIERS = pytest.mark.parametrize("tiers", ["", "--memory-window 0 --batch-size 1"], ids=["memory", "disk"])


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Runs a text through the store `s` with one query, and gives the lines that are printed."""
    monkeypatch.chdir(tmp_path)

    def call(text, pattern, options=""):
        Path("input").write_text(text)
        Path("q.cypher").write_text(pattern)
        with pytest.raises(SystemExit) as ending:
            main(f"run s input --query q.cypher {options}".split())
        printed = capfd.readouterr()
        assert ending.value.code == 0, printed.err
        return [json.loads(line) for line in printed.out.splitlines()]

    return call


def removals(lines):
    return sorted((line["event"], line["reason"], line["match"]["x.id"]) for line in lines if "reason" in line)


@TIERS
def test_a_graph_file_deletes_either_way_by_label_and_by_vertex(run, tiers):
    declared = "v 0 A\nv 1 A\nv 2 B\n"
    inserted = "e 0 1 x\ne 1 0 y\ne 0 1 y\ne 1 2\ne 2 2\ne 2 0\n"
    lines = run(f"{declared}{inserted}-e 0 1 y\n-e 1 0\n-e 0 1 x\n-v 2\n", HOP, f"--semantics homomorphism {tiers}")
    assert removals(lines) == [(6, "deleted", 1), (7, "deleted", 0), *((9, "deleted", id) for id in (3, 4, 5))]
    with ms.open("s") as store:
        assert store.edges().to_pylist() == [{"id": 2, "src": "0", "dst": "1", "label": "y", "time": 2}]
        store.compact()
        store.ingest([{"src": "2", "dst": "1"}])
        assert store.count("MATCH (:B)-->(:A)") == 1


@TIERS
def test_lsbench_deletes_the_oldest_edge_of_that_direction_and_label(run, tiers):
    lines = run("2 1 0\n1 2 1\n1 2 0\n1 2 0\n-1 -2 0\n-1 -2 7\n-1 -2 0\n", HOP, f"--format lsbench {tiers}")
    assert removals(lines) == [(4, "deleted", 2), (6, "deleted", 3)]


def test_a_graph_pattern_s_edge_fits_either_direction_and_without_a_label_any_edge(run):
    stream = "v 0 A\nv 1 B\nv 2 B\ne 0 1\ne 1 0 x\ne 2 1 y\ne 1 2 x\n"
    lines = run(stream, "t 3 2\nv 0 A 1\nv 1 B 2\nv 2 B 1\ne 0 1\ne 1 2 y\n")
    assert sorted((line["match"]["e0.id"], line["match"]["e1.id"]) for line in lines) == [(0, 2), (1, 2)]


@pytest.mark.parametrize("clause", ["RETURN DISTINCT a", "WITH a, count(*) AS n WHERE n >= 1 RETURN a"])
def test_the_changes_of_one_row_come_in_their_true_order_within_a_batch(run, clause):
    rows = "op,src,dst,time\n+,a,b,0\n-,a,b,\n+,a,b,1\n+,a,c,20\n+,d,e,40\n+,a,b,41\n"
    lines = run(rows, f"{HOP} {clause}", "--window 10")
    changes = [(line["event"], line.get("reason", "added")) for line in lines if line["match"] == {"a": "a"}]
    assert changes == [(0, "added"), (1, "deleted"), (2, "added"), (4, "expired"), (5, "added")]


def test_a_limit_tells_the_removals_that_it_left_out(run):
    *listed, rest = run("a b 0\na b 1\na b 2\na b 50\n", HOP, "--window 10 --limit 2")
    changes = [line["change"] for line in listed]
    left = {"added": 4 - changes.count("added"), "removed": 3 - changes.count("removed")}
    assert len(listed) == 2 and rest == {"query": "q", "change": "truncated"} | left


@pytest.mark.parametrize("options", ["", "--stride 1d", "--stride 1d --count"])
def test_a_run_commits_when_that_is_due_even_amid_a_stride(run, monkeypatch, options):
    assert writer.COMMIT_SECONDS <= 5
    committed = set()

    def commit(transaction, original=Transaction.commit, **options):
        original(transaction, **options)
        committed.add(transaction.manifest.events)

    monkeypatch.setattr(writer, "COMMIT_SECONDS", -1)
    monkeypatch.setattr(Transaction, "commit", commit)
    run("a b\n" * 6, HOP, f"--batch-size 2 --columns time= {options}")
    assert committed == {0, 2, 4, 6}
