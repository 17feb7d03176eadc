"""The edges that one row of the input gives are taken together or not at all."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pytest

import mnemonic_store as ms
from mnemonic_store._inputs.model.chunk import Chunk
from mnemonic_store._write import writer

SECOND = 1_000_000


@dataclass
class Rows:
    """Each row is a list of (src, its label, time)."""

    rows: list
    refused: list | None = None
    all_or_nothing = False
    is_followed = True

    def chunks(self, record, types):
        src, labels, times = zip(*(edge for row in self.rows for edge in row), strict=True)
        yield Chunk(
            pa.array(src),
            pa.array(["w"] * len(src)),
            str,
            time=np.array(times) * SECOND,
            src_label=pa.array(labels),
            goes_on=np.array([place > 0 for row in self.rows for place in range(len(row))]),
            on_refused=None if self.refused is None else lambda _, cause: self.refused.append(cause),
        )


@pytest.mark.parametrize(("batch_size", "stride"), [(1, None), (4, None), (100, 2)])
def test_no_commit_or_snapshot_falls_within_a_row(opened, monkeypatch, batch_size, stride):
    monkeypatch.setattr(writer, "COMMIT_SECONDS", 0)
    store, rows = opened(batch_size=batch_size), [[("a", "A", 3 * row + n) for n in range(3)] for row in range(6)]
    events = [store.info()["events"] for _ in store.stream(Rows(rows), stride=stride)]
    assert len(events) > 2 and events[-1] == 18 and not any(count % 3 for count in events)


@pytest.mark.parametrize("skips", [False, True])
@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (("x" * 5000, "A", 2), "longer"),
        (("c", "A", 10**9), "past the clock"),
        (("a", "B", 2), "live edges"),
        (("b", "B", 2), "both"),
    ],
)
def test_a_row_with_one_bad_edge_is_refused_whole(store, bad, cause, skips):
    source = Rows([[("a", "A", 1)], [("b", "A", 2), bad, bad], [("d", "A", 3)]], [] if skips else None)
    if skips:
        store.ingest(source)
        assert [cause in said for said in source.refused] == [True]
    else:
        with pytest.raises(ms.InputError, match=cause):
            store.ingest(source)
    assert store.edges()["src"].to_pylist() == ["a", "d"][: 1 + skips]


def test_a_row_may_relabel_a_vertex_whose_edges_it_expires(store):
    store.watch("old", "MATCH (a:A)-->(b)")
    changes = store.ingest(Rows([[("a", "A", 1)], [("b", "B", 500), ("a", "B", 501)]]))["old"]
    assert (changes.added_count, changes.removed_count, store.count("MATCH (a:B)-->(b)")) == (1, 1, 2)
