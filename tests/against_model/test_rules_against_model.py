"""Random histories whose queries have own windows, subqueries and chains of clauses. Queries and vertices change.

MNEMONIC_SEEDS is the range of seeds for the cases that are played one by one, such as 1000:2000.
"""

import os
from collections import Counter

import pytest

from support.random_cases import draw_case, draw_changing_case
from support.random_rules import RuleDrawer
from support.referee import Referee

SEEDS = range(*map(int, os.environ.get("MNEMONIC_SEEDS", "40:41").split(":")))


@pytest.mark.parametrize("seed", SEEDS)
def test_store_agrees_with_model(seed, path):
    assert Referee(draw_case(seed, RuleDrawer), path).play()["steps"]


@pytest.mark.parametrize("seed", SEEDS)
def test_store_agrees_with_model_as_things_change(seed, path):
    assert Referee(draw_changing_case(seed), path).play()["steps"]


@pytest.mark.parametrize("seed", SEEDS)
def test_store_agrees_with_model_as_rules_are_edited(seed, path):
    assert Referee(draw_changing_case(seed, edits=True), path).play()["steps"]


def test_some_edits_agree_and_are_not_vacuous(tmp_path):
    tallies = [Referee(draw_changing_case(seed, edits=True), tmp_path / str(seed)).play() for seed in (0, 3, 4, 9)]
    assert min(sum(tally[f"{kind} by an edit"] > 0 for tally in tallies) for kind in ("added", "changed")) >= 3


def test_the_first_updates_agree_and_are_not_vacuous(tmp_path):
    tallies = [Referee(draw_changing_case(seed), tmp_path / str(seed)).play() for seed in range(12)]
    assert min(sum(tally[cause] > 0 for tally in tallies) for cause in ("by updates", "by parameters")) >= 3


def test_the_first_cases_agree_and_are_not_vacuous(tmp_path):
    tallies = [Referee(draw_case(seed, RuleDrawer), tmp_path / str(seed)).play() for seed in range(32)]
    cases_with = Counter(feature for tally in tallies for feature in +tally)
    least = {"AFTER": 5, "BEFORE": 5, "unanchored": 8, "lateness": 4, "own window": 6, "CALL": 4, "chained": 5}
    least |= {"cypher": 5, "expired": 15, "deleted": 8, "late": 4, "spilled": 12, "finished": 20}
    assert {feature: cases_with[feature] for feature in least if cases_with[feature] < least[feature]} == {}
