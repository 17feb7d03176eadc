"""`query`: a one-off search of the live edges."""

import sys
import warnings
from contextlib import closing
from typing import Annotated

import mnemonic_store as ms

from .common.flag_groups import ASKING, Values, with_groups
from .common.options import QUERIES, RESULTS, Count, OutputPath, Overwrite, Plugins, StorePath, option, query_option
from .common.terminal import say


@with_groups(asking=ASKING)
def query(
    store: StorePath,
    *,
    queries: Annotated[list[str], query_option()],
    asking: Values,
    plugins: Plugins = None,
    count: Count = False,
    limit: Annotated[int | None, option(RESULTS, "N", "List at most N rows a query.", min=0)] = None,
    timeout: Annotated[str | None, option(QUERIES, "DURATION", "Give up on a query that takes longer.")] = None,
    output: OutputPath = None,
    overwrite: Overwrite = False,
) -> None:
    """Search the live edges once, without changing the store."""
    from mnemonic_store._api.control import Control
    from mnemonic_store._outputs.rows import Rows, Tally

    from .common.argument_checks import check_writable
    from .common.query_files import Queries, blaming, schema_of
    from .sinks.base import DurableSink
    from .sinks.choose import choose_sink

    asked = Queries(queries, plugins, **asking)
    check_writable("--output", output, [store, *asked.paths])
    sink = choose_sink(output, schema_of(asked.patterns, count, limit=None), overwrite)
    with ms.open(store, readonly=True, functions=asked.functions) as opened, closing(sink):
        # An empty search finds what is wrong with any query before there is output, and tells its columns.
        schemas = {}
        for file in asked.files:
            with blaming(file.path), warnings.catch_warnings(action="ignore", category=ms.StoreWarning):
                schemas[file.name] = opened.match(file.text, limit=0, **asked.options).schema
        if isinstance(sink, DurableSink):
            sink.open(None)
        if count:
            counts = {file.name: opened.count(file.text, timeout=timeout, **asked.options) for file in asked.files}
            sink.write_notes([Tally(name, rows, 0) for name, rows in counts.items()])
        else:
            sink.expect(schemas)
            for file in asked.files:
                found = False
                with closing(Control.of(opened).matches(file.text, limit, timeout, **asked.options)) as tables:
                    for table in filter(len, tables):
                        sink.write_rows([Rows.of(file.name, "added", table)])
                        found = True
                if not found and limit != 0 and sys.stderr.isatty():
                    say(f"{file.name}: no matches; `explain` counts the edges that pass each condition")
        sink.finish()
        if isinstance(sink, DurableSink):
            sink.sync()
