"""`erase`: makes a store forget vertices."""

from contextlib import closing
from typing import Annotated

from typer import Option

import mnemonic_store as ms

from .common.options import Plugins, StorePath
from .common.terminal import counted, say


def erase(
    store: StorePath,
    vertices: Annotated[list[str], Option("--vertex", metavar="NAME", help="A vertex to erase. Repeatable.")],
    plugins: Plugins = None,
) -> None:
    """Delete vertices' edges, and all that the store knows of them. The rows that this changes are printed."""
    from mnemonic_store._api.control import Control
    from mnemonic_store._base.arguments import vertex_names

    from .common.plugins import read_plugins
    from .common.query_files import schema_of
    from .common.without_pandas import keep_pandas_out
    from .sinks.choose import choose_sink

    if not plugins:  # which might give Arrow a pandas object
        keep_pandas_out()
    sink = choose_sink(None, schema_of([], count=False, limit=None))
    with ms.open(store, create=False, functions=read_plugins(plugins)) as opened, closing(sink):
        before = opened.info()["edges"]["deleted"]
        with closing(Control.of(opened).delete_edges_at(vertex_names(vertices))) as snapshots:
            for snapshot in snapshots:
                sink.write(snapshot)
        sink.finish()
        opened.erase(vertices)
        edges = counted(opened.info()["edges"]["deleted"] - before, "edge")
    say(f"erased {counted(len(set(vertices)), 'name')} and {edges}")
