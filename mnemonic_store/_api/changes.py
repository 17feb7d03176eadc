"""Reads the change feed. No view of the store lasts longer than one chunk takes to read, so no writer is held up."""

import json
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from mnemonic_store._base import arguments
from mnemonic_store._base.errors import StoreError

from .session import Session


class FeedReader:
    def __init__(self, session: Session, after: int | None) -> None:
        """Refuses at once if the changes after `after` are not all kept. None stands before the oldest that is."""
        self._session = session
        with session.viewing() as manifest:
            self._require_feed()
            self.last = manifest.changes.start - 1 if after is None else arguments.whole_number(after, "after", -1)
            self.newest, self._seen = manifest.changes.end - 1, manifest.changes.end
            session.transaction.changes.require_kept(self.last + 1)

    def read(self) -> list[bytes]:
        """The next lines, with their `seq` and without their line break. None are left if the list is empty."""
        with self._session.viewing() as manifest:
            if manifest.changes.end < self._seen:
                raise StoreError(
                    f"the store at {self._session.path} was replaced by one that has fewer changes, such as a backup: "
                    "start again, so that none is missed"
                )
            self._seen = manifest.changes.end
            lines = self._session.transaction.changes.read(self.last + 1)
        first, self.last = self.last + 1, self.last + len(lines)
        return [b'{"seq": %d, %b' % (seq, line[1:]) for seq, line in enumerate(lines, first)]

    def lines(self) -> Iterator[bytes]:
        """Up to the change that was the newest when it was made."""
        return islice(chain.from_iterable(iter(self.read, [])), max(0, self.newest - self.last))

    def _require_feed(self) -> None:
        if not self._session.transaction.changes.is_on:
            raise StoreError(
                f"the store at {self._session.path} keeps no changes: have its writer keep them from now on, "
                "with --keep-changes 7d or ms.open(keep_changes='7d')"
            )


def kept_changes(session: Session, after: int | None, limit: int | None) -> Iterator[dict[str, Any]]:
    return map(json.loads, islice(FeedReader(session, after).lines(), arguments.limit_from(limit)))
