"""`backtest` against a fresh `run` over `export`'s output."""

import json
import random
import tempfile
from pathlib import Path

import pytest
from command_line import RELAY, write
from outputs import OUTPUTS, bag, files_of

import mnemonic_store as ms

QUERIES = {
    "relay": f"{RELAY} WITHIN 9",
    "labelled": "MATCH (a:Even)-[x:TCP]-(b) WHERE b.rank > 2 RETURN *",
    "path": "MATCH (a)-[p*2..3]->(a) WITHIN 12",
    "group": "MATCH (a)-[x]->(b) WITH a, count(DISTINCT b) AS n WHERE n = 3 RETURN a, n",
    "recent": "MATCH (a)-[x]->(b) WINDOW 5 WITH a, count(*) AS n WHERE n >= 2 RETURN a",
    "unanswered": "MATCH (a)-[x]->(b) WHERE NOT EXISTS { MATCH (b)-->(a) WITHIN 20 AFTER x }",
    "new": "MATCH (a)-[x]->(b) WHERE COUNT { MATCH (a)-->(b) WITHIN 10 BEFORE x } = 0",
    "alone": "MATCH (a)-[x:TCP]->(b) WHERE NOT (b)-[:UDP]->(a)",
}


@pytest.fixture
def worn(cli):
    """The store `s`: out of order, mostly on disk, and with gaps in its ids from expiry, lateness and deletions."""
    rng = random.Random(3)
    write("hosts.csv", "name,rank\n" + "".join(f"v{n},{n}\n" for n in range(8)))
    edges = []
    for time in range(400):
        src, dst = rng.randrange(9), rng.randrange(9)
        edge = {"src": f"v{src}", "dst": f"v{dst}", "time": time // 2 - rng.choice([0, 0, 3, 7] * 5 + [99])}
        labels = {"src_label": ["Even", "Odd"][src % 2], "dst_label": ["Even", "Odd"][dst % 2]}
        edges.append(edge | labels | {"label": rng.choice(["TCP", "UDP"])})
    with ms.open("s", window=60, memory_window=5, batch_size=16, late="drop") as store, pytest.warns(ms.StoreWarning):
        store.add_vertices("hosts.csv")
        store.ingest(edges)
        store.delete(ids=rng.sample(range(280, 400), 30))
    Path("rules").mkdir()
    for name, text in QUERIES.items():
        write(f"rules/{name}.cypher", text)


@pytest.mark.parametrize("options", ["", "--semantics homomorphism --report added"])
def test_it_gives_the_rows_of_a_fresh_run_over_an_export_with_the_real_ids(cli, worn, options):
    before = files_of("s")["data.mdb"]
    tested = cli(f"backtest s -q rules {options}").lines
    assert files_of("s")["data.mdb"] == before
    real = [line["id"] for line in cli("export s").lines]
    cli("export s -o live.csv")
    fresh = cli(f"run fresh live.csv --window 60 --vertices hosts.csv -q rules {options}").lines
    for line in fresh:
        for name, value in line["match"].items():
            if name.endswith(".id"):
                line["match"][name] = [real[n] for n in value] if isinstance(value, list) else real[value]
    assert sorted(map(json.dumps, tested)) == sorted(map(json.dumps, fresh))
    assert {line["query"] for line in tested} == QUERIES.keys()
    assert any(line["change"] == "removed" for line in tested) == (not options)


def test_it_counts_and_writes_each_format(cli, worn):
    for output in OUTPUTS:
        cli(f"backtest s -q rules/relay.cypher -o {output}")
    assert bag(OUTPUTS[0]) == bag(OUTPUTS[1]) == bag(OUTPUTS[2])
    counted = cli("backtest s -q rules/relay.cypher --count").lines
    assert counted == [{"query": "relay", "added": bag(OUTPUTS[0]).total(), "removed": 0}]


def test_a_query_that_the_store_would_refuse_is_refused_before_there_is_output(cli, monkeypatch):
    Path("tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(Path("tmp").absolute()))
    cli("run s flows.csv")
    refused = cli(["backtest", "s", "-q", "MATCH (a)-[x]->(b) WHERE x.port = 'ssh'", "-o", "out.csv"], status=1)
    assert "port" in refused.err
    assert not Path("out.csv").exists()
    assert not list(Path("tmp").iterdir())
