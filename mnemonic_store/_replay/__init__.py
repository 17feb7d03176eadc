"""Old logs through standing queries, in slices on a Dask cluster, with the rows of one run.

With a window, an event's changes depend only on the edges of the window before it, and on the little that a store
keeps for good. The steps, a module each:

    job, ship_functions    what the workers are told
    locations, positions   the files, and reading one from its middle
    admission, survey      the first pass: ids, clocks and types at the start of each block
    order                  between the passes, if rows are late: whether a run would refuse them
    slices, extents        which events a slice reports, and which blocks it reads
    labels, worker         the second pass: a warmed store for each slice
    parts, staging         its rows, in the output exactly once
    coordinator            all of that in order
    cluster, local_cluster on Dask
"""

from collections.abc import Iterable, Mapping
from typing import Any

from mnemonic_store._base.units import DurationLike
from mnemonic_store._inputs.text.paths import PathName
from mnemonic_store._udf.decorators import Function

from .coordinator import Replay, coordinate
from .job import Job

__all__ = ["Replay", "replay"]


def replay(
    files: PathName | Iterable[PathName],
    queries: Mapping[str, str],
    window: DurationLike | None = None,
    output: PathName | None = None,
    *,
    overwrite: bool = False,
    client: Any = None,
    workers: int | None = None,
    slices: int | None = None,
    semantics: str | None = None,
    report: str = "all",
    params: Mapping[str, object] | None = None,
    unique: bool = False,
    lateness: DurationLike | None = None,
    evidence: bool = False,
    edge_matcher: Function | None = None,
    enumerator: Function | None = None,
    functions: Iterable[Function] = (),
    vertices: PathName | None = None,
    memory: str | int | None = None,
    memory_window: DurationLike | None = None,
    threads: int | None = None,
    batch_size: int | None = None,
    max_jump: DurationLike | None = None,
    max_ahead: DurationLike | None = None,
    late: str | None = None,
    **reading: Any,
) -> Replay:
    """Finds what a new store with these queries would report for these files, on many workers. No store is kept.

    Args:
        files: Files, directories, globs or fsspec URLs, which every worker can read.
        queries: Each query's pattern, by its name.
        window: How long an edge lives. It is needed: a slice is warmed on the window before it.
        output: Where the workers write the rows, as the `run` command does: CSV (.csv), a directory of Parquet parts
            (.parquet), or else JSON lines. Without it the rows are only counted.
        overwrite: Replace what `output` holds. Without this it must be new or empty.
        client: A `distributed.Client`, or a scheduler's address. Without one, a cluster is started on this machine;
            a script then needs `if __name__ == "__main__":` around the call.
        workers: How many processes that cluster has; by default, as many as the cores and the memory allow.
        slices: Into how many the input is cut; by default, one to four for each worker.
        semantics, report, params, unique, lateness, evidence, edge_matcher, enumerator: As in `Store.watch`.
        functions: Those that the patterns name in their comments. All functions are sent to the workers.
        vertices: A file of vertices: name, label and attributes.
        memory, memory_window, threads, batch_size, max_jump, max_ahead, late: As in `open`, for each worker.
        reading: The options of `read`, but for `sort` and `follow`.
    """
    settings = {"memory": memory, "memory_window": memory_window, "threads": threads, "batch_size": batch_size}
    job = Job.checked(
        files,
        queries,
        output=output,
        overwrite=overwrite,
        count=output is None,
        vertices=vertices,
        settings=settings | {"window": window, "max_jump": max_jump, "max_ahead": max_ahead, "late": late},
        watching={
            "semantics": semantics,
            "report": report,
            "params": params,
            "unique": unique,
            "lateness": lateness,
            "evidence": evidence,
            "edge_matcher": edge_matcher,
            "enumerator": enumerator,
        },
        functions=functions,
        reading=reading,
    )
    return coordinate(job, client, workers, slices)
