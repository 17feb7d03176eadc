"""A snapshot without rows has the columns that rows would have."""

from datetime import UTC, datetime

import pyarrow as pa
import pytest


@pytest.mark.parametrize("evidence", [False, True])
@pytest.mark.parametrize("times", [(1, 2.5), (datetime(2024, 1, 1, tzinfo=UTC),) * 2])
def test_an_empty_table_follows_what_the_store_learns(store, evidence, times):
    pattern = "MATCH (a)-[x:HIT]->(b) RETURN *"
    registered = store.watch("quiet", pattern.replace("RETURN", "WHERE x.id > 9 RETURN"), evidence=evidence)
    assert not len(registered["quiet"].added)
    store.watch("busy", pattern, evidence=evidence)
    for time, attributes in zip([*times, times[1]], [{}, {"n": 1}, {"n": 0.5}], strict=True):
        snapshot = store.ingest(pa.Table.from_pylist([dict(src=1, dst=2, label="HIT", time=time, **attributes)]))
        assert (len(snapshot["quiet"].added), len(snapshot["busy"].added)) == (0, 1)
        assert snapshot["quiet"].added.schema == snapshot["busy"].added.schema
