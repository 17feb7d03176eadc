"""What a run says of its progress: a bar while standard error is a terminal, and a closing summary."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from mnemonic_store._inputs import FileSource, Tally
from mnemonic_tools.common.signals import GentleStop
from mnemonic_tools.common.terminal import console_for, counted

from .delivery import Delivery

if TYPE_CHECKING:
    from rich.console import RenderableType

    from mnemonic_store import Store

_REFRESH_SECONDS = 0.2
_RATE_SECONDS = 5


@contextmanager
def progress_bar(
    store: "Store", source: FileSource, delivery: Delivery, stop: GentleStop
) -> Iterator[Callable[[], None]]:
    """Gives a function to call after each snapshot."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.live import Live

    bar = _Bar(store, source, delivery, stop)
    console = console_for(sys.stderr.fileno())
    with Live(bar, console=console, transient=True, redirect_stdout=False, refresh_per_second=1 / _REFRESH_SECONDS):
        yield bar.update


class _Bar:
    """Another thread draws it, so it shows only what `update` has fetched from the store."""

    def __init__(self, store: "Store", source: FileSource, delivery: Delivery, stop: GentleStop) -> None:
        self._store, self._source, self._delivery, self._stop = store, source, delivery, stop
        self._info: dict[str, Any] = store.info()
        self._first_event = self._info["events"]
        self._samples = [(time.monotonic(), self._first_event)]

    def update(self) -> None:
        now = time.monotonic()
        if now - self._samples[-1][0] >= _REFRESH_SECONDS:
            self._info = self._store.info()
            recent = [sample for sample in self._samples if now - sample[0] <= _RATE_SECONDS] or self._samples[-1:]
            self._samples = [*recent, (now, self._info["events"])]

    def __rich__(self) -> "RenderableType":
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        samples, info = self._samples, self._info
        (then, events_then), (now, events) = samples[0], samples[-1]
        pace = f"{events - self._first_event:,} rows, {(events - events_then) / (now - then or 1):,.0f} a second"
        if info["clock"] is not None:
            pace += f", clock {info['clock']}"
        if self._stop.number is not None:
            pace = "stopping after this batch; press Ctrl-C again to stop at once"
        edges = f"edges: {info['edges']['memory']:,} in memory, {info['edges']['disk']:,} on disk"
        matches = f"matches: +{self._delivery.added:,} -{self._delivery.removed:,}"
        # The reader runs ahead of the store, so only a share of the bytes that it has read is done.
        tally = self._source.tally
        done = self._source.bytes_read * (events - self._first_event + tally.skipped) / max(tally.read, 1)
        top = Table.grid(padding=(0, 1))
        top.add_row(ProgressBar(self._source.bytes_total, done, width=12), Text(pace))
        return Group(top, Text(f"{edges}   {matches}"))


def summary(before: dict[str, Any], after: dict[str, Any], tally: Tally, delivery: Delivery, seconds: float) -> str:
    """`before` and `after` are the store's `info()`."""
    grown = {name: after["edges"][name] - before["edges"][name] for name in after["edges"]}
    offered = grown["inserted"] + grown["late"]
    # Counted in rows, not edges, so that the sum holds when one row deletes a vertex with all its edges. The other
    # events may also be updates, or moves of an idle clock.
    deletions = min(after["events"] - before["events"] - offered, grown["deleted"] + grown["missed_deletions"])
    # The reader is ahead of a store that was stopped, so `further` may count edges that were not taken.
    rows = max(offered + deletions - tally.further, 0) + tally.skipped + tally.ignored
    missed = f" ({grown['missed_deletions']:,} of them not live)" if grown["missed_deletions"] else ""
    edges, ignored = after["edges"], f", {tally.ignored:,} ignored" * bool(tally.ignored)
    lines = [
        f"read {counted(rows, 'row')} in {seconds:.1f} s: {grown['inserted']:,} inserted, "
        f"{deletions:,} deleted{missed}, {grown['late']:,} late, {tally.skipped:,} skipped{ignored}",
        f"{counted(edges['live'], 'live edge')}: {edges['memory']:,} in memory, {edges['disk']:,} on disk",
    ]
    if after["queries"]:
        queries = counted(len(after["queries"]), "standing query", "standing queries")
        lines.append(f"{queries}: {counted(delivery.added, 'match', 'matches')} added, {delivery.removed:,} removed")
    return "\n".join(lines)
