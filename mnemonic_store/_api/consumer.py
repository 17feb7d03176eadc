"""Tells whether the loop that got a stream's last snapshot is still at work on it.

A write from the loop's body acknowledges that snapshot. A call after the loop was left must not, and Python does not
tell a generator that its loop is over while something else still refers to it. So this looks at the frames.
"""

import dis
import inspect
import sys
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FrameType

from mnemonic_store._base.warn import HOME

_MAY_BE_SUSPENDED = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR


class Consumer:
    """Is made by a stream as it yields. It keeps no frame, since a frame would keep that stream alive."""

    def __init__(self) -> None:
        self._callers = [(id(frame), frame.f_code, frame.f_lasti) for frame in _callers_of(sys._getframe())]
        self._handling = id(sys.exception())

    def has_left(self, *, reads_again: bool) -> bool:
        """`reads_again` says that the present call takes input from a file or another stream."""
        running = {id(frame): frame for top in sys._current_frames().values() for frame in _callers_of(top)}
        verdicts = []
        for identity, code, offset in self._callers:
            if not code.co_filename.startswith(HOME) and (body := _loop_body(code, offset)):
                if (frame := running.get(identity)) and frame.f_code is code:
                    verdicts.append(frame.f_lasti <= offset or frame.f_lineno not in body)
                elif not code.co_flags & _MAY_BE_SUSPENDED:
                    verdicts.append(True)
        if verdicts:
            return all(verdicts)
        # The stream is driven by `next`, so there is no body to find.
        return reads_again or id(sys.exception()) not in (self._handling, id(None))


def _callers_of(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        yield frame
        frame = frame.f_back


@lru_cache(maxsize=1024)
def _loop_body(code: CodeType, offset: int) -> range | None:
    """The lines of a `for` loop's body, if the instruction at this offset asks for that loop's next item."""
    *_, asking = (each for each in dis.get_instructions(code) if each.offset <= offset)
    if asking.opname != "FOR_ITER":
        return None
    lines = [line for start, end, line in code.co_lines() if line and end > asking.offset and start < asking.argval]
    return range(min(lines), max(lines) + 1)
