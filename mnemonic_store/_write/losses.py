"""Warns of late and skipped rows while they come, for an input whose end may be months away."""

import time
from math import inf

import numpy as np

from mnemonic_store._base.warn import warn
from mnemonic_store._inputs.model.chunk import Chunk
from mnemonic_store._inputs.sources.rejects import Tally
from mnemonic_store._storage.manifest import NO_TIME, Manifest

SECONDS_BETWEEN_WARNINGS = 60


class Losses:
    def __init__(self, manifest: Manifest, tally: Tally) -> None:
        self._manifest, self._tally = manifest, tally
        self._clock, self._mover = manifest.clock, "before this run"
        self._told = {"late": manifest.edges.late, "skipped": 0}
        self._told_at = dict.fromkeys(self._told, -inf)

    def note(self, chunk: Chunk) -> None:
        """Once the store has taken it."""
        manifest = self._manifest
        if manifest.clock != self._clock:
            movers = np.zeros(0) if chunk.time is None else np.flatnonzero(chunk.time == manifest.clock)
            mover = chunk.locate(int(movers[0])) if len(movers) else "--idle-advance" if chunk.advance_to else "an id"
            self._clock, self._mover = manifest.clock, f"by {mover}"
        if late := self._news("late", manifest.edges.late):
            edges, remedy = "edge was" if late == 1 else "edges were", "If that time is wrong, give --rewind"
            warn(f"{late:,} more {edges} late, and left out. {self._state()} {remedy}")
        if skipped := self._news("skipped", self._tally.skipped):
            latest = self._tally.last_skipped
            warn(f"skipped {skipped:,} more bad row{'s' * (skipped != 1)}; the latest: {latest}. {self._state()}")

    def _news(self, kind: str, count: int) -> int:
        if count == self._told[kind] or time.monotonic() - self._told_at[kind] < SECONDS_BETWEEN_WARNINGS:
            return 0
        news, self._told[kind], self._told_at[kind] = count - self._told[kind], count, time.monotonic()
        return news

    def _state(self) -> str:
        if self._clock == NO_TIME:
            return "The store has no clock yet."
        return f"The clock was last moved, to {self._manifest.shown(self._clock)}, {self._mover}."
