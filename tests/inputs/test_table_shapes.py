"""Titles, comments, short headers and lists without a header: each is read rightly, or refused with its remedy."""

import pytest
from reading import SECOND, write

import mnemonic_store as ms
from mnemonic_store._inputs import as_vertices

NAMED, NUMBERED = "ann,bob,1\nbob,cy,2\n", "1 2 1\n2 3 2\n3 4 3\n4 5 4\n"


def ends(taken):
    assert (taken.error, taken.warnings) == (None, [])
    return taken.ends


@pytest.mark.parametrize(
    ("title", "rows"),
    [
        ("Payments\n", NAMED),
        ("Payments of March,,\n,,\n", NAMED),
        ("Payments\nExported,2024-03-01\n\n", NAMED),
        ("2024-03-01\n", NAMED),
        ("Who paid whom\n", "ann,bob\nbob,cy\n"),
        ("Who paid whom in March\n", NAMED.replace(",", " ")),
        ("Weekly report\n", NUMBERED),
        ("# a remark\nLinks\n", NUMBERED),
        ("Flows,,,,,,,,,,\n", "1,0,Comp1,Comp2,6,Port01234,80,1,1,60,60\n"),
    ],
)
def test_a_title_above_a_file_without_a_header(load, title, rows):
    expected = load(rows).rows
    taken = load(title + rows)
    assert expected and (taken.error, taken.rows) == (None, expected)


@pytest.mark.parametrize(
    "text", ["ann,bob\n" + NAMED, "ann bob\n" + NAMED.replace(",", " "), "5 4\n" + NUMBERED, "ann\nann,bob\nbob,cy\n"]
)
def test_a_damaged_first_row_is_no_title(load, text):
    assert "line 1" in load(text).error


def test_a_title_as_wide_as_the_rows_is_no_edge(load):
    taken = load("Payments March 2024\n" + NUMBERED)
    assert taken.rows == [] and "line 1" in taken.error and "--columns" in taken.error


@pytest.mark.parametrize(
    ("text", "line", "as_rows", "as_comments"),
    [
        ("src,dst,time\nann,#ops,1\n#ops,bob,2\n", 3, [("ann", "#ops"), ("#ops", "bob")], [("ann", "#ops")]),
        ("src,dst\n%temp,b\n", 2, [("%temp", "b")], []),
        ("#ops,bob\nann,bob\n", 1, [("#ops", "bob"), ("ann", "bob")], [("ann", "bob")]),
        ("#ops,bob,1\nann,bob,2\n", 1, [("#ops", "bob"), ("ann", "bob")], [("ann", "bob")]),
        ("ann\tbob\t1\n#ops\tbob\t2\n", 2, [("ann", "bob"), ("#ops", "bob")], [("ann", "bob")]),
    ],
)
def test_a_line_that_may_be_a_row_or_a_comment(load, text, line, as_rows, as_comments):
    error = load(text).error
    assert f"line {line}: starts like a comment" in error and "--hash-lines rows" in error
    assert ends(load(text, hash_lines="rows")) == as_rows
    assert ends(load(text, hash_lines="comments")) == as_comments


def test_a_spreadsheets_error_is_no_comment(load):
    assert "line 1: starts with a spreadsheet's error" in load("#N/A,b,1\nb,c,2\n").error
    assert "line 2: starts with a spreadsheet's error" in load("1,2,1\n#REF!,3,2\n").error


def test_a_file_whose_rows_all_start_like_comments(load):
    text = "#ops,bob,1\n#dev,ann,2\n"
    assert "--hash-lines rows" in load(text).error
    assert ends(load(text, hash_lines="rows")) == [("#ops", "bob"), ("#dev", "ann")]


@pytest.mark.parametrize(
    "text",
    [
        "a b 1\n#todo check this\n",
        "a,b,1\n# b,c,2\n",
        "#src,dst,time\na,b,1\n",
        "#7,8,9\n#note\nsrc,dst,time\na,b,1\n",
    ],
)
def test_comments_that_cannot_be_rows(load, text):
    assert ends(load(text)) == [("a", "b")]


def test_names_that_start_like_the_comments_of_json(load):
    assert ends(load("//srv/share,ann\n")) == [("//srv/share", "ann")]


def test_a_row_of_numbers_may_be_commented_out(load):
    assert ends(load("#0 1 0\n1 2 1\n#2 3 2\n")) == [("1", "2")]


@pytest.mark.parametrize("comments", ["# Columns: time dst src\n", "# time, dst, src\n# two rows follow\n"])
def test_a_header_among_the_comments(load, comments):
    assert load(comments + "5 2 1\n").rows == [{"src": "1", "dst": "2", "time": 5 * SECOND}]


def test_a_header_of_unknown_words_above_names_is_no_edge(load):
    text = "follower,followee\nann,bob\n"
    assert "the columns are 'follower', 'followee'" in load(text).error
    assert ends(load(text, columns="src=follower,dst=followee")) == [("ann", "bob")]
    assert len(ends(load("client,server\nserver,db\n"))) == 2


@pytest.mark.parametrize("row", ["k{0},a{0}", "ann{0}@x.org,bob@x.org", "ann,bob", "LHR,JFK"])
def test_a_first_line_unlike_the_others_may_be_a_header(load, row):
    text = "Kunde,Konto Nr\n" + "".join(row.format(n) + "\n" for n in range(3))
    assert "--columns src=Kunde,dst=Konto Nr " in load(text).error and "--columns src,dst " in load(text).error
    assert len(ends(load(text, columns="src=Kunde,dst=Konto Nr"))) == 3
    assert len(ends(load(text, columns="src,dst"))) == len(ends(load(text + "Kunde,x\n"))) - 1 == 4


@pytest.mark.parametrize("header", ["", "timestamp,message\n"])
def test_flow_records_inside_a_column(load, header):
    record = "2 111122223333 eni-0a 192.0.2.1 192.0.2.2 50000 443 6 3 900 1700000010 1700000015 ACCEPT OK"
    assert "save that column alone" in load(f"{header}1700000010000,{record}\n").error
    assert ends(load(f"message\n{record}\n")) == [("192.0.2.1", "192.0.2.2")]


def test_a_header_that_names_too_few_columns(load):
    taken = load("src,dst,time,features\n0,7,1,0.5,0.7\n1,7,2,0.1,0.2\n")
    assert (taken.column("features"), taken.column("column_5")) == ([0.5, 0.1], [0.7, 0.2])
    assert load("src,dst,time\na,b,1.5,7,8\nb,c,2.5,9,9\n").column("column_5") == [8, 9]


@pytest.mark.parametrize(
    "text",
    [
        '"src","dst","time"\n"1",7,8,100.5\n"2",8,9,200.5\n',
        "src,dst,amount\na,b,12,5\nb,c,7,25\n",
        "src,dst,amount\na,b,1,250.50\n",
        "src dst time\na b 2024-03-01 12:00:00\n",
        "src,dst\nLee, Ann,bob\n",
    ],
    ids=["row numbers", "decimal comma", "thousands", "date and time", "comma in a name"],
)
def test_rows_wider_than_their_header_may_mean_something_else(load, text):
    taken = load(text)
    assert taken.rows == [] and "line 2" in taken.error and "--columns" in taken.error


def test_naming_all_the_columns_passes_over_a_short_header(load):
    assert ends(load('"src","dst","time"\n"1",7,8,100\n"2",8,9,200\n', columns="_,src,dst,time")) == [
        ("7", "8"),
        ("8", "9"),
    ]


def test_the_second_of_two_columns_with_one_name(load):
    text = "time,Account,Account\n1,a,b\n"
    assert "'Account', 'Account_2'" in load(text).error
    assert ends(load(text, columns="src=Account,dst=Account_2")) == [("a", "b")]


@pytest.mark.parametrize(
    "thirds",
    [[0, 3, 2, 1] * 5, [0.31, 0.12, 0.93, 0.54, 0.75, 0.26, 0.87, 0.18], [1, -1, 1, 1, -1, 1, -1, 1]],
)
def test_a_third_column_that_is_unlike_a_time(load, thirds):
    text = "".join(f"{n} {n + 1} {third}\n" for n, third in enumerate(thirds))
    assert all(word in load(text).error for word in ("third column", "src,dst,weight", "--format lsbench"))
    assert load(text, columns="src,dst,weight").column("weight") == thirds
    assert load(text, columns="src,dst,time").column("time") == [round(third * SECOND) for third in thirds]


def test_a_negated_edge_is_a_sign_of_lsbench(load):
    assert "--format lsbench" in load("1 2 7\n-1 -2 7\n").error


@pytest.mark.parametrize(
    "times",
    [[0, 0, 1, 1, 2, 2, 3, 3], [1, 0, 2, 1, 3, 2, 4, 3], [9, 8, 7, 6, 5, 4, 3, 2], [1_700_000_001, 1_700_000_000] * 4],
)
def test_a_third_column_that_is_a_time(load, times):
    assert load("".join(f"a b {time}\n" for time in times)).column("time") == [time * SECOND for time in times]


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("%%MatrixMarket matrix coordinate real general\n% x\n3 3 1\n1 2 7.5\n", {"weight": 7.5}),
        ("%MatrixMarket matrix coordinate pattern symmetric\n3 3 1\n1 2\n", {}),
        ("%%MatrixMarket matrix coordinate pattern general\n3 4 1\n1 2\n", {"src": "left:1", "dst": "right:2"}),
        ("% bip unweighted\n% 1 1 2\n1 2\n", {"src": "left:1", "dst": "right:2"}),
        ("% bip positive\n1 2 4 9\n", {"src": "left:1", "dst": "right:2", "weight": 4, "time": 9 * SECOND}),
    ],
)
def test_matrix_market_and_konect(load, text, row):
    assert load(text).rows == [{"src": "1", "dst": "2"} | row]


def test_the_size_of_a_matrix_is_no_row_whatever_its_columns_are_called(load):
    text = "%%MatrixMarket matrix coordinate integer general\n3 3 1\n1 2 7\n"
    assert load(text, columns="src,dst,time").column("time") == [7 * SECOND]
    assert "dense matrix" in load("%%MatrixMarket matrix array real general\n2 1\n0.5\n0.7\n").error


def test_konects_dynamic_networks_delete(load):
    assert load("% asym dynamic\n1 2 +1 5\n1 2 -1 6\n1 2 1 7\n").column("op") == [None, 1, None]


def test_a_w3c_log_may_change_its_fields(load):
    taken = load(
        "#Version: 1.5\r\n#Fields: date time src-ip dst-ip size\r\n#Remark: x\r\n\r\n1970-01-01 00:00:05 a b -\r\n"
        "#Fields: date time size dst-ip src-ip\r\n1970-01-01 00:00:06 60 c b\r\n"
    )
    assert (taken.error, taken.rows) == (
        None,
        [{"src": "a", "dst": "b", "time": 5 * SECOND}, {"src": "b", "dst": "c", "time": 6 * SECOND, "size": 60}],
    )


@pytest.mark.parametrize(
    "names",
    [
        *("José,Müller", "Conceição,São João", "Søren Ålund,Þórður", "François,Œuvre", "Niccolò,Muñoz", "Šimon,Žofie"),
        *("O\u2019Neil,“Café”", "£100,km³", "McGée,Nestlé®", "Straße,MÜNCHEN", "d\u00b4Azur,Ann\u2013Bob"),
    ],
)
def test_windows_1252(load, names):
    assert ends(load(f"src,dst\n{names}\n".encode("cp1252"))) == [tuple(names.split(","))]


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        *(
            ("Иван,Пётр", "cp1251"),
            ("東京,大阪", "euc-jp"),
            ("Małgorzata,Kraków", "cp1250"),
            ("Dvořák,Novák", "cp1250"),
        ),
        *(("Şükrü,Gökçe", "cp1254"), ("José,Jörg", "cp850"), ("José,Müller", "mac-roman")),
    ],
)
def test_another_code_page_is_not_taken_for_windows_1252(load, names, encoding):
    data = f"src,dst\n{names}\n".encode(encoding)
    assert "--encoding" in load(data).error
    assert ends(load(data, encoding=encoding)) == [tuple(names.split(","))]


@pytest.mark.parametrize("title", ["\U0001f642" * 9, "a" + "\U0001f642" * 9])
def test_utf_16_may_start_with_any_character(load, title):
    assert ends(load(f"{title}\nsrc,dst\na,b\n".encode("utf-16"))) == [("a", "b")]


def test_windows_1252_joined_with_utf_8(load):
    assert ends(load("src,dst\nJoão,Conceição\n".encode("cp1252") + "João,b\n".encode())) == [
        ("João", "Conceição"),
        ("João", "b"),
    ]


def test_a_header_of_roles_in_another_language(load):
    text = "kunde,lieferant\nann,bob\nbob,cy\n"
    assert "'kunde', 'lieferant' may be a header" in load(text).error
    assert load(text, columns="src=kunde,dst=lieferant").ends == [("ann", "bob"), ("bob", "cy")]


@pytest.mark.parametrize(("top", "separator"), [("asiakas,toimittaja", ","), ("close friends", " ")])
def test_the_only_words_that_never_come_again_may_be_a_header_or_a_title(load, top, separator):
    names = ["ann", "bob", "cyd", "dee", "eve"]
    rows = "".join(f"{src}{separator}{dst}\n" for src in names for dst in names)
    assert "may be a header" in load(f"{top}\n{rows}").error
    assert len(load(f"ann{separator}zed\n{rows}").rows) == 26
    assert len(load(f"{top}\nann{separator}bob\ncyd{separator}dee\n").rows) == 3  # too few to tell


@pytest.mark.parametrize(
    "text",
    [
        "Close friends\nann bob\n",
        "Payments 2024\nann bob\ncyd dee\n",
        "Friends,March\n\nann,bob\n",
        "weekly report\nh1 h2\nh2 h3\n",
        "my friends:\nann bob\n",
    ],
)
def test_a_title_above_a_short_list_is_no_edge(load, text):
    assert "if it is a title, put a # before it" in load(text).error
    assert len(load(text, columns="src,dst").rows) == len(load(f"# {text}").rows) + 1


@pytest.mark.parametrize("title", ["Known hosts\n", "Staff\n\n", "hosts\n", "Staff:,,\n", "```csv\n"])
def test_a_title_above_a_list_of_vertices_is_no_vertex(tmp_path, title):
    names = "ann\nbob\n".replace("\n", "," * title.count(",") + "\n")
    with pytest.raises(ms.InputError, match=r"line 1: .* may be a title"):
        as_vertices(write(tmp_path / "list", title + names))
    assert len(as_vertices(write(tmp_path / "list", f"name\n{title}{names}  \n"))) == 3
