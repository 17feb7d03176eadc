"""One pass through a batch on all threads, which counts the matches of some seeds, each at its own moment."""

from collections.abc import Callable, Sequence
from math import inf

import numpy as np

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.saturating import TOO_MANY
from mnemonic_engine.primitives.segments import sorted_order

from ..workers import WORK_AT_ONCE, Workers
from .assembly import Assembly
from .bit_lists import BitLists
from .evaluation import SEED_MOMENT, Evaluation, evaluate

WORK_ALONE = 400_000  # no more is worth a second copy of the lists


class Sweep:
    def __init__(
        self, workers: Workers, lists: BitLists, groups: Sequence[Longs], assembly: Assembly, pause: Callable[[], None]
    ) -> None:
        """Each group has rows of seeds, whose sums are in the assembly. `pause` comes now and then, and may raise."""
        seeds, self._group_ends = np.concatenate(groups), np.cumsum([len(group) for group in groups])
        self._order = sorted_order(seeds[:, SEED_MOMENT])  # hubs stay first, so the threads end together
        self._workers, self._pause, self._seeds = workers, pause, seeds[self._order]
        self._counts, self._next_seed = np.zeros(len(seeds), np.int64), np.zeros(1, np.int64)
        self._known = lists, np.array(assembly.code, np.int64), len(assembly.spreads), assembly.vertex_count
        self._states = [self._begin()]
        self._busy = [] if evaluate(self._states[0], WORK_ALONE) else self._states
        self._states += [self._begin() for _ in range(workers.threads - 1) if self._busy]
        workers.summed += self._work

    def go_on(self, until: float = inf) -> bool:
        """Returns whether it has finished, before its work was about so much."""
        while self._busy and (before := self._work) < until:
            self._pause()
            are_done = self._workers.map(lambda state: evaluate(state, WORK_AT_ONCE), self._busy)
            self._busy = [state for state, is_done in zip(self._busy, are_done, strict=True) if not is_done]
            self._workers.summed += self._work - before
        return not self._busy

    @property
    def work_left(self) -> float:
        """If the seeds to come are like those so far."""
        return self._work * (len(self._seeds) / max(int(self._next_seed[0]) - len(self._busy), 1) - 1)

    def counts(self) -> list[Longs] | None:
        """For each group, those of its seeds. None if a term has passed 2**63 - 1."""
        self.go_on()
        counts = np.empty_like(self._counts)
        counts[self._order] = self._counts
        return None if TOO_MANY in counts else np.split(counts, self._group_ends[:-1])

    @property
    def _work(self) -> int:
        return sum(state.work for state in self._states)

    def _begin(self) -> Evaluation:
        state = Evaluation(*self._known)
        state.seeds, state.seed_count = self._seeds, len(self._seeds)
        state.next_seed, state.counts = self._next_seed, self._counts
        return state
