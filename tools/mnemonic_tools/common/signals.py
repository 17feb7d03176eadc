"""SIGINT and SIGTERM."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn


class Interrupted(BaseException):
    """Unwinds as KeyboardInterrupt does, which Typer would keep from `main`."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.status = 128 + number  # as shells report it


def interrupt(number: int) -> NoReturn:
    raise Interrupted(number)


@contextmanager
def on_stop_signals(handle: Callable[[int], None]) -> Iterator[None]:
    before = {
        number: signal.signal(number, lambda number, _: handle(number)) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class GentleStop:
    """A handler that asks at the first signal, and interrupts at the second."""

    def __init__(self, ask: Callable[[], None]) -> None:
        self.number: int | None = None
        self._ask = ask

    def __call__(self, number: int) -> None:
        if self.number is not None:
            interrupt(number)
        self.number = number
        self._ask()
