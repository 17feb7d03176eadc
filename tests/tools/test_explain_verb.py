import re
from pathlib import Path

import pytest
from command_line import write

from mnemonic_store._patterns import parse
from mnemonic_store._patterns.unparse import Wording

# src, dst, time, port
EDGES = "src,dst,time,port\nA,B,1,22\nB,C,2,80\nB,D,3,\nC,A,9,22\nD,D,10,443\n"


def squeezed(text):
    return [re.sub(r"\s+", " ", line).strip() for line in text.splitlines()]


@pytest.fixture
def explained(cli):
    def explain(pattern, options=""):
        return squeezed(cli(f"explain {write('q.cypher', pattern)} {options}").out)

    return explain


@pytest.fixture
def stored(cli):
    cli(f"run s {write('edges.csv', EDGES)} -q relay.cypher --count")


def test_the_tree_the_orders_and_the_time_bounds(explained):
    lines = explained(
        "MATCH (a)-[x]->(b)-[y]->(c)-[z]->(a), (b)-[w]->(d) WHERE x.time < y.time AND y.time + 5s <= z.time WITHIN 1m"
    )
    tree = lines[lines.index("b root") :][:5]
    assert tree == ["b root", "a (a)-[x]->(b)", "c (b)-[y]->(c)", "d (b)-[w]->(d)", "(c)-[z]->(a) closes a cycle"]
    assert "from z: c and a, then b by x and y, then d by w" in lines
    assert "from x: a and b, then c by y and z (or d, if it has fewer candidates), then d by w" in lines
    assert "y.time - x.time is over 0s and at most 55s" in lines
    assert "z.time - x.time is over 5s and at most 1m" in lines
    assert "a match spans at most 1m" in lines


def test_a_vertex_that_leads_on_goes_first(explained):
    assert "from x: a and b, then d by z, then c by y (or e, if it has fewer candidates), then e by w" in explained(
        "MATCH (a)-[x]->(b)-[y]->(c), (b)-[z]->(d)-[w]->(e)"
    )


def test_the_options_in_a_query_file_count(explained):
    lines = explained("// @unique\n// @root a\n// @order d, c\nMATCH (a)-[x]->(b)-[y]->(c), (b)-[z]->(d)")
    assert {"a root", "from x: a and b, then d by z, then c by y"} <= set(lines)
    assert "unique one match stands for each set of symmetric ones" in lines


def test_times_that_cannot_be_met(explained):
    lines = explained("MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time + 2m < y.time WITHIN 1m")
    assert "the conditions on times contradict each other, so nothing can match" in lines


def test_edges_are_counted_alone_and_together(explained, stored):
    lines = explained("MATCH (a)-[x]->(b) WHERE x.port < 100 AND a.name = 'B' AND x.time > 2", "s")
    start = lines.index("(a)-[x]->(b) 5 5")
    assert lines[start + 1 : start + 4] == ["x.port < 100 3 3 1", "a.name = 'B' 2 1 0", "x.time > 2 3 0 0"]
    assert "each condition on (a)-[x]->(b) is passed by some edge, but all of them by none" in lines


def test_an_undirected_edge_must_pass_all_in_one_direction(explained, stored):
    lines = explained("MATCH (a)-[x]-(b)-[y]->(b) WHERE a.name = 'B' AND b.name IN ['B', 'D']", "s")
    assert {"a.name = 'B' 3 3 0", "b.name IN ['B', 'D'] 4 1 0", "both ends are one vertex 1 1 0"} <= set(lines)


def test_the_usual_reasons_for_finding_nothing(explained, stored):
    lines = explained("MATCH (a)-[x:TCP]->(b) WHERE x.port = '22' AND x.prot = 6", "s")
    assert "no live edge passes: x.port = '22'; x.port has the type integer" in lines
    assert "no edge has the attribute 'prot'; the nearest name is 'port'" in lines
    assert any("has had the label 'TCP'" in line for line in lines)


@pytest.mark.parametrize(
    ("pattern", "options", "cause"),
    [
        ("MATCH (a)-[x]->(b) WHERE x.port = '22'", "s", "port"),
        ("MATCH (a)-[x]->(b) WITHIN 1m", "", "no effect on a pattern of one edge"),
        ("MATCH (a)-[x]->(b) WHERE x.port = 1 AND x.port = 2", "", "can never match"),
    ],
)
def test_a_query_that_would_be_refused(cli, explained, stored, pattern, options, cause):
    (finding,) = [line for line in explained(pattern, options) if line.startswith("as a new query it is refused: ")]
    assert cause in finding
    assert finding.partition("refused: ")[2] in cli("run s -q q.cypher", status=1).err


def test_one_edge_is_not_advised_to_have_a_span(explained):
    assert "WITHIN" not in " ".join(explained("MATCH (a)-[x]->(b)"))


def test_a_label_test_is_never_missing(explained, stored):
    assert "NOT a:Scanner 5 5 0" in explained("MATCH (a)-[x]->(b) WHERE NOT a:Scanner", "s")


def test_a_search_tells_what_each_condition_leaves(explained, stored):
    lines = explained(
        "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time < y.time AND x.port <> y.port WITHIN 5s RETURN DISTINCT b",
        "s --search",
    )
    start = lines.index("before these 4")
    left = ["x.time < y.time 3 cuts lists by time", "x.port <> y.port 2", "WITHIN 5s 1 cuts lists by time"]
    assert lines[start + 1 : start + 4] == left
    assert lines[-1] == "rows in the result now: 1"


def test_a_store_alone_explains_its_standing_queries_and_is_left_alone(cli, stored):
    write("names", "\n".join(f"host{n}" for n in range(200)) + "\nA")
    listed = write("listed.cypher", "MATCH (a)-[p*1..2]->(b) WHERE a.name IN $names")
    cli(f"run s {write('more.csv', 'src,dst,time' + chr(10))} -q {listed} --param names=@names --count")
    before = Path("s/data.mdb").read_bytes()
    lines = squeezed(cli("explain s").out)
    assert [line for line in lines if re.fullmatch(r"Query \w+", line)] == ["Query relay", "Query listed"]
    assert "a.name IN ['host0', 'host1', 'host2', 'host3', 'host4', and 196 more] 1 1 0" in lines
    assert Path("s/data.mdb").read_bytes() == before


def test_a_simulation_has_no_orders(cli):
    assert "Matching orders" not in cli("explain hop.cypher --semantics dual-simulation").out
    assert "spans two edges" in cli("explain relay.cypher --semantics dual-simulation", status=1).err


def test_escapes_stay_off_the_terminal(explained):
    assert r"a.name = '\x1b[2J'" in explained(r"MATCH (a)-->(b) WHERE a.name = '\u001b[2J'")


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "give a query file, a store, or both"),
        ("hop.cypher --search", 2, "--search needs a store"),
        ("gone.cypher", 2, "is not a file"),
        ("s t", 2, "one store at most"),
        ("s hop.cypher", 1, "no store"),
    ],
)
def test_mistakes(cli, line, status, message):
    assert message in cli(f"explain {line}", status=status).err


@pytest.mark.parametrize(
    "condition",
    [
        "NOT (x.p = 1 OR x.q IS NULL) AND (x.r OR x.s)",
        "(x.p < 1) = (x.q OR x.r) IN [1, 'it\\'s', null, true]",
        "x.p - (x.q - 1) * -(x.r + 2.5) > abs(x.time - 90s) % 500ms",
        "x.`id.h` STARTS WITH 'a' OR cidr(a.name, ['::1']) OR x.time > '2024-03-01T00:00:00+00:00'",
    ],
)
def test_a_condition_is_written_back_as_it_was(condition):
    pattern = parse(f"MATCH (a)-[x]->(b) RETURN {condition}")
    assert Wording(pattern).of(pattern.columns[0].value) == condition


UNANSWERED = "MATCH (a)-[x]->(b) WHERE NOT EXISTS { MATCH (b)-[y]->() WITHIN %s AFTER x }"


def test_a_row_that_waits_for_its_deadline(explained, stored):
    lines = explained(UNANSWERED % "1m", "s")
    assert "its deadline has passed 0 0 0" in lines
    assert any(
        line.startswith("every edge that fits x is still waiting for its deadline, 1m after it") for line in lines
    )
    lines = explained(UNANSWERED % "2s", "s --search")
    subquery = "{ MATCH (b)-[y]->(#1) WITHIN 2s AFTER x }"
    start = lines.index(f"subquery 1: {subquery} 3 rows wait until 2s after x")
    assert lines[start + 1] == f"WHERE NOT EXISTS {subquery} 2"
    assert "its deadline has passed 2 2 0" in explained(UNANSWERED % "2s", "s --lateness 5s")


def test_a_span_that_has_left_the_window(cli, explained):
    cli(f"run s {write('edges.csv', EDGES)} --window 9s")
    lines = explained("MATCH (a)-[x {port: 80}]->(b) WHERE NOT EXISTS { MATCH (a)-->(b) WITHIN 5s BEFORE x }", "s")
    assert "every edge that fits x is too old: part of the 5s before it has left the store's window" in lines
    assert "every edge that fits x is older than WINDOW 3s" in explained("MATCH ()-[x {port: 80}]->() WINDOW 3s", "s")


def test_the_clause_that_leaves_nothing_is_named(explained, stored):
    lines = explained(
        "MATCH (a)-->(b) WITH a, count(*) AS n CALL (a) { MATCH ()-[y {port: 21}]->(a) RETURN max(y.time) AS last } "
        "WITH a, n, last WHERE n >= 2 AND last > 0 RETURN a ORDER BY n LIMIT 1",
        "s --search",
    )
    start = lines.index("one row for each different a.name 3")
    assert lines[start + 1 : start + 3] == ["keeping count(*)", "WHERE count(*) >= 2 1"]
    assert {"WHERE max(y.time) > 0 0", "ORDER BY count(*) LIMIT 1 0"} <= set(lines)
    assert "subquery 1 finds nothing, since no live edge passes: y.port = 21; y.port has the type integer" in lines
    assert "nothing is left after WHERE max(y.time) > 0" in lines


def test_a_search_counts_all_lengths_of_a_path_and_the_busiest_vertices(explained, stored):
    lines = explained("MATCH (a)-[p*1..3]->(b) WHERE ALL((e, f) IN steps(p) WHERE e.time < f.time)", "s --search")
    start = lines.index("before these 9")
    assert lines[start + 1] == "p[0].time < p[1].time, and 1 more like it 7 cuts lists by time"
    start = lines.index("The vertices that are in most rows, of all 7")
    assert lines[start + 1 : start + 3] == ["B 6 86% as a, b", "A 5 71% as a, b"]
    assert "B 3 75% as a, b" in explained("MATCH (a)-->(b) RETURN DISTINCT a, b", "s --search")
