"""When an error names the budget needed, that budget suffices."""

import re

import pytest

from mnemonic_store import LimitError
from mnemonic_store._base.units import parse_size
from mnemonic_store._graph.budget import Budget
from mnemonic_store._storage.manifest import Settings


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
