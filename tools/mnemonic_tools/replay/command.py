"""`replay`: its flags. The work is in `execute`."""

from typing import Annotated

from typer import Argument

from mnemonic_tools.common import flag_groups as groups
from mnemonic_tools.common.flag_groups import Values, flag, switch, with_groups, without
from mnemonic_tools.common.options import (
    INPUT,
    QUERIES,
    RESULTS,
    Count,
    Overwrite,
    Plugins,
    Semantics,
    option,
    query_option,
)

_CLUSTER = "Cluster"
_WORKER = "Each worker's store"


@with_groups(
    watching=without(groups.WATCHING, "backfill")
    | {"semantics": flag(QUERIES, "NAME", "isomorphism (the default), homomorphism or cypher.", Semantics | None)},
    settings={"memory": flag(_WORKER, "SIZE", "The process's memory budget; 2GB.")}
    | without(groups.store_settings(_WORKER), "window", "change_window", "memory", "reset_every", "keep_changes")
    | {"threads": flag(_WORKER, "N", "Threads that search; the worker's own.", int | None, min=1)},
    reading=without(groups.READING, "again", "follow", "idle_advance")
    | {"sort": switch(INPUT, "--sort", "Taken only to be refused with the reason.", hidden=True)},
)
def replay(
    files: Annotated[
        list[str], Argument(metavar="FILE", help="Files, directories, globs or URLs that every worker can read.")
    ],
    *,
    queries: Annotated[list[str] | None, query_option()] = None,
    window: Annotated[str | None, option(QUERIES, "DURATION", "How long an edge lives, such as 3d; needed.")] = None,
    watching: Values,
    plugins: Plugins = None,
    output: Annotated[
        str | None,
        option(RESULTS, "FILE", "A file or URL for the workers to write: .csv, .parquet or .jsonl.", "--output", "-o"),
    ] = None,
    overwrite: Overwrite = False,
    count: Count = False,
    workers: Annotated[int | None, option(_CLUSTER, "N", "Processes on this machine; one a core.", min=1)] = None,
    scheduler: Annotated[str | None, option(_CLUSTER, "ADDRESS", "Use this Dask scheduler's workers.")] = None,
    slices: Annotated[int | None, option(_CLUSTER, "N", "Parts of the input; 1 to 4 a worker.", min=1)] = None,
    settings: Values,
    reading: Values,
) -> None:
    """Try queries on old logs, in slices on many workers, with the rows of one run."""
    from mnemonic_store._replay.job import Job
    from mnemonic_tools.common.query_files import Queries

    from .execute import execute

    asked = Queries(queries, plugins, encoding=reading["encoding"], **watching)
    job = Job.checked(
        files,
        asked.texts,
        output=output,
        overwrite=overwrite,
        count=count,
        vertices=reading.pop("vertices"),
        settings=settings | {"window": window},
        watching=asked.options,
        functions=asked.functions,
        reading=reading,
    )
    execute(job, asked.paths, scheduler, workers, slices)
