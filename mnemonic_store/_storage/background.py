"""Compression and writing that go on beside the next batch. They read only memory that no longer changes."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


def in_background(work: Callable[[], Result]) -> Future[Result]:
    pool = ThreadPoolExecutor(1, thread_name_prefix="mnemonic-background")
    try:
        return pool.submit(work)
    finally:
        pool.shutdown(wait=False)
