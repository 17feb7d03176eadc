"""`replay`: its flags. The work is in `replay_plan`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mnemonic_tools.common import options
from mnemonic_tools.common.options import INPUT, QUERIES, RESULTS, Report, Semantics, option

_CLUSTER = "Cluster"
_SETTINGS = "Each worker's store"


def replay(
    files: Annotated[
        list[str], Argument(metavar="FILE", help="Files, directories, globs or URLs that every worker can read.")
    ],
    queries: Annotated[
        list[Path] | None,
        option(QUERIES, "FILE", "A .cypher or .graph file, named by its stem; repeatable.", "--query", "-q"),
    ] = None,
    window: Annotated[str | None, option(QUERIES, "DURATION", "How long an edge lives, such as 3d; needed.")] = None,
    semantics: Annotated[
        Semantics | None, option(QUERIES, "NAME", "isomorphism (the default) or homomorphism.")
    ] = None,
    unique: options.Unique = False,
    report: options.ReportChoice = Report.ALL,
    param: options.Params = None,
    plugins: options.Plugins = None,
    output: Annotated[
        str | None,
        option(RESULTS, "FILE", "A file or URL for the workers to write: .csv, .parquet or .jsonl.", "--output", "-o"),
    ] = None,
    count: options.Count = False,
    workers: Annotated[int | None, option(_CLUSTER, "N", "Processes on this machine; one a core.", min=1)] = None,
    scheduler: Annotated[str | None, option(_CLUSTER, "ADDRESS", "Use this Dask scheduler's workers.")] = None,
    slices: Annotated[int | None, option(_CLUSTER, "N", "Parts of the input; 1 to 4 a worker.", min=1)] = None,
    memory: Annotated[str | None, option(_SETTINGS, "SIZE", "The process's memory budget; 2GB.")] = None,
    memory_window: Annotated[str | None, option(_SETTINGS, "DURATION", "Older edges move to disk.")] = None,
    batch_size: Annotated[int | None, option(_SETTINGS, "N", "Events handled together.", min=1)] = None,
    threads: Annotated[int | None, option(_SETTINGS, "N", "Threads that search; the worker's own.", min=1)] = None,
    max_jump: Annotated[str | None, option(_SETTINGS, "DURATION", "A time this far ahead is a bad row.")] = None,
    format: options.Format = None,
    columns: options.Columns = None,
    types: options.Types = None,
    date_order: options.DateOrder = None,
    time_unit: options.TimeUnit = None,
    decimal: options.DecimalMark = None,
    encoding: options.TextEncoding = None,
    vertices: Annotated[str | None, option(INPUT, "FILE", "Vertices: name, label and attributes.")] = None,
    on_error: options.OnError = "stop",
    rejects: Annotated[str | None, option(INPUT, "FILE", "Append skipped and late rows here.")] = None,
    sort: Annotated[bool, Option("--sort", hidden=True)] = False,  # to be refused with the reason
) -> None:
    """Try queries on old logs, in slices on many workers, with the rows of one run."""
    from mnemonic_store._replay.job import Job
    from mnemonic_tools.common.plugins import read_plugins
    from mnemonic_tools.common.query_files import read_params, read_queries

    from .execute import carry_out

    params = read_params(param or [])
    query_files = read_queries(queries or [], params)
    job = Job.checked(
        files,
        {query.name: query.text for query in query_files},
        output=output,
        count=count,
        vertices=vertices,
        settings={
            "window": window,
            "memory": memory,
            "memory_window": memory_window,
            "batch_size": batch_size,
            "threads": threads,
            "max_jump": max_jump,
        },
        watching={
            "semantics": semantics and semantics.value,
            "unique": unique,
            "report": report.value,
            "params": params,
        },
        functions=read_plugins(plugins),
        reading={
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
        },
    )
    carry_out(job, [*(query.path for query in query_files), *(plugins or [])], scheduler, workers, slices)
