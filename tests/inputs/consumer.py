"""Plays a store that is killed and started again, for the tests of following and resuming.

The reader runs only while it is asked for a chunk, so the test, which is the writer, never races with it.
"""

import json
import warnings
from itertools import islice

import pytest
from reading import record_of, rows_of

import mnemonic_store as ms
from mnemonic_store._inputs.sources import content, follow, part_source
from mnemonic_store._inputs.text import streams


@pytest.fixture
def impatient(monkeypatch):
    for module, name in ((part_source, "_HEARTBEAT"), (follow, "_POLL"), (content, "_FRESH")):
        monkeypatch.setattr(module, name, 0)
    monkeypatch.setattr(streams, "_PIPE_PATIENCE", 0.002)


def append(path, text):
    with path.open("a") as file:
        file.write(text)


class Consumer:
    def __init__(self, *paths, **options):
        self._paths, self._options = paths, options
        self.rows, self.offsets, self.warnings = [], {}, []
        self._chunks = self._source = None
        self.commit()

    @property
    def sources(self):
        return [row["src"] for row in self.rows]

    def commit(self):
        self._committed = list(self.rows), json.dumps(self.offsets)

    def kill(self):
        if self._chunks:
            self._chunks.close()
        self._chunks, self.rows, self.offsets = None, list(self._committed[0]), json.loads(self._committed[1])

    def restart(self, *paths, **options):
        self.commit()
        self.kill()
        self._paths, self._options = paths or self._paths, self._options | options
        return self

    def step(self, chunks=1, most_rows=None):
        """Takes so many chunks, of each at most so many rows. Returns False once the input has ended."""
        if self._chunks is None:
            self._source = ms.read(*self._paths, **self._options)
            self._chunks = self._source.chunks(record_of(self.offsets))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ms.StoreWarning)
            try:
                return sum(self._take(chunk, most_rows) for chunk in islice(self._chunks, chunks)) == chunks
            finally:
                self.warnings += [str(warning.message) for warning in caught if warning.category is ms.StoreWarning]

    def catch_up(self):
        """Until the input ends, or a follower has been through all its files twice. Returns the rows' sources."""
        if self.step():
            end = self._source._tracker.rounds + 3
            while self._source._tracker.rounds < end and self.step():
                pass
        return self.sources

    def _take(self, chunk, most_rows):
        self.rows += (rows := rows_of(chunk)[:most_rows])
        if chunk.probe and not chunk.probe.error:
            for row in rows_of(chunk.probe.rows):
                self.rows.remove(row)
        self.offsets |= chunk.offsets_after(len(rows)) if chunk.offsets_after else {}
        return 1
