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
from itertools import pairwise, takewhile
from types import AsyncGeneratorType, CodeType, CoroutineType, FrameType, GeneratorType
from typing import NamedTuple

from mnemonic_store._base.warn import is_internal

_ENDS_OF_BLOCK = ("RETURN_VALUE", "RETURN_CONST", "RERAISE", "PUSH_EXC_INFO")
_MAY_BE_SUSPENDED = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR
_FRAME_OF = {GeneratorType: "gi_frame", CoroutineType: "cr_frame", AsyncGeneratorType: "ag_frame"}


class Consumer:
    """Is made by a stream as it yields. It keeps no frame, since a frame would keep that stream alive."""

    def __init__(self) -> None:
        frames = (frame for frame in _callers_of(sys._getframe()) if not is_internal(frame))
        self._callers = [(id(frame), frame.f_code, frame.f_lasti) for frame in frames]
        self._handling = id(sys.exception())

    def has_left(self, *, writes: bool, reads_again: bool) -> bool:
        """Whether the present call `writes`, and whether it `reads_again` from a file or another stream."""
        frames = {id(frame): frame for top in sys._current_frames().values() for frame in _callers_of(top)}
        running = [
            (code, offset, frame.f_lasti, _loop_of(code, offset))
            for identity, code, offset in self._callers
            if (frame := frames.get(identity)) and frame.f_code is code
        ]
        # A loop that is asking for an item has begun anew, or has its body in a function, as with `map`.
        verdicts = [
            reads_again if now == offset else now < offset or not _is_in(loop.offsets, code, now)
            for code, offset, now, loop in running
            if loop and loop.is_over_it
        ]
        if verdicts:
            return all(verdicts)
        for identity, code, offset in self._callers:
            if (loop := _loop_of(code, offset)) and loop.is_over_it and not _is_suspended(identity, code):
                return True
        # The stream is driven by `next`, or by a loop that is suspended.
        if any(loop and not _is_in(loop.offsets, code, now) for code, _, now, loop in running):
            return True
        if writes and running and not self._has_loop(*running[0]):
            return True
        return reads_again or id(sys.exception()) not in (self._handling, id(None))

    def _has_loop(self, code: CodeType, offset: int, now: int, loop: "_Loop | None") -> bool:
        """A first `next` may stand before the loop that calls it again."""
        later = _loop_of(code, now) if now > offset else None
        names = (each.argval for each in dis.get_instructions(code) if later and each.offset in later.offsets)
        suspended = (_loop_of(code, at) and _is_suspended(identity, code) for identity, code, at in self._callers)
        return bool(loop) or "next" in names or any(suspended)


class _Loop(NamedTuple):
    offsets: range
    is_over_it: bool  # a `for` loop, whose asking for an item is the very instruction


def _callers_of(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        yield frame
        frame = frame.f_back


def _is_suspended(identity: int, code: CodeType) -> bool:
    """Whether a generator or a coroutine still has this frame. Only the collector can find that one."""
    owners = gc.get_referrers(code) if code.co_flags & _MAY_BE_SUSPENDED else []
    return any(id(getattr(owner, _FRAME_OF[type(owner)])) == identity for owner in owners if type(owner) in _FRAME_OF)


@lru_cache(maxsize=1024)
def _loop_of(code: CodeType, offset: int) -> _Loop | None:
    """The innermost loop that has this instruction. `await` and `yield from` are no loops."""
    instructions = list(dis.get_instructions(code))
    own = [each for each in instructions if each.offset <= offset][-1]
    spans = [
        range(before.offset if before.opname == "EXTENDED_ARG" else each.offset, each.argval)
        if each.opname == "FOR_ITER"
        else range(each.argval, each.offset + 1)
        for before, each in pairwise(instructions)
        if each.opname == "FOR_ITER" or ("JUMP_BACKWARD" in each.opname and "NO_INTERRUPT" not in each.opname)
    ]
    if own.opname == "FOR_ITER":
        return _Loop(next(span for span in reversed(spans) if span.stop == own.argval and offset in span), True)
    # The condition of a `while` loop is compiled twice: once before the loop, and once in it.
    twins = [each.offset for each in instructions if (each.opname, each.positions) == (own.opname, own.positions)]
    if not (around := [span for span in spans if any(twin in span for twin in twins)]):
        return None
    inner = max(around, key=lambda span: span.start)
    return _Loop(range(inner.start, max(span.stop for span in spans if span.start in inner)), False)


@lru_cache(maxsize=1024)
def _is_in(loop: range, code: CodeType, offset: int) -> bool:
    """From Python 3.12 on, a loop's `except` blocks stand at the end of the code, and jump back into the loop."""
    rest = (each for each in dis.get_instructions(code) if each.offset >= offset)
    block = takewhile(lambda each: each.opname not in _ENDS_OF_BLOCK, rest)
    return offset in loop or any(each.opname.startswith("JUMP_BACKWARD") and each.argval in loop for each in block)
