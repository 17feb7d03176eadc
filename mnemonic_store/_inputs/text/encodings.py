"""From text as it was saved to UTF-8 with line feeds."""

import codecs
import math
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._base import limits

from ..model.arrays import mask, try_cast
from ..model.rows import BadRow, ByOption
from .json_arrays import as_json_lines, is_json_array
from .line_blocks import LINE_TOO_LONG, Text
from .streams import Stream, peek

_MARKED, _UNMARKED = ["utf_16", "utf_32"], ["utf_16_le", "utf_16_be"]
_UTF8 = (None, "utf-8", "utf-8-sig")
_LIKELY_UTF8 = rb"[\xc2-\xc5\xce-\xd1][\x80-\xbf]|[\xe0-\xf0][\x80-\xbf]{2}"
_NOT_TEXT = BadRow(
    0, "has bytes that are not text in UTF-8 or Windows-1252", None, [ByOption("unless damaged, give {}", "encoding")]
)
# What spreadsheets save in Central Europe, in Turkey, as "CSV (MS-DOS)" and as "CSV (Macintosh)".
_LOOK_ALIKES = ("cp1250", "cp1254", "cp850", "mac-roman")
# The accented letters of languages that are written in these or in Windows-1252.
_ALPHABETS = (
    *("àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíóúñüãõâêôàçºª", "àçèéìíîïòóùúü", "åæøäöéüšž", "áéíóúýþæöð"),
    *("ąćęłńóśźż", "áäčďéěíĺľňóôŕřšťúůýž", "áéíóöőúüű", "čćđšž", "ăâîşţ", "âçğıi̇îöşûü"),  # noqa: RUF001
)
# Letters and other bytes, but for Windows-1252's usual punctuation.
_WORD = rb"[A-Za-z\x81-\x83\x86-\x90\x98\x9a-\x9f\xa1-\xa8\xaa\xac\xaf\xb1-\xb3\xb5\xb6\xb8-\xba\xbc-\xff]{4,}"
_NUL_FOR_ERRORS = "mnemonic-nul"  # what cannot be decoded becomes NUL, which makes its line a bad row
codecs.register_error(_NUL_FOR_ERRORS, lambda error: ("\0", error.end))


def normalised(stream: Stream, encoding: str | None) -> Stream:
    """As lines. Windows-1252 is left for the `LineDecoder`, since it may show only far into the file."""
    head, stream = yield from peek(_as_utf8(stream, encoding))
    yield from as_json_lines(head, stream) if is_json_array(head) else stream


def decoded(data: bytes, encoding: str | None = None) -> str:
    """A small file as text, with NUL for what cannot be decoded."""
    return LineDecoder(encoding).decode(b"".join(filter(None, _as_utf8(iter([data]), encoding)))).decode()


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
    """UTF-16 and UTF-32 start with a byte-order mark, or have a NUL in their first character."""
    is_marked = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE))
    if not is_marked and not re.match(rb"(?s).?\0.{6}", head):
        return None
    from charset_normalizer import from_bytes

    # However odd the text looks, one of these is better than none. One of the sizes does not cut an emoji in half.
    even, names = head[: min(len(head), 18) // 2 * 2], _MARKED if is_marked else _UNMARKED
    found = (from_bytes(even[:size], cp_isolation=names, threshold=math.inf) for size in (16, 18))
    return next((matches[0].encoding for matches in found if matches), None)


def _transcoded(stream: Stream, encoding: str) -> Stream:
    decoder = codecs.getincrementaldecoder(encoding)(_NUL_FOR_ERRORS)
    for piece in stream:
        yield piece and decoder.decode(piece).encode(errors="replace")
    yield decoder.decode(b"", final=True).encode(errors="replace")


class LineDecoder:
    """Makes UTF-8 of a block, and empties the lines that no parser should see: too long, or not text."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding = "utf-8" if encoding else None  # the first lines that are not ASCII settle it

    def clean(self, text: Text) -> tuple[Text, list[BadRow]]:
        causes = dict.fromkeys(_long_lines(text), BadRow(0, LINE_TOO_LONG))
        if not text.data.isascii():
            text = text.with_data(self.decode(text.data))
        if b"\0" in text.data:
            nuls = mask(pc.match_substring(text.raw_lines, "\0"))
            causes = dict.fromkeys(np.flatnonzero(nuls).tolist(), _NOT_TEXT) | causes
        if causes:
            lines = text.data.split(b"\n")
            text = text.with_data(b"\n".join(b" " if row in causes else line for row, line in enumerate(lines)))
        return text, [causes[row]._replace(line=text.first + row) for row in sorted(causes)]

    def decode(self, data: bytes) -> bytes:
        # Files that were joined keep their byte-order marks.
        if codecs.BOM_UTF8[:1] in data:  # far quicker to look for
            data = data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
        if self._encoding == "utf-8" and try_cast(pa.array([data]), pa.string()) is not None:
            return data
        self._encoding = self._encoding or _narrow_encoding(data)
        if self._encoding == "cp1252" and re.search(_LIKELY_UTF8, data):
            return b"\n".join(map(_from_either, data.split(b"\n")))
        return data.decode(self._encoding, _NUL_FOR_ERRORS).encode()


def _narrow_encoding(data: bytes) -> str:
    """By counting, so that one damaged byte does not turn UTF-8 into Windows-1252.

    General detectors need running text: on a few names they often choose a code page that garbles them.
    """
    as_utf8 = data.decode(errors="replace")
    wrong = as_utf8.count("\ufffd") - data.count("\ufffd".encode())
    right = len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) - wrong
    if wrong <= right:
        return "utf-8"
    # Western accents stand alone or in pairs. Whole words of them are another script, whose lines become bad rows.
    runs = np.array([len(run) for run in re.findall(rb"[\x80-\xff]+", data)])
    return "cp1252" if 2 * runs[runs >= 4].sum() <= runs.sum() and not _is_look_alike(data) else "utf-8"


def _is_look_alike(data: bytes) -> bool:
    """Whether many words make sense only in another Latin code page, as Ma³gorzata and Dvoøák do."""
    words = [word for word in set(re.findall(_WORD, data)) if not word.isascii()]
    odd = [word for word in words if not _is_word(word, "cp1252") and not re.search(_LIKELY_UTF8, word)]
    return any(4 * sum(_is_word(word, encoding) for word in odd) > len(words) for encoding in _LOOK_ALIKES)


def _is_word(data: bytes, encoding: str) -> bool:
    word = data.decode(encoding, "replace")
    accented = {letter for letter in word.lower() if not letter.isascii()}
    return (word.isupper() or word[1:].islower()) and any(map(accented.issubset, _ALPHABETS))


def _from_either(line: bytes) -> bytes:
    """A line of a file that was joined from Windows-1252 and UTF-8."""
    try:
        return line.decode().encode()
    except UnicodeDecodeError:
        return line.decode("cp1252", _NUL_FOR_ERRORS).encode()


def _long_lines(text: Text) -> list[int]:
    # A long line covers one of these ranges whole, and that is quick to rule out.
    half, data = limits.LINE_BYTES // 2, text.data
    if all(data.find(b"\n", at, at + half) >= 0 for at in range(0, len(data) - half, half)):
        return []
    return np.flatnonzero(np.diff(text.starts) > limits.LINE_BYTES + 1).tolist()
