"""SIGINT and SIGTERM."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

PATIENCE = 1.5  # seconds for a batch and its commit, so that a run ends within three


class Interrupted(BaseException):
    """Unwinds as KeyboardInterrupt does, which Typer would keep from `main`."""

    def __init__(self, number: int, *, is_ordinary: bool = False) -> None:
        self.number = number
        self.status = 0 if is_ordinary else 128 + number  # as shells report it


def interrupt(number: int, *, is_ordinary: bool = False) -> NoReturn:
    raise Interrupted(number, is_ordinary=is_ordinary)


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
    """A handler that asks at the first signal. It interrupts at the second, or if the first was asked in vain."""

    def __init__(self, ask: Callable[[], None], *, is_ordinary: bool = False) -> None:
        """A signal `is_ordinary` as the end of a run that has no other."""
        self.number: int | None = None
        self._ask, self._is_ordinary = ask, is_ordinary

    def __call__(self, number: int) -> None:
        if self.number is not None:
            interrupt(number)
        self.number = number
        self._ask()
        signal.signal(signal.SIGALRM, lambda *_: interrupt(number, is_ordinary=self._is_ordinary))
        # Again and again, since Python drops an exception that lands in a finalizer.
        signal.setitimer(signal.ITIMER_REAL, PATIENCE, PATIENCE)

    @contextmanager
    def handling(self) -> Iterator[None]:
        before = signal.getsignal(signal.SIGALRM)
        try:
            with on_stop_signals(self):
                yield
        finally:
            if self.number is not None:
                signal.setitimer(signal.ITIMER_REAL, 0)
                signal.signal(signal.SIGALRM, before)
