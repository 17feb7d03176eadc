import subprocess
from pathlib import Path

import pytest
from command_line import COMMAND, HEADER, ring, write

import mnemonic_store as ms

FORMATS = ["out.jsonl", "out.csv", "out.parquet"]
PLUGIN = "import mnemonic_store as ms\n\n@ms.edge_matcher\ndef is_web(edge, position):\n    return edge.port == 80\n"


def lines(outcome):
    return [" ".join(line.split()) for line in outcome.out.splitlines() if line]


@pytest.mark.parametrize("output", FORMATS)
def test_results_with_their_store(cli, output):
    cli(f"run s flows.csv -q relay.cypher --window 10 -o {output}")
    assert lines(cli(f"show {output} --store s")) == [
        "relay: 3 matches",
        "1. a=A b=B c=C (added at event 1, expired at event 2)",
        "1 x A -> B #0 (no longer in the store)",
        "2 +1s y B -> C #1 (no longer in the store)",
        "2. a=B b=C c=D (added at event 2, expired at event 3)",
        "2 x B -> C #1 (no longer in the store)",
        "12 +10s y C -> D #2 port=22",
        "3. a=C b=D c=E (added at event 3)",
        "12 x C -> D #2 port=22",
        "13 +1s y D -> E #3 port=443",
    ]


def test_results_alone_and_with_their_pattern(cli):
    cli("run s flows.csv -q relay.cypher -o out.jsonl")
    alone = lines(cli("show out.jsonl"))
    assert alone[1:4] == ["1. a=A b=B c=C (added at event 1)", "1 x #0", "2 +1s y #1"]
    assert "give --store" in alone[-1]
    assert lines(cli("show out.jsonl -q relay.cypher"))[2:4] == ["1 x A -> B #0", "2 +1s y B -> C #1"]


def test_results_through_a_pipe(cli):
    results = cli("run s flows.csv -q hop.cypher").out
    shown = subprocess.run([*COMMAND, "show", "-"], input=results, capture_output=True, text=True, check=True)
    assert shown.stdout.startswith("hop: 4 matches\n")


def test_a_store_shows_its_standing_queries_with_the_rarest_first(cli):
    cli("run s flows.csv -q hop.cypher -q relay.cypher --window 10")
    assert [line for line in lines(cli("show s")) if ":" in line] == ["relay: 1 match", "hop: 2 matches"]
    assert [line for line in lines(cli("show s --name hop")) if ":" in line] == ["hop: 2 matches"]


def test_edges_come_in_the_order_of_time_named_or_not_and_point_as_stored(cli):
    cli(["run", "s", write("dated.csv", "src,dst,time\nA,B,2024-03-04T10:00:00.5\nC,B,2024-03-02T07:00:00\n")])
    assert lines(cli(["show", "s", "-q", write("v.cypher", "MATCH (a {name: 'A'})--()--(c) RETURN c")])) == [
        "v: 1 match",
        "1. c=C",
        "2024-03-02T07:00:00Z C -> B #1",
        "2024-03-04T10:00:00.500000Z +2d 3h A -> B #0",
    ]


@pytest.mark.parametrize("output", FORMATS)
def test_a_row_without_ids_gets_its_edges_from_the_store(cli, output):
    write("odd.csv", HEADER + "007,=B,1,22\n7,=B,2,22\n007,=B,3,80\n")
    write("ports.cypher", "MATCH (a)-[x]->(b) RETURN a, b, x.port AS event")
    cli(f"run s odd.csv -q ports.cypher -o {output}")
    assert lines(cli(f"show {output} --store s --vertex 007"))[1:] == [
        "1. a=007 b==B event=22 (added at event 0)",
        "1 x 007 -> =B #0 port=22",
        "2. a=007 b==B event=80 (added at event 2)",
        "3 x 007 -> =B #2 port=80",
    ]


@pytest.mark.parametrize("output", [*FORMATS, "s"])
def test_paths_of_each_length(cli, output):
    write("walk.csv", "src,dst,time\nA,B,1709546400\nB,C,1709546401\nC,D,1709546490\n")
    write("walk.cypher", "MATCH (z {name: 'D'})<-[p*2..3]-()")
    cli(f"run s walk.csv -q walk.cypher -o {output if output != 's' else 'out'}")
    shown = [line.partition(" (")[0] for line in lines(cli(f"show {output} -q walk.cypher"))]
    assert shown[1:] == [
        "1. z=D p.vertices=[D, C, B, A]",
        "2024-03-04T10:00:00Z p[2] A -> B #0",
        "2024-03-04T10:00:01Z +1s p[1] B -> C #1",
        "2024-03-04T10:01:30Z +1m 30s p[0] C -> D #2",
        "2. z=D p.vertices=[D, C, B]",
        "2024-03-04T10:00:01Z p[1] B -> C #1",
        "2024-03-04T10:01:30Z +1m 29s p[0] C -> D #2",
    ]


@pytest.mark.parametrize("source", ["s", "out.csv --store s"])
def test_a_flood_behind_one_group_leaves_room_for_another(cli, source):
    flood = "".join(f"A,v{n % 3},{n},22\n" for n in range(3000))
    write("flood.csv", HEADER + flood + "Z,A,3000,22\nZ,B,3001,22\nZ,C,3002,80\n")
    write("fan.cypher", "MATCH (a)-[x]->(b) WITH a, x.port AS port, count(*) AS n WHERE n >= 2 RETURN a, port")
    cli("run s flood.csv -q fan.cypher -o out.csv")
    shown = lines(cli(f"show {source}"))
    assert {line.split(" -> ")[1][:2] for line in shown[2:8]} == {"v0", "v1", "v2"}
    assert shown[8] == "This is a sample: 6 of 3,000 live edges behind this row."
    assert shown[10:] == [
        "3000 x Z -> A #3000 port=22",
        "3001 +1s x Z -> B #3001 port=22",
        "Every live match behind this row is shown.",
    ]
    assert lines(cli(f"show {source} --vertex Z"))[0] == "fan: 1 match"


def test_a_group_is_joined_with_its_removal_though_its_count_differs(cli):
    write("fan.cypher", "MATCH (a)-[x]->(b) WITH a, count(*) AS n WHERE n >= 2 RETURN a, n")
    write("fan.csv", HEADER + "A,B,1,22\nA,C,1,22\nA,D,1,22\nX,Y,50,22\n")
    cli("run s fan.csv -q fan.cypher --window 10 -o out.jsonl")
    assert lines(cli("show out.jsonl --store s")) == [
        "fan: 1 match",
        "1. a=A n=2 (added at event 1, expired at event 3)",
        "x A -> (b)",
        "The edges behind this row are gone: they are no longer in the store.",
    ]


@pytest.mark.parametrize("source", [*FORMATS, "s"])
def test_the_limit_says_what_it_left_out(cli, monkeypatch, source):
    monkeypatch.setattr("mnemonic_tools.show.results._BLOCK_BYTES", 1000)
    cli(f"run s {write('ring.csv', ring(300))} -q hop.cypher -o {source if source != 's' else 'out'}")
    shown = lines(cli(f"show {source}"))
    assert shown[0] == "hop: 20 of 300 matches"
    assert "280 more left out: raise --limit, or narrow with --vertex." in shown
    assert sum("a=" in line for line in shown) == 20
    narrowed = lines(cli(f"show {source} --vertex v7 --limit 5"))
    assert narrowed[0] == "hop: 5 of 12 matches"
    assert sum("=v7" in line for line in narrowed) == 5


@pytest.mark.parametrize("source", ["s", "out.jsonl --store s"])
@pytest.mark.parametrize(
    ("pattern", "option", "summary"),
    [
        ("MATCH (a {name: 'A'})-[p*1..2]->(b) WITHIN 5s RETURN DISTINCT b", "", "q: 2 matches"),
        ("MATCH (a {name: 'A'})-[p*1..2]->(b) WITHIN 5s RETURN b", "--vertex C", "q: 1 match"),
        ("MATCH (a {name: 'A'})-->(a) RETURN DISTINCT a", "--vertex Z", "q: 0 matches"),
        ("MATCH (a {name: 'A'})-[x]->(b) RETURN DISTINCT a, x.later", "", "q: 1 match"),
    ],
)
def test_a_query_that_runs_can_be_shown_though_a_part_of_it_would_be_refused(cli, source, pattern, option, summary):
    write("flows.csv", HEADER + "A,B,1,22\nB,C,2,80\nA,A,3,22\n")
    cli(f"run s flows.csv -q {write('q.cypher', pattern)} -o out.jsonl")
    shown = cli(f"show {source} {option}").out
    assert shown.startswith(summary)
    assert ("A -> B" in shown) == (summary != "q: 0 matches")


def test_a_simulation_has_rows_and_no_edges(cli):
    with ms.open("s") as store:
        store.watch("like", "MATCH (a)-->(b)-->(c)", semantics="dual-simulation")
        store.ingest({"src": ["A", "B"], "dst": ["B", "C"]})
    assert lines(cli("show s --vertex B")) == ["like: 1 match", "1. variable=b vertex=B"]
    assert lines(cli("show s --limit 2"))[0] == "like: 2 of 3 matches"


def test_symmetric_matches_are_shown_once_if_the_query_says_so(cli):
    write("triangle.csv", "src,dst\nA,B\nB,C\nC,A\n")
    write("round.cypher", "// @unique\nMATCH (a)-->(b)-->(c)-->(a)")
    cli("run s triangle.csv -q round.cypher -o out.jsonl")
    for line in ("show s", "show s --vertex B", "show s -q round.cypher", "show out.jsonl --store s"):
        shown = lines(cli(line))
        assert [shown[0], *shown[2:]] == ["round: 1 match", "0 A -> B #0", "1 +1s B -> C #1", "2 +2s C -> A #2"]
    assert "isomorphism, unique" in cli("inspect s").out


def test_a_query_with_a_function_is_searched_only_with_its_plugin(cli):
    write("mine.py", PLUGIN)
    write("web.cypher", "// @edge_matcher is_web\nMATCH (a)-[x]->(b)")
    cli("run s flows.csv -q web.cypher --plugin mine.py -o out.jsonl")
    assert "needs is_web. Give the file that has it with --plugin" in cli("show s").out
    for line in ("show s --plugin mine.py", "show s -q web.cypher --plugin mine.py", "show out.jsonl --store s"):
        assert lines(cli(line))[2:] == ["2 x B -> C #1 port=80"]
    assert "edge_matcher is_web" in cli("inspect s").out


def test_a_removal_far_down_the_file_finds_its_match(cli, monkeypatch):
    monkeypatch.setattr("mnemonic_tools.show.results._BLOCK_BYTES", 1000)
    cli(f"run s {write('ring.csv', ring(300))} -q hop.cypher --window 100 -o out.jsonl")
    shown = lines(cli("show out.jsonl --limit 1"))
    assert shown[:2] == ["hop: 1 of 300 matches", "1. a=v0 b=v1 (added at event 0, expired at event 101)"]


def test_a_deletion_whose_match_came_before_the_file(cli):
    cli("run s flows.csv -q hop.cypher")
    cli(["run", "s", write("gone.csv", "op,src,dst\n-,C,D\n"), "-o", "out.jsonl"])
    assert lines(cli("show out.jsonl --store s"))[1:] == [
        "1. a=C b=D (deleted at event 4)",
        "12 x C -> D #2 (no longer in the store)",
    ]


@pytest.mark.parametrize("output", FORMATS)
def test_rows_that_the_run_did_not_list_are_told(cli, output):
    cli(f"run s flows.csv -q hop.cypher --limit 1 -o {output}")
    assert "--limit kept 3 more matches out of the file" in cli(f"show {output}").out


def test_another_store_lends_no_attributes(cli):
    cli("run s flows.csv -q hop.cypher -o out.jsonl")
    cli(["run", "t", write("other.csv", HEADER + "X,Y,1,99\n"), "-q", "hop.cypher"])
    shown = cli("show out.jsonl --store t").out
    assert "is it another one?" in shown
    assert "99" not in shown


def test_a_replaced_query_does_not_shape_old_rows(cli):
    cli("run s flows.csv -q relay.cypher -o out.jsonl")
    cli(["run", "s", "-q", write("relay.cypher", "MATCH (b)-[x]->(a)")])
    shown = lines(cli("show out.jsonl --store s"))
    assert shown[2:4] == ["1 x A -> B #0 port=22", "2 +1s y B -> C #1 port=80"]
    assert "other columns" in shown[-1]


def test_integer_names_and_long_parameters(cli):
    with ms.open("s") as store:
        store.watch("some", "MATCH (a)-->(b) WHERE a.name IN $names RETURN b", params={"names": range(2, 500)})
        store.ingest({"src": [1, 2], "dst": [2, 3]})
    assert lines(cli("show s --vertex 3")) == ["some: 1 match", "1. b=3", "1 2 -> 3 #1"]


def test_names_cannot_steer_the_terminal_or_flood_it(cli):
    write("odd.csv", HEADER.replace("port", "p\x1b[2J") + f"\x1b[31m\u202e,{'long' * 500}end,1,\x9b\n")
    cli("run s odd.csv -q hop.cypher")
    shown = cli("show s").out
    assert shown.replace("\n", "").isprintable()
    assert "\\x1b[31m\\u202e -> longlong" in shown
    assert "longend " in shown
    assert len(shown) < 300


def test_right_to_left_names_keep_their_places(cli):
    write("rtl.csv", "src,dst,time\nשרת,מחשב,1\nמחשב,شبكة,2\n")
    cli(["run", "s", "rtl.csv", "-q", write("walk.cypher", "MATCH ()-[p*2..2]->()")])
    assert lines(cli("show s"))[1:] == [
        "1. p.vertices=[\u200eשרת\u200e, \u200eמחשב\u200e, \u200eشبكة\u200e]",
        "1 p[0] \u200eשרת\u200e -> \u200eמחשב\u200e #0",
        "2 +1s p[1] \u200eמחשב\u200e -> \u200eشبكة\u200e #1",
    ]


def test_names_that_differ_only_in_the_middle_stay_distinct(cli):
    names = [f"{'a' * 40}{one}{'b' * 40}{other}{'c' * 40}" for one in "123" for other in "12"]
    cli(["run", "s", write("long.csv", HEADER + "".join(f"A,{name},1,22\n" for name in names)), "-q", "hop.cypher"])
    labels = [line.partition(" b=")[2] for line in lines(cli("show s")) if " b=" in line]
    assert len(set(labels)) == len(names)
    assert sorted(label.count("a2b") for label in labels) == [0, 0, 0, 0, 1, 1]
    assert max(map(len, labels)) < 70


@pytest.mark.parametrize("line", ["s", "out.jsonl --store s", "out.jsonl -q paid.cypher"])
def test_a_vertex_is_not_taken_for_an_amount(cli, line):
    write("paid.cypher", "MATCH (a)-[x]->(b) RETURN a, b, x.amount AS amount")
    write("paid.csv", "src,dst,time,amount\n1,2,1,5\n5,6,2,70\n")
    cli("run s paid.csv -q paid.cypher -o out.jsonl")
    shown = lines(cli(f"show {line} --vertex 5"))
    assert shown[0] == "paid: 1 match"
    assert shown[1].startswith("1. a=5 b=6 amount=70")
    assert "took any column for a vertex" in cli("show out.jsonl --vertex 5").out


def test_a_line_that_is_still_being_written_is_left_out(cli):
    write("out.jsonl", cli("run s flows.csv -q hop.cypher").out[:-9])
    shown = cli("show out.jsonl")
    assert lines(shown)[0] == "hop: 3 matches"
    assert "cut short" in shown.err


@pytest.mark.parametrize("output", FORMATS)
def test_results_without_a_match(cli, output):
    cli(f"run s flows.csv -q {write('loop.cypher', 'MATCH (a)-->(a)')} -o {output}")
    assert cli(f"show {output}").out == "no matches\n"


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "A,B,1,22\n",
        '{"src": "A", "dst": "B"}\n',
        '{"query": "hop", "added": 1, "removed": 0}\n',
        '{"query": "hop", "change": "added", "match": 3}\n',
        '{"query": "hop", "change": "added", "event": [], "match": {}}\n',
        '{"query": "hop", "change": "added"\n',
        "query,change\nhop,added,more\n",
        "query,change,event\nhop,added,soon\n",
        "PAR1 and no more",
    ],
)
def test_a_file_that_holds_no_results_is_refused(cli, text):
    assert "neither a store nor a file of results" in cli(["show", write("bad", text)], status=1).err


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("show nothing", 1, "does not exist"),
        ("show s --name rely", 2, "which has: relay"),
        ("show out.jsonl --name rely", 2, "which has: relay"),
        ("show s --store s", 2, "is a store itself"),
        ("show s --html flows.csv", 2, "is not a page from `show`"),
        ("show s --html s/page.html", 2, "would be part of"),
        ("show out.jsonl --html out.jsonl", 2, "would be part of"),
        ("show s -q typo.cypher", 1, "typo.cypher: "),
    ],
)
def test_mistakes_are_named_and_change_no_file(cli, line, status, message):
    cli("run s flows.csv -q relay.cypher -o out.jsonl")
    write("typo.cypher", "MATCH ()-[x {prot: 22}]->()")
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    assert message in cli(line, status).err
    assert {path: path.read_bytes() for path in Path().glob("*.*")} == before


def test_a_page_replaces_an_earlier_one(cli):
    cli("run s flows.csv -q relay.cypher")
    assert cli("show s --html page.html --limit 1").err == "wrote page.html: 1 match, and 2 left out\n"
    assert cli("show s --html page.html").err == "wrote page.html: 3 matches\n"


def test_a_page_replaces_another_file_only_when_told_to(cli):
    cli("run s flows.csv -q relay.cypher -o out.jsonl")
    write("notes.html", "<p>mine</p>")
    assert "--overwrite" in cli("show s --html notes.html", status=2).err
    cli("show s --html notes.html --overwrite")
    assert "mine</p>" not in Path("notes.html").read_text()
    assert "would be part of" in cli("show out.jsonl --html out.jsonl --overwrite", status=2).err
