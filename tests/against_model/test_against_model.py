"""Random cases are played on a store and on the naive model, which must agree after every step.

MNEMONIC_SEEDS is the range of seeds for the cases that are played one by one, such as 1000:2000.
"""

import os
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from support.random_cases import (
    draw_case,
)
from support.referee import Referee

SEEDS = range(*map(int, os.environ.get("MNEMONIC_SEEDS", "70:72").split(":")))


@pytest.mark.parametrize("seed", SEEDS)
def test_store_agrees_with_model(seed):
    assert play_seed(seed)["steps"]


def test_the_first_cases_agree_and_are_not_vacuous():
    tallies = [play_seed(seed) for seed in range(70)]
    cases_with = Counter(feature for tally in tallies for feature in +tally)
    least = {"added": 40, "expired": 25, "deleted": 15, "late": 8, "spilled": 30, "finished": 45}
    least |= {"counted": 15, "backfilled": 10, "limited": 5, "found": 25, "conditional": 25, "large": 15}
    least |= {"compacted": 15, "reset": 15, "restored": 8}
    least |= {"distinct": 5, "count": 8, "count distinct": 8, "sum": 8, "thresholds": 8, "changed": 1}
    least |= {"paths": 8, "steps of paths": 3, "cidr": 5, "parameters": 8, "vertex attributes": 8}
    assert {feature: cases_with[feature] for feature in least if cases_with[feature] < least[feature]} == {}
    assert sum(tally["added"] for tally in tallies) > 10_000


def play_seed(seed):
    print("seed", seed)
    with TemporaryDirectory() as folder:
        return Referee(draw_case(seed), Path(folder) / "store").play()
