"""Reads an input on a thread of its own, a little ahead of the store."""

import queue
import threading
from collections.abc import Generator, Iterator

from ._coalescing import can_join, joined
from ._inputs.chunk import Chunk

_PATIENCE = 0.25  # seconds
LARGE_CHUNK = 1 << 14  # rows. An input that gives fewer at a time is in no hurry, and is read only one chunk ahead.


def read_ahead(chunks: Iterator[Chunk], joined_rows: int = 0, stride: int | None = None) -> Generator[Chunk | None]:
    """The chunks, and a None whenever the next is slow to come. An error comes after the chunks before it.

    Chunks that wait together are joined, up to `joined_rows`. No batch spans two strides, so neither does a join.
    """
    waiting: queue.Queue[Chunk | BaseException] = queue.Queue(1)
    is_unwanted = threading.Event()

    def offer(item: Chunk | BaseException) -> bool:
        while not is_unwanted.is_set():
            try:
                waiting.put(item, timeout=_PATIENCE)
            except queue.Full:
                continue
            return not is_unwanted.is_set()
        return False

    def read() -> None:
        try:
            while offer(next(chunks)):
                pass
        except BaseException as error:  # StopIteration too
            offer(error)
        finally:
            getattr(chunks, "close", lambda: None)()

    def with_followers(first: Chunk) -> Chunk:
        group, rows = [first], len(first)
        while not waiting.empty() and isinstance(following := waiting.queue[0], Chunk):
            if (rows := rows + len(following)) > joined_rows or not can_join(first, following):
                break
            if stride and _stride_of(following, stride) != _stride_of(first, stride):
                break
            group.append(following)
            waiting.get()
        is_worth_more = len(first) >= LARGE_CHUNK and can_join(first, first)
        waiting.maxsize = max(1, joined_rows // len(first)) if is_worth_more else 1
        return joined(group)

    thread = threading.Thread(target=read, name="mnemonic-reader", daemon=True)
    thread.start()
    try:
        while True:
            try:
                item = waiting.get(timeout=_PATIENCE)
            except queue.Empty:
                yield None
                continue
            if isinstance(item, StopIteration):
                return
            if isinstance(item, BaseException):
                raise item
            item = with_followers(item)
            yield item
    finally:
        is_unwanted.set()
        if waiting.full():
            waiting.get_nowait()
        thread.join(8 * _PATIENCE)  # it may be stuck on a pipe for good


def _stride_of(chunk: Chunk, stride: int) -> int | None:
    """The one in which it starts."""
    return None if chunk.time is None else int(chunk.time[0]) // stride
