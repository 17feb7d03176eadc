"""Amounts, dates and names as files spell them, and the types that a user or a store gives them."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import take, write

import mnemonic_store as ms
from mnemonic_store._inputs import as_vertices
from mnemonic_store._inputs.model.options import Options

DAY = 86_400


@pytest.fixture
def cells(load):
    return lambda *cells, **options: load(
        "src,dst,time,x\n" + "".join(f'a,b,1,"{cell}"\n' for cell in cells), **options
    )


@pytest.mark.parametrize(
    "cell",
    [
        *("- $1,220.50", "-$1,220.50", "$-1,220.50", "$ -1,220.50", "\u2212 1220.5", "$(1,220.50)", "( $1,220.50)"),
        *("-R$ 1.220,50", "1.220,50 €-", "USD -1220.50", "-1,220.50 EUR", "1220.50 -"),
    ],
)
def test_spellings_of_an_amount(cells, cell):
    assert cells(cell).column("x") == [-1220.5]


def test_a_plus_before_the_currency(cells):
    assert cells("+ $1,150.00", "- $220.00").column("x") == [1150, -220]


@pytest.mark.usefixtures("small_blocks")
def test_another_currency_further_down_is_a_bad_row(cells):
    taken = cells(*["$5"] * 40, "€5")
    assert len(taken.rows) == 40 and "is not in $" in taken.error and "x=float" in taken.error
    assert cells(*["$5"] * 40, "€5", types="x=float").column("x") == [5] * 41


@pytest.mark.parametrize("long", [5 * 10**19, -(10**19) + 1, 2**256 - 1])
def test_integers_of_any_length_as_floats(cells, load, long):
    expected = [700.0, float(long)]
    assert cells(700, long).column("x") == ["700", str(long)]
    assert cells(700, long, types="x=float").column("x") == expected
    lines = "".join(f'{{"src":"a","dst":"b","time":1,"x":{value}}}\n' for value in (700, long))
    assert "x=float" in load(lines).error and load(lines, types="x=float").column("x") == expected
    rows = {"src": ["a", "a"], "dst": ["b", "b"], "time": [1, 1], "x": [700, long]}
    assert take(ms.read(rows, types={"x": float})).column("x") == expected


def test_other_long_amounts(cells):
    assert cells("0.5", 5 * 10**19).column("x") == [0.5, 5e19]
    unsigned = {"src": [1], "dst": [2], "x": np.array([2**63], np.uint64)}
    assert take(ms.read(unsigned, types="x=float")).column("x") == [2.0**63]


@pytest.mark.usefixtures("small_blocks")
def test_a_long_amount_further_down_names_floats(cells):
    assert "x=float" in cells(*[1] * 40, 10**20).error
    assert cells(*[1] * 40, 10**20, types="x=float").column("x") == [1] * 40 + [1e20]


def test_attributes_that_are_times(cells):
    assert cells("1970-01-02", "", "NA", "2.1.1970 01:00 CET", types="x=time").column("x") == [DAY, None, None, DAY]
    assert cells("1970-01-02 01:00", types="x=time", timezone="Europe/Paris").column("x") == [DAY]
    assert cells("1500", types="x=time", time_unit="ms").column("x") == [1.5]
    assert "line 3, column 'x': 'soon' is not a date" in cells("1970-01-02", "soon", types="x=time").error
    assert "--time-unit excel" in cells("45347", types="x=time").error
    assert "--date-order" in cells("03/04/2024", types="x=time").error
    assert "occurs twice" in cells("2024-10-27 02:50", "2024-10-27 02:00", types="x=time", timezone="CET").error


@pytest.mark.parametrize(
    ("first", "later", "values"),
    [
        ("A12", "10115", ["A12", "10115"]),
        ("A12", "true", ["A12", "true"]),
        ("true", "0", [True, False]),
        ("true", "yes", [True, True]),
        ("1.5", "50000000000000000000", [1.5, 5e19]),
        ("1", "2.5", [1, 2.5]),
    ],
)
@pytest.mark.parametrize("runs", [1, 2])
def test_a_later_file_takes_the_type_of_the_store(tmp_path, first, later, values, runs):
    files = [
        write(tmp_path / "a.csv", f"src,dst,time,X\na,b,1,{first}\n"),
        write(tmp_path / "b.csv", f"src,dst,time,x\na,b,2,{later}\n"),
    ]
    with ms.open(tmp_path / "store") as store:
        for paths in [files] if runs == 1 else files:
            store.ingest(ms.read(paths))
        assert store.edges()["X"].to_pylist() == values


def test_typed_input_takes_it_too(tmp_path):
    pq.write_table(pa.table({"src": ["a"], "dst": ["b"], "time": [2], "zip": [10115], "n": ["7"]}), tmp_path / "b")
    with ms.open(tmp_path / "store") as store:
        store.ingest([{"src": "a", "dst": "b", "time": 1, "zip": "01234", "n": 1}])
        store.ingest(ms.read(tmp_path / "b"))
        assert store.edges().select(["zip", "n"]).to_pydict() == {"zip": ["01234", "10115"], "n": [1, 7]}


@pytest.mark.parametrize("later", ["01234", "word", "50000000000000000000"])
def test_values_that_do_not_allow_it_are_refused(tmp_path, later):
    with ms.open(tmp_path / "store") as store:
        store.ingest([{"src": "a", "dst": "b", "time": 1, "x": 1}])
        with pytest.raises(ms.InputError, match="'x'"):
            store.ingest(ms.read(write(tmp_path / "b.csv", f"src,dst,time,x\na,b,2,{later}\n")))
        assert store.edges()["x"].to_pylist() == [1]


def test_types_of_vertices(tmp_path):
    path = write(tmp_path / "hosts.csv", "name,opened,zip\na,02/01/1970,10115\n")
    options = Options.checked(types="opened=time,amount=float", date_order="dmy", columns="src=payer", format="zeek")
    assert as_vertices(path, options, {"zip": "text"}).to_pylist() == [{"name": "a", "opened": DAY, "zip": "10115"}]


def test_a_type_for_the_vertices_draws_no_warning_about_the_edges(cells):
    assert cells(1, types="opened=time").warnings == []


@pytest.mark.parametrize(
    "text",
    [
        "name,label,limit\na,A,1.5\nb,B,2\nTotal,,3.5\n",
        "name;limit\na;1,5\nb;1.000\nSumme;1.001,5\n\n",
        "label,name,limit\nA,a,1\nB,b,2\nGrand Total,,3\n",
        "name,label\na,A\nb,B\nTOTAL:,2\n",
    ],
)
def test_a_total_is_no_vertex(tmp_path, text):
    with pytest.warns(ms.StoreWarning, match="line 4: is passed over"):
        assert as_vertices(write(tmp_path / "hosts", text))["name"].to_pylist() == ["a", "b"]


@pytest.mark.parametrize(
    "rows",
    ["Total,,3 a,A,1 b,B,2", "a,A,1 Subtotal,,1 b,B,2 Subtotal,,2 Total,,3", "a,A,1 b,B,2 Total,,3 Average,,1.5"],
)
def test_totals_may_stand_anywhere(tmp_path, rows):
    with pytest.warns(ms.StoreWarning, match="is passed over"):
        vertices = as_vertices(write(tmp_path / "hosts", "name,label,n\n" + rows.replace(" ", "\n")))
    assert vertices.to_pydict() == {"name": ["a", "b"], "label": ["A", "B"], "n": [1, 2]}


def test_a_header_that_calls_its_names_otherwise_is_no_vertex(tmp_path):
    with pytest.raises(ms.InputError, match="the columns are 'user', 'role'"):
        as_vertices(write(tmp_path / "users", "user,role\nann,admin\n"))


@pytest.mark.parametrize(
    "text", ["name,label,n\nShell,Firm,3\nTotal,Firm,3\n", "name,n\nShell,3\nTotal,4\n", "name\nShell\nTotal\n"]
)
def test_a_firm_may_be_called_total(tmp_path, text):
    assert as_vertices(write(tmp_path / "firms", text))["name"].to_pylist() == ["Shell", "Total"]


def test_names_that_were_saved_as_floats(load):
    text = "src,dst\n1.0,2\n2.0,3\n"
    assert "--types src=integer" in load(text).error and "--types dst=text" in load("src,dst\na,4.1E+15\n").error
    assert load(text, types="src=integer").ends == [("1", "2"), ("2", "3")]
    assert load(text, types="src=text").ends == [("1.0", "2"), ("2.0", "3")]
    assert load("src,dst\n1.0,x\n1.1,x\n").column("src") == ["1.0", "1.1"]


def test_one_name_for_both_ends(load):
    text = "time,Account,Account\n1,a,b\n"
    assert "src=Account,dst=Account_2" in load(text, columns="src=Account,dst=Account").error
    assert load("time,user,site\n1,a,b\n", columns="src=user,dst=user").ends == [("a", "a")]


def test_directories_give_columns(tmp_path):
    for folder in ("label=PAID/month=03/zip=01234", "label=A%2FB/month=11/zip=__HIVE_DEFAULT_PARTITION__"):
        (tmp_path / folder).mkdir(parents=True)
        pq.write_table(pa.table({"src": ["a"], "dst": ["b"], "time": [0]}), tmp_path / folder / "part-0.parquet")
    edge = {"src": "a", "dst": "b", "time": 0}
    assert take(ms.read(tmp_path)).rows == [
        edge | {"label": "A/B", "month": 11},
        edge | {"label": "PAID", "month": 3, "zip": "01234"},
    ]
