"""`run`: its flags. The work is in `execute`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from mnemonic_store import UsageError
from mnemonic_tools.common.flag_groups import READING, STANDING, Values, store_settings, with_groups
from mnemonic_tools.common.options import (
    INPUT,
    QUERIES,
    Count,
    Limit,
    OutputPath,
    Overwrite,
    Plugins,
    StorePath,
    Stride,
    option,
    query_option,
)
from mnemonic_tools.common.terminal import warn


@with_groups(watching=STANDING, settings=store_settings("Store (remembered for later runs)"), reading=READING)
def run(
    store: StorePath,
    files: Annotated[
        list[str] | None, Argument(metavar="FILE", help="Files, directories, globs, or - for standard input.")
    ] = None,
    *,
    queries: Annotated[list[str] | None, query_option()] = None,
    rules: Annotated[Path | None, option(QUERIES, "DIR", "Keep the queries in step with these .cypher files.")] = None,
    watching: Values,
    plugins: Plugins = None,
    unwatch: Annotated[list[str] | None, option(QUERIES, "NAME", "Drop a standing query; repeatable.")] = None,
    output: OutputPath = None,
    overwrite: Overwrite = False,
    count: Count = False,
    limit: Limit = None,
    stride: Stride = None,
    rewind: Annotated[
        str | None, option(INPUT, "TIME", "First delete the edges after it, and set the clock back.")
    ] = None,
    settings: Values,
    reading: Values,
) -> None:
    """Stream files into a store, and report what its standing queries gain and lose."""
    from mnemonic_tools.common.argument_checks import check_store
    from mnemonic_tools.common.query_files import Queries

    from .execute import Run

    check_store(store)
    if "-" in (files or []) and "-" in (queries or []):
        raise UsageError("standard input cannot bring both the edges and --query: give the pattern itself, or a file")
    given = [name.replace("_", "-") for name, (_, default) in STANDING.items() if watching[name] != default]
    if given and not queries and not rules:
        warn(f"--{given[0]} has no effect without --query: to change a standing query, give its file again")
    asked = Queries(queries, plugins, encoding=reading["encoding"], **watching)
    results = output, overwrite, count, limit, stride
    Run(store, settings, files or [], reading, asked, rules, unwatch or [], *results, rewind).execute()
