import time
from pathlib import Path

import pytest
from command_line import HEADER, ring, write


def test_changes_are_json_lines_in_the_order_of_their_events(cli):
    lines = cli("run s flows.csv -q hop.cypher -q relay.cypher --window 10").lines
    assert [(line["event"], line["change"], line["query"]) for line in lines] == [
        (0, "added", "hop"),
        (1, "added", "hop"),
        (1, "added", "relay"),
        (2, "removed", "hop"),
        (2, "removed", "relay"),
        (2, "added", "hop"),
        (2, "added", "relay"),
        (3, "removed", "hop"),
        (3, "removed", "relay"),
        (3, "added", "hop"),
        (3, "added", "relay"),
    ]
    match = {"a": "A", "b": "B", "x.id": 0, "x.time": 1}
    assert lines[0] == {"query": "hop", "change": "added", "event": 0, "match": match}
    assert lines[3] == {"query": "hop", "change": "removed", "reason": "expired", "event": 2, "match": match}


def test_counts_are_of_this_run_and_leave_the_query_listing(cli):
    assert cli("run s flows.csv -q hop.cypher --window 10 --count").lines == [
        {"query": "hop", "added": 4, "removed": 2}
    ]
    assert cli("run s flows.csv --count").lines == [{"query": "hop", "added": 0, "removed": 0}]
    assert [line["match"]["b"] for line in cli(["run", "s", write("more.csv", HEADER + "E,F,14,1\n")]).lines] == ["F"]


@pytest.mark.parametrize("limit", [0, 3])
def test_a_limit_says_what_it_left_out(cli, limit):
    *listed, last = cli(f"run s flows.csv -q hop.cypher --limit {limit}").lines
    assert len(listed) == limit
    assert last == {"query": "hop", "change": "truncated", "added": 4 - limit, "removed": 0}


def test_a_limit_holds_for_each_stride(cli):
    lines = cli("run s flows.csv -q hop.cypher --limit 1 --stride 10").lines
    assert [line["change"] for line in lines] == ["added", "truncated", "added", "truncated"]


def test_backfill_reports_what_exists_and_its_absence_warns(cli):
    cli("run s flows.csv")
    assert len(cli("run s -q hop.cypher --backfill").lines) == 4
    assert cli("run s -q relay.cypher --backfill --count").lines[-1] == {"query": "relay", "added": 3, "removed": 0}
    unsearched = cli(["run", "s", "-q", write("late.cypher", "MATCH (a)-->(b)")])
    assert unsearched.out == ""
    assert unsearched.err.startswith("warning: ")


def test_unwatch_can_be_repeated(cli, info):
    cli("run s flows.csv -q hop.cypher -q relay.cypher")
    cli("run s --unwatch hop")
    assert list(info()["queries"]) == ["relay"]
    assert "the store has relay" in cli("run s --unwatch hop").err


def test_the_summary_adds_up(cli):
    rows = "src,dst,time,op\nA,B,100,+\nB,C,101,+\nA,B,101,-\nX,Y,101,-\nC,D,1,+\nC,D,soon,+\n"
    outcome = cli(["run", "s", write("mixed.csv", rows), "--window", "10", "--on-error", "skip", "--rejects", "bad"])
    assert "read 6 rows" in outcome.err
    assert "2 inserted, 2 deleted (1 of them not live), 1 late, 1 skipped" in outcome.err
    assert "--sort" in outcome.err
    assert len(Path("bad").read_text().splitlines()) == 2


def test_a_bad_row_keeps_and_reports_the_rows_before_it(cli, info):
    write("bad.csv", HEADER + "A,B,1,22\nB,C,soon,22\n")
    outcome = cli("run s bad.csv -q hop.cypher --count", status=1)
    assert outcome.lines == [{"query": "hop", "added": 1, "removed": 0}]
    assert "error: bad.csv, line 3" in outcome.err
    assert info()["edges"]["live"] == 1


def test_parameters_and_vertices_reach_the_query(cli):
    write("ports.txt", "# remote shells\n22\n23\n")
    write("hosts.csv", "name,label\nA,Desk\nC,Server\n")
    write("q.cypher", "MATCH (a:Server)-[x]->(b) WHERE x.port IN $ports AND b.name = $target RETURN a, b")
    lines = cli("run s flows.csv -q q.cypher --param ports=@ports.txt --param target=D --vertices hosts.csv").lines
    assert [line["match"] for line in lines] == [{"a": "C", "b": "D"}]
    assert cli("run s flows.csv --again --output out.csv").out == ""
    assert Path("out.csv").read_text().splitlines()[1:] == ["q,added,,6,C,D"]


def test_reading_options_reach_the_reader(cli):
    write("odd.csv", "payer;payee;day;zip;sum\nA;B;03/04/2024;123;1,5\n")
    write("q.cypher", "MATCH (a)-[x]->(b) RETURN a, x.time AS time, x.zip AS zip, x.sum AS sum")
    flags = "--columns src=payer,dst=payee,time=day --date-order dmy --types zip=text --decimal , --format csv"
    (line,) = cli(f"run s odd.csv -q q.cypher {flags}").lines
    assert line["match"] == {"a": "A", "time": "2024-04-03T00:00:00Z", "zip": "123", "sum": 1.5}


def test_another_window_needs_consent(cli, info):
    cli(["run", "s", write("ring.csv", ring(30)), "--window", "20"])
    assert "window" in cli("run s --window 5", status=1).err
    cli("run s --window 5 --change-window")
    assert info()["window"] == 5


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("flows.csv nowhere.csv", 1, "nowhere.csv: no such file"),
        ("flows.csv -q nowhere.cypher", 2, "nowhere.cypher is not a file"),
        ("flows.csv -q broken.cypher", 1, "broken.cypher: "),
        ("flows.csv -q hop.cypher -q hop.graph", 2, "would both be the query 'hop'"),
        ("flows.csv -q hop.cypher --unwatch hop", 2, "both name 'hop'"),
        ("flows.csv --vertices nowhere.csv", 1, "nowhere.csv"),
        ("flows.csv --window soon", 2, "not a duration"),
        ("flows.csv --window 1M", 2, "minutes or months"),
        ("flows.csv --memory much", 2, "not a size"),
        ("flows.csv --stride 0", 2, "--stride"),
        ("flows.csv --limit -1", 2, "--limit"),
        ("flows.csv --semantics fuzzy", 2, "isomorphism"),
        ("flows.csv --format punch-cards", 2, "--format"),
        ("flows.csv --param ports", 2, "NAME=VALUE"),
        ("flows.csv --sort --follow", 2, "--follow"),
        ("flows.csv --output flows.csv", 2, "which this command uses"),
        ("flows.csv -q hop.cypher --rejects hop.cypher", 2, "which this command uses"),
        ("f*.csv --output found.csv", 2, "which this command uses"),
        ("flows.csv --output s/out.jsonl", 2, "which this command uses"),
        ("flows.csv --output broken.cypher", 2, "already holds other data"),
        ("flows.csv --output nowhere/out.csv", 2, "make nowhere first"),
        ("flows.csv --output out.jsonl.gz", 2, ".jsonl, .csv or .parquet"),
        ("flows.csv --output out.html", 2, "show --html"),
        ("flows.csv -q relay.cypher hop.cypher", 2, "hop.cypher is a pattern, not an input"),
        ("*.cypher", 2, "put --query before each"),
        ("flows.csv -q hop.cypher --semantics dual-simulation --unique", 2, "leave one out"),
        ("flows.csv -q relay.cypher --semantics dual-simulation", 1, "relay.cypher: dual-simulation does not take"),
        ("--unwatch hop", 1, "there is no store"),
    ],
)
def test_a_mistake_is_named_before_anything_is_made(cli, arguments, status, message):
    write("broken.cypher", "MATCH (a)-[x->(b)")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in cli(f"run s {arguments}", status).err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_encoding_and_the_decimal_mark_hold_for_the_vertices_too(cli):
    Path("trips.csv").write_bytes("src;dst\nŁódź;Brno\n".encode("cp1250"))
    Path("towns.csv").write_bytes("name;people\nŁódź;655.279\n".encode("cp1250"))
    write("q.cypher", "MATCH (a)-->(b) RETURN a, a.people")
    lines = cli("run s trips.csv -q q.cypher --vertices towns.csv --encoding cp1250 --decimal ,").lines
    assert [line["match"] for line in lines] == [{"a": "Łódź", "a.people": 655279}]


def test_the_year_and_the_zone_reach_the_reader(cli):
    write("syslog.csv", "src,dst,time\nA,B,Dec 31 23:30:00\nB,C,Jan  1 00:30:00\n")
    assert "--year" in cli("run s syslog.csv -q hop.cypher", status=1).err
    lines = cli("run s syslog.csv --year 2023 --timezone Europe/Paris").lines
    assert [line["match"]["x.time"] for line in lines] == ["2023-12-31T22:30:00Z", "2023-12-31T23:30:00Z"]


def test_heavy_disorder_is_refused_until_late_rows_may_be_dropped(cli, info):
    write("back.csv", HEADER + "".join(f"A,B,{1000 - 20 * number},1\n" for number in range(30)))
    assert "--late drop" in cli("run s back.csv --window 10", status=1).err
    cli("run s back.csv --late drop")
    assert (info()["edges"]["inserted"], info()["edges"]["late"]) == (1, 29)


def test_a_time_in_the_future_is_a_bad_row_until_the_bound_is_lifted(cli, info):
    write("ahead.csv", HEADER + f"A,B,{int(time.time())},1\nB,C,{int(time.time()) + 3 * 86_400},1\n")
    assert "--max-ahead" in cli("run s ahead.csv --window 7d", status=1).err
    cli("run s ahead.csv --max-ahead off")
    assert info()["edges"]["inserted"] == 2


def test_later_vertices_take_the_types_that_the_store_has(cli):
    write("q.cypher", "MATCH (a)-->(b) WHERE a.room = '7' RETURN a")
    cli(["run", "s", "--vertices", write("first.csv", "name,room\nA,hall\n")])
    write("second.csv", "name,room\nB,7\n")
    lines = cli("run s flows.csv -q q.cypher --vertices second.csv").lines
    assert [line["match"] for line in lines] == [{"a": "B"}]


def test_vertices_that_a_query_cannot_use_are_not_kept(cli):
    write("accounts.csv", "name,opened\nA,1970-01-01\n")
    write("q.cypher", "MATCH (a)-[x]->(b) WHERE x.time - a.opened < 1d RETURN a")
    line = "run s flows.csv --vertices accounts.csv -q q.cypher"
    assert "opened=time" in cli(line, status=1).err
    assert [row["match"] for row in cli(f"{line} --types opened=time").lines] == [{"a": "A"}]


def test_columns_and_types_add_up(cli):
    Path("e.csv").write_text("src,dst,at,zip,n\na,b,5,1234,7\n")
    Path("q.cypher").write_text("MATCH (a)-[x]->(b) RETURN a, x.time, x.zip, x.n")
    options = "--columns src=dst,dst=src --columns time=at --types zip=text --types n=text"
    [line] = cli(f"run s e.csv -q q.cypher {options}").lines
    assert line["match"] == {"a": "b", "x.time": 5, "x.zip": "1234", "x.n": "7"}
