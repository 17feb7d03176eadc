"""`compact`: gives unused space back to the file system."""

import mnemonic_store as ms
from mnemonic_store._base.units import format_size

from .common.options import Plugins, StorePath
from .common.terminal import printable


def compact(store: StorePath, plugins: Plugins = None) -> None:
    """Drop expired and deleted edges, and give their space back."""
    from .common.plugins import read_plugins

    with ms.open(store, create=False, functions=read_plugins(plugins)) as opened:
        sizes = opened.compact()
    print(f"compacted {printable(store)}: {format_size(sizes['before'])} before, {format_size(sizes['after'])} after")
