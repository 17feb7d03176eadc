"""Lets compiled code ask Python for what it cannot do itself. That takes the GIL, so it must be rare."""

import ctypes
import threading
import weakref

from .structs import Struct

FAILED = 0x4641494C4544  # an answer that ctypes does not give by accident, as it may when Ctrl-C cuts a call short
FAILURES: dict[int, BaseException] = {}  # by thread: raised when the kernel that asked has returned
_RESPONDERS: "weakref.WeakValueDictionary[int, Responder]" = weakref.WeakValueDictionary()


def _answer(address: int, argument: int) -> int:
    try:
        if threading.get_ident() not in FAILURES:
            _RESPONDERS[address].answer(argument)
            return 0
    except BaseException as error:
        FAILURES[threading.get_ident()] = error
    return FAILED


_HOOK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)(_answer)
_HOOK_ADDRESS = ctypes.cast(_HOOK, ctypes.c_void_p).value


class Responder(Struct):
    """A kernel asks with `call_address(struct.hook, (address(struct), argument))`."""

    hook: int

    def __init__(self, **fields: object) -> None:
        super().__init__(hook=_HOOK_ADDRESS, **fields)
        _RESPONDERS[self.address] = self

    def answer(self, argument: int) -> None:
        raise NotImplementedError


def raise_failure() -> None:
    """Of an answer to this thread."""
    if error := FAILURES.pop(threading.get_ident(), None):
        raise error
