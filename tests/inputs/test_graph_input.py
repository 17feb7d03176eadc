from reading import rows_of, write

import mnemonic_store as ms
from mnemonic_store._inputs.model.chunk import Op


def test_graph_file(load):
    taken = load("t # 0\nv 0 7 2\nv 1 8\n\ne 0 1\ne  1\t0 5\r\n-e 0 1 5\n-v 1 8\n")
    assert taken.vertices == [{"name": "0", "label": "7"}, {"name": "1", "label": "8"}]
    assert taken.rows == [
        {"src": "0", "dst": "1"},
        {"src": "1", "dst": "0", "label": "5"},
        {"src": "0", "dst": "1", "label": "5", "op": Op.DELETE_EITHER_WAY},
        {"src": "1", "dst": "1", "op": Op.DELETE_VERTEX},
    ]


def test_a_vertex_after_edges_starts_a_chunk(tmp_path):
    chunks = ms.read(write(tmp_path / "g", "v 0 A\ne 0 1\nv 2 B\nv 3 B\ne 2 3\nv 4 C\n")).chunks({})
    found = [(chunk.vertices["name"].to_pylist(), len(rows_of(chunk))) for chunk in chunks]
    assert found == [(["0"], 1), (["2", "3"], 1), (["4"], 0)]


def test_nothing_after_a_bad_line_is_declared(load):
    taken = load("v 0 A\nv 1 A\ne 0 1\ne 0\nv 2 A\n")
    assert (len(taken.vertices), len(taken.rows)) == (2, 1)
    assert "line 4" in taken.error and "e u v [label]" in taken.error


def test_lsbench(load):
    taken = load("1 2 7\n-1 -2 7\n0 -2 7\n-1 2 7\n", format="lsbench")
    edge = {"src": "1", "dst": "2", "label": "7"}
    assert taken.rows == [edge, edge | {"op": Op.DELETE}, edge | {"src": "0", "op": Op.DELETE}]
    assert "line 4" in taken.error and "negate both" in taken.error
