"""`replay`: its flags. The work is in `replay_plan`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .options import QUERIES, RESULTS, Count, Params, Plugins, Semantics, Unique
from .run import Report

_CLUSTER = "Cluster"
_SETTINGS = "Each worker's store"
_INPUT = "Input"


def _option(panel: str, metavar: str | None, text: str, *names: str, **checks: Any) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel=panel, **checks)


def replay(
    files: Annotated[
        list[str], Argument(metavar="FILE", help="Files, directories, globs or URLs that every worker can read.")
    ],
    queries: Annotated[
        list[Path] | None,
        _option(QUERIES, "FILE", "A .cypher or .graph file, named by its stem; repeatable.", "--query", "-q"),
    ] = None,
    window: Annotated[str | None, _option(QUERIES, "DURATION", "How long an edge lives, such as 3d; needed.")] = None,
    semantics: Annotated[
        Semantics | None, _option(QUERIES, "NAME", "isomorphism (the default) or homomorphism.")
    ] = None,
    unique: Unique = False,
    report: Annotated[Report, _option(QUERIES, None, "With 'added', removals are not searched for.")] = Report.ALL,
    param: Params = None,
    plugins: Plugins = None,
    output: Annotated[
        str | None,
        _option(RESULTS, "FILE", "A file or URL for the workers to write: .csv, .parquet or .jsonl.", "--output", "-o"),
    ] = None,
    count: Count = False,
    workers: Annotated[int | None, _option(_CLUSTER, "N", "Processes on this machine; one a core.", min=1)] = None,
    scheduler: Annotated[str | None, _option(_CLUSTER, "ADDRESS", "Use this Dask scheduler's workers.")] = None,
    slices: Annotated[int | None, _option(_CLUSTER, "N", "Parts of the input; 1 to 4 a worker.", min=1)] = None,
    memory: Annotated[str | None, _option(_SETTINGS, "SIZE", "The process's memory budget; 2GB.")] = None,
    memory_window: Annotated[str | None, _option(_SETTINGS, "DURATION", "Older edges move to disk.")] = None,
    batch_size: Annotated[int | None, _option(_SETTINGS, "N", "Events handled together.", min=1)] = None,
    threads: Annotated[int | None, _option(_SETTINGS, "N", "Threads that search; the worker's own.", min=1)] = None,
    max_jump: Annotated[str | None, _option(_SETTINGS, "DURATION", "A time this far ahead is a bad row.")] = None,
    format: Annotated[str | None, _option(_INPUT, "NAME", "Such as csv, lanl or zeek; else told by content.")] = None,
    columns: Annotated[
        str | None, _option(_INPUT, "LIST", "Names in order (src,dst,time), or a mapping (src=payer,time=paid_at).")
    ] = None,
    types: Annotated[str | None, _option(_INPUT, "LIST", "Types where values mislead: zip=text,amount=float.")] = None,
    date_order: Annotated[str | None, _option(_INPUT, "dmy|mdy|ymd", "How to read 03/04/2024.")] = None,
    time_unit: Annotated[str | None, _option(_INPUT, "s|ms|us|ns|excel", "What times that are numbers count.")] = None,
    decimal: Annotated[str | None, _option(_INPUT, "MARK", "The decimal mark: '.' or ','.")] = None,
    encoding: Annotated[str | None, _option(_INPUT, "NAME", "Of text not in UTF-8, UTF-16 or Windows-1252.")] = None,
    vertices: Annotated[str | None, _option(_INPUT, "FILE", "Vertices: name, label and attributes.")] = None,
    on_error: Annotated[str, _option(_INPUT, "stop|skip", "What to do at a bad row.")] = "stop",
    rejects: Annotated[str | None, _option(_INPUT, "FILE", "Append skipped and late rows here.")] = None,
    sort: Annotated[bool, Option("--sort", hidden=True)] = False,  # to be refused with the reason
) -> None:
    """Try queries on old logs, in slices on many workers, with the rows of one run."""
    from mnemonic_store._replay.job import Job

    from .plugins import read_plugins
    from .query_files import read_params, read_queries
    from .replay_plan import carry_out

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
