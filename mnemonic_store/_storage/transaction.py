"""What has changed since the last commit, and the commit."""

import time
from collections.abc import Callable

from mnemonic_store._base.source_record import enter

from .btree import BTree
from .change_feed import ChangeFeed
from .kv.blobs import Blobs
from .manifest import Manifest
from .stored_form import decode, encode


class Transaction:
    """Begins at the commit in view, and again after each commit. To roll it back, drop it and begin another."""

    def __init__(self, blobs: Blobs, before_commit: Callable[[], None], after_commit: Callable[[], None]) -> None:
        self._blobs, self._after_commit, stored = blobs, after_commit, blobs.load()
        self.manifest = decode(stored, blobs.format) if stored else Manifest()
        self._record = BTree(blobs, self.manifest.source_record)
        self.changes = ChangeFeed(blobs, self.manifest)
        self.savers = [before_commit, self.changes.save]  # each writes what is only in memory, and notes where
        self._is_committing = False
        self._begin()

    @property
    def is_dirty(self) -> bool:
        return self.manifest.edits != self._committed_edits

    @property
    def seconds_open(self) -> float:
        return time.monotonic() - self._began

    def source_record(self) -> BTree:
        """Of the files taken."""
        enter(self._record, self.manifest.source_offsets)
        self.manifest.source_offsets.clear()
        return self._record

    def commit(self, *, waits: bool = True) -> None:
        """Unless it `waits`, the disk does its part beside the work that follows, until `finish_commit`."""
        self.finish_commit()
        self.manifest.save_source_offsets()
        self.manifest.set_source_record(self.source_record().save())
        for save in self.savers:
            save()
        self.manifest.note_commit(round(time.time(), 3))
        self._blobs.commit(encode(self.manifest), waits=waits)
        self._begin()
        self._is_committing = True
        if waits:
            self.finish_commit()

    def finish_commit(self) -> None:
        if self._is_committing:
            self._blobs.wait()
            self._is_committing = False
            self._after_commit()

    def _begin(self) -> None:
        self._committed_edits, self._began = self.manifest.edits, time.monotonic()
