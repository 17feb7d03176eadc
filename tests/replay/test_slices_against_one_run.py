"""However the input is written and cut, a replay gives the rows, the rejects and the error of one run."""

import codecs
import gzip
import json
import os
import random
from datetime import UTC, datetime
from itertools import pairwise

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from replaying import QUERIES, RELAY, InlineClient, as_csv, flows, one_run, sliced, write

import mnemonic_store as ms

pytestmark = pytest.mark.usefixtures("tiny_blocks")
SEEDS = int(os.environ.get("REPLAY_SEEDS", 4))
FIELDS = {"fields": QUERIES["fields"]}


def same(files, queries=FIELDS, window=10, slices=4, client=None, **options):
    expected = one_run(files, queries, window, **options)
    assert sliced(files, queries, window, client, slices=slices, **options) == expected
    return expected


def as_parquet(rows):
    names, sink = dict.fromkeys(name for row in rows for name in row), pa.BufferOutputStream()
    pq.write_table(pa.table({name: [row.get(name) for row in rows] for name in names}), sink, row_group_size=20)
    return sink.getvalue().to_pybytes()


WRITERS = [
    as_csv,
    lambda rows: codecs.BOM_UTF8 + as_csv(rows, ";").replace("\n", "\r\n").encode(),
    lambda rows: gzip.compress(as_csv(rows).encode()),
    lambda rows: as_csv(rows, "\t").encode("utf-16"),
    lambda rows: "".join(json.dumps(row) + "\n" for row in rows),
    json.dumps,
    as_parquet,
]


def vary(rows, pick):
    """Things that a store or a reader learns, from some row on."""

    def later():
        return rows[pick.randrange(len(rows)) :]

    seen, has_labels = set(), pick.random() < 0.5
    for row in rows:
        for end in ("src", "dst") if has_labels else ():
            if row[end] not in seen and row["time"] >= max(earlier["time"] for earlier in rows[: rows.index(row) + 1]):
                row[f"{end}_label"] = row[end].upper()
            seen.add(row[end])
    for row in later() if pick.random() < 0.5 else ():
        row["note"] = pick.choice(["a", "b"])
    for row in later()[:1] if pick.random() < 0.5 else ():
        row["size"] = 2.5
    for row in pick.sample(rows, 2) if pick.random() < 0.4 else ():
        row["time"] += pick.choice([0.25, 5000])
    for row in later()[:1] if pick.random() < 0.3 else ():
        row["dst"] = ""
    kind = pick.random()
    for row in rows:
        if kind < 0.2:
            del row["time"]
        elif kind < 0.4:
            row["time"] = datetime.fromtimestamp(row["time"], UTC).isoformat()


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_inputs(tmp_path, seed):
    pick = random.Random(seed)
    rows = flows(90, seed, vertices=pick.choice([5, 12]))
    vary(rows, pick)
    cuts = [0, *sorted(pick.sample(range(1, len(rows)), pick.choice([0, 1, 3]))), len(rows)]
    files = [
        write(tmp_path / f"day-{number}", WRITERS[(seed + number) % len(WRITERS)](rows[start:stop]))
        for number, (start, stop) in enumerate(pairwise(cuts))
    ]
    options = {"on_error": pick.choice(["skip", "skip", "stop"]), "max_jump": 1000}
    options |= pick.choice([{}, {}, {"semantics": "homomorphism"}, {"report": "added"}, {"memory_window": 2}])
    arguments = files, QUERIES, pick.choice([0, 3, 10, 60]), pick.choice([2, 3, 5])
    assert same(*arguments, late="drop", **options).rows
    same(*arguments, **options)


def test_a_slice_for_each_event(tmp_path):
    assert same(write(tmp_path / "f", as_csv(flows(5))), slices=100).rows


def test_guesses_hold_on_a_regular_file_and_slices_read_only_their_part(tmp_path):
    rows = [{"src": f"v{n % 7}", "dst": f"v{n % 5}", "time": 1000 + n, "size": n % 3 or "NA"} for n in range(600)]
    path, client = write(tmp_path / "f", codecs.BOM_UTF8 + as_csv(rows).encode()), InlineClient(workers=8)
    result = ms.replay(path, {"relay": RELAY}, 10, client=client, slices=3)
    assert client.tasks["survey_section"] == (tmp_path / "f").stat().st_size // (64 * 7) + 2
    assert (result.inserted, result.slices) == (600, 3)
    assert 2 * 10 <= result.overlap < 2 * 50


def test_a_label_outlasts_the_edge_that_brought_it(tmp_path):
    rows = [{"src": "a", "dst": f"b{n}", "time": n} for n in range(80)]
    rows[0]["src_label"], rows[1]["dst_label"] = "Laptop", "Old"
    rows[30] |= {"dst": "b1", "dst_label": "New"}
    rows[40] |= {"dst": "b1", "dst_label": "Late", "time": 0}
    rows[79]["dst"] = "b1"
    found = same(write(tmp_path / "f", as_csv(rows)), {"q": "MATCH (a:Laptop)-[x]->(b:New)"})
    assert [json.loads(line)["event"] for line in found.rows if '"added"' in line] == [30, 79]


def test_labels_that_names_imply_and_declared_vertices(tmp_path):
    lanl = "".join(f"{n},1,Comp{n % 4},Comp{n % 3 + 4},6,1,22,1,1,9,9\n" for n in range(30))
    later = [{"src": f"Comp{n % 9}", "dst": "Comp4", "time": 30 + n} for n in range(70)]
    files = [write(tmp_path / "1", lanl), write(tmp_path / "2", as_csv(later))]
    assert same(files, vertices=write(tmp_path / "v", "name,label,owner\nComp1,Server,ann\nComp2,,bo\n")).rows


def test_a_graph_file_declares_its_vertices_on_the_way(tmp_path):
    lines = [f"v {n} {n % 2}" for n in range(5)] + [f"e {n % 5} {n * n % 5} 0" for n in range(60)]
    lines += ["v 9 7"] + [f"e {n % 5} 9 0" for n in range(60)]
    assert same(write(tmp_path / "f", "\n".join(lines)), slices=5).rows


def test_a_clash_of_labels_stops_both_at_the_same_row(tmp_path):
    rows = [{"src": "a", "dst": "b", "time": n, "src_label": "One" if n < 50 else "Two"} for n in range(90)]
    assert "line 52" in same(write(tmp_path / "f", as_csv(rows))).error


@pytest.mark.parametrize("declared", [None, "name\nsome\n"])
def test_the_first_edges_settle_whether_names_are_integers(tmp_path, declared):
    numbered = [{"src": n % 4, "dst": n % 3, "time": n} for n in range(40)]
    named = [{"src": "x" if n == 70 else n % 4, "dst": 1, "time": n} for n in range(40, 90)]
    files = [write(tmp_path / "1", as_parquet(numbered)), write(tmp_path / "2", as_csv(named))]
    found = same(files, on_error="skip", vertices=declared and write(tmp_path / "v", declared))
    assert len(found.rejects) == (0 if declared else 1)


def test_what_the_reader_learns_late_holds_for_the_rest(tmp_path):
    rows = flows(150)
    for number, row in enumerate(rows):
        row["note"] = "" if number < 50 else "007" if number < 60 else number
        row["size"] = "1" if number < 70 else "1,5" if number < 80 else "1,250"
    swapped = [dict(reversed(row.items())) for row in rows[100:]]
    found = same(write(tmp_path / "f", as_csv(rows[:100], ";") + as_csv(swapped, ";")), slices=6)
    assert any('"x.size": 1.25, "x.note": "1' in line for line in found.rows)


def test_line_breaks_inside_quotes(tmp_path):
    rows = [row | {"note": '"v1,v2,3,4,\nv1,v2,3,4,\nv1,v2,3,4,"' if row["size"] > 3 else "x"} for row in flows(80)]
    assert same(write(tmp_path / "f", as_csv(rows)), slices=5).error is None


def test_an_attribute_that_changes_its_type_and_a_file_that_is_cut_short(tmp_path):
    first = write(tmp_path / "1", as_csv(flows(40)))
    texts = write(tmp_path / "2", as_csv([row | {"size": "big"} for row in flows(9, first_time=99)]))
    assert "is text here" in same([first, texts]).error
    cut = write(tmp_path / "3", gzip.compress(as_csv(flows(90, first_time=99)).encode())[:-60])
    assert "cut short" in same([first, texts, cut], on_error="skip").error


def test_unique_matches(tmp_path):
    assert same(write(tmp_path / "f", as_csv(flows(40))), {"fork": "MATCH (a)<-[x]-(b)-[y]->(c)"}, unique=True).rows


def test_paths_and_parameters(tmp_path):
    queries = {"walk": "MATCH (a)-[p*2..3]->(b) WHERE a.name IN $starts"}
    assert same(write(tmp_path / "f", as_csv(flows(60))), queries, params={"starts": ["v1", "v2"]}).rows


@pytest.mark.parametrize("on_error", ["stop", "skip"])
def test_a_stray_time_is_a_bad_row_wherever_the_input_is_cut(tmp_path, on_error):
    rows = [{"src": "a", "dst": "b", "time": 9000 if second in (24, 61) else second} for second in range(100)]
    result = same(write(tmp_path / "flows.csv", as_csv(rows)), on_error=on_error)
    assert len(result.rejects) == 2 if on_error == "skip" else "line 26: the time 9000" in result.error


@pytest.mark.parametrize("late", ["refuse", "drop"])
def test_files_in_the_wrong_order_are_refused_unless_late_rows_may_be_dropped(tmp_path, late):
    days = [[{"src": "a", "dst": "b", "time": start + second} for second in range(50)] for start in (1000, 0)]
    result = same([write(tmp_path / f"{n}.csv", as_csv(rows)) for n, rows in enumerate(days)], slices=2, late=late)
    assert len(result.rejects) == 50 if late == "drop" else "50 of the 100 rows" in result.error


RULES = {
    "unanswered": "MATCH (a)-[x]->(b) WHERE NOT EXISTS { MATCH (b)-->(a) WITHIN 4s AFTER x }",
    "first": "MATCH (a)-[x]->(b) WHERE NOT EXISTS { MATCH (a)-->(b) WITHIN 6s BEFORE x } RETURN DISTINCT a",
    "unusual": """MATCH (a)-[x]->() CALL (a, x) { MATCH (a)-[y]->() WITHIN 5s BEFORE x RETURN avg(y.size) AS mean }
        WITH a, x, mean WHERE x.size > mean RETURN a, x.id, mean""",
    "burst": """MATCH (a)-[x]->(b) WINDOW 3s WITH a, collect(b) AS ends, percentileCont(x.size, 0.3) AS low
        WHERE size(ends) >= 2 RETURN a, ends, low""",
    "mule": """MATCH (m)-[x]->() WITH m, sum(x.size) AS sent CALL (m) { MATCH ()-[y]->(m) RETURN max(y.size) AS got }
        WITH m, sent, got WHERE sent > got RETURN m, sent, got""",
    "degrees": "MATCH (a)-->(b) WHERE NOT (b)-->(a) WITH a, count(*) AS n RETURN n, count(*) AS hosts, min(a.name)",
}


def test_windows_subqueries_and_stages(tmp_path):
    rows = same(
        write(tmp_path / "flows.csv", as_csv(flows(90))), RULES, slices=3, late="drop", lateness=2, evidence=True
    ).rows
    assert {json.loads(line)["query"] for line in rows} == set(RULES)


def test_a_missed_deadline_is_warned_of_once(tmp_path):
    file = write(tmp_path / "jumps.csv", as_csv([{"src": "a", "dst": "b", "time": 20 * n} for n in range(60)]))
    with pytest.warns(ms.StoreWarning, match="'q': one step of the clock passed both the deadline") as caught:
        ms.replay(file, {"q": RULES["unanswered"]}, 10, client=InlineClient(), slices=3, late="drop")
    assert len(caught) == 1
