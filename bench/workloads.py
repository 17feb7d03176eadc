"""The flow stream and its five patterns: the LANL-like ones in ../shared if it exists, or else our own."""

import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, groupby
from math import ceil, inf
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mnemonic_tools.generate import synthetic_flows

from .processes import MNEMONIC_STORE, ROOT, run_command

SHARED = ROOT.parent / "shared" / "bench"
DAY = 86_400
STRIDE, WINDOW, SPAN = 600, 3 * DAY, 4 * DAY
PUBLISHED_ROWS = 20_000_000  # the stream whose counts are in the shared README


def pattern_files(own_data: bool) -> dict[str, Path]:
    folder = ROOT / "bench" / "patterns" if own_data else SHARED / "lanl"
    return {file.stem: file for file in sorted(folder.glob("*.cypher"))}


def patterns(own_data: bool) -> dict[str, str]:
    return {name: file.read_text() for name, file in pattern_files(own_data).items()}


@dataclass(frozen=True)
class Flows:
    """Four days of flows, in time order."""

    rows: int
    seed: int
    own_data: bool
    stride: int = STRIDE  # seconds
    file: Path | None = None  # None: generated as they are read
    until: float = inf  # only the flows before this time

    @property
    def name(self) -> str:
        return f"{'generated' if self.own_data else 'lanl-like'}-{self.rows}-rows-seed-{self.seed}"

    @property
    def hosts(self) -> int:
        """Of our own stream. A short one gets few, or nothing would match."""
        return min(100_000, max(50, self.rows // 100))

    def batches(self) -> Iterator[pa.RecordBatch]:
        for batch in self._saved() if self.file else self._generated():
            end = np.searchsorted(batch["time"], self.until)
            if end:
                yield batch.slice(0, end)
            if end < len(batch):
                return

    def strides(self) -> Iterator[tuple[int, pa.Table]]:
        """Each stride that has flows, with the time at which it starts."""
        pieces = (piece for batch in self.batches() for piece in _cut(batch, self.stride))
        for start, group in groupby(pieces, key=itemgetter(0)):
            yield start, pa.Table.from_batches([batch for _, batch in group])

    def saved_in(self, folder: Path) -> "Flows":
        """The same flows, read from a mapped Arrow file."""

        def write(path: Path) -> None:
            feed = Feed(self.batches())
            with pa.ipc.new_stream(str(path), feed.schema) as writer:
                for batch in feed:
                    writer.write_batch(batch)

        return replace(self, file=_cached(folder / f"{self.name}.arrows", write))

    def csv_in(self, folder: Path) -> Path:
        def write(path: Path) -> None:
            own = [MNEMONIC_STORE, "generate", "stream", "--rows", self.rows, "--hosts", self.hosts, "--output", path]
            shared = [sys.executable, SHARED / "lanl_like.py", path, self.rows]
            if not run_command([*(own if self.own_data else shared), "--seed", self.seed]).done:
                raise SystemExit(f"could not write {path}: see the message above")

        return _cached(folder / f"{self.name}.csv", write)

    def published_counts(self) -> tuple[dict[str, int], dict[str, int]]:
        """Added and removed under a 3-day window, where another system has counted them."""
        if (self.rows, self.seed, self.own_data, self.until) != (PUBLISHED_ROWS, 1, False, inf):
            return {}, {}
        table = re.findall(r"\| `(\w+)` \| (\d+) \| (\d+) \|", (SHARED / "README.md").read_text().replace(",", ""))
        return {name: int(added) for name, added, _ in table}, {name: int(removed) for name, _, removed in table}

    def _saved(self) -> Iterator[pa.RecordBatch]:
        return iter(pa.ipc.open_stream(pa.memory_map(str(self.file))))

    def _generated(self) -> Iterator[pa.RecordBatch]:
        if self.own_data:
            return synthetic_flows.flows(self.rows, SPAN, self.hosts, self.seed)
        script: dict[str, Any] = {"__name__": "lanl_like"}
        exec((SHARED / "lanl_like.py").read_text(), script)
        # Ten minutes of a very large stream, made at once, would keep the store waiting.
        script["SLICE"] //= ceil(self.rows / 150e6)
        return (batch for table in script["slices"](self.rows, seed=self.seed) for batch in table.to_batches())


class Feed:
    """Flows on their way to a store, counted."""

    def __init__(self, batches: Iterator[pa.RecordBatch]) -> None:
        first = next(batches)  # so the generator's set-up is over before any clock starts
        self.rows, self.schema, self._batches = 0, first.schema, chain([first], batches)

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        for batch in self._batches:
            self.rows += len(batch)
            yield batch

    def reader(self) -> pa.RecordBatchReader:
        return pa.RecordBatchReader.from_batches(self.schema, iter(self))


def _cut(batch: pa.RecordBatch, seconds: int) -> Iterator[tuple[int, pa.RecordBatch]]:
    strides = np.unique(batch["time"].to_numpy() // seconds, return_index=True, return_counts=True)
    for stride, first, rows in zip(*strides, strict=True):
        yield int(stride) * seconds, batch.slice(first, rows)


def _cached(path: Path, write: Callable[[Path], None]) -> Path:
    if not path.exists():
        partial = path.with_name(f"partial-{path.name}")
        write(partial)
        partial.rename(path)
    return path.resolve()
