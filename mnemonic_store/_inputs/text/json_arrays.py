"""A JSON array of objects as JSON lines, without parsing it: the array's own commas become the only line feeds.

The array may be in a wrapper, as CloudTrail's `{"Records": [...]}` is.
"""

import re

import numpy as np

from ..model.rows import Unreadable
from .streams import Stream

_STEPS = np.zeros(256, np.int8)  # in depth
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1
_START = re.compile(rb'\s*(\{\s*"Records"\s*:\s*)?\[\s*([{\]]|No match)')  # the last is nfdump's empty array


def is_json_array(head: bytes) -> bool:
    return bool(_START.match(head))


def as_json_lines(head: bytes, stream: Stream) -> Stream:
    """`head` is how the stream starts."""
    is_wrapped = head.lstrip().startswith(b"{")
    outside = depth = -int(is_wrapped)  # so that the array's items are at depth 1 either way
    in_text, held = False, b""
    for piece in stream:
        if not piece:
            yield piece
            continue
        data = held + piece
        bare = data.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        held = b"\\" * bare.endswith(b"\\")  # what it escapes is in the next piece
        if size := len(data) - len(held):
            codes, marks = np.frombuffer(data, np.uint8, size).copy(), np.frombuffer(bare, np.uint8, size)
            quoted = np.logical_xor.accumulate(marks == ord('"')) ^ in_text
            steps = _STEPS[marks] * ~quoted
            depths = depth + np.cumsum(steps, dtype=np.int32)
            opens_array = (marks == ord("[")) & (depths == 1) & ~quoted
            codes[(codes == ord("\n")) | (codes == ord("\r")) | opens_array | ((depths < 1) & is_wrapped)] = ord(" ")
            codes[~quoted & (((marks == ord(",")) & (depths == 1)) | ((steps < 0) & (depths == 0)))] = ord("\n")
            depth, in_text = int(depths[-1]), bool(quoted[-1])
            yield codes.tobytes()
    if depth != outside:
        raise Unreadable("its JSON array is cut short, or its brackets do not pair up: get the whole file")
