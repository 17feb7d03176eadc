"""A replay from the client's side. It sees positions and counts, never a row."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any

from mnemonic_store._base import arguments
from mnemonic_store._base.errors import InputError, UsageError
from mnemonic_store._base.warn import warn
from mnemonic_store._execution import name_hints
from mnemonic_store._inputs.sources.rejects import warn_that_all_were_ignored
from mnemonic_store._inputs.sources.zeek_directory import warn_of_other_logs
from mnemonic_store._outputs.rows import Tally
from mnemonic_store._outputs.schema import format_of
from mnemonic_store._storage.manifest import Counters
from mnemonic_store._views.view import MOST_MATCHES, too_many
from mnemonic_store._write.advice import warn_of_losses

from . import labels
from .cluster import Cluster, Progress, connected
from .job import Job
from .locations import InputFile, list_files
from .order import check_order
from .parts import Format
from .slices import Slice, cut
from .staging import Staging
from .survey import Survey, survey
from .worker import Outcome, describe, first_schema, replay_slice


@dataclass(frozen=True)
class Replay:
    """What a replay did."""

    added: dict[str, int]
    """Result rows, by query."""
    removed: dict[str, int]
    inserted: int
    late: int
    skipped: int
    ignored: int
    """Rows of which a map made no edge."""
    rows: int
    """Those read. A map may make several edges of one."""
    slices: int
    overlap: int
    """Rows that were read once more, to warm a later slice."""
    # For the benchmark. Processor time, but for 'passes'.
    _seconds: dict[str, float] = field(repr=False, compare=False)


def coordinate(
    job: Job, client: Any, workers: int | None, slices: int | None, progress: Progress | None = None
) -> Replay:
    """At a bad row, as in one run: the output of the rows before it, and then the error."""
    slices = None if slices is None else arguments.whole_number(slices, "slices", 1)
    is_parquet = job.output is not None and format_of(job.output.name) == "parquet"
    output = Staging(job.output, job.overwrite) if job.output else None
    rejected = Staging(job.rejects, overwrite=True) if job.rejects else None  # by a copy that has more rows
    with connected(client, workers, job.settings) as ready, ExitStack() as tidying:
        cluster = Cluster(ready, progress)
        _loading = [cluster.submit(_load) for _ in range(cluster.size)]  # kept, or Dask would drop them
        files, passed_over = cluster.call(_inputs, job)
        if passed_over:
            warn_of_other_logs(sorted(passed_over))
        for staging in filter(None, (output, rejected)):
            tidying.callback(cluster.try_at_once, staging.clear)
            cluster.call(staging.prepare, is_parquet and staging is output)
        return _both_passes(cluster, job, files, slices, output, rejected)


def _load() -> None:
    """To receive this, a worker imports the store. So all do that at once, and not each when its turn comes."""


def _inputs(job: Job) -> tuple[list[InputFile], set[str]]:
    """The files, and the kinds of Zeek's logs that are left out of them."""
    files = list_files(job.inputs, passed_over := set[str](), job.reading.mapping is not None)
    if job.reading.year is not None and len(files) > 1:
        raise UsageError(
            "--year cannot be divided among files, since each goes on from the year of the last: use `run`"
        )
    for location in filter(None, (job.output, job.rejects)):
        if location.resolve() in ((file.system, file.path) for file in files):
            raise UsageError(f"{location.name} is also an input: give another name")
    return files, passed_over


def _both_passes(
    cluster: Cluster,
    job: Job,
    files: list[InputFile],
    slices: int | None,
    output: Staging | None,
    rejected: Staging | None,
) -> Replay:
    started, schema = perf_counter(), cluster.call(first_schema, job)
    found = survey(cluster, job, files, schema)
    may_be_disordered = job.settings.late != "drop" and (found.has_late or found.error)
    if may_be_disordered and (verdicts := cluster.call(check_order, job, files)):
        found = survey(cluster, job := replace(job, verdicts=verdicts), files, schema)
    schemas, advice = cluster.call(describe, job, found.end)
    for message in dict.fromkeys(found.warnings + advice):
        warn(message)

    format = output and Format(output, job.layout, {} if job.layout.count else schemas)
    assert job.settings.window is not None
    each = cut(found, job.settings.window, slices, cluster.size)
    work = partial(cluster.submit, replay_slice, job)
    futures = [
        work(slice_, None if job.layout.count else format, rejected, after=carried)
        for slice_, carried in zip(each, _carried_labels(cluster, job, each, found.labelling), strict=True)
    ]
    outcomes = _up_to_first_error(cluster, job, futures)
    result = _sum(outcomes, found, surveying=found.seconds, passes=perf_counter() - started)

    if format:
        tallies = [Tally(name, result.added[name], result.removed[name]) for name in job.queries]
        parts = [part for outcome in outcomes for part in outcome.parts]
        cluster.call(format.publish, cluster.call(format.write_tallies, tallies) if job.layout.count else parts)
    if rejected:
        parts = cluster.call(rejected.copy_of_target) + [part for outcome in outcomes for part in outcome.rejects]
        cluster.call(rejected.publish_joined, parts, b"")
    _advise(result, outcomes)
    if error := outcomes[-1].error or found.error:
        raise InputError(f"{error}" + (f"\n{job.output.name} has the changes up to there" if job.output else ""))
    return result


def _carried_labels(
    cluster: Cluster, job: Job, slices: Sequence[Slice], labelling: labels.Labelling
) -> list[list[Any]]:
    """For each slice, the future of the labels that were given before its extent, if it needs them."""
    carried: list[list[Any]] = [[]]
    for slice_ in slices:
        if labelling.must_be_carried and slice_.passed.files:
            news = cluster.submit(labels.labels_in, job, slice_.passed)
            carried.append([cluster.submit(labels.merged, after=[*carried[-1], news])])
        else:
            carried.append(carried[-1])
    return carried[1:]


def _up_to_first_error(cluster: Cluster, job: Job, futures: list[Any]) -> list[Outcome]:
    """Dask would compute a result again if its worker died, so each future is let go once it is fetched."""
    outcomes: list[Outcome] = []
    try:
        for _ in cluster.showing("replaying", range(len(futures))):
            outcomes.append(cluster.result(futures.pop(0)))
            if (error := outcomes[-1].error) and job.reading.on_error == "skip":
                raise InputError(
                    f"{error}. A replay cannot skip this row: only the edges that are live show it to be bad, and "
                    "skipping it would change the ids in all later slices. Correct it, or use `run`"
                )
            if error:
                break
    finally:
        futures.clear()
    return outcomes


def _sum(outcomes: Sequence[Outcome], found: Survey, **seconds: float) -> Replay:
    added = {name: sum(outcome.added[name] for outcome in outcomes) for name in outcomes[0].added}
    removed = {name: sum(outcome.removed[name] for outcome in outcomes) for name in added}
    for name in added:
        if max(added[name], removed[name]) > MOST_MATCHES:
            raise too_many(f"the query {name!r}")

    def total(name: str) -> Any:
        return sum(getattr(outcome, name) for outcome in outcomes)

    seconds |= {"warming": total("warming_seconds"), "in slices": total("seconds")}
    counts = {name: total(name) for name in ("inserted", "late", "skipped")}
    counts |= {"ignored": found.ignored, "rows": sum(counts.values()) + found.ignored - found.further}
    return Replay(added, removed, **counts, slices=len(outcomes), overlap=total("warming_rows"), _seconds=seconds)


def _advise(result: Replay, outcomes: Sequence[Outcome]) -> None:
    for name in result.added if result.inserted else ():
        if unknown := set.intersection(*(outcome.unknown_labels[name] for outcome in outcomes)):
            warn(f"the query {name!r}: {name_hints.describe_labels(sorted(unknown))}")
    for message in dict.fromkeys(message for outcome in outcomes for message in outcome.warnings):
        warn(message)
    warn_of_losses(Counters(), Counters(result.inserted, late=result.late), "first, or use `run` with --sort")
    if result.ignored and result.ignored == result.rows:
        warn_that_all_were_ignored(result.ignored)
    if first := next((outcome.first_skipped for outcome in outcomes if outcome.first_skipped), None):
        warn(f"skipped {result.skipped:,} bad row{'s' * (result.skipped != 1)}; the first: {first}")
