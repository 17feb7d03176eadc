"""Reads an input on a thread of its own, a little ahead of the store."""

import threading
from collections.abc import Callable, Generator, Iterator

from mnemonic_store._base.warn import for_the_caller

from ..model.chunk import Chunk
from .coalesce import can_join, joined

_PATIENCE = 0.25  # seconds
LARGE_CHUNK = 1 << 14  # rows. An input that gives fewer at a time is in no hurry, and is read only one chunk ahead.


def read_ahead(
    chunks: Iterator[Chunk],
    joined_rows: int = 0,
    stride: int | None = None,
    prepare: Callable[[Chunk], Chunk] = lambda chunk: chunk,
) -> Generator[Chunk | None]:
    """The chunks, and a None whenever the next is slow to come. An error comes after the chunks before it.

    Chunks that wait together are joined, up to `joined_rows`. No batch spans two strides, so neither does a join.
    `prepare` is work that the reader takes over from the store whenever it is ahead.
    """
    waiting = _Waiting(joined_rows, stride, prepare)

    def read() -> None:
        try:
            while waiting.offer(next(chunks)):
                pass
        except BaseException as error:  # StopIteration too
            waiting.end(error)
        finally:
            getattr(chunks, "close", lambda: None)()

    thread = threading.Thread(target=for_the_caller(read), name="mnemonic-reader", daemon=True)
    thread.start()
    try:
        while True:
            yield waiting.take()
    except StopIteration:
        return
    finally:
        waiting.end(StopIteration())
        thread.join(3 * _PATIENCE)  # it may be stuck on a pipe for good


class _Waiting:
    """Groups of chunks. The reader joins a group once it is whole; the store joins one that it cannot wait for."""

    def __init__(self, joined_rows: int, stride: int | None, prepare: Callable[[Chunk], Chunk]) -> None:
        self._most_rows, self._stride, self._prepare = joined_rows, stride, prepare
        self._groups: list[list[Chunk]] = []
        self._is_worth_more = False  # than the last group
        self._ending: BaseException | None = None
        self._changed = threading.Condition()

    def offer(self, chunk: Chunk) -> bool:
        """Waits for room. Returns False if no more is wanted.

        Waiting does not end a group. Or one that a stride has cut would leave two small ones in the queue for good.
        """

        def fits_with(groups: list[list[Chunk]]) -> bool:
            rows = sum(len(waiting) for group in groups for waiting in group)
            return self._is_worth_more and rows + len(chunk) <= self._most_rows

        with self._changed:
            last = self._groups[-1:]
            if not (goes_on := last and fits_with(last) and self._go_together(last[0][0], chunk)):
                self._groups[-1:] = [[self._prepare(joined(group))] for group in last]
            self._changed.wait_for(lambda: self._ending or not self._groups or fits_with(self._groups))
            if goes_on and self._groups:
                self._groups[-1].append(chunk)
            else:
                self._groups.append([chunk])
                self._is_worth_more = len(chunk) >= LARGE_CHUNK and can_join(chunk, chunk)
                self._changed.notify()
            return not self._ending

    def end(self, ending: BaseException) -> None:
        with self._changed:
            self._ending = ending
            self._changed.notify()

    def take(self) -> Chunk | None:
        with self._changed:
            self._changed.wait_for(lambda: self._groups or self._ending, _PATIENCE)
            if not self._groups:
                if self._ending:
                    raise self._ending
                return None
            group = self._groups.pop(0)
            self._changed.notify()
        return joined(group)

    def _go_together(self, one: Chunk, other: Chunk) -> bool:
        if self._stride and _stride_of(one, self._stride) != _stride_of(other, self._stride):
            return False
        return can_join(one, other)


def _stride_of(chunk: Chunk, stride: int) -> int | None:
    """The one in which it starts."""
    return None if chunk.time is None or not len(chunk) else int(chunk.time[0]) // stride
