import csv
import gzip
import json
import sys
from collections import Counter
from concurrent.futures import Future

import fsspec
import pyarrow.parquet as pq
import pytest
from replaying import RELAY, InlineClient, as_csv, flows, one_run, rows_in, write

import mnemonic_store as ms
from mnemonic_store._replay import worker
from mnemonic_tools.main import main

ROWS = [{"src": f"v{n % 5}", "dst": f"v{(n + 1) % 5}", "time": n} for n in range(40)]
QUERY = {"relay": RELAY}


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write(tmp_path / "in.csv", as_csv(ROWS))


def inline(files, queries=QUERY, window=10, output=None, **options):
    return ms.replay(files, queries, window, output, **{"client": InlineClient(), "slices": 2} | options)


def run(*arguments):
    with pytest.raises(SystemExit, match="0"):
        main(["run", *arguments])


def test_csv_and_parquet_have_the_rows_of_run(source, tmp_path):
    write(tmp_path / "relay.cypher", RELAY + " RETURN *")
    for name in ("csv", "parquet"):
        run(f"store-{name}", source, "-q", "relay.cypher", "--window=10", f"--output=run.{name}")
        inline(source, {"relay": RELAY + " RETURN *"}, output=f"replay.{name}")
    ours, theirs = ((tmp_path / f"{verb}.csv").read_text().splitlines() for verb in ("replay", "run"))
    assert (ours[0], Counter(ours)) == (theirs[0], Counter(theirs)) and len(ours) > 40
    ours, theirs = (pq.read_table(f"{verb}.parquet") for verb in ("replay", "run"))
    order = [(name, "ascending") for name in ("event", "x.id", "y.id")]
    assert ours.sort_by(order) == theirs.sort_by(order)


def test_all_parts_have_the_columns_that_only_the_last_file_brings(source, tmp_path):
    later = write(tmp_path / "later.csv", "src,dst,time,size\nv0,v1,40.5,7\n")
    for name in ("out.csv", "out.parquet"):
        inline([source, later], {"hop": "MATCH (a)-[x]->(b) RETURN *"}, output=name, report="added")
    assert pq.read_table("out.parquet").select(["x.time", "x.size"]).to_pylist()[39:] == [
        {"x.time": 39, "x.size": None},
        {"x.time": 40.5, "x.size": 7},
    ]
    assert [row["x.size"] for row in csv.DictReader((tmp_path / "out.csv").open())] == [""] * 40 + ["7"]


def test_urls_for_input_vertices_and_output(source, tmp_path):
    memory, root = fsspec.filesystem("memory"), f"memory://{tmp_path.name}"
    memory.pipe({f"{root}/logs/day-2": as_csv(ROWS[:15]).encode(), f"{root}/logs/_SUCCESS": b"no data"})
    memory.pipe({f"{root}/logs/day-10": gzip.compress(as_csv(ROWS[15:]).encode()), f"{root}/v": b"name\nv0\n"})
    expected = one_run(source, QUERY, 10).rows
    for number, files in enumerate([f"{root}/logs", f"{root}/logs/day-*", f"file://{source}"]):
        inline(files, output=f"{root}/{number}.jsonl", vertices=f"{root}/v", slices=1 + (not number))
        assert rows_in(memory.cat(f"{root}/{number}.jsonl").decode()) == expected
    inline(source, output=f"{root}/out.parquet", slices=1)
    assert len(pq.read_table(f"/{tmp_path.name}/out.parquet", filesystem=memory)) == expected.total()
    assert not memory.glob(f"{root}/.replay*")


def test_counts_and_warnings_are_those_of_the_whole_input(tmp_path):
    rows = [*ROWS, {"src": "a", "dst": "b", "time": 0}, {"src": "a", "dst": "", "time": 40}]
    rows.append({"src": "a", "dst": "b", "time": 41, "label": "RARE"})
    queries = {"hop": "MATCH (a)-[x]->(b)", "odd": "MATCH (a)-[x:RARE|NEVER]->(b) WHERE x.tiem IS NULL"}
    rejects = write(tmp_path / "rejects", '{"line": "of an earlier run"}\n')
    with pytest.warns(ms.StoreWarning) as caught:
        result = inline(write(tmp_path / "f", as_csv(rows)), queries, on_error="skip", rejects=rejects)
    assert (result.added, result.removed) == ({"hop": 41, "odd": 1}, {"hop": 31, "odd": 0})
    assert (result.inserted, result.late, result.skipped, result.slices) == (41, 1, 1, 2)
    signs = ["'tiem'", "the label 'NEVER';", "1 of 42 edges", "skipped 1 bad row; the first: "]
    assert all(sign in str(warning.message) for sign, warning in zip(signs, caught, strict=True))
    lines = [json.loads(line)["line"] for line in (tmp_path / "rejects").read_text().splitlines()]
    assert lines[0] == "of an earlier run" and sorted(lines[1:]) == [42, 43]


@pytest.mark.parametrize("content", ["", "src,dst,time\n"])
def test_an_input_without_rows(source, tmp_path, content):
    assert inline(write(tmp_path / "empty", content), output="out.csv").added == {"relay": 0}
    assert (tmp_path / "out.csv").read_text().startswith("query,change,reason,event,a,")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"window": None}, "needs --window"),
        ({"semantics": "dual-simulation"}, "net change"),
        ({"sort": True}, "depends on every file"),
        ({"follow": True}, "where the input ends"),
        ({"files": "-"}, "standard input"),
        ({"files": "/dev/null"}, "no ordinary file"),
        ({"files": "nowhere://x"}, "kind of URL"),
        ({"queries": {}}, "needs a query"),
        ({"slices": 0}, "slices is 0"),
        ({"stride": 5}, "no argument 'stride'"),
        ({"workers": 2}, "its own workers"),
        ({"client": 5}, "distributed.Client"),
        ({"output": "in.csv"}, "also an input"),
        ({"output": "taken.jsonl"}, "already holds other data"),
        ({"output": "."}, "is not a file"),
        ({"output": "out.gz"}, "cannot write .gz"),
        ({"report": "some"}, "report is 'some'"),
    ],
)
def test_wrong_usage(source, tmp_path, options, reason):
    write(tmp_path / "taken.jsonl", "mine")
    with pytest.raises(ms.UsageError, match=reason):
        inline(**{"files": source} | options)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "taken.jsonl"]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("src,dst,time,op\na,b,1,+\na,b,2,-\n", "line 3 is a deletion"),
        ("src,dst,time,src_label\na,b,1,One\na,b,2,Two\n", "line 3: .* A replay cannot skip this row"),
    ],
)
def test_input_that_cannot_be_divided_leaves_no_output(tmp_path, content, reason):
    with pytest.raises(ms.InputError, match=reason):
        inline(write(tmp_path / "f", content), output=tmp_path / "out.jsonl", on_error="skip")
    assert [path.name for path in tmp_path.iterdir()] == ["f"]


def test_a_log_may_grow_between_the_passes_but_not_change(source, tmp_path, monkeypatch):
    describe = worker.describe

    def replay_while_it_becomes(rows):
        write(tmp_path / "in.csv", as_csv(ROWS))

        def change(*arguments):
            write(tmp_path / "in.csv", as_csv(rows))
            return describe(*arguments)

        monkeypatch.setattr("mnemonic_store._replay.coordinator.describe", change)
        return inline(source)

    assert replay_while_it_becomes([*ROWS, *({**row, "time": 50} for row in ROWS)]).inserted == 40
    with pytest.raises(ms.StoreError, match="no longer reads as it did"):
        replay_while_it_becomes(flows(9))


def test_a_file_system_that_refuses(monkeypatch):
    class NoCredentialsError(Exception):
        pass

    def refuse(*_):
        raise NoCredentialsError("no credentials")

    monkeypatch.setattr(type(fsspec.filesystem("memory")), "exists", refuse)
    with pytest.raises(ms.InputError, match=r"memory://logs cannot be read \(no credentials\)"):
        inline("memory://logs")


def test_a_worker_that_lacks_the_package(source, monkeypatch):
    failed = Future()
    failed.set_exception(ModuleNotFoundError("No module named 'mnemonic_store'"))
    monkeypatch.setattr(InlineClient, "submit", lambda *_, **__: failed)
    with pytest.raises(ms.StoreError, match="install the same version"):
        inline(source)


def test_without_dask(source, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ms.UsageError, match=r"pip install 'dask\[distributed\]' fsspec"):
        ms.replay(source, QUERY, 10)


def test_the_decimal_mark_holds_for_the_vertices_too(source, tmp_path):
    vertices = write(tmp_path / "v", "name;share\n" + "".join(f"v{number};1,250\n" for number in range(6)))
    query, output = {"q": "MATCH (a)-->(b) RETURN DISTINCT a.share"}, tmp_path / "out.jsonl"
    ms.replay(source, query, window=10, client=InlineClient(), output=output, vertices=vertices, decimal=",")
    assert {json.loads(line)["match"]["a.share"] for line in output.read_text().splitlines()} == {1.25}


@pytest.mark.parametrize("scheme", ["", "file://"])
def test_rotated_logs_are_read_oldest_first_and_only_the_connections_of_zeek(tmp_path, scheme):
    for time, name in enumerate(["conn.log.2", "conn.log.1", "conn.log", "dns.log"], start=1):
        header = f"#separator \\x09\n#path\t{name.partition('.')[0]}\n#fields\tts\tid.orig_h\tid.resp_h\tproto\n"
        (tmp_path / "logs").mkdir(exist_ok=True)
        write(tmp_path / "logs" / name, f"{header}{time}\t10.0.0.1\t10.0.0.2\ttcp\n")
    with pytest.warns(ms.StoreWarning, match="Passed over: dns"):
        inline(f"{scheme}{tmp_path}/logs", {"hop": "MATCH (a)-[x]->(b)"}, output=tmp_path / "out.jsonl")
    assert [json.loads(line)["match"]["x.time"] for line in (tmp_path / "out.jsonl").open()] == [1, 2, 3]
