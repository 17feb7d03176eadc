"""`export`: the live edges, in a form that `run` reads back."""

from typing import Annotated

from typer import Option

import mnemonic_store as ms

from .common.options import Overwrite, Since, StorePath, TablePath, Until
from .common.terminal import counted, say


def export(
    store: StorePath,
    vertex: Annotated[str | None, Option(metavar="NAME", help="Only the edges from and to this vertex.")] = None,
    since: Since = None,
    until: Until = None,
    output: TablePath = None,
    overwrite: Overwrite = False,
) -> None:
    """Write the live edges, with their attributes and their vertices' labels."""
    from mnemonic_store._api.control import Control

    from .common.without_pandas import keep_pandas_out
    from .sinks.plain import PlainOutput

    keep_pandas_out()
    destination = PlainOutput(output, overwrite, store)
    with ms.open(store, readonly=True) as opened:
        rows = destination.write(Control.of(opened).edges(vertex, since, until, is_export=True))
    say(f"exported {counted(rows, 'edge')}")
