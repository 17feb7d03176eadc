"""Edges come back from written blocks as they went in, and a few of them cost a few edges' work."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

import mnemonic_store as ms
from mnemonic_engine.index.stripes import COUNT, STRIPE_ROWS
from mnemonic_store._storage import block_format, block_reader, log

ROWS = 30_000


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The columns differ in form from block to block, and the last block has gaps in its ids."""
    rng, numbers = np.random.default_rng(0), np.arange(ROWS)
    odd = np.where(numbers == 15_000, -0.0, np.where(numbers == 25_000, np.inf, numbers / 1000))
    edges = pa.table(
        {
            "src": rng.integers(500, size=ROWS),
            "dst": rng.integers(500, size=ROWS),
            "time": numbers,
            "price": pa.array(rng.integers(10**6, size=ROWS) / 100, mask=rng.random(ROWS) < 0.1),
            "ratio": rng.normal(size=ROWS),
            "odd": odd,
            "rare": pa.array(numbers, mask=(numbers % 997 > 0) | (numbers < 10_000)),
            "is_up": pa.array(rng.random(ROWS) < 0.5, mask=numbers % 7 == 0),
            "user": pa.array([f"üser{n}" for n in rng.integers(900, size=ROWS)], mask=numbers % 5 == 0),
            "uid": pa.array([f"{n:x}" * (1 + n % 4) for n in numbers], mask=numbers % 11 == 0),
        }
    )
    path, deleted = tmp_path_factory.mktemp("written"), numbers[20_000:][rng.random(10_000) < 0.55]
    with pytest.MonkeyPatch.context() as patch, ms.open(path) as store:
        patch.setattr(log, "BLOCK_ROWS", 10_000)
        patch.setattr(block_format, "PAGE_BYTES", 2000)
        store.ingest(edges)
        store.delete(ids=deleted)
    return path, edges, deleted


def table_of(store, ids):
    with store._session.reading() as graph:
        edges, is_found = graph.log.find(ids)
        return graph.catalog.edge_table(edges), is_found


@pytest.mark.parametrize("count", [1, 3, 40, 3000, 3 * ROWS])
def test_any_edges_come_back_as_they_went_in(written, count):
    (path, edges, deleted), rng = written, np.random.default_rng(count)
    with ms.open(path, readonly=True) as store:
        for _ in range(1 + 60 // count):
            ids = rng.integers(-5, ROWS + 5, count)
            table, is_found = table_of(store, ids)
            assert np.array_equal(is_found, (ids >= 0) & (ids < ROWS) & ~np.isin(ids, deleted))
            assert table["id"].to_pylist() == ids[is_found].tolist()
            assert table.select(edges.column_names).equals(edges.take(ids[is_found]))
        assert np.signbit(table_of(store, np.array([15_000]))[0]["odd"][0].as_py())


def test_an_edge_costs_its_own_rows_and_a_page_for_each_text(written, monkeypatch):
    (path, edges, deleted), work = written, Counter()
    read, decode = block_reader.read_columns, block_reader.decode_column
    kept = np.setdiff1d(np.arange(20_000, ROWS), deleted)
    with ms.open(path, readonly=True) as store:
        table_of(store, kept[:1])
        monkeypatch.setattr(
            block_reader, "read_columns", lambda *given: work.update(rows=given[0][:, COUNT].sum()) or read(*given)
        )
        monkeypatch.setattr(block_reader, "decode_column", lambda *given: work.update(pages=1) or decode(*given))
        assert len(table_of(store, np.array([4321, 14_321, kept[3000]]))[0]) == 3
    assert 0 < work["rows"] <= STRIPE_ROWS + 3 * 2 * edges.num_columns and 0 < work["pages"] <= 3 * 2


def test_floats_with_few_decimals_take_no_more_room_than_whole_numbers():
    cents = np.random.default_rng(0).integers(10**6, size=5000)
    whole, floats = (block_format.encode_block({"id": cents, ".x": pa.array(x)}) for x in (cents, cents / 100))
    assert len(floats.frames[1]) == len(whole.frames[1])
