"""What a newcomer gets wrong is answered with what to write instead."""

import pwd
from pathlib import Path
from types import SimpleNamespace

import pytest

import mnemonic_store as ms
from mnemonic_store._replay.locations import Location

RELAY = "MATCH (a)-->(b)-->(c) WITHIN 8h"
EDGE = [{"src": "a", "dst": "b", "time": 1}]


@pytest.mark.parametrize(
    ("pattern", "remedy"),
    [
        ("rules/relay.cypher", "give the file's text"),
        ("MATCH (a)-->(b) WHERE a.name = 10.0.0.80", "as '10.0.0.80'"),
        ("MATCH (a)-->(b) WHERE cidr(a.name, 192.168.0.0/16)", "as '192.168.0.0/16'"),
        ("MATCH (a {name: 10.0.0.8})-->(b)", "as '10.0.0.8'"),
        ("MATCH (a)-[x]->(b) WHERE x.port IN (22, 3389)", "a list in round brackets"),
        ("MATCH (a)-[x]->(b) WHERE x.port IN (-1, 3389)", "a list in round brackets"),
        ("MATCH (a)-->(b) WHERE a.name IN ('p', 'q')", "a list in round brackets"),
        ("MATCH (a)-->(b)-->(c) WITHIN 1 hour", "like 90s, 10m"),
        ("MATCH (a)-[x]->(b)-[y]->(c) WHERE y.time - x.time < 5 m", "like 90s, 10m"),
        ("MATCH (a)-[x]->(b) WHERE dst_port = 22", r"`x\.dst_port`"),
    ],
)
def test_a_pattern_s_slip_is_named(store, pattern, remedy):
    with pytest.raises(ms.PatternError, match=remedy):
        store.watch("q", pattern)


def test_an_edge_s_end_is_no_attribute(store):
    store.ingest([EDGE[0] | {"src_port": 1}])
    with pytest.raises(ms.PatternError, match="its ends are vertices"):
        store.count("MATCH (a)-[x]->(b) WHERE x.src = 'a'")


def test_a_parameter_is_named_without_its_dollar(store):
    with pytest.raises(ms.PatternError, match=r"without the \$"):
        store.count("MATCH (a)-->(b) WHERE a.name = $n", params={"$n": "a"})


@pytest.mark.filterwarnings("ignore:skipped 1 bad row")
def test_a_tilde_is_the_home_directory_unless_the_path_is_there_as_written(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(home := tmp_path / "home"))
    home.mkdir()
    (home / "bad.txt").write_text("a\n")
    (home / "rows.csv").write_text("from,to,at\na,b,1\n,b,2\n")
    (home / "rows.map").write_text("ON row CREATE ({name: row.from})-[{time: row.at}]->({name: row.to})")
    with ms.open("~/s") as store:
        store.ingest(ms.read("~/rows.csv", mapping="~/rows.map", on_error="skip", rejects="~/rejects.jsonl"))
        store.backup("~/copy")
    assert (home / "rejects.jsonl").read_text().count("\n") == 1
    Path("bad.cypher").write_text("MATCH (a)-->(b) WHERE a.name IN $bad")
    assert '"added": 1' in cli(f"query {home}/copy -q bad.cypher --param bad=@~/bad.txt --count").out
    assert not Path("~").exists()
    ms.open("./~/s").close()
    with ms.open("~/s") as store:
        assert store.info()["edges"]["live"] == 0


@pytest.mark.parametrize(("name", "meant"), [("~", "home"), ("~ann/a.csv", "ann/a.csv"), ("~$a.csv", "~$a.csv")])
def test_a_tilde_alone_or_before_a_user_is_a_home_as_in_a_shell(name, meant, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(pwd, "getpwnam", {"ann": SimpleNamespace(pw_dir=str(tmp_path / "ann"))}.__getitem__)
    assert Location.of(name).address == str(tmp_path / meant)


def test_show_tells_of_a_vertex_that_the_store_lacks(cli):
    Path("edges.csv").write_text("src,dst,time\na,b,1\n")
    Path("any.cypher").write_text("MATCH (a)-->(b)")
    cli("run s edges.csv -q any.cypher")
    assert "no vertex named 'A'" in cli("show s --vertex A").err
    assert "no vertex" not in cli("show s --vertex a").err


def test_a_store_made_directly_names_open(path):
    with pytest.raises(ms.UsageError, match=r"ms\.open"):
        ms.Store(path)


@pytest.mark.parametrize(("window", "is_warned_of"), [(3, True), ("3s", False), (100_000, False)])
def test_a_window_that_lacks_its_unit_is_warned_of(opened, recwarn, window, is_warned_of):
    store = opened(window=window)
    store.watch("relay", RELAY)
    store.ingest(EDGE)
    assert any("WITHIN 8h, but edges live for only 3s" in str(each.message) for each in recwarn) == is_warned_of


def test_a_list_s_file_without_its_at_sign_is_warned_of(cli):
    Path("bad.txt").write_text("a\n")
    Path("bad.cypher").write_text("MATCH (a)-->(b) WHERE a.name = $bad")
    assert "write bad=@bad.txt" in cli("run s -q bad.cypher --param bad=bad.txt").err
    assert "warning" not in cli("run s -q bad.cypher --param bad=other.txt").err


@pytest.mark.parametrize(("bad", "is_misread"), [(30, True), (5, False)])
def test_a_log_whose_rows_are_mostly_no_edges_is_pointed_to_maps(store, tmp_path, bad, is_misread):
    (tmp_path / "events.csv").write_text("src,dst,time\n" + ",b,1\n" * bad + "a,b,1\n" * (35 - bad))
    with pytest.raises(ms.InputError, match="line 2") as error:
        store.ingest(ms.read(tmp_path / "events.csv"))
    assert ("--map" in str(error.value)) == is_misread


def test_a_warning_from_the_reader_s_thread_points_at_the_user_s_call(store, tmp_path):
    (tmp_path / "edges.csv").write_text("src,dst,time\na,b,1\n")
    store.ingest(ms.read(tmp_path / "edges.csv"))
    with pytest.warns(ms.StoreWarning, match="already has") as caught:
        list(store.stream(ms.read(tmp_path / "edges.csv")))
    assert [each.filename for each in caught] == [__file__]
