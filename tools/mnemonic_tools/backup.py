"""`backup`: copies a store, even while it is being written."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import mnemonic_store as ms

from .common.options import StorePath
from .common.terminal import printable


def backup(
    store: StorePath,
    destination: Annotated[Path, Argument(metavar="DEST", help="A new directory for the copy.", show_default=False)],
) -> None:
    """Copy a store as of its last commit, even while it is being written."""
    with ms.open(store, readonly=True) as opened:
        opened.backup(destination)
    print(f"copied {printable(store)} to {printable(destination)}")
