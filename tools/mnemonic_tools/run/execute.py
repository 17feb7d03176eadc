"""One run, from the checks that precede any change to the closing summary."""

import time
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mnemonic_store as ms
from mnemonic_store._api.control import Control
from mnemonic_store._base.units import parse_duration
from mnemonic_store._inputs import FileSource, as_vertices
from mnemonic_store._inputs.model.options import Options
from mnemonic_store._inputs.text.paths import STANDARD_INPUT, expand
from mnemonic_store._patterns import Pattern, parse
from mnemonic_tools.common.argument_checks import check_inputs
from mnemonic_tools.common.query_files import QueryFile, layout_of, specs_of
from mnemonic_tools.common.signals import GentleStop, Interrupted, on_stop_signals
from mnemonic_tools.common.terminal import say, warn
from mnemonic_tools.sinks.base import DurableOutput, OutputSchema
from mnemonic_tools.sinks.destination import check_writable, choose_output

from .delivery import Delivery
from .output_offsets import Bookkeeper
from .progress import progress_bar
from .summary import summary

if TYPE_CHECKING:
    from mnemonic_store import Store


@dataclass(frozen=True)
class RunPlan:
    store: Path
    settings: dict[str, Any]  # for `ms.open`
    files: list[str]
    source: FileSource | None
    reading: Options
    vertices: Path | None
    rejects: Path | None
    queries: list[QueryFile]
    watching: dict[str, Any]  # for `Store.watch`
    plugins: list[Path]
    unwatch: list[str]
    output: Path | None
    count: bool
    limit: int | None
    stride: str | None

    def carry_out(self) -> None:
        self._check_arguments()
        vertices = as_vertices(self.vertices, self.reading) if self.vertices else None
        standing, notes = self._look_into_store()
        output = choose_output(self.output, self._layout(standing))
        bookkeeper = None
        if self.output and isinstance(output, DurableOutput):
            bookkeeper = Bookkeeper(output, self.output, self.store)
            bookkeeper.check(notes)

        delivery = Delivery(output, self.count)
        has_content = bool(self.files or self.queries or self.vertices)
        with ms.open(self.store, create=has_content, **self.settings) as store, closing(output):
            before, started = store.info(), time.monotonic()
            keeping: AbstractContextManager[None]
            keeping = bookkeeper.keeping(store, delivery.unwritten) if bookkeeper else nullcontext()
            with keeping:
                if vertices is not None:
                    store.add_vertices(vertices)
                self._change_queries(store, delivery)
                cut_short = self._stream(store, delivery)
                delivery.finish(store.info()["queries"])
            skipped = self.source.tally.skipped if self.source else 0
            say(summary(before, store.info(), skipped, delivery, time.monotonic() - started))
        if cut_short:
            raise cut_short

    def _check_arguments(self) -> None:
        if self.stride is not None and not parse_duration(self.stride, "--stride"):
            raise ms.UsageError("--stride is 0: give a duration such as 10m, or leave it out")
        if self.reading.follow and not self.files:
            raise ms.UsageError("--follow has nothing to follow: name a file, a directory, a glob or -")
        if both := {query.name for query in self.queries}.intersection(self.unwatch):
            raise ms.UsageError(f"--query and --unwatch both name {min(both)!r}: --query alone replaces a query")
        specs_of(self.queries, self.watching["semantics"], self.watching["unique"], self.settings["functions"])
        names = [*self.files, *(file for name in self.files for file in expand(name, must_exist=False))]
        inputs = [Path("/dev/stdin" if name == STANDARD_INPUT else name) for name in names]
        check_inputs(inputs)
        in_use = [self.store, *inputs, self.vertices, *self.plugins, *(query.path for query in self.queries)]
        check_writable("--rejects", self.rejects, in_use)
        check_writable("--output", self.output, [*in_use, self.rejects])

    def _look_into_store(self) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """The standing queries and the notes, where an output has to be judged by them before anything changes."""
        if self.output is not None:
            try:
                with ms.open(self.store, readonly=True) as store:
                    return store.info()["queries"], Control.of(store).sink_offsets()
            except ms.DamageError:
                raise
            except ms.StoreError:
                pass  # no store yet; anything worse shows again when it is opened for writing
        return {}, []

    def _layout(self, standing: dict[str, Any]) -> OutputSchema:
        kept = standing.keys() - self.unwatch - {query.name for query in self.queries}
        old = [(_parsed(query["pattern"]), query["semantics"]) for name, query in standing.items() if name in kept]
        new = [(query.pattern, self.watching["semantics"]) for query in self.queries]
        return layout_of([*old, *new], self.count, self.limit)

    def _change_queries(self, store: "Store", delivery: Delivery) -> None:
        standing = store.info()["queries"]
        for name in dict.fromkeys(self.unwatch):
            if name in standing:
                store.unwatch(name)
            else:  # not an error, since an interrupted command must be fit to repeat
                warn(f"there is no query {name!r} to unwatch; the store has {', '.join(standing) or 'none'}")
        for query in self.queries:
            backfill: dict[str, Any] = {"backfill_count": self.count, "backfill_limit": self.limit}
            with closing(Control.of(store).watch(query.name, query.text, **self.watching, **backfill)) as snapshots:
                for snapshot in snapshots:
                    delivery.deliver(snapshot)

    def _stream(self, store: "Store", delivery: Delivery) -> BaseException | None:
        """Gives what ended the input early, if anything did. All that was delivered is committed even so."""
        if self.source is None:
            if self.queries:
                Control.of(store).advise_on_labels()
            return None
        stop = GentleStop(Control.of(store).stop)
        progress = progress_bar(store, self.source, delivery, stop)
        snapshots = Control.of(store).stream(self.source, stride=self.stride, count=self.count, limit=self.limit)
        try:
            with on_stop_signals(stop), progress as show_progress, closing(snapshots):
                for snapshot in snapshots:
                    delivery.deliver(snapshot)
                    show_progress()
        except ms.InputError as error:
            return error
        # A signal is the ordinary end of following. Otherwise a script must not take the input for finished.
        return None if stop.number is None or self.reading.follow else Interrupted(stop.number)


def _parsed(text: str) -> Pattern | None:
    """None for a standing query with parameters, whose values only the store has."""
    try:
        return parse(text)
    except ms.PatternError:
        return None
