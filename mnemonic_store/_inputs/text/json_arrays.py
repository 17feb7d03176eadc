"""A JSON array of objects as JSON lines, without parsing it: the array's own commas become the only line feeds."""

import re

import numpy as np

from ..model.rows import Unreadable
from .streams import Stream

_STEPS = np.zeros(256, np.int8)  # in depth
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


def is_json_array(head: bytes) -> bool:
    return bool(re.match(rb"\s*\[\s*([{\]]|No match)", head))  # the last is how nfdump writes an empty one


def as_json_lines(stream: Stream) -> Stream:
    depth, in_text, held = 0, False, b""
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
            codes[(codes == ord("\n")) | (codes == ord("\r")) | opens_array] = ord(" ")
            codes[~quoted & (((marks == ord(",")) & (depths == 1)) | ((steps < 0) & (depths == 0)))] = ord("\n")
            depth, in_text = int(depths[-1]), bool(quoted[-1])
            yield codes.tobytes()
    if depth:
        raise Unreadable("its JSON array is cut short, or its brackets do not pair up: get the whole file")
