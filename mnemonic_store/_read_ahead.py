"""Reads an input on a thread of its own, a little ahead of the store."""

import queue
import threading
from collections.abc import Generator, Iterator

from ._inputs.chunk import Chunk

_PATIENCE = 0.25  # seconds


def read_ahead(chunks: Iterator[Chunk]) -> Generator[Chunk | None]:
    """The chunks, and a None whenever the next is slow to come. An error comes after the chunks before it."""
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
            yield item
    finally:
        is_unwanted.set()
        if waiting.full():
            waiting.get_nowait()
        thread.join(8 * _PATIENCE)  # it may be stuck on a pipe for good
