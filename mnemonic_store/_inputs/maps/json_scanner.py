"""Kernels that find values in JSON, and decode only those that are asked for. A value is a span of the text."""

import numpy as np

from mnemonic_engine.native.intrinsics import copy_bytes, lowest_bit, word_at
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Bytes, Ints, Longs, Struct
from mnemonic_engine.primitives.dictionary import NONE, Dictionary, number_of

# What a value is. A LONG is an integer of so many digits that it may not fit 64 bits.
MISSING, TEXT, INTEGER, LONG, FLOAT, BOOLEAN, ARRAY, OBJECT = range(8)
# The columns of a member. An array's items all have the key NONE.
PARENT, KEY, START, END = range(4)
MEMBER_WORDS = 4
DEEPEST = 1000
OUTLINES = 1 << 13

_BAD = -1
_QUOTE, _BACKSLASH, _COMMA, _COLON, _SPACE, _MINUS, _PLUS, _POINT, _ZERO, _NINE = b'"\\,: -+.09'
_OPEN_OBJECT, _OPEN_ARRAY, _A, _E, _F, _T, _U, _CAPITAL_I = b"{[aeftuI"
_TO_CLOSER = ord("}") - ord("{")  # and from [ to ]
_LOWER_CASE = 0x20
_SAFE_DIGITS = 18
_ONES, _HIGH_BITS = 0x0101010101010101, 0x8080808080808080 - 2**64
_WORDS = np.frombuffer(b"true false null NaN Infinity -Infinity  ", np.uint8)  # the last three are Python's
_ESCAPES = np.zeros(256, np.uint8)
_ESCAPES[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')


class Scan(Struct):
    data: Bytes
    keys: Dictionary  # of the members that are wanted
    outlines: Bytes  # whether a wanted key has this one, so that few others are looked up
    spelled_key: Bytes  # room for the longest of them with all its characters escaped
    key_room: int
    closers: Bytes  # of the values that are open
    members: Ints
    room: int
    count: int  # may pass `room`: the scan is then repeated with more


@inline
def _after_spaces(data: Bytes, at: int, end: int) -> int:
    while at < end and data[at] <= _SPACE:
        at += 1
    return at


@inline
def _after_digits(data: Bytes, at: int, end: int) -> int:
    start = at
    while at < end and _ZERO <= data[at] <= _NINE:
        at += 1
    return at if at > start else _BAD


@routine
def _code_unit(data: Bytes, at: int, end: int) -> int:
    """Of an escape like \\u00e9 that starts here."""
    if at + 6 > end or data[at] != _BACKSLASH or data[at + 1] != _U:
        return _BAD
    unit = 0
    for place in range(at + 2, at + 6):
        digit, letter = data[place] - _ZERO, (data[place] | _LOWER_CASE) - _A
        if not (0 <= digit <= 9 or 0 <= letter < 6):
            return _BAD
        unit = unit << 4 | (digit if digit <= 9 else 10 + letter)
    return unit


@inline
def _places_of(byte: int, word: int) -> int:
    """Its lowest bit is in the word's first byte of that value."""
    differences = word ^ byte * _ONES
    return (differences - _ONES) & ~differences & _HIGH_BITS


@inline
def _after_text(data: Bytes, at: int, end: int) -> tuple[int, bool]:
    """And whether it has escapes."""
    at, has_escapes = at + 1, False
    while at < end:
        if at + 8 <= end:
            marks = _places_of(_QUOTE, word_at(data[at:])) | _places_of(_BACKSLASH, word_at(data[at:]))
            if marks == 0:
                at += 8
                continue
            at += lowest_bit(marks) >> 3
        if data[at] == _QUOTE:
            return at + 1, has_escapes
        if data[at] != _BACKSLASH:
            at += 1
        elif at + 1 < end and (_ESCAPES[data[at + 1]] or _code_unit(data, at, end) != _BAD):
            at, has_escapes = at + 2, True
        else:
            break
    return _BAD, False


@routine
def _after_word(data: Bytes, at: int, end: int) -> int:
    letter = 0
    while _WORDS[letter] != _SPACE:
        place = at
        while place < end and data[place] == _WORDS[letter] != _SPACE:
            place, letter = place + 1, letter + 1
        if _WORDS[letter] == _SPACE:
            return place
        while _WORDS[letter] != _SPACE:
            letter += 1
        letter += 1
    return _BAD


@inline
def _after_scalar(data: Bytes, start: int, end: int) -> int:
    if data[start] == _QUOTE:
        return _after_text(data, start, end)[0]
    first = start + (data[start] == _MINUS)
    at = _after_digits(data, first, end)
    if at == _BAD:
        return _after_word(data, start, end)
    if data[first] == _ZERO and at > first + 1:
        return _BAD
    if at < end and data[at] == _POINT:
        at = _after_digits(data, at + 1, end)
    if _BAD < at < end - 1 and data[at] | _LOWER_CASE == _E:
        at = _after_digits(data, at + 1 + (data[at + 1] == _PLUS or data[at + 1] == _MINUS), end)
    return at


@inline
def _after_key(data: Bytes, at: int, end: int) -> tuple[int, bool, int]:
    """Where the key ends, whether it has escapes, and where its value starts."""
    key_end, has_escapes = _after_text(data, at, end) if at < end and data[at] == _QUOTE else (_BAD, False)
    colon = end if key_end == _BAD else _after_spaces(data, key_end, end)
    has_colon = colon < end and data[colon] == _COLON
    return key_end, has_escapes, _after_spaces(data, colon + 1, end) if has_colon else _BAD


@routine
def _unescape(data: Bytes, at: int, end: int, text: Bytes) -> int:
    """Returns the size. Half a surrogate pair stays as it is written."""
    size = 0
    while at < end:
        code, length = int(data[at]), 1
        if code != _BACKSLASH:
            text[size], at, size = code, at + 1, size + 1
            continue
        if data[at + 1] != _U:
            code, length = int(_ESCAPES[data[at + 1]]), 2
        else:
            unit, low = _code_unit(data, at, end), _code_unit(data, at + 6, end)
            if 0xD800 <= unit < 0xDC00 <= low < 0xE000:
                code, length = 0x10000 + ((unit - 0xD800) << 10) + low - 0xDC00, 12
            elif not 0xD800 <= unit < 0xE000:
                code, length = unit, 6
        more = 0 if code < 0x80 else 1 if code < 0x800 else 2 if code < 0x10000 else 3
        text[size] = code >> 6 * more | (0xFF80 >> more if more else 0)
        for byte in range(more):
            text[size + more - byte] = 0x80 | code >> 6 * byte & 0x3F
        at, size = at + length, size + 1 + more
    return size


def outline(first: int, last: int, size: int) -> int:
    """Of a key, by its first and last bytes."""
    return (first * 67 + last + size * 701) % OUTLINES


_outline = inline(outline)


@inline
def _key_number(scan: Scan, start: int, end: int, has_escapes: bool) -> int:
    if has_escapes:
        if end - start > scan.key_room:
            return NONE
        return number_of(scan.keys, scan.spelled_key, _unescape(scan.data, start, end, scan.spelled_key))
    if start < end and not scan.outlines[_outline(scan.data[start], scan.data[end - 1], end - start)]:
        return NONE
    return number_of(scan.keys, scan.data[start:], end - start)


@inline
def _note(scan: Scan, parent: int, key: int, start: int, end: int) -> None:
    if scan.count < scan.room:
        member = scan.members[MEMBER_WORDS * scan.count :]
        member[PARENT], member[KEY], member[START], member[END] = parent, key, start, end
    scan.count += 1


@inline
def _scan_value(scan: Scan, parent: int, at: int, end: int) -> int:
    """Notes the members of its first level, and returns where it ends."""
    data, closers = scan.data, scan.closers
    depth = key = start = 0
    while True:
        in_object = depth > 0 and closers[depth - 1] == _OPEN_OBJECT + _TO_CLOSER
        if in_object:
            key_start, (key_end, has_escapes, at) = at, _after_key(data, at, end)
            if depth == 1 and at != _BAD:
                key = _key_number(scan, key_start + 1, key_end - 1, has_escapes)
        if not _BAD < at < end or depth == DEEPEST:
            return _BAD
        start = at if depth == 1 else start
        if data[at] == _OPEN_OBJECT or data[at] == _OPEN_ARRAY:
            closers[depth], at = data[at] + _TO_CLOSER, _after_spaces(data, at + 1, end)
            if at == end or data[at] != closers[depth]:
                depth += 1
                continue
            at += 1
        else:
            at = _after_scalar(data, at, end)
        if at == _BAD:
            return _BAD
        while True:
            if depth == 0:
                return at
            if depth == 1 and (key != NONE or closers[0] == _OPEN_ARRAY + _TO_CLOSER):
                _note(scan, parent, key, start, at)
            at = _after_spaces(data, at, end)
            if at == end or (data[at] != closers[depth - 1] and data[at] != _COMMA):
                return _BAD
            at += 1
            if data[at - 1] == _COMMA:
                break
            depth -= 1
        at = _after_spaces(data, at, end)


@kernel
def find_members(scan: Scan, starts: Ints, ends: Ints, count: int, is_object: Bytes) -> None:
    """A span that is not one whole value has none."""
    for parent in range(count):
        before, start, end = scan.count, _after_spaces(scan.data, starts[parent], ends[parent]), ends[parent]
        if start < end and (scan.data[start] == _OPEN_OBJECT or scan.data[start] == _OPEN_ARRAY):
            at = _scan_value(scan, parent, start, end)
            if at == _BAD or _after_spaces(scan.data, at, end) < end:
                scan.count = before
            else:
                is_object[parent] = scan.data[start] == _OPEN_OBJECT


class Decoded(Struct):
    kinds: Bytes
    words: Longs  # of integers and booleans
    offsets: Ints
    text: Bytes  # of the others


@inline
def _kind_and_word(data: Bytes, start: int, end: int) -> tuple[int, int]:
    first, word = data[start], 0
    if first in (_OPEN_OBJECT, _OPEN_ARRAY):
        return OBJECT if first == _OPEN_OBJECT else ARRAY, 0
    if first > _NINE:
        return BOOLEAN if first in (_T, _F) else FLOAT if first == _CAPITAL_I else MISSING, int(first == _T)
    for place in range(start + (first == _MINUS), end):
        if not _ZERO <= data[place] <= _NINE:
            return FLOAT, 0
        word = 10 * word + data[place] - _ZERO if place - start < _SAFE_DIGITS else 0
    return LONG if end - start > _SAFE_DIGITS else INTEGER, -word if first == _MINUS else word


@kernel
def decode(data: Bytes, starts: Ints, ends: Ints, count: int, decoded: Decoded) -> int:
    """Each span is empty, or a value that a scan has found. Returns a bit for each kind that there is."""
    size = kinds = 0
    for row in range(count):
        start, end, kind, word = starts[row], ends[row], MISSING, 0
        if start < end and data[start] == _QUOTE:
            kind, size = TEXT, size + _unescape(data, start + 1, end - 1, decoded.text[size:])
        elif start < end:
            kind, word = _kind_and_word(data, start, end)
            if kind != INTEGER and kind != BOOLEAN:
                size += copy_bytes(decoded.text[size:], data[start:], end - start)
        decoded.kinds[row], decoded.words[row], decoded.offsets[row + 1] = kind, word, size
        kinds |= 1 << kind
    return kinds
