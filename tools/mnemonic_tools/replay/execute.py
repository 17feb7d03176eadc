"""One replay, from the checks of its files' names to the closing summary."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mnemonic_store import UsageError
from mnemonic_store._base.urls import is_url
from mnemonic_store._inputs.sources.rejects import check_rejects
from mnemonic_store._inputs.text.paths import expand
from mnemonic_store._outputs.rows import Tally
from mnemonic_store._replay.cluster import Progress
from mnemonic_store._replay.coordinator import Replay, coordinate
from mnemonic_store._replay.job import Job
from mnemonic_store._replay.locations import Location
from mnemonic_tools.common.argument_checks import check_inputs, check_writable
from mnemonic_tools.common.terminal import console_for, counted, say
from mnemonic_tools.sinks.choose import choose_sink


def execute(job: Job, other_files: list[Path], scheduler: str | None, workers: int | None, slices: int | None) -> None:
    if (job.output is None and not job.layout.count) or (job.output and job.output.name == "-"):
        raise UsageError("the workers write the rows themselves: give --output a file, or give --count alone")
    if scheduler is None:  # or else the names are the workers', and they will tell
        named = filter(None, map(_local, job.inputs))
        check_inputs(Path(file) for path in named for file in expand(str(path), must_exist=False))
        in_use = [*map(_local, [*job.inputs, job.vertices]), *other_files]
        check_writable("--rejects", _local(job.rejects), in_use)
        if rejects := _local(job.rejects):
            check_rejects(rejects)
        check_writable("--output", _local(job.output), [*in_use, _local(job.rejects)])
    started = time.monotonic()
    with _progress_bar() as progress:
        result = coordinate(job, scheduler, workers, slices, progress)
    if job.output is None:
        tallies = [Tally(name, added, result.removed[name]) for name, added in result.added.items()]
        choose_sink(None, job.layout).write_notes(tallies)
    say(_summary(result, time.monotonic() - started))


def _local(location: Location | None) -> Path | None:
    return None if location is None or is_url(location.name) else Path(location.name)


@contextmanager
def _progress_bar() -> Iterator[Progress | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress

    columns = progress.TextColumn("{task.description}"), progress.BarColumn(12), progress.TimeElapsedColumn()
    with progress.Progress(*columns, console=console_for(sys.stderr.fileno()), transient=True) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda stage, done, total: bar.update(
            task, description=f"{stage}: {done:,} of {total:,} parts", completed=done, total=total
        )


def _summary(result: Replay, seconds: float) -> str:
    rows, added = result.rows, sum(result.added.values())
    ignored = f", {result.ignored:,} ignored" * bool(result.ignored)
    return (
        f"read {counted(rows, 'row')} in {seconds:.1f} s: "
        f"{result.inserted:,} inserted, {result.late:,} late, {result.skipped:,} skipped{ignored}\n"
        f"{counted(result.slices, 'slice')}, warmed on {counted(result.overlap, 'row')} more\n"
        f"{counted(len(result.added), 'query', 'queries')}: "
        f"{counted(added, 'match', 'matches')} added, {sum(result.removed.values()):,} removed"
    )
