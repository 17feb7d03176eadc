"""From one log to the next at the same path.

The writer of a log that is emptied knows nothing of that. So it writes no header again, and may go on amid a line.
"""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from mnemonic_store._base.errors import StoreWarning

from ..formats import zeek
from ..formats.csv_header import Subject
from ..formats.detect import TableReader
from ..formats.text_files import TextBlock, read_blocks
from ..model.arrays import matches
from ..model.options import Options
from ..model.rows import Unreadable
from ..text.dialect import COMMENT
from ..text.streams import OpenFile, inode_at
from .content import Content
from .offsets import Log, Logs, Offset, Place

SAMPLE_BYTES = 1 << 16  # also the longest header that is kept
GONE_PATIENCE = 5  # seconds for which the writer of a renamed log may take to end its line


class _Start(NamedTuple):
    has_header: bool = False
    has_good_row: bool = False  # as its first: one with as many cells as it should have


def header_in(block: TextBlock, first_row: int) -> bytes:
    """The lines before a table's first row. A JSON object among them is an event that is no edge."""
    if not isinstance(block.reader, TableReader) or first_row == 1:
        return b""
    header = block.raw.through(first_row - 1)
    return b"" if len(header) > SAMPLE_BYTES or header[:1] == b"{" else bytes(header)


def begin_log(logs: Logs, content: Content, place: Place) -> tuple[Log, Log | None]:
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
    header = b""
    if earlier and not content.format:
        header = _lead(earlier[-1].offset, unfinished, content.first(SAMPLE_BYTES), content.options)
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
        warnings.warn(message, StoreWarning, 1)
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
    for path in later:
        with suppress(OSError, Unreadable), OpenFile(path) as file:
            if b"\n" in (sample := Content(file, content.options).first(SAMPLE_BYTES)):
                is_same_log = sample.startswith(content.head[: len(sample)])
                return not is_same_log and not _lead(offset, log.unfinished, sample, content.options).endswith(
                    log.unfinished
                )
    return not follow or place.is_live


def _lead(before: Offset, unfinished: bytes, sample: bytes, options: Options) -> bytes:
    """What goes before a file that starts with `sample`, of the header and the unfinished line of the log before."""
    header = before.header.encode("latin-1")
    header, sample = header[: header.rfind(b"\n") + 1], sample[: sample.rfind(b"\n") + 1] or sample
    repeats_header = header.strip() and sample.startswith(header)
    if not (header or unfinished) or repeats_header or _start_of(sample, options).has_header:
        return b""
    if unfinished and _start_of(header + unfinished + sample, options).has_good_row:
        return header + unfinished
    # A file that is not followed may be another table altogether. In a followed one, such a row is a bad row.
    fits = not sample.startswith(b"{") if options.follow else _start_of(header + sample, options).has_good_row
    return header if fits else b""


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
    return _Start(has_names or bool(zeek.SIGNATURE.match(data)), first_row in good and first_row not in bad)
