"""Every experiment still runs, and its sides still agree. No time is judged here."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EXPERIMENTS = sorted(file.stem for file in (ROOT / "bench" / "experiments").glob("[a-z]*.py"))
# They are too selective for a tiny stream, or have no query at all.
MAY_FIND_NOTHING = {"flagging", "growing_list", "many_queries", "engines", "deletions", "slots"}

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks read /proc")


@pytest.fixture
def bench(tmp_path):
    def call(*arguments, status=0, **variables):
        tiny = ["--own-data", "--stride=86400", "--samples=1", "--skip=compile", f"--folder={tmp_path}"]
        environment = {name: value for name, value in os.environ.items() if not name.startswith("BENCH_")} | variables
        command = [sys.executable, "-m", "bench", *arguments, *tiny]
        done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
        assert done.returncode == status, done.stdout + done.stderr
        return {file.stem: json.loads(file.read_text()) for file in (tmp_path / "results").glob("*.jsonl")}

    return call


def test_every_experiment_finishes_and_finds_matches(bench):
    records = bench(*EXPERIMENTS, "--inline", "--rows=600", "--skip=command")
    assert sorted(records) == EXPERIMENTS
    for name, record in records.items():
        sides = record["sides"].values()
        assert {side["status"] for side in sides} <= {"done", "missing"}, name
        assert any(record["figures"].values()), name
        assert name in MAY_FIND_NOTHING or any(any(side["added"].values()) for side in sides), name
    assert records["csm"]["sides"]["flows/sparse4 rapidflow"]["status"] == "missing"


def test_the_comparison_with_engines_finds_matches_in_a_longer_stream(bench):
    sides = bench("engines", "--inline", "--rows=200000")["engines"]["sides"]
    assert any(sides["chains: ours"]["added"].values())
    assert sides["usable rows by strides: ours"]["added"] == sides["chains: ours"]["added"]


def test_a_peer_that_counts_differently_fails_the_run(bench, tmp_path):
    peer = tmp_path / "wrong-peer"
    peer.write_text("#!/bin/sh\necho 'Query time (seconds): 0.5'\necho 'Result count: 1'\n")
    peer.chmod(0o755)
    flags = "--rows=600", "--only=*/tree4", "--skip=command"
    record = bench("csm", *flags, status=1, BENCH_RAPIDFLOW=str(peer))["csm"]
    [fault] = record["faults"]
    assert "against rapidflow: changes" in fault
    ours = record["sides"]["flows/tree4 ours"]
    assert ours["memory"] > 0
    assert ours["disk"] > 0


def test_each_query_starts_from_the_initial_graph_and_the_table_has_the_means(bench, tmp_path):
    (tmp_path / "initial.csv").write_text("src,dst\na,b\n")
    (tmp_path / "updates.csv").write_text("src,dst\nb,c\nb,d\n")
    (queries := tmp_path / "queries").mkdir()
    (queries / "tree3_1.cypher").write_text("MATCH (a)-->(b)-->(c)")
    (queries / "tree3_2.cypher").write_text("MATCH (a)--(b)--(c)")
    files = f"--queries={queries}", f"--initial={tmp_path}/initial.csv", f"--updates={tmp_path}/updates.csv"
    bench("alone", *files, "--inline")
    rows = [line.strip("| ").split(" | ") for line in (tmp_path / "results" / "alone.md").read_text().splitlines()]
    assert [(*row[:2], row[-2]) for row in rows if row[0].startswith("tree")] == [
        ("tree3", "2 of 2", "4"),
        ("tree3_1", "1 of 1", "2"),
        ("tree3_2", "1 of 1", "6"),
    ]


def test_a_repeated_run_that_counts_differently_is_a_fault_even_if_it_is_not_the_median(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from bench.lab import Lab, Options
    from bench.outcome import Outcome

    runs = (Outcome(seconds=seconds, added={"q": count}) for seconds, count in [(2, 5), (1, 5), (3, 6)])
    lab = Lab("repeated", Options(tmp_path))
    [median] = lab.in_turns(lambda _: next(runs), ["ours"])
    assert median.seconds == 2
    assert lab.faults == ["ours against its first run, added: q counts 6 against 5"]
