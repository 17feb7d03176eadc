"""From one log to the next at the same path.

The writer of a log that is emptied knows nothing of that. So it writes no header again, and may go on amid a line.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, takewhile
from typing import NamedTuple

from mnemonic_store._base.warn import warn

from ..formats import zeek
from ..formats.csv_header import Subject
from ..formats.detect import TableReader
from ..formats.text_files import TextBlock, read_blocks
from ..model.arrays import matches
from ..model.options import Options
from ..model.rows import Unreadable
from ..text.dialect import COMMENT
from ..text.rotation import rotation_of
from ..text.streams import HEAD_BYTES, OpenFile, inode_at
from .content import Content
from .logs import Log, Logs
from .neighbours import Neighbours
from .offsets import Offset, Place

SAMPLE_BYTES = 1 << 16  # also the longest header that is kept
GONE_PATIENCE = 5  # seconds for which the writer of a renamed log may take to end its line


class _Start(NamedTuple):
    has_header: bool = False
    has_good_row: bool = False  # as its first: one with as many cells as it should have
    cells: int = 0  # in a row of a table


class Around(NamedTuple):
    """What was at a log's path before and after the content of one file."""

    neighbours: Neighbours
    file: OpenFile
    place: Place
    seen_before: bytes  # in this very file, if that was no whole row

    def earlier(self) -> dict[str, int]:
        """The rotations with their inodes, oldest first."""
        rotations, inode = self.neighbours.rotations(self.place.path), self.file.status.st_ino
        if not self.place.is_live and inode not in rotations.values():
            return {}
        return dict(takewhile(lambda rotation: rotation[1] != inode, rotations.items()))

    def later(self) -> list[str]:
        """None for a rotation that has just been compressed away: its place among the others is unknown."""
        rotations = {} if self.place.is_live else self.neighbours.rotations(self.place.path, is_exact=True)
        if self.file.status.st_ino in (inodes := list(rotations.values())):
            return [*list(rotations)[inodes.index(self.file.status.st_ino) + 1 :], self.place.path]
        return [] if self.place.is_live or rotation_of(self.file.path) else [self.place.path]


def header_in(block: TextBlock, first_row: int) -> bytes:
    """The lines before a table's first row. A JSON object among them is an event that is no edge."""
    if not isinstance(block.reader, TableReader) or first_row == 1:
        return b""
    header = block.raw.through(first_row - 1)
    return b"" if len(header) > SAMPLE_BYTES or header[:1] == b"{" else bytes(header)


def begin_log(logs: Logs, content: Content, place: Place, around: Around) -> tuple[Log, Log | None]:
    """For a file that holds no log yet. Also gives the log before it, if that proves to be emptied amid a line."""
    earlier = logs.written_at(place.path)
    with_rows = [log for log in earlier if log.offset.has_rows]
    # The one with a line to end need not be the last, since a late writer may begin a log out of turn.
    previous = max(
        reversed(with_rows[-2:]), key=lambda log: bool(log.unfinished and not log.offset.is_cut), default=None
    )
    inode = content.file.status.st_ino if place.is_live else inode_at(place.path)
    was_emptied = previous is not None and previous.offset.paths[place.path] == inode != 0
    # In a log that was only renamed, the writer ends its line.
    may_go_on = previous and ((was_emptied and place.is_live) or previous.has_copy)
    unfinished = previous.unfinished if previous and may_go_on else b""
    not_blank = (log.offset for log in reversed(earlier) if log.offset.has_rows or log.offset.header.strip())
    header, before = b"", next(not_blank, Offset(""))
    if not content.format:
        unfinished += _half_first_row(logs, with_rows, content, around, _whole_lines(before))
        text = previous.cursor.last if previous and previous.cursor else b""
        header = _lead(before, unfinished, content.first(SAMPLE_BYTES), content.options, text)
    offset = Offset(
        content.file.name,
        paths={place.path: inode if place.is_live or was_emptied else 0},
        header=header.decode("latin-1"),
        is_header_kept=bool(header),
    )
    # One without rows was kept only for its header.
    log = Log(earlier[-1].key, offset) if earlier and not earlier[-1].offset.has_rows else logs.begin(offset)
    goes_on = header.endswith(unfinished)
    if not (previous and unfinished.strip() and (goes_on or was_emptied)):
        return log, None
    if not goes_on and not previous.offset.is_cut:
        message = f"{previous.offset.name} was emptied amid a line, which is left out: {unfinished[:60]!r}"
        warn(message)
    logs.note(previous, replace(previous.offset, is_cut=True))
    return log, previous


def is_last_line_whole(log: Log, content: Content, place: Place, later: Iterable[str]) -> bool:
    """Whether the unfinished line of a file that is no longer written to is a row, given the files `later` than it."""
    follow, offset = content.options.follow, log.offset
    if offset.is_cut:
        return False
    if not place.is_live and offset.paths[place.path] == content.file.status.st_ino:  # it was renamed
        return not follow or content.quiet_seconds > GONE_PATIENCE
    if any(inode == inode_at(path) != 0 for path, inode in offset.paths.items() if path != log.found_at):
        return False  # it is a copy, made at any moment
    for sample in _samples(later, content.options):
        if b"\n" in sample:
            return not _goes_on_in(sample, log.unfinished, offset, content)
    return not follow or place.is_live


def is_taken_line_torn(log: Log, content: Content, around: Around) -> bool:
    """Whether a copy ends in a line that was taken without its line feed, and that the next file goes on with."""
    sample = b""
    for more in _samples(around.later(), content.options):
        if b"\n" in (sample := sample + more):
            break
    if not sample.partition(b"\n")[0].strip():
        return False
    line = log.offset.header.encode("latin-1") if log.offset.is_header_kept else b""
    for piece in filter(None, content.stream()):
        line = (line + piece).rpartition(b"\n")[2]
    return bool(line.strip()) and _goes_on_in(sample, line, log.offset, content)


def _goes_on_in(sample: bytes, unfinished: bytes, offset: Offset, content: Content) -> bool:
    """Whether the content's last line is not whole, by the start of the next file. That may be a longer copy."""
    is_same_log = sample.startswith(content.head[: len(sample)])
    return is_same_log or _lead(offset, unfinished, sample, content.options, content.head).endswith(unfinished)


def _half_first_row(logs: Logs, earlier: list[Log], content: Content, around: Around, header: bytes) -> bytes:
    """Of a log that was emptied before it had a whole row, and so is not among the `earlier` ones."""
    copies, half, head = around.earlier(), b"", content.head
    if head.startswith(b"{"):
        return half
    finished = (path for path in reversed(copies) if path.rpartition(".")[0] not in copies)  # not being compressed
    for sample in _samples(finished, content.options) if copies else [around.seen_before]:
        part, held = sample.removeprefix(header), logs.beginning_like(sample[:HEAD_BYTES])
        if held or b"\n" in part:
            # If this is no copy of the last log, the half may be one, made before that log had a row.
            models = map(_second_line, chain([head], _samples(reversed(copies), content.options)))
            line, model = head.partition(b"\n")[0], next(filter(None, models), b"")
            if half and earlier and earlier[-1] not in held and _is_row(header, line, model, content.options):
                cause = f"its first line may be a row, or the rest of {half[:60]!r}, which is all of an earlier copy"
                raise Unreadable(cause, remedies=["move that text to this line's start", "remove the copy"])
            break
        if not head.startswith(sample[: len(head)]):
            half = part + half
        if sample.startswith(header or b"{"):
            break
    return half


def _samples(paths: Iterable[str], options: Options) -> Iterator[bytes]:
    for path in paths:
        with suppress(OSError, Unreadable), OpenFile(path) as file:
            yield Content(file, options).first(SAMPLE_BYTES)


def _whole_lines(offset: Offset) -> bytes:
    """Of its header, which may end in the beginning of a line."""
    header = offset.header.encode("latin-1")
    return header[: header.rfind(b"\n") + 1]


def _lead(before: Offset, unfinished: bytes, sample: bytes, options: Options, text: bytes) -> bytes:
    """What goes before a file that starts with `sample`, of the header and the unfinished line of the log before.

    Some of that log's `text` shows what its rows are like, if the sample has only one.
    """
    header, sample = _whole_lines(before), sample[: sample.rfind(b"\n") + 1] or sample
    repeats_header = header.strip() and sample.startswith(header)
    if not (header or unfinished) or repeats_header or _start_of(sample, options).has_header:
        return b""
    last_row = (before.header.encode("latin-1") + text).rpartition(b"\n")[0].rpartition(b"\n")[2]
    rest, model = sample.partition(b"\n")[0], _second_line(sample) or last_row
    are_two_rows = not model and all(_is_row(header, line, b"", options) for line in (unfinished, rest))
    if unfinished and not are_two_rows and _is_row(header, unfinished + rest, model, options):
        return header + unfinished
    # A file that is not followed may be another table altogether. In a followed one, such a row is a bad row.
    is_same_table = options.follow or b"\n" not in sample  # half a row tells nothing
    fits = not sample.startswith(b"{") if is_same_table else _start_of(header + sample, options).has_good_row
    return header if fits else b""


def _second_line(sample: bytes) -> bytes:
    return b"".join(sample.split(b"\n", 2)[1:-1])


def _is_row(header: bytes, line: bytes, model: bytes, options: Options) -> bool:
    """Without a header, only a `model` row tells how many cells it must have."""
    own, like = (_start_of(header + each + b"\n", options) for each in (line, model))
    return own.has_good_row and (not like.has_good_row or own.cells == like.cells)


def _start_of(data: bytes, options: Options) -> _Start:
    try:
        block = next(filter(None, read_blocks(iter([data]), Subject(options))), None)
        if block is None or not isinstance(block.reader, TableReader):
            return _Start(has_good_row=block is not None)
        rows = next((rows for rows in block.reader.parser.rows(block.text, {}) if len(rows) or rows.faults), None)
    except Unreadable:
        return _Start()
    good, bad = (rows.lines[:1].tolist(), [fault.line for fault in rows.faults]) if rows is not None else ([], [])
    first_row = min(good + bad, default=block.text.last + 1)
    has_names = not matches(block.text.lines[: first_row - 1], rf"\s*|{COMMENT}").all()
    return _Start(
        has_names or bool(zeek.SIGNATURE.match(data)),
        first_row in good and first_row not in bad,
        len(rows.columns) if rows is not None else 0,
    )
