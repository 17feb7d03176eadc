"""`query`: a one-off search of the live edges."""

import sys
import warnings
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import mnemonic_store as ms
from mnemonic_store._api.control import Control

from .common.options import QUERIES, RESULTS, Count, OutputPath, Params, Plugins, SemanticsIfAny, StorePath, Unique
from .common.terminal import say


def query(
    store: StorePath,
    queries: Annotated[
        list[Path],
        Option("--query", "-q", metavar="FILE", help="A .cypher or .graph file; repeatable.", rich_help_panel=QUERIES),
    ],
    semantics: SemanticsIfAny = None,
    unique: Unique = False,
    param: Params = None,
    plugins: Plugins = None,
    count: Count = False,
    limit: Annotated[
        int | None, Option(min=0, metavar="N", help="List at most N rows a query.", rich_help_panel=RESULTS)
    ] = None,
    output: OutputPath = None,
) -> None:
    """Search the live edges once, without changing the store."""
    from mnemonic_store._outputs.rows import Rows, Tally

    from .common.plugins import read_plugins
    from .common.query_files import blaming, layout_of, read_params, read_queries
    from .common.without_pandas import keep_pandas_out
    from .sinks.base import DurableOutput
    from .sinks.destination import check_writable, choose_output

    if not plugins:
        keep_pandas_out()
    params = read_params(param or [])
    files = read_queries(queries, params)
    asking: dict[str, Any] = {"semantics": semantics, "unique": unique, "params": params}
    check_writable("--output", output, [store, *queries, *(plugins or [])])
    results = choose_output(output, layout_of([(file.pattern, semantics) for file in files], count, limit=None))
    with ms.open(store, readonly=True, functions=read_plugins(plugins)) as opened, closing(results):
        # An empty search finds what is wrong with any query before there is output, and tells its columns.
        schemas = {}
        for file in files:
            with blaming(file.path), warnings.catch_warnings(action="ignore", category=ms.StoreWarning):
                schemas[file.name] = opened.match(file.text, limit=0, **asking).schema
        if isinstance(results, DurableOutput):
            results.open(None)
        if count:
            results.write_tallies([Tally(file.name, opened.count(file.text, **asking), 0) for file in files])
        else:
            results.expect(schemas)
            for file in files:
                found = False
                with closing(Control.of(opened).matches(file.text, limit=limit, **asking)) as tables:
                    for table in filter(len, tables):
                        results.write_rows([Rows.of(file.name, "added", table)])
                        found = True
                if not found and limit != 0 and sys.stderr.isatty():
                    say(f"{file.name}: no matches; `explain` counts the edges that pass each condition")
        results.finish()
        if isinstance(results, DurableOutput):
            results.sync()
