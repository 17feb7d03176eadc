"""Compression that goes on beside the next batch. It reads only memory of its own, so it may be abandoned."""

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
