"""CSV and edge lists, as programs, spreadsheets and people write them."""

import pytest
import zstandard
from reading import SECOND

import mnemonic_store as ms
from mnemonic_store._inputs.text import compression

CLEAN = "src,dst,label,time,amount\nJosé,007,PAYS,1,1250.5\n007,12345678901234567890,LENDS,2,-3\n"
ROWS = [
    {"src": "José", "dst": "007", "label": "PAYS", "time": SECOND, "amount": 1250.5},
    {"src": "007", "dst": "12345678901234567890", "label": "LENDS", "time": 2 * SECOND, "amount": -3},
]
HEADER, FIRST, SECOND_ROW = CLEAN.splitlines(keepends=True)
SEMICOLONS = CLEAN.replace(",", ";")
SAVED = {
    "clean": CLEAN,
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "  \t ").replace("\n", " \n "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "quoted after a space": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "end-of-file mark": CLEAN + "\x1a",
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without bom": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "title": "Payments from Ann to Bob\nMarch, 2024\n\n" + CLEAN,
    "title with separators": "Payments;;;;\n;;;;\n" + SEMICOLONS,
    "separator hint": "sep=;\n" + SEMICOLONS,
    "empty rows": HEADER + "\n" + FIRST + ",,,,\n  \n" + SECOND_ROW + "\n\n",
    "comments": "# a, b\n" + HEADER + FIRST + "% c\n" + SECOND_ROW,
    "commented header": "# " + CLEAN,
    "separators at the end": CLEAN.replace("\n", ",,\n"),
    "separators at the end of rows": HEADER + (FIRST + SECOND_ROW).replace("\n", ",\n"),
    "separators at the end of some rows": HEADER + FIRST.replace("\n", ",,\n") + SECOND_ROW,
    "empty first column": "".join("," + line for line in CLEAN.splitlines(keepends=True)),
    "synonyms": " Source ,TARGET,Type,Time Stamp,amount\n" + FIRST + SECOND_ROW,
    "joined": (HEADER + FIRST).encode("utf-8-sig") + (HEADER + SECOND_ROW).encode("utf-8-sig"),
    "joined in another order": HEADER + FIRST + "amount,time,label,dst,src\n-3,2,LENDS,12345678901234567890,007\n",
    "decimal comma": SEMICOLONS.replace("1250.5", "1250,5"),
    "grouped by points": SEMICOLONS.replace("1250.5", "1.250,50"),
    "grouped by commas": CLEAN.replace("1250.5", '"1,250.50"'),
    "grouped by spaces": SEMICOLONS.replace("1250.5", "1\u202f250,5"),
    "grouped by apostrophes": CLEAN.replace("1250.5", "1'250.5"),
    "signs": CLEAN.replace("1250.5", "+1.2505E3").replace("-3", "\u22123"),
    "dollars": CLEAN.replace("1250.5", '"$1,250.50"').replace("-3", "($3.00)"),
    "euros": SEMICOLONS.replace("1250.5", "1.250,50 €").replace("-3", "3-"),
    "full-width digits": CLEAN.replace("1250.5", "\uff11\uff12\uff15\uff10\uff0e\uff15"),
}


@pytest.mark.parametrize("way", SAVED)
def test_saved_in_any_usual_way(load, way):
    taken = load(SAVED[way])
    assert (taken.error, taken.rows, taken.warnings) == (None, ROWS, [])


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("1 2\n", [{"src": "1", "dst": "2"}]),
        ("# FromNodeId\tToNodeId\n1\t2\n", [{"src": "1", "dst": "2"}]),
        ("# Nodes: 2 Edges: 1\n1\t2 3\n", [{"src": "1", "dst": "2", "time": 3 * SECOND}]),
        ("Ann Lee,Bob,1970-01-01 00:00:03\n", [{"src": "Ann Lee", "dst": "Bob", "time": 3 * SECOND}]),
        ("% asym positive\n% 1 2 2\n1 2 7 3\n", [{"src": "1", "dst": "2", "weight": 7, "time": 3 * SECOND}]),
        ("% sym posweighted\n1 2 7\n", [{"src": "1", "dst": "2", "weight": 7}]),
        ("a b\nu v\n", [{"src": "a", "dst": "b"}, {"src": "u", "dst": "v"}]),
        ("u,v\nv,u\nu,v\n", [{"src": "v", "dst": "u"}, {"src": "u", "dst": "v"}]),
        ("src dst 1\n", [{"src": "src", "dst": "dst", "time": SECOND}]),
        ("e f 1\n", [{"src": "e", "dst": "f", "time": SECOND}]),
        (",1,2,,\n", [{"src": "1", "dst": "2"}]),
        ("sep=;\n1;2\n", [{"src": "1", "dst": "2"}]),
        ("", []),
        ("src,dst\n", []),
        ("# nothing\n\n", []),
    ],
)
def test_edge_lists(load, text, rows):
    taken = load(text)
    assert (taken.error, taken.rows) == (None, rows)


@pytest.mark.parametrize("columns", ["src,dst,rating,time", ["src", "dst", "rating", "time"]])
@pytest.mark.parametrize("header", ["", "src,dst,rating,time\n", "rater,rated,score,when\n"])
def test_columns_in_order(load, columns, header):
    assert load(header + "6,2,4,10\n", columns=columns).rows == [
        {"src": "6", "dst": "2", "rating": 4, "time": 10 * SECOND}
    ]


def test_columns_drop_and_rename(load):
    assert load("x,a,b,y\n", columns="_,src,dst,_").rows == [{"src": "a", "dst": "b"}]
    text = "Payer,dst,paid at,Betrag,type\na,b,5,7,card\n"
    row = {"src": "a", "dst": "b", "time": 5 * SECOND, "amount": 7, "type": "card"}
    assert load(text, columns="src=payer,time=paid at,amount=Betrag,label=").rows == [row]
    assert load(text, columns={"src": "Payer", "time": "paid at", "amount": "Betrag", "label": None}).rows == [row]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("6,2,4,10\n", {}, ["line 1", "4 columns", "--columns"]),
        ("1,2,3,4,5,6,7,8,9,10,11\n", {}, ["11 columns", "--columns"]),
        ("a,b\nsource,target\nc,d\n", {}, ["line 2", "looks like a header"]),
        ("a,b,1\n", {"format": "lanl"}, ["does not start a lanl log"]),
        ("a b knows\n", {}, ["3 columns", "--columns"]),
        ("payer,payee,amount\na,b,5\n", {}, ["'payer', 'payee', 'amount'", "--columns"]),
        ("payer,dst\na,b\n", {"columns": "src=payor"}, ["'payor'", "'payer', 'dst'"]),
        ("1,2,3\n", {"columns": "src,dst"}, ["names 2 columns", "have 3"]),
        ("src,dst,Time,TIME\na,b,1,2\n", {}, ["'Time', 'TIME'", "--columns time=NAME"]),
        ("src,dst,src\na,b,c\n", {}, ["two columns", "'src'"]),
        ("src;dst;amount\na;b;1.234\n", {}, ["line 2", "'amount'", "'1.234'", "--decimal"]),
        ("src\tdst\tamount\na\tb\t1,234\n", {}, ["'1,234'", "--decimal"]),
        ("lonely\nwords\n", {}, ["line 1", "no known format"]),
        (b"PK\x03\x04\x14\0\0\0\x08\0", {}, ["workbook", "CSV"]),
        ('{\n  "edges": []\n}', {}, ["several lines", "jq"]),
    ],
)
def test_refusals_name_cause_and_remedy(load, text, options, words):
    taken = load(text, on_error="skip", **options)
    assert taken.rows == [] and all(word in taken.error for word in words), taken.error


def test_what_settles_a_decimal_mark(load):
    assert load("src;dst;x\na;b;1.234\n", decimal=",").column("x") == [1234]
    assert load("src;dst;x\na;b;1.234\n", decimal=".").column("x") == [1.234]
    assert load("src;dst;x\na;b;1.234\na;b;1.234.567\n").column("x") == [1234, 1234567]
    assert load("src;dst;x;y\na;b;1.234;0,5\n").column("x") == [1234]
    assert load('src,dst,x\na,b,"1,234"\n').column("x") == [1234]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1", "", "NA", "#DIV/0!", "9007199254740993"], [1, None, None, None, 9007199254740993]),
        (["0.5", "NaN", "-inf"], [0.5, None, float("-inf")]),
        (["TRUE", "false", ""], [True, False, None]),
        (["NA", "DE"], ["NA", "DE"]),
        (["01234", "98765"], ["01234", "98765"]),
        (["9999999999999999999", "1"], ["9999999999999999999", "1"]),
        (["192.168.100.200", "172.116.110.120"], ["192.168.100.200", "172.116.110.120"]),
        (["0x1F", "0x20"], ["0x1F", "0x20"]),
        (['"two\nlines, ""quoted"""', '5" disk'], ['two\nlines, "quoted"', '5" disk']),
        (['"a, ""b"""'], ['a, "b"']),
    ],
)
def test_attribute_types(load, cells, values):
    found = load("src,dst,x\n" + "".join(f"a,b,{cell}\n" for cell in cells)).column("x")
    assert [(value, type(value)) for value in found] == [(value, type(value)) for value in values]


@pytest.mark.parametrize("cells", [["1", "2", "about 3"], ["$1", "€2"], ["12%", "7%"]])
def test_text_that_is_nearly_numbers_is_warned_of(load, cells):
    taken = load("src,dst,x\n" + "".join(f"a,b,{cell}\n" for cell in cells))
    assert taken.column("x") == cells and "'x' is taken as text" in taken.warnings[0]


def test_types_option_ignores_case_unless_the_file_does_not(load):
    taken = load("src,dst,amt\na,b,1\n", types="Amt=text")
    assert (taken.column("amt"), taken.warnings) == (["1"], [])
    taken = load("src,dst,amt,Amt\na,b,1,2\n", types="Amt=text")
    assert (taken.column("amt"), taken.column("Amt")) == ([1], ["2"])


def test_a_piece_of_zstd_is_bounded_however_well_it_was_compressed():
    sizes = [len(piece) for piece in compression.expanded(iter([zstandard.compress(b"\n" * 20_000_000)]))]
    assert sum(sizes) == 20_000_000 and max(sizes) <= 2 * compression.PIECE_BYTES


def test_types_option(load):
    taken = load("src,dst,zip,hour,ok\na,b,10115,07,yes\n", types={"zip": str, "hour": "integer", "ok": bool})
    assert taken.rows == [{"src": "a", "dst": "b", "zip": "10115", "hour": 7, "ok": True}]
    assert "'zap'" in load("src,dst,zip\na,b,1\n", types="zap=text").warnings[0]


@pytest.mark.usefixtures("small_blocks")
class TestTypesThatShowLate:
    EARLY = "src,dst,number,empty\n" + "a,b,1,\n" * 40

    def test_fraction_and_text(self, load):
        taken = load(self.EARLY + "a,b,1.5,word\n" * 30 + "a,b,2,7\n" * 30)
        assert taken.column("number") == [1] * 40 + [1.5] * 30 + [2] * 30
        assert taken.column("empty") == [None] * 40 + ["word"] * 30 + ["7"] * 30

    @pytest.mark.parametrize("late", ["word", "99999999999999999999"])
    def test_what_is_no_number_is_refused_by_name(self, load, late):
        taken = load(self.EARLY + f"a,b,{late},\n")
        assert len(taken.rows) == 40
        assert "line 42, column 'number'" in taken.error and "--types number=text" in taken.error

    def test_windows_1252(self, load):
        assert load((self.EARLY + "Zoë,b,1,\n").encode("cp1252")).column("src")[-1] == "Zoë"

    def test_quoted_line_breaks_across_blocks(self, load):
        note = "x\n" * 50 + "# y"
        assert load("src,dst,note\n" + f'a,b,"{note}"\n' * 5).column("note") == [note] * 5


def test_names_of_attributes(load):
    [row] = load("src,dst,id,amount,Amount,amount,,date\na,b,1,2,3,4,5,6\n", columns="time=").rows
    assert row == {
        "src": "a",
        "dst": "b",
        "input_id": 1,
        "amount": 2,
        "Amount": 3,
        "amount_2": 4,
        "column_7": 5,
        "date": 6,
    }


def test_deletions_and_vertex_labels(load):
    taken = load("op,src,dst,time,src_label\n+,a,b,1,Host\n-,a,b,,\n,b,c,2,\n")
    assert taken.column("op") == [None, 1, None] and taken.column("src_label") == ["Host", None, None]


def test_other_encodings(load):
    assert load("src,dst\n東京,大阪\n".encode("shift-jis"), encoding="shift-jis").ends == [("東京", "大阪")]


@pytest.mark.parametrize(
    "options",
    [
        {"format": "excel"},
        {"on_error": "ignore"},
        {"columns": "src=a,b"},
        {"columns": "src,src"},
        {"types": "x=date"},
        {"encoding": "klingon"},
        {"sort": True, "follow": True},
    ],
)
def test_wrong_options(options):
    with pytest.raises(ms.UsageError):
        ms.read(__file__, **options)
