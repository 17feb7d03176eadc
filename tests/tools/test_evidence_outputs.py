"""Evidence in each output format, and `show` for it and for rules with subqueries and stages."""

import json
from pathlib import Path

import pytest
from command_line import write

FAILURES = "".join(f"ann,pc,{time},FAIL,=x\n" for time in range(25))
LOGINS = f"src,dst,time,label,note\n{FAILURES}ann,pc,30,OK,\nbob,pc,31,OK,\n"
GUESSED = """MATCH (user)-[ok:OK]->(host) WHERE COUNT { MATCH (user)-[:FAIL]->(host) WITHIN 1m BEFORE ok } >= 3
RETURN user, ok.time AS time, ok.id"""


@pytest.mark.parametrize("output", ["out.jsonl", "out.csv", "out.parquet"])
def test_show_draws_the_evidence_when_the_edges_are_gone(cli, output):
    cli(f"run s {write('logins.csv', LOGINS)} -q {write('guessed.cypher', GUESSED)} --window 2m --evidence -o {output}")
    later = "src,dst,time,label,note\n" + "ann,pc,200,FAIL,later\n" * 3
    cli(f"run s {write('later.csv', later)} -o {output}")
    for options in ("--store s", "--store s --vertex pc", ""):
        shown = cli(f"show {output} {options}").out
        assert "user=ann time=30  (added at event 25, expired at event 27)" in shown
        assert "20 of the 26 edges behind this row" in shown
        assert shown.count("ann -> pc") == 20 and "#25" in shown
        assert "later" not in shown and "no longer" not in shown
    assert "0 matches" in cli(f"show {output} --store s --vertex bob").out
    if output == "out.jsonl":
        added, removed = map(json.loads, Path(output).read_text().splitlines())
        assert (added["time"], added["rule"], added["evidence"]["total"]) == (30, {"title": None, "severity": None}, 26)
        last = {"id": 25, "src": "ann", "dst": "pc", "label": "OK", "time": 30, "note": None}
        assert added["evidence"]["edges"][-1] == last
        assert "evidence" not in removed
    if output == "out.csv":
        assert (
            Path(output).read_text().startswith("query,change,reason,event,user,match.time,ok.id,time,rule,evidence\n")
        )


@pytest.mark.parametrize(
    ("pattern", "row", "edges"),
    [
        (GUESSED, "1. user=ann time=30", 20),
        ("MATCH (a)-[:OK]->(b) WHERE NOT (a)-[:FAIL]->(b) RETURN DISTINCT a", "1. a=bob", 1),
        ("MATCH (a)-->(b) WITH a, b, count(*) AS n WHERE n < 5 RETURN b, count(*) AS rare", "1. b=pc rare=1", 1),
        ("MATCH (a)-[x]->(b) RETURN a, x.time AS at ORDER BY at DESC LIMIT 2", "1. a=bob at=31", 2),
        (
            "MATCH (a)-[:OK]->() WHERE (a)-[:FAIL]->() WITH a ORDER BY a LIMIT 1 RETURN a, count(*) AS n",
            "1. a=ann n=1",
            20,
        ),
        ("MATCH (a)-[x]->(b) WINDOW 7s RETURN b, collect(DISTINCT a) AS users", "1. b=pc users=[ann, bob]", 3),
    ],
)
def test_show_takes_every_form(cli, pattern, row, edges):
    cli(f"run s {write('logins.csv', LOGINS)} --window 2m")
    shown = cli(f"show s -q {write('q.cypher', pattern)}").out
    assert row in shown and shown.count(" -> pc") == edges and "refused" not in shown
    cli("query s -q q.cypher -o found.jsonl")
    assert row in cli("show found.jsonl --store s -q q.cypher").out
    cli("show s -q q.cypher --html page.html")


def test_a_removal_finds_its_row_though_a_subquery_has_changed(cli):
    rule = "MATCH (a)-[x:OK]->(b) CALL (a) { MATCH (a)-->() RETURN count(*) AS n } RETURN a, n"
    logins = write("logins.csv", LOGINS + "x,y,400,Z,\n")
    cli(f"run s {logins} -q {write('q.cypher', rule)} --window 2m -o out.jsonl")
    shown = cli("show out.jsonl --store s").out
    assert "q: 2 matches" in shown and "a=ann n=26  (added at event 25, expired at event 27)" in shown


def test_the_feed_keeps_the_evidence_and_the_title_of_a_rule(cli):
    Path("rules").mkdir()
    write("rules/guessed.cypher", f"// @title Password guessed\n// @severity high\n{GUESSED}")
    cli(f"run s {write('logins.csv', LOGINS)} --rules rules --window 2m --evidence --keep-changes 1d -o out.jsonl")
    write("later.csv", "src,dst,time,label,note\nx,y,200,Z,\n")
    cli("run s later.csv --rules rules --evidence -o out.jsonl")
    kept = list(map(json.loads, cli("changes s").out.splitlines()))
    assert kept == [
        {"seq": seq} | json.loads(line) for seq, line in enumerate(Path("out.jsonl").read_text().splitlines())
    ]
    assert kept[0]["rule"] == {"title": "Password guessed", "severity": "high"}
    assert (len(kept[0]["evidence"]["edges"]), kept[0]["evidence"]["total"]) == (20, 26)
    shown = cli(f"show {write('kept.jsonl', cli('changes s').out)}").out
    assert "Password guessed" in shown and shown.count("ann -> pc") == 20
