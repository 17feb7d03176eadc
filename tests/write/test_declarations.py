"""Tables of vertices are taken piece by piece, with the result of taking them whole."""

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

import mnemonic_store as ms
from mnemonic_store._write import declarations

ROWS = [{"name": f"v{n}", "label": "AB"[n % 2], "rank": n if n % 3 else None} for n in range(100)]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(declarations, "_BYTES_AT_ONCE", 500)


@pytest.mark.parametrize("write", [pyarrow.csv.write_csv, pyarrow.parquet.write_table])
def test_a_file_is_declared_whole(store, tmp_path, write):
    write(pa.Table.from_pylist(ROWS), tmp_path / "vertices")
    store.add_vertices(tmp_path / "vertices")
    assert store.vertices().to_pylist() == ROWS


def test_a_fault_in_a_later_piece_has_its_row_and_changes_nothing(store):
    store.ingest([{"src": "v77", "dst": "x", "time": 0}])
    with pytest.raises(ms.InputError, match=r"row 77 .*'v77': the vertex has live edges.*update_vertices"):
        store.add_vertices(ROWS)
    assert store.vertices()["name"].to_pylist() == ["v77", "x"]


def test_the_last_value_for_a_vertex_counts(store):
    store.add_vertices({"name": ["a", "a", "a"], "site": ["x", "y", None], "rank": [1, None, 2]})
    assert store.vertices().to_pylist() == [{"name": "a", "label": None, "site": "y", "rank": 2}]


def test_listed_are_the_declared_and_those_with_a_live_edge(store):
    assert store.vertices().column_names == ["name", "label"]
    store.add_vertices([{"name": "idle"}])
    store.ingest({"src": ["old", "a", "b"], "dst": ["a", "b", "gone"], "time": [0, 200, 200]})
    store.delete(ids=[2])
    assert sorted(store.vertices()["name"].to_pylist()) == ["a", "b", "idle"]
    assert store.vertices(stream=True).read_all() == store.vertices()
