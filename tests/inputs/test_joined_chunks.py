"""Chunks that wait together become one batch, and nothing else changes."""

import threading

import pyarrow as pa
import pytest

from mnemonic_store._base.errors import InputError
from mnemonic_store._inputs.sources import prefetch
from mnemonic_store._inputs.sources.in_memory import as_source


def batch(first, **more):
    rows = range(first, first + 3)
    labels = pa.array([f"kind{n}" for n in rows]).dictionary_encode()
    columns = {"src": [f"a{n}" for n in rows], "dst": ["b"] * 3, "time": list(rows), "label": labels}
    return pa.record_batch(columns | {"size": [n or None for n in rows]} | more)


def rows_in(chunks):
    rows = []
    for chunk in chunks:
        table = pa.table({"src": chunk.src, "time": chunk.time, "label": chunk.label, **chunk.attributes})
        rows += [(chunk.locate(number), row) for number, row in enumerate(table.to_pylist())]
    return rows


def test_chunks_of_one_form_are_joined_up_to_the_limit_and_before_an_error(monkeypatch):
    monkeypatch.setattr(prefetch, "LARGE_CHUNK", 1)
    batches = [*map(batch, range(0, 18, 3)), batch(18, size=[0.5] * 3), batch(21, note=["x"] * 3), batch(24)]
    plain = list(as_source(iter(batches)).chunks({}))
    may_go_on, has_offered = threading.Event(), threading.Event()

    def chunks():
        yield plain[0]
        may_go_on.wait()
        yield from plain[1:5]
        has_offered.set()
        yield from plain[5:]
        raise InputError("bad row")

    arriving = filter(None, prefetch.read_ahead(chunks(), joined_rows=12))
    taken = [next(arriving)]
    may_go_on.set()
    assert has_offered.wait(60)
    with pytest.raises(InputError, match="bad row"):
        taken.extend(arriving)
    assert list(map(len, taken)) == [3, 12, 3, 3, 3, 3]
    assert rows_in(taken) == rows_in(plain)


def test_chunks_of_different_strides_are_not_joined(monkeypatch):
    monkeypatch.setattr(prefetch, "LARGE_CHUNK", 1)
    plain = list(as_source(map(batch, range(0, 18, 3))).chunks({}))
    may_go_on, has_offered = threading.Event(), threading.Event()

    def chunks():
        yield plain[0]
        may_go_on.wait()
        yield from plain[1:]
        has_offered.set()

    arriving = filter(None, prefetch.read_ahead(chunks(), joined_rows=100, stride=9_000_000))
    taken = [next(arriving)]
    may_go_on.set()
    assert has_offered.wait(60)
    taken.extend(arriving)
    assert list(map(len, taken)) == [3, 6, 9]
    assert rows_in(taken) == rows_in(plain)
