"""No batch is much larger than its bound, whatever the input's metadata says of its size."""

from functools import partialmethod

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import take

import mnemonic_store as ms
from mnemonic_store._api.control import Control
from mnemonic_store._inputs.formats import columnar, parquet
from mnemonic_store._storage import log

BOUND = 50_000
ENDS = {"src": range(600), "dst": range(600), "time": range(600)}
TEXTS = [None] * 100 + ["short"] * 200 + ["long" * 1000] * 300


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    for module in (columnar, parquet):
        monkeypatch.setattr(module, "BATCH_BYTES", BOUND)


@pytest.mark.parametrize(
    ("column", "options"),
    [
        (TEXTS, {}),
        ([[text] for text in TEXTS], {}),
        ([{"inner": text} for text in TEXTS], {}),
        (TEXTS, {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}}),
    ],
)
def test_repeated_text_in_parquet(tmp_path, column, options):
    pq.write_table(table := pa.table(ENDS | {"note": column}), tmp_path / "file", **options)
    with (tmp_path / "file").open("rb") as file:
        batches = [batch for batch, _, _ in parquet.parquet_batches(file, 0, None)]
    assert max(batch.nbytes for batch in batches) < 4 * BOUND
    assert pa.Table.from_batches(batches).to_pydict() == table.to_pydict()


def test_a_dictionary_is_written_out_a_part_at_a_time():
    source = ms.read(pa.table(ENDS | {"note": pa.array(TEXTS).dictionary_encode()}))
    notes = [chunk.attributes["note"] for chunk in source.chunks({}) if len(chunk)]
    assert max(note.nbytes for note in notes) < 2 * BOUND
    assert [text for note in notes for text in note.to_pylist()] == TEXTS


@pytest.mark.parametrize("limit", [None, 450])
def test_columns_that_are_read_apart_come_together(tmp_path, monkeypatch, limit):
    nested = [{"a": n, "b": str(n)} for n in range(600)]
    coded = pa.array(TEXTS).dictionary_encode()
    pq.write_table(pa.table({"s": nested} | ENDS | {"note": TEXTS, "coded": coded}), path := tmp_path / "file", 400)
    whole, offsets = take(ms.read(path)).rows, {}
    monkeypatch.setattr(parquet, "READER_BYTES", 1)
    assert take(ms.read(path), offsets, limit).rows + take(ms.read(path), offsets).rows == whole
    assert len(whole) == 600


def test_long_rows_stay_in_small_blocks_and_are_read_a_few_at_a_time(opened, monkeypatch):
    monkeypatch.setattr(log, "_LEAST_GROWN_BYTES", BOUND)
    monkeypatch.setattr(log.Log, "__init__", partialmethod(_without_cache, log.Log.__init__))
    store = opened()
    store.ingest(pa.table(ENDS | {"note": TEXTS}))
    store.compact()
    with Control.of(store).reading() as graph:
        assert max(block.raw_bytes for block in graph.log.blocks) <= 3 * BOUND
        assert len(list(graph.log.live(0, 600))) > 5


def _without_cache(self, create, *arguments):
    *others, _, overflow = arguments
    create(self, *others, 0, overflow)
