"""One run, from the checks that precede any change to the closing summary."""

import time
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import mnemonic_store as ms
from mnemonic_store._api.control import Control
from mnemonic_store._base.units import parse_duration, parse_time
from mnemonic_store._inputs import FileSource, Tally, as_vertices, checked_options
from mnemonic_store._inputs.sources.rejects import check_rejects
from mnemonic_store._inputs.text.paths import STANDARD_INPUT, expand
from mnemonic_store._outputs.schema import OutputSchema, SinkOffset
from mnemonic_store._patterns import Pattern, parse
from mnemonic_tools.common.argument_checks import check_inputs, check_local, check_writable
from mnemonic_tools.common.flag_groups import Values
from mnemonic_tools.common.query_files import Queries, schema_of
from mnemonic_tools.common.signals import GentleStop, Interrupted
from mnemonic_tools.common.terminal import counted, say, warn
from mnemonic_tools.sinks.base import DurableSink
from mnemonic_tools.sinks.choose import choose_sink

from .delivery import Delivery
from .progress import progress_bar, summary
from .rule_options import mentions
from .rulebook import Rulebook, rules_in
from .sink_offsets import OffsetKeeper

_USUAL_AHEAD = 86_400  # seconds, as `info` tells it
_AHEAD_UNDER_RULES = parse_duration("1h", "--max-ahead")


@dataclass
class Run:
    store: Path
    settings: Values
    files: list[str]
    reading: Values
    queries: Queries
    rules: Path | None
    unwatch: list[str]
    output: Path | None
    overwrite: bool
    count: bool
    limit: int | None
    stride: str | None
    rewind: str | None

    def execute(self) -> None:
        check_local(*self.files, self.reading["vertices"], self.reading["rejects"])
        vertex_file = self.reading.pop("vertices")
        options = checked_options(**self.reading)
        source = FileSource(self.files, options) if self.files else None
        self._check_arguments(vertex_file)
        rewind_to = None if self.rewind is None else parse_time(self.rewind, "--rewind")
        # A store reads the vertices by the types that it has. Without one, a fault must show before it is made.
        vertices = as_vertices(vertex_file, options) if vertex_file and not self.store.exists() else vertex_file
        known, offsets = self._look_into_store()
        standing = known.get("queries", {})
        self._check_params(standing)
        sink = choose_sink(self.output, self._schema(standing), self.overwrite)
        keeper = OffsetKeeper(sink, self.store) if isinstance(sink, DurableSink) else None
        if keeper:
            keeper.check(offsets)

        delivery = Delivery(sink, self.count, self.limit)
        create = bool(self.files or self.queries.files or self.rules or vertex_file)
        with ms.open(self.store, create=create, functions=self.queries.functions, **self.settings) as store:
            before, started, control = store.info(), time.monotonic(), Control.of(store)
            if self.rules:
                is_chosen = self.settings["max_ahead"] or before["settings"]["max_ahead"] != _USUAL_AHEAD
                control.run_unattended(None if is_chosen else _AHEAD_UNDER_RULES, delivery.require_columns)
            rulebook = Rulebook(store, self.rules, self.queries, delivery)
            with closing(sink), keeper.keeping(control, delivery.unwritten) if keeper else nullcontext():
                rulebook.announce_columns()
                if rewind_to is not None:
                    delivery.deliver_all(control.rewind(rewind_to, **delivery.listing, only_once=bool(self.files)))
                    live, before = before["edges"]["live"], store.info()
                    say(f"rewinding took {counted(live - before['edges']['live'], 'live edge')} away")
                self._change_queries(store, delivery)
                rulebook.load()
                if vertices is not None:  # after the queries, so that a table whose types they refuse is not kept
                    update = partial(control.update_vertices, only_adds=True, **delivery.listing)
                    if is_followed := self.reading["follow"] and Path(vertex_file).is_file():
                        rulebook.follow("the vertices", [Path(vertex_file)], partial(update, vertex_file, options))
                    if is_followed and self.rules:  # a restart must not fail over a file that the run went on with
                        rulebook.reread("the vertices")
                    else:
                        delivery.deliver_all(update(vertices, options))
                cut_short = self._stream(store, source, delivery, rulebook) if source else None
                if (self.queries.files or self.rules) and not source:
                    control.advise_on_labels()
                if keeper:
                    has_results = keeper.is_interrupted or delivery.added + delivery.removed > 0
                    keeper.is_interrupted = isinstance(cut_short, Interrupted) or bool(cut_short and has_results)
                delivery.finish(store.info()["queries"])
            tally = source.tally if source else Tally()
            say(summary(before, store.info(), tally, delivery, time.monotonic() - started))
        if cut_short:
            raise cut_short

    def _check_arguments(self, vertex_file: str | None) -> None:
        if self.stride is not None and not parse_duration(self.stride, "--stride"):
            raise ms.UsageError("--stride is 0: give a duration such as 10m, or leave it out")
        if self.reading["follow"] and not self.files:
            raise ms.UsageError("--follow has nothing to follow: name a file, a directory, a glob or -")
        if both := self.queries.texts.keys() & self.unwatch:
            raise ms.UsageError(f"--query and --unwatch both name {min(both)!r}: --query alone replaces a query")
        if self.rules and not self.rules.is_dir():
            raise ms.UsageError(f"--rules {self.rules} is not a directory: name one that has .cypher files")
        rules = rules_in(self.rules) if self.rules else {}
        if both := rules.keys() & {*self.queries.texts, *self.unwatch}:
            raise ms.UsageError(
                f"{rules[min(both)]} is a rule, so neither --query nor --unwatch may name {min(both)!r}"
            )
        self.queries.specs()
        names = [*self.files, *(file for name in self.files for file in expand(name, must_exist=False))]
        inputs = [Path("/dev/stdin" if name == STANDARD_INPUT else name) for name in names]
        check_inputs(inputs)
        in_use = [self.store, *inputs, vertex_file, *self.queries.paths, *rules.values()]
        check_writable("--rejects", self.reading["rejects"], in_use)
        if self.reading["rejects"]:
            check_rejects(self.reading["rejects"])
        check_writable("--output", self.output, [*in_use, self.reading["rejects"]])

    def _look_into_store(self) -> tuple[dict[str, Any], list[SinkOffset]]:
        """Its `info`, if any, and its sink offsets, by which the arguments are judged before anything changes."""
        if self.output is not None or self.rules or self.queries.options["params"]:
            try:
                with ms.open(self.store, readonly=True) as store:
                    return store.info(inputs=0), Control.of(store).sink_offsets()
            except ms.DamageError:
                raise
            except ms.StoreError:
                pass  # no store yet; anything worse shows again when it is opened for writing
        return {}, []

    def _check_params(self, standing: dict[str, Any]) -> None:
        """A rule must not go on with its old list while the user thinks that it has the new one."""
        for param in () if self.queries.files else self.queries.options["params"]:
            for name, query in standing.items():
                is_given = name in self.unwatch or (self.rules and "directory" in query)
                if not is_given and mentions(query["pattern"], param):
                    raise ms.UsageError(
                        f"the standing query {name!r} keeps its value of ${param}: to change that, give its file "
                        "again with --query; or else leave out --param"
                    )

    def _schema(self, standing: dict[str, Any]) -> OutputSchema:
        kept = standing.keys() - self.unwatch - self.queries.texts.keys()
        old = [(_parsed(query["pattern"]), query["semantics"]) for name, query in standing.items() if name in kept]
        evidence = self.queries.options["evidence"] or any("evidence" in standing[name] for name in kept)
        unread: list[tuple[None, None]] = [(None, None)] * bool(self.rules)
        is_limited = self.rules or self.queries.time_limit or any("time_limit" in standing[name] for name in kept)
        return schema_of([*old, *self.queries.patterns, *unread], self.count, self.limit, evidence, bool(is_limited))

    def _change_queries(self, store: "ms.Store", delivery: Delivery) -> None:
        standing = store.info()["queries"]
        for name in dict.fromkeys(self.unwatch):
            if name in standing:
                store.unwatch(name)
            else:  # not an error, since an interrupted command must be fit to repeat
                warn(f"there is no query {name!r} to unwatch; the store has {', '.join(standing) or 'none'}")
        options: Values = self.queries.options | {"backfill_count": self.count, "backfill_limit": self.limit}
        for name, text in self.queries.texts.items():
            delivery.deliver_all(Control.of(store).watch(name, text, **options))

    def _stream(
        self, store: "ms.Store", source: FileSource, delivery: Delivery, rulebook: Rulebook
    ) -> BaseException | None:
        """Gives what ended the input early, if anything did. All that was delivered is committed even so."""
        stop = GentleStop(Control.of(store).stop, is_ordinary=self.reading["follow"])
        progress = progress_bar(store, source, delivery, stop)
        snapshots = Control.of(store).stream(source, stride=self.stride, count=self.count, limit=self.limit)
        try:
            with stop.handling(), progress as show_progress, closing(snapshots):
                for snapshot in snapshots:
                    delivery.deliver(snapshot)
                    show_progress()
                    if self.reading["follow"]:
                        rulebook.refresh()
        except ms.InputError as error:
            return error
        # A signal is the ordinary end of following. Otherwise a script must not take the input for finished.
        return None if stop.number is None or self.reading["follow"] else Interrupted(stop.number)


def _parsed(text: str) -> Pattern | None:
    """None for a standing query with parameters, whose values only the store has."""
    with suppress(ms.PatternError):
        return parse(text)
    return None
