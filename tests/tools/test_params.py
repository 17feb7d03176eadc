"""`--param`: lists as people save them, and values that take the type of what they meet."""

from pathlib import Path

import pytest
from command_line import write

import mnemonic_store as ms
from mnemonic_tools.common.params import read_params

NAMES = ["10.0.0.1", "José", "Domain Admins", "pc#7"]
PLAIN = "".join(f"{name}\n" for name in NAMES)


def listed(tmp_path, content, encoding=None):
    (tmp_path / "list").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_params([f"a=@{tmp_path / 'list'}"], encoding)["a"]


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", " \n", "\u00a0\n\n", ",\n", ";;\n;;\n", "\t\n")),
        *(PLAIN.replace("\n", end) for end in (' # the "main" one, or not\n', '\n  # more, later\n""\n')),
        *(start + PLAIN for start in ("sep=,\n", '"# staff, all of it"\n')),
        PLAIN.rstrip(),
        f"```csv\n{PLAIN}```\n",
        "".join(f'"{name}"\n' for name in NAMES),
        "".join(f",{name}\n" for name in NAMES),
        '[\n  "10.0.0.1", "José",\n  "Domain Admins", "pc#7"\n]\n',
    ],
)
def test_a_list_is_the_same_however_it_was_saved(tmp_path, content):
    assert listed(tmp_path, content) == NAMES


def test_quotes_keep_separators_and_comment_signs(tmp_path):
    assert listed(tmp_path, '"Doe, J."\n"room #5"\n"#tag"\n5" disk\n') == ["Doe, J.", "room #5", "#tag", '5" disk']


@pytest.mark.parametrize(
    "text", ["ann\n\nbob", "Ann\nbob", "Domain Admins\nann", "localhost\n10.0.0.1\n10.0.0.2", "fe80::\n::1"]
)
def test_a_first_value_that_is_a_little_unlike_the_others_is_no_title(tmp_path, text):
    assert listed(tmp_path, text) == [line for line in text.split("\n") if line]


def test_the_encoding_of_the_input_holds_for_a_list_that_is_not_utf_8(tmp_path):
    assert [listed(tmp_path, "Łódź".encode(saved), "cp1250") for saved in ("cp1250", "utf-8")] == [["Łódź"]] * 2


@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", "|"])
def test_several_columns_are_a_list_of_lists(tmp_path, separator):
    assert listed(tmp_path, f"ann{separator}pc-1\nbob{separator}pc-2\n") == [["ann", "pc-1"], ["bob", "pc-2"]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# pairs\nann,pc-1\nbob,\n", "line 3: one of 2 values is missing"),
        ("ann\nDoe, J.\nbob\n", "line 2: only a few lines have a ','"),
        ("ann\nbob\n&nbsp;\n", "line 3: only a few"),
        ('ann\n"bob\ncy\n', "Quote a whole value"),
        ("Blocked hosts\npc-1\npc-2\n", "line 1: 'Blocked hosts' may be a title"),
        ("# of March\nBlocked\n\nann\n", "line 2: 'Blocked' may be a title"),
        ('"blocked:",\n"ann",\n', "may be a title"),
        ("hostname\npc-1\n", "may be a title or a header"),
        ("username,hostname\nann,pc-1\n", "may be a title or a header"),
        (b"PK\3\4\x14\0\6\0", "is not text"),
    ],
)
def test_a_list_that_can_be_read_in_two_ways_is_refused(tmp_path, content, message):
    with pytest.raises(ms.Error, match=message):
        listed(tmp_path, content)


@pytest.mark.parametrize(("value", "message"), [("@pairs.txt", "list of lists"), ("[22,null]", "missing")])
def test_a_list_that_would_never_fit_is_refused_before_a_store_is_made(cli, value, message):
    write("pairs.txt", "22,ssh\n80,http\n")
    write("q.cypher", "MATCH (a)-[x]->(b) WHERE NOT x.port IN $ports")
    assert message in cli(f"run s flows.csv -q q.cypher --param ports={value}", status=1).err
    assert not Path("s").exists()


@pytest.mark.parametrize(
    ("condition", "value"),
    [
        ("x.port = $v", "22"),
        ("x.version = $v", "1.10"),
        ("x.version IN $v", "[1.10,7]"),
        ("x.version IN $v", "@versions.txt"),
        ("x.port IN $v", "@ports.txt"),
        ("a.name = $v", "true"),
        ("x.ok = $v", "true"),
    ],
)
def test_a_value_takes_the_type_of_what_it_is_compared_with(cli, condition, value):
    write("in.csv", "src,dst,time,port,version,ok\ntrue,b,1,22,1.10,true\nc,d,2,80,1.1,false\ne,f,3,81,beta,false\n")
    write("versions.txt", "1.10\n2\n")
    write("ports.txt", '"22"\n"023"\n')
    write("q.cypher", f"MATCH (a)-[x]->(b) WHERE {condition} RETURN b")
    cli(f"run s -q q.cypher --param v={value}")
    for line in ("run s in.csv --types version=text", f"query s -q q.cypher --param v={value}"):
        assert [row["match"] for row in cli(line).lines] == [{"b": "b"}]


def test_a_pattern_may_be_saved_in_windows_1252(cli):
    write("in.csv", "src,dst,time\nJosé,b,1\n")
    Path("q.cypher").write_bytes("MATCH (a)-->(b) WHERE a.name = 'José'".encode("cp1252"))
    assert len(cli("run s in.csv -q q.cypher").lines) == 1


def test_a_new_value_for_a_standing_query_needs_its_file(cli, info):
    write("q.cypher", "MATCH (a)-[x]->(b) WHERE x.port = $port")
    cli("run s -q q.cypher --param port=80")
    assert "give its file again" in cli("run s flows.csv --param port=22", status=2).err
    assert info()["events"] == 0
    assert len(cli("run s flows.csv -q q.cypher --param port=22").lines) == 2
