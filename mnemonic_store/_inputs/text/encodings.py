"""From text as it was saved to UTF-8 with line feeds."""

import codecs
import re

import numpy as np
import pyarrow.compute as pc

from mnemonic_store._base import limits

from ..model.arrays import mask
from ..model.options import spell
from ..model.rows import BadRow
from .json_arrays import as_json_lines, is_json_array
from .line_blocks import LINE_TOO_LONG, Text
from .streams import Stream, peek

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_UTF8 = (None, "utf-8", "utf-8-sig")
_NOT_TEXT = f"has bytes that are not text: if the file is not damaged, name its encoding with {spell('encoding')}"


def normalised(stream: Stream, encoding: str | None) -> Stream:
    """As lines. Windows-1252 is left for the `Screen`, since it may show only far into the file."""
    head, stream = yield from peek(_as_utf8(stream, encoding))
    yield from as_json_lines(stream) if is_json_array(head) else stream


def is_normal(head: bytes, encoding: str | None) -> bool:
    """Whether `normalised` leaves a stream that starts so as it is, but for a byte-order mark."""
    is_utf8 = encoding in _UTF8 and (encoding is not None or not _wide_encoding(head))
    return is_utf8 and not _has_only_carriage_returns(head) and not is_json_array(head.removeprefix(codecs.BOM_UTF8))


def _has_only_carriage_returns(head: bytes) -> bool:
    return b"\r" in head[:-1] and b"\n" not in head


def _as_utf8(stream: Stream, encoding: str | None) -> Stream:
    head, stream = yield from peek(stream)
    if not encoding or encoding in ("utf-16", "utf-32"):
        encoding = _wide_encoding(head) or (encoding and encoding + "-le")
    if encoding not in _UTF8:
        head, stream = yield from peek(_transcoded(stream, str(encoding)))
    only_carriage_returns = _has_only_carriage_returns(head)
    for piece in stream:
        if piece and head:
            piece, head = piece.removeprefix(codecs.BOM_UTF8), b""
        yield piece.replace(b"\r", b"\n") if piece and only_carriage_returns else piece


def _wide_encoding(head: bytes) -> str | None:
    if marked := next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None):
        return marked
    if re.match(rb"([^\0]\0){4}", head):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){4}", head) else None


def _transcoded(stream: Stream, encoding: str) -> Stream:
    # What cannot be decoded becomes NUL, which makes its line a bad row.
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    for piece in stream:
        yield piece and decoder.decode(piece).replace("\ufffd", "\0").encode(errors="replace")
    yield decoder.decode(b"", final=True).replace("\ufffd", "\0").encode(errors="replace")


class Screen:
    """Empties the lines that no parser should see: too long, or not text."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding = "utf-8" if encoding else None  # the first lines that are not ASCII settle it

    def clean(self, text: Text) -> tuple[Text, list[BadRow]]:
        causes = dict.fromkeys(_long_lines(text), LINE_TOO_LONG)
        if not text.data.isascii():
            text = self._decode(text)
        if b"\0" in text.data:
            nuls = mask(pc.match_substring(text.raw_lines, "\0"))
            causes = dict.fromkeys(np.flatnonzero(nuls).tolist(), _NOT_TEXT) | causes
        if causes:
            lines = text.data.split(b"\n")
            text = text.with_data(b"\n".join(b" " if row in causes else line for row, line in enumerate(lines)))
        return text, [BadRow(text.first + row, cause) for row, cause in sorted(causes.items())]

    def _decode(self, text: Text) -> Text:
        # Files that were joined keep their byte-order marks.
        data = text.data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
        if self._encoding is None:
            as_utf8 = data.decode(errors="replace")
            wrong = as_utf8.count("\ufffd") - data.count("\ufffd".encode())
            right = len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) - wrong
            self._encoding = "cp1252" if wrong > right else "utf-8"
        if self._encoding == "cp1252":
            return text.with_data(_nul_for_errors(data, "cp1252"))
        try:
            data.decode()
        except UnicodeDecodeError:
            data = _nul_for_errors(data, "utf-8")
        return text.with_data(data)


def _nul_for_errors(data: bytes, encoding: str) -> bytes:
    return re.sub("[\udc80-\udcff]", "\0", data.decode(encoding, "surrogateescape")).encode()


def _long_lines(text: Text) -> list[int]:
    # A long line covers one of these stretches whole, and that is quick to rule out.
    half, data = limits.LINE_BYTES // 2, text.data
    if all(data.find(b"\n", at, at + half) >= 0 for at in range(0, len(data) - half, half)):
        return []
    return np.flatnonzero(np.diff(text.starts) > limits.LINE_BYTES + 1).tolist()
