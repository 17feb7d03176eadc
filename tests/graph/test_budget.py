"""A small budget is kept, and when an error names the budget needed, that budget suffices."""

import re

import numpy as np
import pytest

from mnemonic_store import LimitError
from mnemonic_store._base.units import parse_size
from mnemonic_store._graph.budget import Budget
from mnemonic_store._storage.manifest import Settings


def test_under_a_small_budget_few_blobs_wait_and_freed_memory_is_given_back(opened, monkeypatch):
    store, waiting = opened(memory="300MB"), []
    store.edges()
    blobs = store._session.blobs
    assert blobs.after_flush.__name__ == "release_unused"
    monkeypatch.setattr(blobs, "after_flush", lambda: waiting.append(len(blobs._pending)))
    notes = [np.random.default_rng(row).bytes(4000).hex() for row in range(1000)]
    store.ingest({"src": range(1000), "dst": range(1000), "note": notes})
    assert waiting and not any(waiting)


def capacity(memory, directories):
    budget = Budget(Settings(memory=memory))
    return budget.edges_in_memory(5, directories + budget.tables + budget.states)


@pytest.mark.parametrize("memory", [250_000_000, 300_000_000, 2_000_000_000])
@pytest.mark.parametrize("share", [0.15, 1, 100])
def test_the_budget_named_for_the_directories_holds_them_beside_full_tables(memory, share):
    directories = int(memory * share)
    with pytest.raises(LimitError, match="the directories") as refusal:
        capacity(memory, directories)
    assert capacity(parse_size(re.search(r"at least (\w[\w.]*),", str(refusal.value))[1], "memory"), directories) > 0
