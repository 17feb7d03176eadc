"""A stream of text, as blocks that a reader understands."""

from collections.abc import Iterator
from typing import NamedTuple

from ..model.arrays import matches
from ..model.options import Options
from ..model.rows import BadRow, ByOption, Unreadable, show
from ..text.csv import unfinished_record
from ..text.dialect import COMMENT, SEPARATORS
from ..text.encodings import LineDecoder
from ..text.line_blocks import BLOCK_BYTES, Text, blocks, longest_line
from ..text.streams import Stream, peek
from .csv_header import Subject
from .detect import Reader, recognise, refuse_other_files

_TOP_LINES = 2_000  # which nearly always tell the format, and are quicker to search than a block
_WORTH_A_MAP = 5_000  # lines: with fewer, most of a map's time goes to starting each of its operators


class TextBlock(NamedTuple):
    raw: Text  # as the stream had it
    text: Text  # UTF-8, with the lines that have faults emptied
    faults: list[BadRow]
    reader: Reader
    decoder: LineDecoder


class Midway(NamedTuple):
    """The start of a later block, with the reader and the decoder as the blocks before it left them."""

    offset: int
    line: int
    reader: Reader
    decoder: LineDecoder


def read_blocks(stream: Stream, subject: Subject, start: Midway | None = None) -> Iterator[TextBlock | None]:
    options = subject.options
    reader: Reader | None
    offset, line, reader, decoder = start or (0, 1, None, LineDecoder(options.encoding))
    if start is None:
        head, stream = yield from peek(stream)
        if options.format is None:
            refuse_other_files(head)
    waiting: Text | None = None  # the first lines, while they do not tell the format

    def unfinished(data: bytes) -> int:
        separators = filter(None, [reader.csv_separator]) if reader else SEPARATORS
        return max((unfinished_record(data, separator) for separator in separators), default=0)

    few_lines = _WORTH_A_MAP if options.mapping else 0
    for raw in blocks(stream, unfinished, longest_line(options.on_error == "skip"), offset, line, few_lines):
        if raw is None:
            yield None
            continue
        if waiting:
            raw = Text(waiting.data + raw.data, 1, waiting.count + raw.count)
        text, faults = decoder.clean(raw)
        reader = reader or recognise(text.between(0, min(text.last, _TOP_LINES)), subject) or recognise(text, subject)
        waiting = None if reader else raw
        if reader:
            yield TextBlock(raw, text, faults, reader, decoder)
        elif len(raw.data) >= BLOCK_BYTES:
            raise _unrecognised(text, faults, options) or Unreadable("it starts with megabytes of comments")
    if waiting and (error := _unrecognised(*decoder.clean(waiting), options)):
        raise error


def _unrecognised(text: Text, faults: list[BadRow], options: Options) -> Unreadable | None:
    if faults:
        return Unreadable(faults[0].cause, faults[0].line, None, faults[0].remedies)
    if content := text.numbers[~matches(text.lines, rf'[\s,;|"\x1a]*|{COMMENT}')].tolist()[:1]:
        remedies = "separate cells by commas, semicolons, tabs, bars or spaces", ByOption("give {}", "format")
        return Unreadable(f"{show(text.line(content[0]))} is in no known format", content[0], None, remedies)
    if options.hash_lines is None and matches(text.lines, r"[#%]\S*[,;\t]\S.*").sum() > max(1, text.count / 2):
        remedy = ByOption("if they are rows, give {}", "hash_lines", "rows")
        return Unreadable("all its lines start with # or %, as comments do", remedies=[remedy])
    return None
