"""`query`: a one-off search of the live edges."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Option

import mnemonic_store as ms

from .options import QUERIES, RESULTS, Count, OutputPath, Params, Semantics, SemanticsChoice, StorePath


def query(
    store: StorePath,
    queries: Annotated[
        list[Path],
        Option("--query", "-q", metavar="FILE", help="A .cypher or .graph file; repeatable.", rich_help_panel=QUERIES),
    ],
    semantics: SemanticsChoice = Semantics.ISOMORPHISM,
    param: Params = None,
    count: Count = False,
    limit: Annotated[
        int | None, Option(min=0, metavar="N", help="List at most N rows a query.", rich_help_panel=RESULTS)
    ] = None,
    output: OutputPath = None,
) -> None:
    """Search the live edges once, without changing the store."""
    from .destination import check_writable, choose_output
    from .output import DurableOutput
    from .query_files import layout_of, read_params, read_queries
    from .rows import Rows, Tally

    params = read_params(param or [])
    files = read_queries(queries, params)
    check_writable("--output", output, [store, *queries])
    results = choose_output(output, layout_of((file.pattern for file in files), count, limit=None))
    with ms.open(store, readonly=True) as opened, closing(results):
        # An empty search finds what is wrong with any query before there is output, and tells its columns.
        schemas = {
            f.name: opened.match(f.text, semantics=semantics.value, params=params, limit=0).schema for f in files
        }
        if isinstance(results, DurableOutput):
            results.open(None)
        if count:
            totals = {file.name: opened.count(file.text, semantics=semantics.value, params=params) for file in files}
            results.write_tallies([Tally(name, total, 0) for name, total in totals.items()])
        else:
            results.expect(schemas)
            for file in files:
                with closing(
                    opened._matches(file.text, semantics=semantics.value, params=params, limit=limit)
                ) as found:
                    for table in filter(len, found):
                        results.write_rows([Rows.of(file.name, "added", table)])
        results.finish()
        if isinstance(results, DurableOutput):
            results.sync()
