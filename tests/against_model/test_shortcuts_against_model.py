"""Each shortcut is made to apply to tiny stores, which must still agree with the naive model after every step."""

import os
from collections import Counter
from decimal import Decimal

import pytest

from mnemonic_engine.index import (
    cursor,
    deletions,
    excerpts,
    frame_writer,
    frames,
    full_scan,
    memory_tier,
    pair_join,
    sections,
)
from mnemonic_engine.primitives import buffer, growing
from mnemonic_engine.search import debi, query_tree, seed_lists, state, workers
from mnemonic_store._execution import scan_filter, scratch_index, searcher
from mnemonic_store._graph import budget, index, pinned_lists
from mnemonic_store._storage import log, overflow, runs
from mnemonic_store._storage.paged import name_index, table
from mnemonic_store._write import maintenance
from support.random_cases import Open, draw_case
from support.random_clauses import ClauseDrawer
from support.random_patterns import ATTRIBUTES, apply
from support.referee import Referee
from support.timed_cases import draw_timed_case

CASES = int(os.environ.get("MNEMONIC_SHORTCUT_CASES", "5"))


class Rig:
    def __init__(self, monkeypatch):
        self.patch, self.calls = monkeypatch, Counter()

    def expect(self, owner, name):
        """The test fails unless some case comes through here."""
        real, self.calls[owner, name] = getattr(owner, name), 0

        def counted(*arguments, **keywords):
            self.calls[owner, name] += 1
            return real(*arguments, **keywords)

        self.patch.setattr(owner, name, counted)

    def after_init(self, kind, **fields):
        real = kind.__init__

        def init(made, *arguments):
            real(made, *arguments)
            for name, value in fields.items():
                setattr(made, name, value)

        self.patch.setattr(kind, "__init__", init)


def sorting_afresh(rig):
    rig.patch.setattr(searcher, "FEWEST_SEEDS_TO_SORT_FOR", 1)
    rig.patch.setattr(searcher, "SEEDS_IN_PERIOD", 1)
    rig.patch.setattr(debi, "FEWEST_TO_NARROW", 0)
    rig.expect(debi, "_keep_near")


def radix_sort(rig):
    rig.patch.setattr(sections, "MOST_VERTICES_TO_COUNT", 0)
    rig.expect(sections, "_sort_lists")


def runs_written_at_once(rig):
    rig.patch.setattr(index, "_UNWRITTEN_SHARE", 0)


def all_pinned(rig):
    rig.patch.setattr(pinned_lists, "SMALLEST_RUN", 1)
    rig.patch.setattr(pinned_lists, "RUN_EDGES_PER_HELD", 0)
    rig.patch.setattr(pinned_lists, "LARGEST_SHARE", 1)
    rig.after_init(budget.Budget, pinned=3000)  # some 25 edges, so that filters are given up too
    rig.expect(pinned_lists, "members_of")


def counting_sort(rig):
    rig.patch.setattr(sections, "MOST_VERTICES_TO_COUNT", 1000)
    rig.expect(sections, "_count_out_list")


def lists_too_long_to_gather(rig):
    rig.patch.setattr(cursor, "LONGEST_LIST", 0)
    rig.patch.setattr(frame_writer, "PAIRS_FOR_KEY", 0)


def seeds_lists_read_together(rig):
    rig.patch.setattr(seed_lists, "FEWEST_VERTICES", 1)
    rig.patch.setattr(seed_lists, "FEWEST_SECTIONS", 1)
    rig.patch.setattr(excerpts, "LONGEST_LIST", 6)
    rig.patch.setattr(excerpts, "VERTICES_AT_ONCE", 2)
    rig.expect(excerpts, "_fill_table")


def file_is_cold(rig):
    rig.after_init(frames.FrameReader, coldness=1 << 40)


def sizes_put_off(rig):
    rig.after_init(cursor.Cursor, many_runs=0)


def lists_evicted(rig):
    rig.after_init(cursor.Cursor, table_mask=15, _own_words=150)
    rig.patch.setattr(workers.Workers, "lend", lambda *_: None)


def cache_outgrown(rig):
    rig.patch.setattr(cursor, "LONGEST_LIST", 1)
    rig.after_init(cursor.Cursor, long_list=1, _own_words=8)
    rig.patch.setattr(workers.Workers, "lend", lambda *_: None)
    rig.expect(buffer.Buffer, "answer")


def deletions_by_short_queues(rig):
    rig.after_init(deletions.Queues, first_length=1, few_entries=0, most_words=16, mask=7)


def small_blocks(rig):
    rig.patch.setattr(log, "BLOCK_ROWS", 4)
    rig.patch.setattr(log, "_TINY_BYTES", 0)
    rig.patch.setattr(index, "LARGEST_RUN", 8)
    rig.expect(log, "in_background")
    rig.expect(runs, "in_background")
    rig.after_init(budget.Budget, scan_size=12)


def debi_on(rig):
    rig.patch.setattr(full_scan, "WORDS_AT_ONCE", 5)
    rig.patch.setattr(full_scan, "ENTRIES_AT_ONCE", 2)
    rig.patch.setattr(searcher, "ALLOWANCE_PER_SEED", 10**9)
    rig.patch.setattr(query_tree, "LOOKUP_COST", query_tree.EDGE_COST)
    rig.expect(query_tree, "_read_lists")


def debi_off(rig):
    rig.patch.setenv("MNEMONIC_STORE_DEBI", "off")


def one_off_in_a_temporary_file(rig):
    rig.patch.setattr(scratch_index.ScratchIndex, "_most_in_memory", lambda _: 2)
    rig.expect(scratch_index.ScratchIndex, "_spill")


def deletions_by_hash_join(rig):
    rig.patch.setattr(memory_tier, "PASSES_FOR_A_SORT", 10**9)
    rig.expect(pair_join, "_link")


def deletions_by_sections(rig):
    rig.patch.setattr(memory_tier, "PASSES_FOR_A_SORT", 0)


def scans_in_stages(rig):
    rig.patch.setattr(scan_filter, "FEWEST_EDGES_TO_PUSH_DOWN", 1)
    rig.patch.setattr(scan_filter, "MOST_PASSING_FIRST_TEST", 100)
    rig.expect(scan_filter, "_first_test")


def small_pages_beyond_memory(rig):
    rig.patch.setattr(table, "PAGE_BITS", 1)
    rig.patch.setattr(table, "VOLUME_PAGES", 2)
    rig.patch.setattr(name_index, "MOST_UNINDEXED", 1)
    rig.patch.setattr(growing, "ROWS_AT_ONCE", 5)
    rig.patch.setattr(overflow, "SMALLEST_MAPPED", 64)
    rig.patch.setattr(maintenance, "FEWEST_VERTICES_TO_COLLECT", -5)
    rig.after_init(budget.Budget, tables=0, search_buffer=64)
    rig.expect(name_index.NameIndex, "pages_with")
    rig.expect(buffer.Buffer, "answer")


# Cases are costly, so shortcuts share them.
MIXES = [
    (sorting_afresh, counting_sort, runs_written_at_once, all_pinned, debi_on, seeds_lists_read_together),
    (lists_too_long_to_gather, radix_sort, small_blocks, debi_off, one_off_in_a_temporary_file, deletions_by_sections),
    (deletions_by_hash_join, scans_in_stages, lists_evicted, deletions_by_short_queues, sizes_put_off),
    (small_pages_beyond_memory, debi_on, file_is_cold),
    (cache_outgrown, debi_off),
]


@pytest.mark.parametrize("mix", MIXES, ids=lambda mix: mix[0].__name__)
def test_shortcuts_agree_with_model(mix, monkeypatch, tmp_path):
    rig, tally = Rig(monkeypatch), Counter()
    for shortcut in mix:
        shortcut(rig)
    for seed in range(CASES):
        tally += Referee(draw_case(1000 + len(MIXES) * seed + MIXES.index(mix)), tmp_path / str(seed)).play()
    assert tally["added"]
    assert all(rig.calls.values()), rig.calls


@pytest.mark.parametrize("source", [sorting_afresh, debi_on])
def test_debi_drops_candidates_but_no_match(source, monkeypatch, tmp_path):
    source(rig := Rig(monkeypatch))
    dropped, tally = Counter(), Counter()

    def tallied(name):
        def sweep(kept, *rest, real=getattr(debi, name)):  # noqa: B008
            count = kept.count
            real(kept, *rest)
            dropped[name] += count - kept.count

        return sweep

    for name in ("_keep_near", "_keep_meeting"):
        monkeypatch.setattr(debi, name, tallied(name))
    for seed in range(2 * CASES):
        monkeypatch.setattr(debi, "MOST_CELLS", 4 if seed % 4 == 3 else 64)
        tally += Referee(draw_timed_case(seed), tmp_path / str(seed)).play()
    assert min(tally["added"], tally["expired"], tally["deleted"]) > 0
    assert len(+dropped) == 2
    assert all(rig.calls.values()), rig.calls


class Joining(ClauseDrawer):
    """Most of its patterns compare values of different edges or vertices."""

    def conditions(self):
        joins = []
        for _ in range(self.pick(0, 1, 1, 2) if self.edges else 0):
            field = self.attribute(*ATTRIBUTES)
            other = field._replace(variable=self.pick(*(self.edges if field.variable in self.edges else self.vertices)))
            if field.name in ("port", "size", "score", "rank") and self.chance(0.4):
                other = self.number(1)
            joins.append(apply(self.pick("=", "=", *["<", "<=", ">", ">="] * (field.name != "ok")), field, other))
            if field.name in ("port", "score", "rank") and self.chance(0.5):
                shifted = apply(self.pick(*"+-*%"), field, self.pick(2, -3))
                joins.append(apply(self.pick("<", ">="), shifted, other))
        return joins + (self.time_order() if self.edges else [])


def test_indexes_of_hubs_hide_no_match(monkeypatch, tmp_path):
    monkeypatch.setattr(state, "HUB", 0)
    made, close = Counter(), workers.Workers.close
    monkeypatch.setattr(workers.Workers, "close", lambda self: (made.update(self.statistics()), close(self)))
    for seed in range(2 * CASES):
        with monkeypatch.context() as patch:
            if seed % 2:
                sorting_afresh(Rig(patch))
            case = draw_timed_case(seed) if seed % 5 == 0 else draw_case(3000 + seed, Joining)
            Referee(case, tmp_path / str(seed)).play()
    assert min(made[f"indexes_{kind}"] for kind in ("by_value", "by_time", "of_viable_edges")) > 20


@pytest.mark.parametrize(
    "shortcut", [lists_too_long_to_gather, all_pinned, seeds_lists_read_together, file_is_cold, sizes_put_off]
)
def test_many_small_runs_hide_no_match(shortcut, monkeypatch, tmp_path):
    """The same few pairs are looked up batch after batch, in runs that are built, merged and dropped meanwhile."""
    shortcut(rig := Rig(monkeypatch))
    for seed in range(CASES // 2):
        case = draw_timed_case(seed)
        steps = [Open(4, Decimal(0), 1), *case.steps[1:]]
        assert Referee(case._replace(steps=steps), tmp_path / str(seed)).play()["spilled"]
    assert all(rig.calls.values()), rig.calls


def test_a_reopened_store_holds_its_rare_edges_again(monkeypatch, tmp_path):
    for shortcut in (all_pinned, debi_on):
        shortcut(Rig(monkeypatch))
    loaded, real = [], pinned_lists.PinnedLists._read_back

    def swept(*arguments):
        loaded.append(real(*arguments))
        return loaded[-1]

    monkeypatch.setattr(pinned_lists.PinnedLists, "_read_back", swept)
    for seed in range(CASES):
        case, reopen = (draw_timed_case if seed % 2 else draw_case)(2000 + seed), Open(4, Decimal(0), 1)
        steps = [each for step in case.steps[1:] for each in (reopen, step)]
        Referee(case._replace(steps=steps), tmp_path / str(seed)).play()
    assert sum(map(len, loaded))
