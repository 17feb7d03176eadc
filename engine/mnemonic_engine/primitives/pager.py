"""Fills the rows of an array when they are first read, a page at a time."""

import threading
import weakref
from collections.abc import Callable

import numpy as np

from mnemonic_engine.native.callbacks import FAILED, Responder
from mnemonic_engine.native.intrinsics import address, call_address
from mnemonic_engine.native.jit import inline
from mnemonic_engine.native.structs import Bytes, Longs


class Pager(Responder):
    rows: int  # none from here on is absent
    page_bits: int
    is_absent: Bytes  # by page

    def __init__(self, pages: int, page_bits: int, fill: Callable[[int], None]) -> None:
        """`fill` is a method that fills one page. Other threads may be reading the rest, so it must free nothing."""
        super().__init__(rows=pages << page_bits, page_bits=page_bits, is_absent=np.ones(pages, np.uint8))
        self._fill, self._lock, self._absent = weakref.WeakMethod(fill), threading.RLock(), pages

    def extend(self, pages: int) -> None:
        """Adds absent pages, up to this number."""
        if (more := pages - len(self.is_absent)) > 0:
            self.is_absent = np.append(self.is_absent, np.ones(more, np.uint8))
            self.rows, self._absent = pages << self.page_bits, self._absent + more

    def load(self, rows: Longs) -> None:
        if end := self.rows:
            pages = rows[rows < end] >> self.page_bits
            for page in np.unique(pages[self.is_absent[pages] > 0]).tolist():
                self.answer(page)

    def answer(self, argument: int) -> None:
        with self._lock:
            if self.is_absent[argument]:
                fill = self._fill()
                assert fill, "a pager has outlived its column"
                fill(argument)
                self.is_absent[argument], self._absent = 0, self._absent - 1
                if not self._absent:
                    self.rows = 0


@inline
def is_paging(pager: Pager) -> bool:
    """A struct whose rows are all there may leave its pager unset."""
    return address(pager) != 0 and pager.rows != 0


@inline
def page_in(pager: Pager, row: int) -> None:
    """If that fails the row reads as zeros, and the kernel's caller gets the error."""
    if address(pager) != 0 and row < pager.rows:
        page = row >> pager.page_bits
        while pager.is_absent[page] and call_address(pager.hook, (address(pager), page)) != FAILED:
            pass
