"""Chunks that wait together become one batch, and nothing else changes."""

import json
import threading

import numpy as np
import pyarrow as pa
import pytest
from reading import record_of, rows_of, write

import mnemonic_store as ms
from mnemonic_store._inputs import as_source
from mnemonic_store._inputs.formats import columnar
from mnemonic_store._inputs.sources import prefetch

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.fixture(autouse=True)
def every_chunk_is_large(monkeypatch):
    monkeypatch.setattr(prefetch, "LARGE_CHUNK", 1)


def batch(first, **more):
    rows = range(first, first + 3)
    labels = pa.array([f"kind{n}" for n in rows]).dictionary_encode()
    columns = {"src": [f"a{n}" for n in rows], "dst": ["b"] * 3, "time": list(rows), "label": labels}
    return pa.record_batch(columns | {"size": [n or None for n in rows]} | more)


def located_rows(chunks):
    return [(chunk.locate(number), row) for chunk in chunks for number, row in enumerate(rows_of(chunk))]


def behind_a_busy_store(plain, waiting, error=None, **limits):
    """The chunks that a store gets which is busy with the first until so many have been read."""
    may_go_on, has_read = threading.Event(), threading.Event()

    def chunks():
        yield plain[0]
        may_go_on.wait()
        yield from plain[1:waiting]
        has_read.set()
        yield from plain[waiting:]
        if error:
            raise error

    arriving = (chunk for chunk in prefetch.read_ahead(chunks(), **limits) if chunk is not None)
    yield next(arriving)
    may_go_on.set()
    assert has_read.wait(60)
    yield from arriving


def test_joined_chunks_keep_their_rows_the_limit_and_the_error_after_them():
    batches = [*map(batch, range(0, 18, 3)), batch(18, size=[0.5] * 3), batch(21, note=["x"] * 3), batch(24)]
    plain, taken = list(as_source(iter(batches)).chunks({})), []
    with pytest.raises(ms.InputError, match="bad row"):
        taken.extend(behind_a_busy_store(plain, 5, ms.InputError("bad row"), joined_rows=12))
    assert len(taken) < len(plain) and max(map(len, taken)) <= 12
    assert located_rows(taken) == located_rows(plain)


def test_chunks_of_different_strides_are_not_joined():
    plain, stride = list(as_source(map(batch, range(0, 18, 3))).chunks({})), 9_000_000
    taken = list(behind_a_busy_store(plain, len(plain), joined_rows=100, stride=stride))
    assert len(taken) < len(plain) and all(len(set(chunk.time // stride)) == 1 for chunk in taken)
    assert located_rows(taken) == located_rows(plain)


def test_one_group_that_was_cut_short_does_not_keep_the_later_ones_small():
    plain = list(as_source(map(batch, range(0, 150, 3))).chunks({}))
    waiting, taken = prefetch._Waiting(12, None, lambda chunk: chunk), []

    def take_instead_of_waiting(has_room, timeout=None):
        while not has_room():
            taken.append(len(waiting.take()))

    waiting._changed.wait_for = take_instead_of_waiting
    for chunk in [*as_source(iter([batch(0, note=["x"] * 3)])).chunks({}), *plain]:
        waiting.offer(chunk)
    assert taken == [3] + [12] * 12


def test_a_table_of_short_rows_is_not_cut_into_small_chunks(monkeypatch):
    monkeypatch.setattr(columnar, "BLOCK_LINES", 1000)
    monkeypatch.setattr(columnar, "BATCH_BYTES", 10_000)
    short, long = (pa.table({"src": ["a" * width] * 1000, "dst": ["b"] * 1000}) for width in (50, 500))
    assert [len(chunk) for chunk in as_source(short).chunks({})] == [1000]
    assert max(map(len, as_source(long).chunks({}))) <= 20


def test_any_row_of_joined_files_can_be_resumed_from_and_rejected(tmp_path):
    paths = [write(tmp_path / name, "".join(f"{name}{n} x {n}\n" for n in range(20))) for name in "ab"]
    plain = list(filter(len, ms.read(paths, on_error="skip", rejects=tmp_path / "rejects").chunks({})))
    first, joined = behind_a_busy_store(plain, len(plain), joined_rows=100)
    rows = rows_of(joined)
    for taken in range(len(rows) + 1):
        record = record_of(first.offsets_after(len(first)) | joined.offsets_after(taken))
        with pytest.warns(ms.StoreWarning, match="resuming"):
            assert [row for chunk in ms.read(paths).chunks(record) for row in rows_of(chunk)] == rows[taken:]
    joined.on_late(np.array([0, len(rows) - 2]))
    joined.on_refused(len(rows) - 1, "is refused")
    rejected = [json.loads(line) for line in (tmp_path / "rejects").read_text().splitlines()]
    assert [(row["file"][-1], row["line"]) for row in rejected] == [("a", len(first) + 1), ("b", 19), ("b", 20)]
    assert rejected[-1]["row"] == "b19 x 19"
