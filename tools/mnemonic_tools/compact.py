"""`compact`: gives unused space back to the file system."""

import mnemonic_store as ms
from mnemonic_store._units import format_size

from .options import StorePath
from .terminal import printable


def compact(store: StorePath) -> None:
    """Drop expired and deleted edges, and give their space back."""
    with ms.open(store, create=False) as opened:
        sizes = opened.compact()
    print(f"compacted {printable(store)}: {format_size(sizes['before'])} before, {format_size(sizes['after'])} after")
