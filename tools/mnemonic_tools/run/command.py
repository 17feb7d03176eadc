"""`run`: its flags. The work is in `run_plan`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import mnemonic_store as ms
from mnemonic_tools.common import options
from mnemonic_tools.common.options import INPUT, QUERIES, RESULTS, Report, option
from mnemonic_tools.common.terminal import warn

_SETTINGS = "Store (remembered for later runs)"


def run(
    store: options.StorePath,
    files: Annotated[
        list[str] | None, Argument(metavar="FILE", help="Files, directories, globs, or - for standard input.")
    ] = None,
    queries: Annotated[
        list[Path] | None,
        option(QUERIES, "FILE", "Register a .cypher or .graph file, named by its stem; repeatable.", "--query", "-q"),
    ] = None,
    semantics: options.SemanticsIfAny = None,
    unique: options.Unique = False,
    report: options.ReportChoice = Report.ALL,
    backfill: Annotated[bool, option(QUERIES, None, "Report the matches that exist already.", "--backfill")] = False,
    param: options.Params = None,
    plugins: options.Plugins = None,
    unwatch: Annotated[list[str] | None, option(QUERIES, "NAME", "Drop a standing query; repeatable.")] = None,
    output: options.OutputPath = None,
    count: options.Count = False,
    limit: Annotated[int | None, option(RESULTS, "N", "List at most N rows a query and snapshot.", min=0)] = None,
    stride: Annotated[str | None, option(RESULTS, "DURATION", "End a snapshot at each multiple of this.")] = None,
    window: Annotated[str | None, option(_SETTINGS, "DURATION", "How long an edge lives, such as 3d.")] = None,
    change_window: Annotated[
        bool, option(_SETTINGS, None, "Allow a --window other than the store's.", "--change-window")
    ] = False,
    memory_window: Annotated[str | None, option(_SETTINGS, "DURATION", "Older edges move to disk.")] = None,
    memory: Annotated[str | None, option(_SETTINGS, "SIZE", "The process's memory budget; 2GB at first.")] = None,
    batch_size: Annotated[int | None, option(_SETTINGS, "N", "Events handled together.", min=1)] = None,
    threads: Annotated[int | None, option(_SETTINGS, "N", "Threads that search; all cores at first.", min=1)] = None,
    max_jump: Annotated[str | None, option(_SETTINGS, "DURATION", "A time this far ahead is a bad row.")] = None,
    reset_every: Annotated[str | None, option(_SETTINGS, "DURATION", "Rebuild the index this often.")] = None,
    format: options.Format = None,
    columns: options.Columns = None,
    types: options.Types = None,
    date_order: options.DateOrder = None,
    time_unit: options.TimeUnit = None,
    decimal: options.DecimalMark = None,
    encoding: options.TextEncoding = None,
    vertices: Annotated[Path | None, option(INPUT, "FILE", "Vertices: name, label and attributes.")] = None,
    sort: Annotated[bool, option(INPUT, None, "Order all the input by time first.", "--sort")] = False,
    on_error: options.OnError = "stop",
    rejects: Annotated[Path | None, option(INPUT, "FILE", "Append skipped and late rows here.")] = None,
    again: Annotated[bool, option(INPUT, None, "Read files anew that the store has taken.", "--again")] = False,
    follow: Annotated[bool, option(INPUT, None, "Wait for more rows and files until stopped.", "--follow")] = False,
) -> None:
    """Stream files into a store, and report what its standing queries gain and lose."""
    from mnemonic_store._inputs.model.options import Options
    from mnemonic_tools.common.argument_checks import check_store
    from mnemonic_tools.common.plugins import read_plugins
    from mnemonic_tools.common.query_files import read_params, read_queries
    from mnemonic_tools.common.without_pandas import keep_pandas_out

    from .execute import RunPlan

    check_store(store)
    if not plugins:
        keep_pandas_out()
    params = read_params(param or [])
    per_query = {"semantics": semantics, "unique": unique, "report": report == Report.ADDED, "backfill": backfill}
    if not queries and (idle := [name for name, given in (per_query | {"param": param}).items() if given]):
        warn(f"--{idle[0]} has no effect without --query: to change a standing query, give its file again")
    reading: dict[str, Any] = {
        "format": format,
        "columns": columns,
        "types": types,
        "date_order": date_order,
        "time_unit": time_unit,
        "decimal": decimal,
        "encoding": encoding,
        "sort": sort,
        "on_error": on_error,
        "rejects": rejects,
        "again": again,
        "follow": follow,
    }
    RunPlan(
        store=store,
        settings={
            "window": window,
            "change_window": change_window,
            "memory_window": memory_window,
            "memory": memory,
            "batch_size": batch_size,
            "threads": threads,
            "max_jump": max_jump,
            "reset_every": reset_every,
            "functions": read_plugins(plugins),
        },
        files=files or [],
        source=ms.read(files, **reading) if files else None,
        reading=Options.checked(**reading),
        vertices=vertices,
        rejects=rejects,
        queries=read_queries(queries or [], params),
        watching={
            "semantics": semantics,
            "unique": unique,
            "report": report.value,
            "backfill": backfill,
            "params": params,
        },
        plugins=plugins or [],
        unwatch=unwatch or [],
        output=output,
        count=count,
        limit=limit,
        stride=stride,
    ).carry_out()
