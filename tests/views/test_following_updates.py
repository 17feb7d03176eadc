"""An update of vertices costs a query nothing unless it can change that query's rows."""

import pytest

import mnemonic_store as ms
from mnemonic_store._api.control import Control


@pytest.mark.parametrize(
    ("clauses", "removed"),
    [
        ("RETURN a, b.risk", 0),
        ("WHERE b.site = 'x'", 0),
        ("WHERE b.RISK = 1", 1),
        ("RETURN DISTINCT b.risk", 1),
        ("WITH a, sum(b.risk) AS risk WHERE risk = 1 RETURN a", 1),
        ("WHERE EXISTS { MATCH (a)-->(d) WHERE d.risk = 1 }", 1),
        ("WHERE EXISTS { MATCH (b)-[y]->() WHERE y.time >= b.risk }", 1),
    ],
)
def test_only_a_query_that_a_changed_field_decides_is_searched(tmp_path, clauses, removed):
    with ms.open(tmp_path) as store:
        store.add_vertices([{"name": "b", "risk": 1, "site": "x"}])
        store.watch("q", f"MATCH (a)-->(b)-->() {clauses}")
        assert store.ingest({"src": ["a", "b"], "dst": ["b", "c"], "time": [1, 1]})["q"].added_count == 1
        before = Control.of(store).statistics()["seeds"]
        assert store.update_vertices([{"name": "b", "risk": 2, "site": "x"}])["q"].removed_count == removed
        assert (Control.of(store).statistics()["seeds"] > before) == bool(removed)
        assert store.check() == []
