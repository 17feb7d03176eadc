"""`run --rewind`: the changes so far add up to the one-off rows, and the store goes on as one with that clock."""

import json
import random
from collections import Counter
from pathlib import Path

import pytest
from command_line import write

import mnemonic_store as ms

QUERIES = {
    "relay": "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time < y.time",
    "busy": "MATCH (a)-[x]->(b) WINDOW 10 WITH a, count(*) AS n WHERE n >= 3 RETURN a",
    "unanswered": "MATCH (a)-[x]->(b) WHERE NOT EXISTS { MATCH (b)-->(a) WITHIN 8 AFTER x }",
    "new": "MATCH (a)-[x]->(b) WHERE NOT EXISTS { MATCH (a)-->(b) WITHIN 8 BEFORE x }",
}
RUN = "run s --output out.jsonl --window 40 --memory-window 10 --batch-size 16 --late drop"


def flows(name, times):
    choose = random.Random(name)
    write(name, "src,dst,time\n" + "".join(f"v{choose.randrange(5)},v{choose.randrange(5)},{at}\n" for at in times))
    return name


def changes():
    return [json.loads(line) for line in Path("out.jsonl").read_text().splitlines()]


def times_and_rows():
    """Requires that the store is sound, and that the output adds up to its rows."""
    rows = Counter()
    for change in changes():
        rows[change["query"], str(change["match"])] += 1 if change["change"] == "added" else -1
    with ms.open("s", readonly=True) as store:
        assert store.check() == [] and set(rows.values()) <= {0, 1}
        queries = store.info()["queries"].items()
        one_off = {name: store.match(query["pattern"], semantics=query["semantics"]) for name, query in queries}
        assert +rows == Counter((name, str(row)) for name, table in one_off.items() for row in table.to_pylist())
        return store.edges()["time"].to_pylist(), {name: len(table) for name, table in one_off.items()}


@pytest.fixture
def ran(cli):
    for name, pattern in QUERIES.items():
        write(f"{name}.cypher", pattern)
    write("echo.cypher", "MATCH (a)-->(b)-->(a)")
    cli(f"{RUN} -q echo.cypher --semantics dual-simulation")
    cli(f"{RUN} {flows('first.csv', range(100))} " + " ".join(f"-q {name}.cypher" for name in QUERIES))


def test_it_is_one_event_and_what_had_expired_stays_gone(cli, info, ran):
    before = len(changes())
    assert "rewinding took 19 live edges away" in cli(f"{RUN} --rewind 80").err
    assert {change["event"] for change in changes()[before:]} == {100}
    assert (times_and_rows()[0], info()["clock"], info()["events"]) == ([*range(59, 81)], 80, 101)
    cli(f"{RUN} {flows('second.csv', [45, 30, *range(81, 90)])}")
    assert times_and_rows()[0] == [*range(59, 81), *range(81, 90)]
    assert info()["edges"]["late"] == 1


def test_a_store_that_a_wrong_time_had_blinded_sees_again(cli, ran):
    cli(f"{RUN} {flows('wrong.csv', [10**6, 100, 101])}")
    cli(f"{RUN} {flows('second.csv', range(102, 130))} --rewind 101")
    times, rows = times_and_rows()
    assert times == [*range(102, 130)] and rows["new"] and rows["unanswered"] and rows["relay"]


def test_a_run_with_input_may_be_repeated(cli, ran):
    line = f"{RUN} {flows('second.csv', range(91, 110))} --rewind 90"
    cli(line)
    after = times_and_rows()
    assert "rewound to this time already" in cli(line).err and times_and_rows() == after
    cli(f"{RUN} --rewind 90")
    assert max(times_and_rows()[0]) == 90


def test_a_shorter_window_takes_effect_first(cli, ran):
    cli(f"{RUN} --window 30 --change-window --rewind 80")
    assert times_and_rows()[0] == [*range(69, 81)]


def test_it_never_moves_the_clock_forward(cli, info, filled):
    before = info()
    assert "nothing to rewind" in cli("run s --rewind 2030-01-01").err
    assert (info()["clock"], info()["events"]) == (before["clock"], before["events"])
    assert "not a time" in cli("run s --rewind yesterday", status=2).err
