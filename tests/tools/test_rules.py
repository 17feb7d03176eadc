"""`run --rules`, and files that change under `--follow`."""

import csv
import signal
import time
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from command_line import HEADER, HOP, RELAY, json_lines, write

from mnemonic_tools.run import reloading, rulebook

BLOCKED = f"// @param bad = @lists/bad.txt\n{HOP} WHERE b.name IN $bad RETURN a, b"
# Among many parallel edges, no machine finishes this.
EXPLOSIVE = "MATCH (a)-[p*9]->(b) WHERE ALL((e, f) IN steps(p) WHERE e.port + f.port = 14)"


@pytest.fixture(autouse=True)
def rules(cli):
    Path("rules/lists").mkdir(parents=True)
    write("rules/lists/bad.txt", "B\n")


def changes(lines):
    return [(line["query"], line["change"], *map(line.get("match", {}).get, "ab")) for line in lines]


def test_the_directory_decides_which_rules_stand_and_leaves_other_queries_alone(cli, info):
    for name, text in {"one.cypher": HOP, "two.cypher": RELAY, ".#two.cypher": "?", "notes.txt": "?"}.items():
        write(f"rules/{name}", text)
    assert "warning" not in cli("run s --rules rules -q hop.cypher").err
    assert {name: query.get("time_limit") for name, query in info()["queries"].items()} == {
        "hop": None,
        "one": 30,
        "two": 30,
    }
    Path("rules/one.cypher").unlink()
    cli("run s flows.csv")
    assert len(info()["queries"]) == 3
    assert "dropped the rule 'one'" in cli("run s --rules rules").err
    assert info()["queries"].keys() == {"hop", "two"}


def test_comments_beat_the_commands_options_but_only_under_rules(cli, info):
    comments = "@semantics homomorphism", "@report: added", "@backfill", "@title A hop, or two", "@severity high"
    comments += "@time_limit 1m", "@param port = 22", "@author someone"
    write("rules/a.cypher", "".join(f"// {comment}\r\n" for comment in comments) + f"{HOP} WHERE x.port = $port")
    write("rules/b.cypher", f"{HOP} WHERE x.port = $port")
    cli("run s flows.csv")
    found = cli("run s --rules rules --param port=80 --semantics cypher --time-limit off").lines
    assert changes(found) == [("a", "added", "A", "B"), ("a", "added", "C", "D")]
    shown = ("semantics", "report", "time_limit", "title", "severity")
    assert {name: [query.get(key) for key in shown] for name, query in info()["queries"].items()} == {
        "a": ["homomorphism", "added", 60, "A hop, or two", "high"],
        "b": ["cypher", "all", None, None, None],
    }
    assert changes(cli("run t flows.csv -q rules/a.cypher --param port=80").lines) == [("a", "added", "B", "C")]
    assert info("t")["queries"]["a"]["semantics"] == "isomorphism"


def test_a_list_that_changed_between_runs_reports_only_the_difference(cli):
    write("rules/blocked.cypher", BLOCKED)
    assert changes(cli("run s flows.csv --rules rules").lines) == [("blocked", "added", "A", "B")]
    assert cli("run s flows.csv --rules rules").lines == []
    write("rules/lists/bad.txt", "B\nD\n")
    write("rules/blocked.cypher", f"// Known bad hosts.\n{BLOCKED}")
    outcome = cli("run s --rules rules")
    assert changes(outcome.lines) == [("blocked", "added", "C", "D")]
    assert "read 0 rows" in outcome.err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{HOP} WHER", "WHER"),
        (f"// @backfil\n{HOP}", "write @backfill"),
        (f"// @time_limit soon\n{HOP}", "not a duration"),
        (f"// @report all\n// @report added\n{HOP}", "keep one"),
        (BLOCKED.replace("bad.txt", "gone.txt"), "gone.txt"),
        (f"{HOP} WHERE x.port = 'ssh'", "port"),
        ("\0", "not text"),
    ],
)
def test_a_broken_rule_is_reported_and_its_last_good_version_goes_on_with_its_list(cli, info, text, words):
    write("rules/blocked.cypher", BLOCKED)
    cli("run s flows.csv --rules rules")
    write("rules/blocked.cypher", text)
    write("rules/lists/bad.txt", "B\nE\n")
    outcome = cli(["run", "s", write("more.csv", HEADER + "X,B,14,1\n"), "--rules", "rules"])
    assert "'blocked' goes on in its last good version" in outcome.err
    assert words in outcome.err
    assert changes(outcome.lines) == [("blocked", "added", "D", "E"), ("blocked", "added", "X", "B")]
    assert info()["status"]["broken_rules"].keys() == {"blocked"}
    write("rules/blocked.cypher", BLOCKED)
    assert cli("run s --rules rules").lines == []
    assert info()["status"]["broken_rules"] == {}


def test_input_of_a_type_that_a_rule_cannot_use_suspends_it_until_it_is_edited(cli, info):
    write("rules/hop.cypher", HOP)
    write("rules/large.cypher", f"{HOP} WHERE x.size > 5")
    cli("run s flows.csv --rules rules")
    write("sizes.csv", "src,dst,time,size\nX,Y,14,large\n")
    assert "'large'" in cli("run s sizes.csv", status=1).err
    outcome = cli("run s sizes.csv --rules rules")
    assert outcome.lines[1:] == [{"query": "large", "change": "suspended", "event": 4}]
    assert changes(outcome.lines[:1]) == [("hop", "added", "X", "Y")]
    assert cli("run s --rules rules").lines == []
    assert info()["queries"]["large"]["state"] == "suspended"
    write("rules/large.cypher", f"{HOP} WHERE x.size = 'large'")
    write("later.csv", "src,dst,time,size\nY,Z,15,large\n")
    assert ("large", "added", "Y", "Z") in changes(cli("run s later.csv --rules rules").lines)


def test_a_rule_whose_columns_a_csv_output_lacks_does_not_stop_the_others(cli, info):
    write("rules/hop.cypher", HOP)
    cli("run s flows.csv --rules rules -o out.csv")
    write("rules/relay.cypher", RELAY)
    write("more.csv", HEADER + "E,F,14,1\n")
    assert "the header of out.csv lacks" in cli("run s more.csv --rules rules -o out.csv").err
    assert Path("out.csv").read_text().count("hop,added") == 5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "comments",
    [
        "// @backfill // the old ones too\r\n// @param bad = @lists/bad.txt  // from the SOC\r\n",
        '/// @Backfill\r// @param $bad = @"lists/bad.txt"\r// @report Added\r// // @report all\r',
        '/* @backfill */\n/**\n * @param bad = ["B", "a // b"]\n */\n',
    ],
)
def test_comments_count_as_people_write_and_save_them(cli, comments, encoding):
    Path("rules/blocked.cypher").write_bytes(f"{comments}{HOP} WHERE b.name IN $bad // @severity high".encode(encoding))
    cli("run s flows.csv")
    found = cli("run s --rules rules --evidence").lines
    assert (changes(found), found[0]["rule"]["severity"]) == ([("blocked", "added", "A", "B")], "high")


def test_a_misnamed_file_and_a_rule_from_elsewhere_are_warned_of(cli):
    write("rules/old.cypher", HOP)
    cli("run s --rules rules")
    Path("rules").rename("moved")
    Path("moved/old.cypher").rename("moved/new.cypher.txt")
    Path("moved/dns").mkdir()
    write("moved/dns/inner.cypher", HOP)
    warnings = cli("run s --rules moved").err
    assert "these folders are passed over: dns" in warnings
    assert "new.cypher.txt" in warnings and "the rule 'old' came from" in warnings


def csv_rows():
    return list(csv.DictReader(Path("out.csv").read_text().splitlines()))


@pytest.mark.parametrize("limit", ["30s", "off"])
def test_a_rule_that_outgrows_a_csv_header_does_not_stop_the_others(cli, info, limit):
    line = f"--rules rules -o out.csv --time-limit {limit}"
    write("rules/hop.cypher", HOP)
    cli(f"run s flows.csv {line}")
    write("rules/all.cypher", f"{HOP} RETURN *")
    assert "'all' is not running" in cli(f"run s {line}").err
    Path("out.csv").unlink()
    cli(f"run s {write('more.csv', HEADER + 'E,F,14,1')} {line}")
    write("sizes.csv", "src,dst,time,size\nX,Y,15,5\n")
    assert "the header of out.csv lacks x.size" in cli(f"run s sizes.csv {line}").err
    cli(f"run s {write('last.csv', HEADER + 'Y,Z,16,1')} {line}")
    assert sorted((row["query"], row["change"], row["event"]) for row in csv_rows()) == [
        ("all", "added", "4"),
        ("all", "suspended", "5"),
        *(("hop", "added", event) for event in "456"),
    ]
    cli("check s")


def test_the_first_rules_backfill_leaves_a_new_csv_output_room_for_the_others(cli):
    cli("run s flows.csv")
    for name, pattern in {"a": HOP, "b": RELAY, "c": f"{HOP} RETURN *"}.items():
        write(f"rules/{name}.cypher", f"// @backfill\n{pattern}")
    assert "warning" not in cli("run s --rules rules -o out.csv --evidence").err
    assert {row["query"] for row in csv_rows()} == {"a", "b", "c"}


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_an_output_of_counts_tells_of_a_suspension(cli, name):
    write("rules/large.cypher", f"{HOP} WHERE x.size > 5")
    cli(f"run s flows.csv --rules rules --count -o {name}")
    cli(
        [
            "run",
            "s",
            write("sizes.csv", "src,dst,time,size\nX,Y,14,large\n"),
            *f"--rules rules --count -o {name}".split(),
        ]
    )
    rows = csv_rows() if name == "out.csv" else pq.read_table(name).to_pylist()
    assert [(row["query"], row["change"], int(row["event"])) for row in rows if row["change"]] == [
        ("large", "suspended", 4)
    ]


@pytest.mark.parametrize(("options", "taken"), [("", 1), ("--max-ahead 1d", 2), ("--max-ahead 3h", 2)])
def test_the_hour_ahead_holds_only_under_rules_and_unless_another_is_given(cli, info, options, taken):
    now = int(time.time())
    write("now.csv", HEADER + f"A,B,{now},1\nB,C,{now + 7200},1\n")
    assert "has no rule" in cli(f"run s now.csv --rules rules --window 1d {options}").err
    assert info()["edges"]["live"] == taken
    cli(["run", "s", write("later.csv", HEADER + f"C,D,{now + 7300},1\n")])
    assert info()["edges"]["live"] == taken + 1


def test_the_rule_book_runs_as_it_is(cli, info):
    book = Path(__file__).parents[2] / "examples" / "rules"
    cli(["run", "s", "--rules", str(book), "--window", "30d"])
    assert info()["queries"].keys() == {file.stem for file in book.glob("*.cypher")}


@pytest.mark.parametrize("line", ["--rules nowhere", "--rules rules -q hop.cypher", "--rules rules --time-limit soon"])
def test_wrong_usage_makes_no_store(cli, line):
    write("rules/hop.cypher", HOP)
    cli(f"run s flows.csv {line}", status=2)
    assert not Path("s").exists()


def test_a_file_is_read_only_once_it_has_stood_still(monkeypatch):
    changed = Path(write("list.txt", "a")).stat().st_ctime
    for seconds, is_still in ((0.5, False), (1.5, True)):
        monkeypatch.setattr(reloading.time, "time", lambda seconds=seconds: changed + seconds)
        assert reloading.is_still(Path("list.txt")) == reloading.is_still(Path("gone/list.txt")) == is_still


@pytest.fixture
def follow(cli, monkeypatch):
    """Runs a script beside a followed run, in this thread. It yields what it waits for, and its end stops the run."""

    def run(line, script):
        refresh, waiting, deadline = rulebook.Rulebook.refresh, [lambda: True], time.monotonic() + 300

        def refresh_and_go_on(self):
            refresh(self)
            assert time.monotonic() < deadline, Path("out.jsonl").read_text()
            if waiting and waiting[0]():
                waiting[:] = filter(None, [next(script, None)])
                if not waiting:
                    signal.raise_signal(signal.SIGTERM)

        monkeypatch.setattr(rulebook.Rulebook, "refresh", refresh_and_go_on)
        monkeypatch.setattr(reloading, "STILL_SECONDS", 0.05)
        monkeypatch.setattr(rulebook, "TIME_LIMIT", "1h")
        monkeypatch.setattr("mnemonic_tools.common.signals.PATIENCE", 600)
        cli(f"{line} --follow --output out.jsonl")
        assert not waiting, "the run ended before the script"

    return run


def output():
    return changes(json_lines(Path("out.jsonl").read_text()))


def test_alerts_keep_coming_while_rules_lists_and_vertices_change_and_things_go_wrong(cli, follow, info):
    now = int(time.time()) - 600

    def log(*rows):
        with Path("log.csv").open("a") as file:
            file.writelines(f"{src},{dst},{now + ahead},{port}\n" for src, dst, ahead, port in rows)

    def script():
        log(("A", "B", 0, 22), ("C", "D", 1, 80))
        yield lambda: ("blocked", "added", "A", "B") in output()
        write("rules/flagged.cypher", "MATCH (a:Flagged)-->(b) RETURN a, b")
        write("rules/web.cypher", f"// @backfill\n{HOP} WHERE x.port = 80 RETURN a, b")
        yield lambda: ("web", "added", "C", "D") in output()
        write("rules/lists/bad.txt", "B\nD\n")
        yield lambda: ("blocked", "added", "C", "D") in output()
        write("hosts.csv", "name,label\nA,Flagged\n")
        yield lambda: ("flagged", "added", "A", "B") in output()
        write("rules/web.cypher", f"{HOP} WHERE x.port = = 443")
        yield lambda: "web" in info()["status"]["broken_rules"]
        log(("E", "B", 3 * 3600, 80), ("F", "G", 2, 80))
        yield lambda: ("web", "added", "F", "G") in output()
        write("rules/paths.cypher", f"// @time_limit 1s\n{EXPLOSIVE}")
        yield lambda: "paths" in info()["queries"]
        log(*((f"k{a}", f"k{b}", 3, 7) for a in range(20) for b in range(20) if a != b), ("H", "B", 4, 22))
        yield lambda: ("paths", "suspended", None, None) in output()
        Path("rules/flagged.cypher").unlink()
        yield lambda: "flagged" not in info()["queries"]
        log(("A", "D", 5, 22))
        yield lambda: ("blocked", "added", "A", "D") in output()

    write("log.csv", HEADER)
    write("hosts.csv", "name,label\nA,Desk\n")
    write("rules/blocked.cypher", BLOCKED)
    follow("run s log.csv --rules rules --vertices hosts.csv --window 1h --keep-changes 1d", script())
    assert output() == changes(cli("changes s").lines)
    assert output().count(suspension := ("paths", "suspended", None, None)) == 1
    assert [change for change in output() if change != suspension] == [
        ("blocked", "added", "A", "B"),
        ("web", "added", "C", "D"),
        ("blocked", "added", "C", "D"),
        ("flagged", "added", "A", "B"),
        ("web", "added", "F", "G"),
        ("blocked", "added", "H", "B"),
        ("blocked", "added", "A", "D"),
    ]
    assert cli("run s log.csv --rules rules --vertices hosts.csv").lines == []
    assert info()["queries"]["paths"]["state"] == "suspended"
    cli("check s")


def test_a_querys_list_is_followed_too_and_a_bad_file_of_vertices_ends_nothing(follow, capfd):
    def script():
        yield lambda: len(output()) == 1
        write("hosts.csv", "name,label\n,Desk\n")
        yield lambda: "the vertices cannot be read" in capfd.readouterr().err
        write("rules/lists/bad.txt", "E\n")
        yield lambda: len(output()) == 3

    write("hosts.csv", "name,label\nA,Desk\n")
    write("blocked.cypher", BLOCKED)
    follow("run s flows.csv -q blocked.cypher --param bad=@rules/lists/bad.txt --vertices hosts.csv", script())
    assert output()[1:] == [("blocked", "removed", "A", "B"), ("blocked", "added", "D", "E")]


def test_rules_that_kubernetes_mounts_are_followed(follow):
    def deploy(version, files):
        Path(f"rules/..{version}").mkdir()
        for name, text in files.items():
            write(f"rules/..{version}/{name}", text)
        Path("rules/..new").symlink_to(f"..{version}")
        Path("rules/..new").replace("rules/..data")
        for link in {Path("rules", name) for name in files} - set(Path("rules").iterdir()):
            link.symlink_to(f"..data/{link.name}")

    def script():
        yield lambda: len(output()) == 1
        deploy(2, {"blocked.cypher": rule, "bad.txt": "", "web.cypher": f"// @backfill\n{HOP} WHERE x.port = 80"})
        yield lambda: len(output()) == 3

    rule = BLOCKED.replace("lists/", "")
    deploy(1, {"blocked.cypher": rule, "bad.txt": "B\n"})
    follow("run s flows.csv --rules rules", script())
    assert sorted(output()[1:]) == [("blocked", "removed", "A", "B"), ("web", "added", "B", "C")]
