"""Tells users when the work was done, but probably not as they meant it."""

import sys
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any

from .errors import StoreWarning
from .urls import without_secrets

HOME = str(Path(__file__).parents[1])
_thread = threading.local()


def is_internal(frame: FrameType) -> bool:
    return frame.f_code.co_filename.startswith(HOME) or frame.f_globals.get("__name__") == "contextlib"


def warn(message: str) -> None:
    """Points at the user's own call, however deep this one is."""
    file, line, names = _call_site()
    seen = names.setdefault("__warningregistry__", {})
    warnings.warn_explicit(without_secrets(message), StoreWarning, file, line, names.get("__name__", file), seen)


def for_the_caller(work: Callable[[], None]) -> Callable[[], None]:
    """`work` for another thread, whose warnings point at the user's call that is under way on this one."""
    site = _call_site()

    def run() -> None:
        _thread.site = site
        work()

    return run


def _call_site() -> tuple[str, int, dict[str, Any]]:
    frame = sys._getframe()
    while frame.f_back and is_internal(frame):
        frame = frame.f_back
    return getattr(_thread, "site", (frame.f_code.co_filename, frame.f_lineno, frame.f_globals))
