"""One reading of one file: it is more of a log that the store has, a copy of one, a changed one, or a new one."""

import os
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import replace
from threading import Event

from mnemonic_store._base.errors import InputError

from ..model.chunk import Probe
from ..model.options import option_name
from ..model.rows import ParsedRows, Unreadable
from ..text.streams import Emptied, OpenFile
from .content import Content
from .file_reader import FileReader, Parts, all_batches
from .logs import Found, Log, Logs
from .offsets import Offset, Place, measure
from .provenance import Origin, Part, without_rows
from .repeats import Repeats, first_row
from .succession import GONE_PATIENCE, SAMPLE_BYTES, Around, begin_log, is_last_line_whole, is_taken_line_torn

_COMPARED_LOGS = 3  # of those at a file's path, the latest


class Visit:
    def __init__(
        self, logs: Logs, content: Content, place: Place, origin: Origin, around: Around, is_again: bool
    ) -> None:
        self._logs, self._content, self._place, self._origin, self._is_again = logs, content, place, origin, is_again
        self._around = around
        self._options = content.options
        self._found, self._is_copy = Found(), False
        self.log: Log | None = None
        self.reader: FileReader | None = None
        self.is_waiting = False  # for the end of the file's last line
        self._ends_amid_line = False

    def go_on_with(self, log: Log | None) -> bool:
        """Whether the file, which held this log before, still has the bytes before the log's cursor."""
        self.log = log if log and log.cursor and self._content.continues(log.cursor) else None
        self._found = Found(self.log)
        return self.log is not None

    def identify(self) -> Generator[None, None, bool]:
        """By all its content. False if a follower should come back later. Pauses as it reads."""
        content = self._content
        found = yield from self._logs.find(content.head, content.stream(), self._place.partition)
        if content.format and found.has_more:  # such a file cannot grow: it is another one
            found = Found(similar=found.similar)
        if self._options.follow and (content.format or found.longer) and content.is_changing:
            return False
        log = found.log
        if log and self._is_by_chance(log, log.offset.bytes) and not self._may_be_latest(log):
            found = Found()
        self._found, self.log = found, found.log
        for log in found.longer:
            if self._is_taken_anew(log) or self._is_by_chance(log, found.whole[0]):
                continue
            if (yield from self._is_copy_of(log)):
                self.log, self._is_copy = log, True
                break
        return True

    def parts(self, is_rotated: bool, on_resume: Callable[[str, Offset], None] | None) -> Parts:
        """Logs follow each other at its path if that `is_rotated`."""
        log, cut, is_new = self.log, None, self.log is None
        is_anew = self._is_taken_anew(log)
        if log is None:
            if self._is_half_of_a_row() or not self._has_a_line():
                return
            log, cut = begin_log(self._logs, self._content, self._place, self._around)
            if not is_anew:
                yield from self._refuse_repeated_rows(log, is_rotated)
        elif is_anew:
            log.offset, log.cursor = log.offset.rewound(), None
        elif log.offset.sorted and not self._options.sort:
            remedy = f"give {option_name('sort')} to finish it, or {option_name('again')} to take all of it anew"
            raise Unreadable(f"the store has part of it, from a sorted run that was stopped: {remedy}")
        self.log, self._origin.key, saved, log.is_met = log, log.key, log.offset, True
        reader = self.reader = FileReader(self._content, self._origin, self._logs, log, self._place.is_live)
        is_torn = self._found.is_amid_line and not is_anew and not self._content.format
        if is_torn and (self._found.has_more or is_taken_line_torn(log, self._content, self._around)):
            self._found = Found(log)
            yield from reader.take_back_last_line()
        if on_resume and log.offset.has_rows:
            on_resume(self._origin.name, log.offset)
        self._note_place(log)
        is_unchecked = is_new and not is_anew
        answered = Event() if is_unchecked and self._logs.has_unsampled else None
        try:
            for part in self._read(reader, log) if is_anew or self._must_read(log) else ():
                if part and is_unchecked and len(part.batch.lines):
                    is_unchecked = False
                    self._refuse_same_beginning(log, part.batch)
                if part and len(part.batch.lines) and answered and not answered.is_set():
                    yield self._probe(part.batch, None, is_rotated, answered)
                saved = log.offset if part and log.offset.rows else saved
                yield replace(part, other_offsets={cut.key: cut.offset.saved()}) if part and cut else part
        except Emptied:
            yield from [only_offset(log)] if log.offset.rows else ()
            raise
        if log.offset != saved and (log.offset.has_rows or (self._options.follow and log.offset.header)):
            yield only_offset(log)

    @property
    def is_final(self) -> bool:
        """Whether the file gives no more while it stays as it is. A later file may go on with a copy's last line."""
        is_whole = self._place.is_live or self._content.format or not (self._ends_amid_line or self._found.is_amid_line)
        return bool(self.log and self.log.offset.rows and not self.is_waiting and is_whole)

    def _is_taken_anew(self, log: Log | None) -> bool:
        """A follower does not take anew what it has read itself."""
        return self._is_again and not (self._options.follow and log and log.is_met)

    def _is_by_chance(self, log: Log, size: int) -> bool:
        """Whether all that the file shares with a log is the end of a line, and it may as well end a later one."""
        if not log.offset.is_end_of_line(size):
            return False
        if self._place.is_live:
            return True
        # A line that is older than the last log which was read in place has had its end, or will get none.
        logs, last_live = self._logs.written_at(self._place.path), self._logs.last_read_at(self._place.path)
        recent = logs[logs.index(last_live) :] if last_live else logs
        torn = (log for log in recent if log.unfinished and not log.offset.is_cut)
        return any(other.found_in in self._around.earlier().values() for other in torn)

    def _may_be_latest(self, log: Log) -> bool:
        """Whether no log has followed this one at the file's path, and the file has its unfinished line too."""
        path, after = self._place.path, self._content.first(SAMPLE_BYTES)[log.offset.bytes :]
        latest = [other for other in self._logs.written_at(path) if other.offset.has_rows][-1:]
        return log in (*latest, self._logs.last_read_at(path)) and after.startswith(log.unfinished)

    def _is_half_of_a_row(self) -> bool:
        """Whether it is a copy with nothing but the beginning of a line that the next log has ended."""
        head, logs = self._content.head.decode("latin-1"), self._logs.written_at(self._place.path)
        leads = (log.offset.header for log in logs if log.offset.is_header_kept and log.offset.has_rows)
        return not self._place.is_live and not head.endswith("\n") and any(head in lead for lead in leads)

    def _has_a_line(self) -> bool:
        content = self._content
        if not content.head or content.format or not self._options.follow or b"\n" in content.first(SAMPLE_BYTES):
            return bool(content.head)
        is_finished = content.is_compressed or (not self._place.is_live and content.quiet_seconds > GONE_PATIENCE)
        self.is_waiting = not is_finished and content.file.size < SAMPLE_BYTES
        return not self.is_waiting

    def _must_read(self, log: Log) -> bool:
        """Also if its offset has yet to learn its header and samples, or the next file's year depends on it."""
        needs_rows = self._content.format or log.offset.sorted or not log.offset.prefixes or self._options.year
        return not self._is_copy and bool(self._found.has_more or needs_rows)

    def _read(self, reader: FileReader, log: Log) -> Parts:
        content, place = self._content, self._place
        may_end = place.is_live and not self._options.follow
        yield from reader.parts(may_end)
        is_written_to = place.is_live and not content.is_compressed
        if (
            log.unfinished.strip()
            and not is_written_to
            and is_last_line_whole(log, content, place, self._around.later())
        ):
            self._ends_amid_line = True
            yield from reader.parts(may_end=True)
        self.is_waiting = bool(log.unfinished.strip())

    def _note_place(self, log: Log) -> None:
        offset, place, file = log.offset, self._place, self._content.file
        if self._is_copy:
            self._logs.note(log, replace(offset, prefixes=offset.with_prefixes([self._found.whole])))
            return
        inode = file.status.st_ino if place.is_live else offset.paths.get(place.path, 0)
        log.note_found(file.path, file.status.st_ino, place)
        self._logs.note(log, replace(offset, paths={**offset.paths, place.path: inode}, partition=place.partition))

    def _is_copy_of(self, log: Log) -> Generator[None, None, bool]:
        size, digest = whole = self._found.whole
        if whole in log.offset.prefixes:
            return True
        for path in dict.fromkeys(filter(os.path.isfile, (log.found_at, *log.offset.paths))):
            with suppress(OSError, Emptied), OpenFile(path) as file:
                digests, _, _ = yield from measure(Content(file, self._options).stream(), [size, log.offset.bytes])
                if digests.get(log.offset.bytes) == log.offset.digest:
                    return digests[size].startswith(digest)
        # With the log itself gone, the prefixes that fit must do, for a file that is where copies turn up.
        follow, inode = self._options.follow, log.offset.paths.get(self._place.path)
        return follow if inode is None else not self._place.is_live and (follow or inode != 0)

    def _refuse_repeated_rows(self, log: Log, is_rotated: bool) -> Parts:
        """Those of an earlier log at the same path, wherever they stand in the file."""
        earlier = [other for other in self._logs.written_at(self._place.path) if other.offset.has_rows]
        repeats = Repeats(earlier[-_COMPARED_LOGS:], is_next=is_rotated)
        batches = all_batches(self._content, log.offset.header.encode("latin-1")) if repeats.is_possible else ()
        with suppress(Unreadable):  # reading the file proper meets it again
            for batch in (batch for batch in batches if len(batch.lines)):
                if repeats.end_before(batch):
                    break
                if repeated := repeats.sampled_in(batch):
                    raise self._changed(repeated)
                yield self._probe(*suspected, is_rotated) if (suspected := repeats.suspected_in(batch)) else None

    def _probe(self, batch: ParsedRows, log: Log | None, is_rotated: bool, answered: Event | None = None) -> Part:
        probe = Probe(batch.chunk, int(batch.lines[0]), self._changed(log), is_rotated, log is not None, answered)
        return without_rows(self._origin, {}, probe)

    def _refuse_same_beginning(self, log: Log, first: ParsedRows) -> None:
        if not (digest := first_row(first)):
            return
        if (other := self._logs.with_first_row(digest)) and other is not log:
            raise self._changed(other)
        # An offset without samples still tells by its head, if that reaches past the first row.
        for other in self._found.similar:
            if not other.offset.prefixes and self._content.head.count(b"\n") >= first.lines[0]:
                raise self._changed(other)

    def _changed(self, log: Log | None) -> InputError:
        name = self._origin.name
        earlier = "another file" if log is None else "it" if log.offset.name == name else log.offset.name
        return InputError(
            f"{name} has rows that the store has taken from {earlier}, "
            "but differs from what was taken, so they would count twice: put only the new rows in a file of their own, "
            f"or read it into a new store. {option_name('again')} takes all of it anew, the repeated rows too"
        )


def only_offset(log: Log) -> Part:
    """For an offset that has changed without a new row."""
    return without_rows(Origin(log.offset.name, key=log.key), {log.key: log.offset.saved()})
