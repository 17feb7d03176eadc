"""Tells users when the work was done, but probably not as they meant it."""

import sys
import warnings
from pathlib import Path
from types import FrameType

from .errors import StoreWarning
from .urls import without_secrets

HOME = str(Path(__file__).parents[1])


def is_internal(frame: FrameType) -> bool:
    return frame.f_code.co_filename.startswith(HOME) or frame.f_globals.get("__name__") == "contextlib"


def warn(message: str) -> None:
    """Points at the user's own call, however deep this one is."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and is_internal(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(without_secrets(message), StoreWarning, stacklevel=level)
