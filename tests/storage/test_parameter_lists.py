"""A long list that changes writes only the chunks around its changes, and reads back as it was given."""

import hashlib

import numpy as np
import pytest

import mnemonic_store as ms
from mnemonic_store._execution import changed_verdicts
from mnemonic_store._patterns.ast import Constants
from mnemonic_store._storage import parameter_lists

RULE, CHUNK = "MATCH (a)-[x]->(b) WHERE a.name IN $listed RETURN a", 32


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(parameter_lists, "CHUNK_ITEMS", CHUNK)
    monkeypatch.setattr(changed_verdicts, "_STRETCH", 8)


def stored(store, query="rule"):
    """The items, and the first values of their chunks."""
    with store._session.reading() as graph:
        listed = graph.manifest.queries[query].params["listed"]
        return list(listed.read()), graph.manifest.parts["lists"][listed["digest"]][::3]


def test_edits_anywhere_report_their_rows_and_write_few_chunks(tmp_path):
    rng, names = np.random.default_rng(0), [f"host{number}" for number in range(2000)]
    listed, unlisted = names[:1000], names[1000:]
    with ms.open(tmp_path) as store:
        store.ingest({"src": names, "dst": ["hub"] * len(names)})
        store.watch("rule", RULE, params={"listed": listed}, backfill=True)
        store.watch("twin", RULE, params={"listed": listed}, backfill=True)
    for _ in range(3):
        with ms.open(tmp_path) as store:
            for _ in range(8):
                before, (_, chunks) = set(listed), stored(store)
                for _ in range(edits := int(rng.integers(1, 4))):
                    place = rng.choice([0, len(listed), rng.integers(len(listed))])
                    listed[place : place + rng.integers(3)] = [unlisted.pop() for _ in range(rng.integers(1, 3))]
                changes = store.set_params("rule", {"listed": listed})["rule"]
                assert sorted(changes.added["a"].to_pylist()) == sorted(set(listed) - before)
                assert sorted(changes.removed["a"].to_pylist()) == sorted(before - set(listed))
                items, now = stored(store)
                assert items == listed and len(now) < 4 * len(listed) / CHUNK
                assert len(set(now) - set(chunks)) <= 8 + 3 * edits
            assert stored(store, "twin")[0] == names[:1000] and store.check() == []


def test_a_float_does_not_take_over_the_chunk_of_an_equal_integer(tmp_path):
    with ms.open(tmp_path) as store:
        store.watch("rule", "MATCH (a)-[x]->(b) WHERE x.size IN $listed", params={"listed": range(200)})
        for kind in (float, int):
            store.set_params("rule", {"listed": list(map(kind, range(200)))})
            assert set(map(type, stored(store)[0])) == {kind}


@pytest.mark.parametrize("odd", ["", "b", "it's", "', '", 'a"b', "\\", "\n", "\x7f", "é", 1, None])
def test_a_digest_stays_that_of_the_first_release(odd):
    for items in [(odd,), ("a", odd), (odd, odd, "z")]:
        assert Constants(items).digest == hashlib.sha256(ascii(items).encode()).hexdigest()
