"""Which edges `show` gives a row that does not name its own: a group, a distinct row, or one without ids."""

import random
import re

import pytest
from command_line import HEADER, write

SCAN = "MATCH (a)-[x]->(b) WITH a, count(DISTINCT b) AS hosts WHERE hosts >= {} RETURN a, hosts"
DISTINCT = "MATCH (a)-[x]->(b) RETURN DISTINCT a"
PLAIN = "MATCH (a)-[x]->(b) RETURN a"
GONE = "are gone: they are no longer in the store"


def run(cli, query, rows, options="", header=HEADER, output="out.jsonl"):
    write("q.cypher", query)
    write("in.csv", header + "".join(",".join(map(str, row)) + "\n" for row in rows))
    cli(f"run s in.csv -q q.cypher -o {output} {options}")


def listed(cli, line="out.jsonl --store s"):
    """The text of each match, by the event that added it."""
    blocks = [block for block in cli(f"show {line}").out.split("\n\n") if re.match(r"\d+\. ", block)]
    return {int(event[1]) if (event := re.search(r"added at event (\d+)", text)) else None: text for text in blocks}


def ids(text):
    return [int(number) for number in re.findall(r"#(\d+)", text)]


def probes(hosts, start):
    return [("A", host, start + n, 445) for n, host in enumerate(hosts)]


@pytest.mark.parametrize("report", ["all", "added"])
@pytest.mark.parametrize(
    ("query", "first", "later"),
    [(SCAN.format(3), 2, {6: [4, 5, 6]}), (DISTINCT, 0, {4: [4]}), (PLAIN, 0, {4: [4], 5: [5], 6: [6]})],
)
def test_an_expired_row_never_gets_the_edges_of_a_later_incident(cli, query, first, later, report):
    run(cli, query, [*probes("BCD", 0), ("X", "Y", 50, 22), *probes("BCD", 100)], f"--window 10 --report {report}")
    shown = listed(cli)
    assert ids(shown[first]) == []
    assert GONE in shown[first]
    if query == DISTINCT and report == "all":
        later = {4: [4, 5, 6]}
    assert {event: ids(shown[event]) for event in later} == later


def test_a_removed_group_keeps_those_of_its_edges_that_are_live(cli):
    run(cli, SCAN.format(3), [*probes("BC", 0), *probes("D", 9), *probes("EF", 13)], "--window 10")
    shown = listed(cli)
    assert ids(shown[2]) == [2]
    assert "all of its edges that are still in the store" in shown[2]
    assert ids(shown[4]) == [2, 3, 4]


def test_a_file_that_ends_before_the_removal(cli):
    run(cli, SCAN.format(3), probes("BCD", 0), "--window 10")
    run(cli, SCAN.format(3), probes("EFG", 100), output="later.jsonl")
    (text,) = listed(cli).values()
    assert ids(text) == []
    assert GONE in text
    assert "Not drawn: 3 live edges with the same keys" in text
    assert ids(listed(cli, "later.jsonl --store s")[5]) == [3, 4, 5]


def test_a_live_group_has_all_its_edges_in_spite_of_deletions(cli):
    others = [(op, "X", "Y", 5) for _ in range(9) for op in "+-"]
    run(cli, SCAN.format(3), [*(("+", "A", host, 1) for host in "BCD"), *others], header="op,src,dst,time\n")
    assert ids(listed(cli)[2]) == [0, 1, 2]


def test_a_backfilled_row_gets_an_edge_that_is_older_than_its_event(cli):
    cli("run s flows.csv")
    cli(["run", "s", "-q", write("q.cypher", PLAIN), "--backfill", "-o", "out.jsonl"])
    assert ids(listed(cli, "out.jsonl --store s --vertex A")[4]) == [0]


def test_a_one_off_query_s_rows_get_the_live_edges_and_say_so(cli):
    run(cli, DISTINCT, [("X", "Y", 0, 22), *probes("BC", 50)], "--window 10")
    cli("query s -q q.cypher -o once.jsonl")
    shown = cli("show once.jsonl --store s").out
    assert ids(shown) == [1, 2]
    assert "these are the edges that are live now" in shown


def test_a_group_without_keys(cli):
    run(cli, "MATCH (a)-[x]->(b) WITH count(*) AS n WHERE n >= 2 RETURN n", probes("BC", 0))
    for line in ("s", "out.jsonl --store s"):
        assert [ids(text) for text in listed(cli, f"{line} --vertex C").values()] == [[0, 1]]
        assert not listed(cli, f"{line} --vertex D")


@pytest.mark.parametrize("seed", range(4))
def test_no_edge_is_drawn_that_came_after_its_row_had_gone(cli, seed):
    chance = random.Random(seed)
    ops = "+" * 9 + "-" * (seed % 2)
    rows = [(chance.choice(ops), chance.choice("AB"), chance.choice("UVWXYZ"), time) for time in range(70)]
    arrivals = [event for event, row in enumerate(rows) if row[0] == "+"]
    run(cli, SCAN.format(4), rows, "--window 9", "op,src,dst,time\n")
    ends = {
        event: int(end[1]) if (end := re.search(r", \w+ at event (\d+)", text)) else len(rows)
        for event, text in listed(cli).items()
    }
    cli("run t in.csv -q q.cypher --window 9 --report added -o added.jsonl")
    for line in ("out.jsonl --store s", "added.jsonl --store t"):
        shown = listed(cli, line)
        assert len(shown) > 2
        assert all(arrivals[edge] < ends[event] for event, text in shown.items() for edge in ids(text))


@pytest.mark.parametrize("line", ["s", "out.jsonl --store s"])
def test_the_sample_has_the_hosts_that_made_the_rule_fire(cli, line):
    run(cli, SCAN.format(5), probes(["B"] * 3000 + list("CDEF") + ["B"] * 50, 0))
    (text,) = listed(cli, line).values()
    assert ids(text) == [0, 3000, 3001, 3002, 3003]
    assert "This is a sample: 5 of 3,054 live edges" in text


def test_the_sample_has_the_ports_that_were_counted_before_those_that_came_later(cli):
    query = "MATCH (a)-[x]->(b) WITH a, count(DISTINCT x.port) AS n WHERE n >= 6 RETURN a, n"
    run(cli, query, [("A", f"v{n}", n, n // 100) for n in range(900)])
    assert ids(listed(cli)[500]) == [0, 100, 200, 300, 400, 500]


def test_the_sample_has_the_largest_terms_of_a_sum_and_the_edge_that_tipped_it(cli):
    query = "MATCH (a)-[x]->(b) WITH a, sum(x.port) AS total WHERE total >= 5295 RETURN a"
    run(cli, query, [("A", "B", n, 1000 if n % 50 == 7 and n < 250 else 1) for n in range(400)])
    assert ids(listed(cli)[299]) == [7, 57, 107, 157, 207, 299]


@pytest.mark.parametrize("query", [SCAN.format(10), DISTINCT])
@pytest.mark.parametrize("line", ["s", "out.jsonl --store s"])
def test_a_vertex_is_found_among_all_edges_of_a_row_and_drawn(cli, query, line):
    run(cli, query, [*probes([f"v{n}" for n in range(100)], 0), *(("Z", f"v{n}", 100, 22) for n in range(50))])
    (text,) = listed(cli, f"{line} --vertex v77").values()
    assert "A -> v77" in text
    assert "of 100 live edges" in text
    assert line != "s" or query == DISTINCT or "hosts=100" in text


def test_a_vertex_does_not_select_earlier_incidents_with_the_same_keys(cli):
    run(cli, SCAN.format(3), [row for n in range(5) for row in probes([f"v{n}", "B", "C"], 100 * n)], "--window 10")
    assert list(listed(cli, "out.jsonl --store s --vertex v4 --limit 1")) == [14]
    assert "only the vertices that the rows name" in cli("show out.jsonl -q q.cypher --vertex v4").out


def test_a_search_that_is_cut_short_says_so_and_serves_the_other_rows(cli, monkeypatch):
    monkeypatch.setattr("mnemonic_store._explain.lookup.MOST_MATCHES", 50)
    fan = [(f"s{n}", "M", 1, 1) for n in range(30)] + [("M", f"d{n}", 2, 1) for n in range(30)]
    run(cli, "MATCH (s)-->(m)-->(d) RETURN DISTINCT m", [*fan, ("X", "Y", 3, 1), ("Y", "Z", 3, 1)])
    shown = listed(cli)
    assert "of at least" in shown[30]
    assert ids(shown[61]) == [60, 61]
    assert "M -> d29" in listed(cli, "out.jsonl --store s --vertex d29")[30]


def test_groups_that_hide_a_key(cli):
    query = "MATCH (a)-[x]->(b) WITH a, x.port AS port, count(*) AS n RETURN a, n"
    run(cli, query, [("A", "B", 1, 22), ("A", "B", 2, 80)])
    assert "does not return all keys of its groups" in cli("show out.jsonl --store s").out
    assert [ids(block) for block in cli("show s").out.split("\n\n")[1:]] == [[0], [1]]


@pytest.mark.parametrize("output", ["out.jsonl", "out.csv", "out.parquet"])
def test_keys_of_every_type_find_their_edges(cli, output):
    query = "MATCH (a)-[x]->(b) RETURN DISTINCT x.time, x.code, x.share, x.ok, x.size % 10 AS digit"
    rows = [
        ("A", "B", "2024-03-04T10:00:00.25", "007", 1e-7, "true", 13),
        ("A", "B", "2024-03-04T10:00:01", "x", "", "", ""),
    ]
    run(cli, query, rows, header="src,dst,time,code,share,ok,size\n", output=output)
    assert [ids(text) for text in listed(cli, f"{output} --store s").values()] == [[0], [1]]
