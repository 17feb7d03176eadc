"""How the memory budget is divided. The figures are bytes of anonymous memory, measured on flow data."""

import os
import resource

from mnemonic_store._base.errors import LimitError
from mnemonic_store._base.units import format_size
from mnemonic_store._storage.manifest import Settings

_PROCESS = 220_000_000  # Python, Arrow, numba, threads' stacks and the readers' blocks
_UNTOUCHED = 70_000_000  # of stacks and libraries: it takes no memory, but a limit on data counts it
_LEAST_SPARE = 30_000_000
_BATCH_ROW = 500  # an event on its way from the input to the index
_SLOT = 50  # beside its record: its id, its place in the free list, its adjacency
_SORTING = 60  # an edge, while its run is sorted and compressed, or merged from the log
LARGEST_BATCH = 1 << 18


class Budget:
    def __init__(self, settings: Settings) -> None:
        self.total = settings.memory
        if self.total < _PROCESS + _LEAST_SPARE:
            raise self._too_small("the process itself", _PROCESS + _LEAST_SPARE)
        self._spare = max(self.total - _PROCESS - _UNTOUCHED, _LEAST_SPARE)
        self.is_tight = self._spare < 2 * _LEAST_SPARE
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.threads = settings.threads or min(cores, self._spare // _LEAST_SPARE)
        affordable = self._spare // 10 // _BATCH_ROW
        self.batch_size = min(settings.batch_size or LARGEST_BATCH, affordable)
        self.scan_size = min(LARGEST_BATCH, affordable)  # edges read from the log at once
        self.search_cache = min(self._spare // 8, self.threads * 200_000_000)
        self.search_buffer = self._spare // 5  # the most that a search's lists and stacks may take together
        self.pinned = self._spare // 20
        self.log_cache = min(self._spare // 25, 200_000_000)
        self.snapshot = min(self._spare // 50, 32_000_000)
        self.look_ahead = min(self._spare // 50, 32_000_000)  # input that waits while its order is checked
        self.unwritten = self._spare // 16  # blobs that wait for the database
        self.result = self._spare // 4
        self.states = self._spare // 6
        self.tables = self._spare // 5  # arrays that grow with the data; beyond this they are mapped from files

    def edges_in_memory(self, record_words: int, others: int) -> int:
        """The memory tier's capacity, when tables, directories and views take `others` bytes."""
        room = self._spare * 6 // 10 - others
        if room < self._spare // 10:
            # Of the five tenths that they may have, tables and states take up to four, however large the budget is.
            raise self.exceeded("the directories of the store's index", self._spare // 10 - room, share=0.1)
        return min(room // self.edge_bytes(record_words), 1 << 30)

    def for_a_guest(self, *, is_writing: bool) -> int:
        """The budget of a second store in the process. This one keeps its scan, and as a writer its memory tier."""
        return max(self.total - self._spare * (7 if is_writing else 1) // 10, _PROCESS + _LEAST_SPARE)

    @staticmethod
    def edge_bytes(record_words: int) -> int:
        """What is set aside for each edge of the memory tier's capacity."""
        return 8 * record_words + _SLOT + _SORTING

    def exceeded(self, what: str, missing: float, *, share: float) -> LimitError:
        """`what` gets this share of the budget, and needs `missing` more bytes."""
        return self._too_small(what, _PROCESS + _UNTOUCHED + self._spare + missing / share)

    def _too_small(self, what: str, size: float) -> LimitError:
        needed = format_size(size * 1.05).replace(" ", "")
        return LimitError(
            f"the memory budget of {format_size(self.total)} is too small for {what}: "
            f"give it at least {needed}, with --memory or memory="
        )


def has_data_limit() -> bool:
    return resource.getrlimit(resource.RLIMIT_DATA)[0] != resource.RLIM_INFINITY
