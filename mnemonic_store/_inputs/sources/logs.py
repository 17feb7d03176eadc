"""The logs that a store knows and those that a run has begun, found by their paths and by their content.

A store may know millions. So a log is in memory only while it is in use, or while the store has yet to take what was
read of it.
"""

import hashlib
import os
import re
from collections import OrderedDict
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from mnemonic_store._base import source_record as entries
from mnemonic_store._base.source_record import Record

from ..text.streams import Stream
from .offsets import SHORT_DIGEST, UNKNOWN_INODE, Cursor, Offset, Partition, Place, measure

CACHED_TERMS = 2048


@dataclass(eq=False)
class Log:
    key: str
    offset: Offset  # of what this run has read, which is ahead of what the store has taken
    found_at: str = ""  # the file in which this run last found all of that
    found_in: int = 0  # that file's inode, which stays when it is renamed
    has_copy: bool = False  # a file other than the one that it was written to
    is_met: bool = False  # in any file, by this run
    is_noted: bool = False  # by this run, so that the store may have another offset
    is_sought: bool = False  # under all names, since it left its path
    cursor: Cursor | None = None
    unfinished: bytes = b""  # its last line, while that waits for its end

    @property
    def lacks_rows(self) -> bool:
        """Whether it was seen to be longer than any file has shown it since."""
        return self.offset.size > self.offset.bytes + len(self.unfinished)

    def note_found(self, path: str, inode: int, place: Place) -> None:
        self.found_at, self.found_in = os.path.abspath(path), inode  # noqa: PTH100
        self.has_copy |= not place.is_live and self.offset.paths.get(place.path) != inode


class Found(NamedTuple):
    log: Log | None = None  # all of whose taken bytes the file starts with
    has_more: bool = True
    is_amid_line: bool = False  # they end within a line: the file's last, or one that has since become longer
    similar: Sequence[Log] = ()  # logs that begin as the file does
    longer: Sequence[Log] = ()  # those of them that the file may be a shorter copy of
    whole: Sequence[Any] = ()  # if there are any, the file as a prefix


class Logs:
    def __init__(self, record: Record) -> None:
        self._record, self._count = record, record.get(entries.COUNT, 0)
        self.has_unsampled = bool(record.get(entries.UNSAMPLED))
        self._ends = {entry: record.get(entry, 0) for entry in (entries.LINE_ENDS, entries.OTHER_ENDS)}
        self._by_key = WeakValueDictionary[str, Log]()
        self._by_term = OrderedDict[str, dict[str, Log]]()  # the least recently used first

    def begin(self, offset: Offset) -> Log:
        self._count += 1
        return Log(f"{entries.LOG}{self._count}", offset)

    def get(self, key: str) -> Log | None:
        if (log := self._by_key.get(key)) is None and (saved := self._record.get(key)):
            paths = saved.get("paths") or {os.path.abspath(saved["name"]): UNKNOWN_INODE}  # noqa: PTH100
            log = self._by_key[key] = Log(key, Offset(**{**saved, "paths": paths}))
        return log

    def note(self, log: Log, offset: Offset) -> None:
        log.offset, log.is_noted, self._by_key[log.key] = offset, True, log
        for term in entries.terms_of(vars(offset)):
            self._having(term)[log.key] = log
        for entry, bit in entries.ends_of(vars(offset)).items():
            self._ends[entry] |= bit

    def written_at(self, path: str) -> list[Log]:
        """The latest, oldest first."""
        logs = self._having(entries.PATH + path)
        for old in [*logs.values()][: -entries.LOGS_AT_A_PATH]:
            if not old.lacks_rows and self._is_stored(old):
                del logs[old.key]
        return [log for log in logs.values() if path in log.offset.paths]

    def last_read_at(self, path: str) -> Log | None:
        """Of those with rows whose file was at this very path."""
        logs = reversed(self.written_at(path))
        return next((log for log in logs if log.offset.rows and log.offset.paths[path]), None)

    def with_first_row(self, digest: str) -> Log | None:
        return next(iter(self._having(entries.FIRST_ROW + digest).values()), None)

    def beginning_like(self, head: bytes) -> list[Log]:
        """Those that start as these bytes do, up to their first row. It takes a hash for each length of such starts."""
        known = self._ends[entries.LINE_ENDS]
        line_ends = sum(1 << end.end() for end in re.finditer(b"\n", head[: known.bit_length()]))
        sizes = (line_ends & known | self._ends[entries.OTHER_ENDS]) % (2 << len(head))
        logs: dict[str, Log] = {}
        while sizes:
            sizes ^= 1 << (size := (sizes & -sizes).bit_length() - 1)
            logs |= self._having(entries.BEGINNING + hashlib.sha256(head[:size]).hexdigest()[:SHORT_DIGEST])
        return [log for log in logs.values() if log.offset.has_rows]

    def find(self, head: bytes, stream: Stream, partition: Partition) -> Generator[None, None, Found]:
        """Pauses as it reads."""
        logs = [log for log in self.beginning_like(head) if _is_in(log.offset, partition)]
        if head.count(b"\n") > 1:  # a log that was cut in its second line has no such file
            logs = [log for log in logs if not (log.offset.is_cut and log.offset.is_end_of_line(log.offset.bytes))]
        if not logs:
            return Found()
        sizes = [size for log in logs for size, _ in (*log.offset.prefixes, (log.offset.bytes, ""))]
        digests, size, within_line = yield from measure(stream, sizes)
        if held := [log for log in logs if digests.get(log.offset.bytes) == log.offset.digest]:
            log = max(reversed(held), key=lambda log: (log.offset.bytes, log.offset.lines))
            return Found(log, size > log.offset.bytes, log.offset.bytes in within_line)

        def may_be_longer(offset: Offset) -> bool:
            return size < offset.bytes and all(
                digests[at].startswith(start) for at, start in offset.prefixes if at <= size
            )

        longer = [log for log in logs if may_be_longer(log.offset)]
        return Found(similar=logs, longer=longer, whole=[size, digests[size][:SHORT_DIGEST]] if longer else ())

    def _having(self, term: str) -> dict[str, Log]:
        if term not in self._by_term:
            self._make_room()
            keys = self._record.get(term, [])
            if self.has_unsampled and term.startswith(entries.PATH):
                keys = self._record.get(entries.PATH + os.path.relpath(term.removeprefix(entries.PATH)), []) + keys
            self._by_term[term] = {key: log for key in keys if (log := self.get(key))}
        self._by_term.move_to_end(term)
        return self._by_term[term]

    def _make_room(self) -> None:
        """Tries two terms for each new one, so that those which had to stay go later."""
        for _ in range(2 * (len(self._by_term) >= CACHED_TERMS)):
            term, logs = self._by_term.popitem(last=False)
            if not all(map(self._is_stored, logs.values())):
                self._by_term[term] = logs

    def _is_stored(self, log: Log) -> bool:
        """Whether nothing that counts is lost if it is loaded again."""
        if not log.is_noted or not log.offset.has_rows:
            return True
        return (log.offset.is_cut or not log.unfinished) and self._record.get(log.key) == log.offset.saved()


def _is_in(offset: Offset, partition: Partition) -> bool:
    """An offset without prefixes may be from a reader that knew no partitions."""
    return offset.partition == partition or not (offset.partition or offset.prefixes)
