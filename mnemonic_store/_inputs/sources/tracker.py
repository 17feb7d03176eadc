"""Decides which files to visit for a path: first those rotations and copies that have rows which the store lacks.

Resuming and following are the same thing. A run visits each file once, and a follower visits it again whenever its size
or its time of change is another. No file needs to stay open between visits.
"""

import os
import resource
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from mnemonic_store._base.arrays import UNKNOWN, common_type, type_name
from mnemonic_store._base.errors import InputError
from mnemonic_store._base.source_record import Record
from mnemonic_store._base.warn import warn

from ..model.options import Options, option_name
from ..model.rows import Unreadable
from ..text.paths import STANDARD_INPUT, for_file, partition_of
from ..text.rotation import rotation_of
from ..text.streams import Emptied, OpenFile, inode_at
from .content import Content
from .file_reader import Parts, pipe_parts
from .logs import Log, Logs
from .neighbours import CLOCK_TICK, Neighbours
from .offsets import Offset, Place
from .provenance import Origin, Part, without_rows
from .stamps import Stamps, is_settled, state_of
from .succession import GONE_PATIENCE, Around
from .visit import Visit, only_offset

_LONG_WAIT = 60  # seconds, after which an unfinished line is mentioned, and a deleted log is let go
_MOST_HELD = 256  # descriptors
_MOST_UNSAVED = 1000  # stamps
_ATTEMPTS = 3  # at a file that is emptied while it is read

_Identity = tuple[int, int]
_Circumstances = tuple[bool, list[str]]


@dataclass
class _Seen:
    """What the last visit to a file found."""

    state: list[int] | None = None  # None if it must be visited again
    log: Log | None = None
    waits_in: _Circumstances | None = None  # the `_circumstances` in which its last line was left unfinished
    is_told: bool = False  # the user, of that line
    without_row: bytes = b""  # all of it, if that line is its first row
    counted: int = 0  # bytes
    is_present: bool = True  # in this round


class Tracker:
    def __init__(self, record: Record, options: Options, on_resume: Callable[[str, Offset], None]):
        self.bytes_read = 0
        self._listed: list[str] = []  # the files that the user's names stand for
        self._logs, self._options, self._on_resume = Logs(record), options, on_resume
        self._stamps = Stamps(record, self._logs)
        self._neighbours = Neighbours(self._logs, options)
        self._types = dict(options.stored_types)
        self._last_time: int | None = None
        self._seen: dict[_Identity, _Seen] = {}
        self.idle_at: float | None = None  # the machine's time when the last round began, if that found nothing
        self.rounds = 0  # through all the files, that are over
        # The files last visited stay open, to be found even if they are moved away or deleted.
        self._held: dict[_Identity, tuple[OpenFile, Place]] = {}
        self._most_held = min(_MOST_HELD, abs(resource.getrlimit(resource.RLIMIT_NOFILE)[0]) // 4 or _MOST_HELD)

    def close(self) -> None:
        for file, _ in self._held.values():
            file.close()

    def in_turn(self, paths: list[str], list_files: Callable[[], list[str]]) -> Iterator[str]:
        """The paths to read. If a log is rotated meanwhile, its names stand for other files, and are listed anew."""
        while True:
            self._listed, lives = paths, [self._place_of(path).path for path in paths]
            rotations = [self._neighbours.rotations(live) for live in lives]
            for path, live, before in zip(paths, lives, rotations, strict=True):
                now = before and not self._is_again and self._neighbours.rotations(live, is_exact=True)
                if now and now is not before and now != before:
                    break
                yield path
            else:
                return
            paths = list_files()

    def read(self, path: str) -> Parts:
        """For a follower, a file that has gone or was emptied this moment is left to the next round."""
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                for part in self._read(path):
                    if part and self._stamps.unsaved:
                        part = replace(part, other_offsets={**part.other_offsets, **self._stamps.take_unsaved()})
                    yield part
                yield from self.save_stamps() if len(self._stamps.unsaved) >= _MOST_UNSAVED else ()
                return
            except (Emptied, OSError) as error:
                if self._options.follow and isinstance(error, Emptied | FileNotFoundError):
                    return
                if isinstance(error, OSError):
                    raise InputError(f"{path} cannot be opened: {error.strerror or error}") from None
                if not attempts_left:
                    raise Origin(path).error(error.fault) from None

    def read_pipe(self, file: OpenFile) -> Parts:
        origin, seen = Origin(file.name), _Seen()
        with _explained(origin):
            for part in pipe_parts(file, origin, self._options_for(file.path)):
                self._learn(part, seen, file.position)
                yield part

    def read_moved(self, path: str | None = None) -> Parts:
        """The held files that are no longer at their path, or at this one."""
        for identity, (file, place) in list(self._held.items()):
            is_wanted = path in (None, place.path) and not file.file.closed
            if not is_wanted or (place.is_live and inode_at(place.path) == file.status.st_ino):
                continue
            status, place = os.fstat(file.file.fileno()), place._replace(is_live=False)
            if not self._is_unchanged(status, place):
                yield from self._read_rotations(place._replace(is_live=True), is_exact=True)
                if file.file.closed:  # it is one of them, or had to make room for one
                    continue
                file.look()
                with suppress(Emptied):
                    yield from self._visit(file, place, is_listed=False)
            elif not status.st_nlink and _quiet_seconds(status) > _LONG_WAIT:
                self._held.pop(identity)[0].close()

    def save_stamps(self) -> Parts:
        """Those that no later part has taken along."""
        if self._stamps.unsaved:
            yield without_rows(Origin(""), self._stamps.take_unsaved())

    def end_round(self) -> None:
        self._seen = {identity: seen for identity, seen in self._seen.items() if seen.is_present}
        for seen in self._seen.values():
            seen.is_present = False
        self._neighbours.forget_listings()
        self.rounds += 1

    @property
    def _is_again(self) -> bool:
        return self._options.again and not self.rounds

    def _read(self, path: str) -> Parts:
        place = self._place_of(path)
        if path == STANDARD_INPUT or not self._is_unchanged(status := os.stat(path), place):  # noqa: PTH116
            if path != STANDARD_INPUT and self._is_stamped(path, status, place, is_listed=True):
                if self._neighbours.rotations(place.path, is_exact=True):
                    yield from self._read_rotations(place, is_exact=True)
                yield None
            else:
                yield from self._open_and_visit(path, place, is_listed=True)
            return
        seen = self._seen[_identity(status)]
        if seen.waits_in and place.is_live and not seen.is_told and _quiet_seconds(status) > _LONG_WAIT:
            seen.is_told = True
            warn(f"{path}: its last line has no line feed, and is taken when it gets one")
        yield from self._read_rotations(place, is_exact=False)

    def _place_of(self, path: str) -> Place:
        live = own = os.path.abspath(path)  # noqa: PTH100  (a link's own name is the one that stays)
        if (rotation := rotation_of(own)) and (self._logs.written_at(rotation.live) or Path(rotation.live).is_file()):
            live = rotation.live
        return Place(live, live == own, partition_of(own) if "=" in own else {})

    def _is_unchanged(self, status: os.stat_result, place: Place) -> bool:
        if (seen := self._seen.get(_identity(status))) is None or (self._options.again and not self._options.follow):
            return False
        seen.is_present = True
        return seen.state == state_of(status) and (
            not seen.waits_in or seen.waits_in == self._circumstances(status, place)
        )

    def _is_stamped(self, path: str, status: os.stat_result, place: Place, is_listed: bool) -> bool:
        """Whether the store has all of a file that this run has not met. If so, this stands for a visit."""
        if self._is_again or _identity(status) in self._seen or not (found := self._stamps.find(path, status, place)):
            return False
        log, last_time = found
        if self._options.year and last_time is None:
            return False
        log.is_met, self._last_time = True, self._last_time if last_time is None else last_time
        log.note_found(path, status.st_ino, place)
        if self._options.follow:
            self._hold(OpenFile(path), place)
        if is_listed and not self.rounds:
            self._on_resume(path, log.offset)
        seen = self._seen[_identity(status)] = _Seen(state_of(status))
        self._learn(None, seen, status.st_size)
        return True

    def _circumstances(self, status: os.stat_result, place: Place) -> _Circumstances:
        """What may show an unfinished line to be whole: its file has been left for good, or has a successor."""
        latest = [log.key for log in self._logs.written_at(place.path)[-1:]]
        return not place.is_live and _quiet_seconds(status) > GONE_PATIENCE, latest

    def _open_and_visit(self, path: str, place: Place, is_listed: bool) -> Parts:
        with ExitStack() as stack:
            file = stack.enter_context(OpenFile(path))
            yield from self._visit(file, place, is_listed) if file.can_reread else self.read_pipe(file)
            if self._options.follow:
                stack.pop_all()
                self._hold(file, place)

    def _hold(self, file: OpenFile, place: Place) -> None:
        if before := self._held.pop(_identity(file.status), None):
            before[0].close()
        self._held[_identity(file.status)] = file, place
        if len(self._held) > self._most_held:
            self._held.pop(next(iter(self._held)))[0].close()

    def _visit(self, file: OpenFile, place: Place, is_listed: bool) -> Parts:
        origin, status = Origin(file.name), file.status
        on_resume = self._on_resume if is_listed and not self.rounds and _identity(status) not in self._seen else None
        seen = self._seen.setdefault(_identity(status), _Seen())
        seen.state, seen.is_present, is_quiet = None, True, abs(_quiet_seconds(status)) >= CLOCK_TICK
        may_stamp = is_settled(status)
        with _explained(origin):
            content = Content(file, self._options_for(file.path))
            origin.unit, around = content.unit, Around(self._neighbours, file, place, seen.without_row)
            visit = Visit(self._logs, content, place, origin, around, self._is_again and is_listed)
            # The file is open, so whatever came before its content is among the rotations by now.
            yield from self._read_rotations(place, is_exact=not visit.go_on_with(seen.log))
            if not visit.go_on_with(seen.log):
                if place.is_live and self._logs.written_at(place.path):
                    yield from self.read_moved(place.path)
                if not (yield from visit.identify()):
                    return
                yield from self._finish_earlier_logs(place, visit.log)
                # One of the files read for that may have been a copy of this one.
                if not visit.log and self._logs.written_at(place.path) and not (yield from visit.identify()):
                    return
            is_rotated = self._options.follow or bool(
                self._logs.written_at(place.path) and self._neighbours.rotations(place.path)
            )
            circumstances = self._circumstances(status, place)
            for part in visit.parts(is_rotated, on_resume):
                self._learn(part, seen, visit.reader.position if visit.reader else 0)
                yield part
            if content.head:
                has_no_row = visit.is_waiting and not (visit.log and visit.log.offset.has_rows)
                seen.without_row = content.head if has_no_row else b""
        self._learn(None, seen, status.st_size)
        if visit.reader and visit.reader.last_time is not None:
            self._last_time = visit.reader.last_time
        if visit.log and visit.is_final and may_stamp:
            self._stamps.note(file.path, status, place, visit.log, visit.reader.last_time if visit.reader else None)
        seen.state, seen.log = state_of(status) if is_quiet else None, visit.log if self._options.follow else None
        seen.waits_in = circumstances if visit.is_waiting else None

    def _options_for(self, path: str) -> Options:
        return replace(for_file(self._options, path), stored_types=dict(self._types), time_before=self._last_time)

    def _learn(self, part: Part | None, seen: _Seen, position: int) -> None:
        self.bytes_read, seen.counted = self.bytes_read + max(0, position - seen.counted), max(seen.counted, position)
        for name, array in part.batch.chunk.attributes.items() if part else ():
            if (kind := common_type(self._types.get(name, UNKNOWN), type_name(array))) and kind != UNKNOWN:
                self._types[name] = kind

    def _read_rotations(self, place: Place, is_exact: bool) -> Parts:
        if not place.is_live or self._is_again or not (is_exact or self._neighbours.rotations(place.path)):
            return
        if not (is_known := self._logs.last_read_at(place.path) is not None) and not self._options.follow:
            return
        before: dict[str, int] = {}
        is_exact &= is_known
        # A rotation that comes between the listing and a visit shifts the names.
        while (rotations := self._neighbours.rotations(place.path, is_exact=is_exact)) != before:
            for path in self._neighbours.recent(place.path, list(before := rotations)):
                if inode_at(path) != rotations[path]:
                    is_exact = True
                    break
                yield from self._read_beside(path, place)

    def _read_beside(self, path: str, live: Place) -> Parts:
        place = live._replace(is_live=False)
        with suppress(Emptied, FileNotFoundError):
            if (status := Path(path).stat()).st_ino == inode_at(live.path) or self._is_unchanged(status, place):
                return
            if not self._is_stamped(path, status, place, is_listed=False):
                yield from self._open_and_visit(path, place, is_listed=False)

    def _finish_earlier_logs(self, place: Place, current: Log | None) -> Parts:
        """A log that has left its path is sought under any name. Rows that were seen and are gone are an error."""
        earlier = [log for log in self._logs.written_at(place.path) if log is not current and log.offset.rows]
        if not place.is_live or not earlier:
            return
        is_gone = self._options.follow and earlier[-1].found_at in ("", place.path) and not earlier[-1].is_sought
        if not self._is_again and (is_gone or any(log.lacks_rows for log in earlier)):
            earlier[-1].is_sought = True
            for path in self._neighbours.copies(place.path, self._listed):
                yield from self._read_beside(path, place)
        for log in (log for log in earlier if log.lacks_rows):
            if not self._is_again:
                raise InputError(
                    f"{log.offset.name} was emptied or replaced when the store had only {log.offset.rows:,} of its "
                    "rows, and no file beside it has all the rest: put its copy in the same directory. If there is "
                    f"none, run once with only this file and {option_name('again')}, which goes on without those rows"
                )
            self._logs.note(log, replace(log.offset, size=0))
            yield only_offset(log)


@contextmanager
def _explained(origin: Origin) -> Iterator[None]:
    try:
        yield
    except Emptied:
        raise
    except Unreadable as error:
        raise origin.error(error.fault) from None
    except OSError as error:
        raise InputError(f"{error.filename or origin.name} cannot be read: {error.strerror or error}") from None


def _identity(status: os.stat_result) -> _Identity:
    return status.st_dev, status.st_ino


def _quiet_seconds(status: os.stat_result) -> float:
    return time.time() - status.st_mtime
