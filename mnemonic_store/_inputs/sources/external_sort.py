"""A stable sort of tables by their `time`, in bounded memory.

The input is cut into runs, each sorted in memory and written to one temporary file in small frames. The merge loads
frames in the order of their first times. All that comes before the first frame not yet loaded is then final, and what
stays behind is less than a frame of each run.
"""

import tempfile
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mnemonic_store._base.errors import InputError

from ..text.line_blocks import BLOCK_LINES
from .concat import joined

RUN_BYTES = 48 << 20
FRAME_BYTES = 256 << 10
FRAMES_A_STEP = 64
MOST_RUNS = 320  # in one merge


class _Frame(NamedTuple):
    first_time: int
    offset: int
    size: int


class Sorter:
    def __init__(self) -> None:
        self._tables: list[pa.Table] = []
        self._held = 0
        self._runs: list[list[_Frame]] = []
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  (`close` does)

    def close(self) -> None:
        self._file.close()

    def add(self, table: pa.Table) -> None:
        self._tables.append(table)
        self._held += table.nbytes
        if self._held >= RUN_BYTES:
            self._runs.append(self._write(self._sort_held()))

    def sorted(self) -> Iterator[pa.Table | None]:
        """Pauses, with None, while it has nothing to give."""
        if not self._runs:
            yield from self._sort_held()
            return
        runs = [*self._runs, self._write(self._sort_held())]
        while len(runs) > MOST_RUNS:
            groups, runs = [runs[at : at + MOST_RUNS] for at in range(0, len(runs), MOST_RUNS)], []
            for group in groups:
                runs.append([])
                for table in self._merge(group):
                    runs[-1] += self._write([table])
                    yield None
        yield from self._merge(runs)

    def _sort_held(self) -> Iterator[pa.Table]:
        tables, self._tables, self._held = self._tables, [], 0
        return _in_order(tables)

    def _write(self, tables: Iterable[pa.Table]) -> list[_Frame]:
        frames = []
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        for table in tables:
            for batch in table.to_batches(max(1, FRAME_BYTES * len(table) // table.nbytes)):
                sink = pa.BufferOutputStream()
                with pa.ipc.new_stream(sink, batch.schema, options=options) as writer:
                    writer.write_batch(batch)
                try:
                    offset = self._file.seek(0, 2)
                    frames.append(_Frame(batch["time"][0].as_py(), offset, self._file.write(sink.getvalue())))
                    self._file.flush()
                except OSError as error:
                    where = f"{tempfile.gettempdir()} ({error.strerror})"
                    raise InputError(f"sorting cannot write to {where}: set TMPDIR to a disk with room") from None
        return frames

    def _load(self, frame: _Frame) -> pa.Table:
        self._file.seek(frame.offset)
        options = pa.ipc.IpcReadOptions(use_threads=False)
        return pa.ipc.open_stream(self._file.read(frame.size), options=options).read_all()

    def _merge(self, runs: list[list[_Frame]]) -> Iterator[pa.Table]:
        order = sorted((frame.first_time, run, frame) for run, frames in enumerate(runs) for frame in frames)
        loaded: list[list[pa.Table]] = [[] for _ in runs]
        for at in range(0, len(order), FRAMES_A_STEP):
            for _, run, frame in order[at : at + FRAMES_A_STEP]:
                loaded[run].append(self._load(frame))
            more = at + FRAMES_A_STEP < len(order)
            bound, bound_run, _ = order[at + FRAMES_A_STEP] if more else (np.iinfo(np.int64).max, 0, None)
            final = []
            for run, tables in enumerate(loaded):
                if tables:
                    # Of equal times, those of an earlier run come first.
                    cut = int(np.searchsorted(tables[-1]["time"], bound, "right" if run <= bound_run else "left"))
                    final += [*tables[:-1], tables[-1].slice(0, cut)]
                    loaded[run] = [tables[-1].slice(cut)] if cut < len(tables[-1]) else []
            yield from _in_order(final)


def _in_order(tables: list[pa.Table]) -> Iterator[pa.Table]:
    if tables:
        table = joined(tables, ("src", "dst")).combine_chunks()
        tables.clear()
        order = np.argsort(table["time"].to_numpy(), kind="stable")
        for at in range(0, len(order), BLOCK_LINES):
            yield table.take(order[at : at + BLOCK_LINES])
