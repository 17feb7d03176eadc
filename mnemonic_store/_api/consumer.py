"""Tells whether the loop that got a stream's last snapshot is still at work on it.

A write from the loop's body acknowledges that snapshot. A call after the loop was left must not, and Python does not
tell a generator that its loop is over while something else still refers to it. So this looks at the frames.
"""

import dis
import gc
import inspect
import sys
from collections.abc import Iterator
from functools import lru_cache
from itertools import takewhile
from types import AsyncGeneratorType, CodeType, CoroutineType, FrameType, GeneratorType

from mnemonic_store._base.warn import HOME

_ENDS_OF_BLOCK = ("RETURN_VALUE", "RETURN_CONST", "RERAISE", "PUSH_EXC_INFO")
_MAY_BE_SUSPENDED = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR
_FRAME_OF = {GeneratorType: "gi_frame", CoroutineType: "cr_frame", AsyncGeneratorType: "ag_frame"}


class Consumer:
    """Is made by a stream as it yields. It keeps no frame, since a frame would keep that stream alive."""

    def __init__(self) -> None:
        self._callers = [(id(frame), frame.f_code, frame.f_lasti) for frame in _callers_of(sys._getframe())]
        self._handling = id(sys.exception())

    def has_left(self, *, reads_again: bool) -> bool:
        """`reads_again` says that the present call takes input from a file or another stream."""
        running = {id(frame): frame for top in sys._current_frames().values() for frame in _callers_of(top)}
        loops = [
            (identity, code, offset, loop)
            for identity, code, offset in self._callers
            if not code.co_filename.startswith(HOME) and (loop := _loop_at(code, offset))
        ]
        verdicts = []
        for identity, code, offset, loop in loops:
            if (frame := running.get(identity)) and frame.f_code is code:
                # A loop that is asking for an item has begun anew, or has its body in a function, as with `map`.
                is_asking = frame.f_lasti == offset
                verdicts.append(
                    reads_again if is_asking else frame.f_lasti < offset or not _is_in(loop, code, frame.f_lasti)
                )
        if verdicts:
            return all(verdicts)
        if not all(_is_suspended(identity, code) for identity, code, _, _ in loops):
            return True
        # The stream is driven by `next`, perhaps in a `while` loop.
        for identity, code, offset in self._callers:
            frame, around = running.get(identity), _loop_around(code, offset)
            if frame and frame.f_code is code and around and not _is_in(around, code, frame.f_lasti):
                return True
        return reads_again or id(sys.exception()) not in (self._handling, id(None))


def _callers_of(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        yield frame
        frame = frame.f_back


def _is_suspended(identity: int, code: CodeType) -> bool:
    """Whether a generator or a coroutine still has this frame. Only the collector can find that one."""
    owners = gc.get_referrers(code) if code.co_flags & _MAY_BE_SUSPENDED else []
    return any(id(getattr(owner, _FRAME_OF[type(owner)])) == identity for owner in owners if type(owner) in _FRAME_OF)


@lru_cache(maxsize=1024)
def _loop_at(code: CodeType, offset: int) -> range | None:
    """The offsets of a `for` loop, if the instruction at this one asks for that loop's next item."""
    *before, asking = (each for each in dis.get_instructions(code) if each.offset <= offset)
    if asking.opname != "FOR_ITER":
        return None
    return range(before[-1].offset if before[-1].opname == "EXTENDED_ARG" else asking.offset, asking.argval)


@lru_cache(maxsize=1024)
def _is_in(loop: range, code: CodeType, offset: int) -> bool:
    """From Python 3.12 on, a loop's `except` blocks stand at the end of the code, and jump back into the loop."""
    rest = (each for each in dis.get_instructions(code) if each.offset >= offset)
    block = takewhile(lambda each: each.opname not in _ENDS_OF_BLOCK, rest)
    return offset in loop or any(each.opname.startswith("JUMP_BACKWARD") and each.argval in loop for each in block)


@lru_cache(maxsize=1024)
def _loop_around(code: CodeType, offset: int) -> range | None:
    """The offsets of the innermost loop of any kind that has this one. `await` and `yield from` are no loops."""
    backward = (each for each in dis.get_instructions(code) if "JUMP_BACKWARD" in each.opname)
    jumps = [(each.argval, each.offset) for each in backward if "NO_INTERRUPT" not in each.opname]
    if not (around := [jump for jump in jumps if jump[0] <= offset <= jump[1]]):
        return None
    start, end = max(around)
    return range(start, max(source for target, source in jumps if start <= target <= end) + 1)
