"""Keeps a store's standing queries in step with files: the rules of a directory, their lists, and the vertices.

A file that cannot be used is reported, and what the store has goes on. So no edit ends a run, or prevents its start.
"""

import os
import time
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import mnemonic_store as ms
from mnemonic_store._api.control import Control
from mnemonic_store._base.snapshot import EVIDENCE_COLUMNS
from mnemonic_tools.common.params import read_params
from mnemonic_tools.common.query_files import Queries, read_pattern
from mnemonic_tools.common.terminal import say, warn

from .delivery import Delivery
from .reloading import Stamps, is_still
from .rule_options import RuleOptions, options_in

TIME_LIMIT = "30s"
POLL_SECONDS = 0.25
_MISNAMED = ("[!.]*.cypher.txt", "[!.]*.cql", "[!.]*.cyp", "[!.]*.graph")
_REFUSALS = (ms.PatternError, ms.UsageError, ms.LimitError, ms.InputError, ms.FunctionError, OSError)

Change = Callable[[], Generator[ms.Snapshot]]  # of the store. If it is refused, that is before its first snapshot.


def rules_in(directory: Path) -> dict[str, Path]:
    """By name. Hidden files are an editor's."""
    files = sorted(file for file in directory.iterdir() if file.suffix.lower() == ".cypher")
    return {file.stem: file for file in files if not file.name.startswith(".") and not file.is_dir()}


class Rulebook:
    def __init__(self, store: "ms.Store", directory: Path | None, queries: Queries, delivery: Delivery) -> None:
        self._store, self._control, self._queries, self._delivery = store, Control.of(store), queries, delivery
        # Links stay as they are, so that a deployment may switch one.
        self._directory = directory and Path(os.path.abspath(directory))  # noqa: PTH100
        watching = queries.options | {"time_limit": queries.options["time_limit"] or TIME_LIMIT}
        self._defaults = RuleOptions(watching, queries.written_params)
        self._rules: dict[str, Stamps] = {}  # of each one's file and lists
        self._faults: dict[str, str] = {}
        self._followed: dict[str, tuple[Stamps, Change]] = {}
        self._looked_at, self._is_starting = time.monotonic(), True
        for file in queries.files:
            if (options := self._defaults.with_only(file.pattern.params)).lists:
                change = partial(self._set_params, file.name, options)
                self.follow(f"the lists of the query {file.name!r}", options.lists, change)

    def follow(self, what: str, paths: list[Path], change: Change) -> None:
        """`refresh` is to make this change whenever those files have changed since the run began."""
        self._followed[what] = Stamps(paths, self._queries.read_at), change

    def reread(self, what: str) -> None:
        stamps, change = self._followed[what]
        self._followed[what] = Stamps(stamps.paths), change
        self._note(what, self._attempt(change), f"{what} cannot be read, and stay as they were: ")

    def announce_columns(self) -> None:
        """Before any row, since the first rule's backfill may fix the columns for all."""
        for path in rules_in(self._directory).values() if self._directory and self._delivery.require_columns else ():
            with suppress(*_REFUSALS):
                self._read(path)

    def load(self) -> None:
        """At the start of a run."""
        if self._directory:
            self._follow_rules(self._directory, lambda _: True)
            self._control.note_broken_rules(self._faults)
            self._warn_of_strays(self._directory)
        self._is_starting = False

    def _warn_of_strays(self, directory: Path) -> None:
        """Of what a user may take for a rule that runs, or for one that is gone."""
        if misnamed := sorted(file.name for glob in _MISNAMED for file in directory.glob(glob)):
            warn(f"a rule's name must end in .cypher, so these are passed over in {directory}: {', '.join(misnamed)}")
        elif not self._rules:
            warn(f"{directory} has no rule: the name of each must end in .cypher")
        if inner := sorted({file.parent.name for file in directory.glob("[!.]*/[!.]*.cypher")}):
            warn(f"rules must be in {directory} itself, so those in these folders are passed over: {', '.join(inner)}")
        for name, query in self._store.info(inputs=0)["queries"].items():
            if query.get("directory", str(directory)) != str(directory) and name not in self._rules:
                warn(f"the rule {name!r} came from {query['directory']}, and goes on: --unwatch drops it")

    def refresh(self) -> None:
        """Between two snapshots of a stream."""
        if time.monotonic() - self._looked_at < POLL_SECONDS or self._control.session.is_amid_batch:
            return
        if self._directory:
            self._follow_rules(self._directory, is_still)
        for what, (stamps, _) in self._followed.items():
            if stamps.have_changed() and all(map(is_still, stamps.paths)):
                say(f"reading {what} again")
                self.reread(what)
        self._looked_at = time.monotonic()

    def _follow_rules(self, directory: Path, is_ready: Callable[[Path], bool]) -> None:
        try:
            files = rules_in(directory)
        except OSError as error:  # perhaps amid a deployment: that must not drop all the rules
            if self._faults.get(str(directory)) is None and is_ready(directory):
                self._note(str(directory), f"cannot read the rules in {directory}: {error.strerror}")
            return
        self._note(str(directory), None)
        due = [name for name in files if name not in self._rules or self._rules[name].have_changed()]
        if not due and not self._is_starting and self._rules.keys() == files.keys():
            return
        standing = self._store.info(inputs=0)["queries"]
        ours = {name for name, query in standing.items() if query.get("directory") == str(directory)}
        for name in sorted((ours | self._rules.keys()) - files.keys()) if is_ready(directory) else ():
            self._rules.pop(name, None)
            self._note(name, None)
            if name in ours:
                self._store.unwatch(name)
                say(f"dropped the rule {name!r}, whose file is gone")
        for name in due:
            self._update(name, files[name], standing.get(name), is_ready)

    def _update(self, name: str, path: Path, kept: dict[str, Any] | None, is_ready: Callable[[Path], bool]) -> None:
        """First the standing version takes its lists, also if the file is broken. Then comes the edit, if any."""
        old = new = text = None
        with suppress(*_REFUSALS):
            if kept and "directory" in kept:
                old = self._options(kept["pattern"], path).with_only(kept["params"])
        with suppress(*_REFUSALS):
            new = self._options(text := read_pattern(path), path)
        stamps = Stamps([path, *(old.lists if old else ()), *(new.lists if new else ())])
        if not all(map(is_ready, stamps.paths)):
            return
        self._rules[name] = stamps
        is_suspended = kept is not None and kept["state"] == "suspended"
        if old and old.params:
            self._attempt(partial(self._set_params, name, old))
        if is_suspended and kept and kept["pattern"] == text:
            self._note(name, None)
        elif fault := self._attempt(partial(self._watch, name, path)):
            state = "is not running" if is_suspended or not kept else "goes on in its last good version"
            self._note(name, fault, f"the rule {name!r} {state}. {path}: ")
        else:
            self._note(name, None)
            if not self._is_starting:
                say(f"read the rule {name!r}{' again' * bool(kept)}")

    def _options(self, text: str, path: Path) -> RuleOptions:
        return options_in(text, path.parent).over(self._defaults, text)

    def _params(self, options: RuleOptions) -> dict[str, Any]:
        return read_params([f"{name}={value}" for name, value in options.params.items()], self._queries.encoding)

    def _set_params(self, name: str, options: RuleOptions) -> Generator[ms.Snapshot]:
        return self._control.set_params(name, self._params(options), **self._delivery.listing)

    def _watch(self, name: str, path: Path) -> Generator[ms.Snapshot]:
        if name in self._queries.texts:
            raise ms.UsageError("--query gives a query of that name too: rename the file")
        text, watching = self._read(path)
        listing: dict[str, Any] = {f"backfill_{option}": value for option, value in self._delivery.listing.items()}
        return self._control.watch(name, text, **watching, **listing)

    def _read(self, path: Path) -> tuple[str, dict[str, Any]]:
        """The pattern, and the keywords for `watch`. Refuses a rule for whose columns the output has no place."""
        options = self._options(text := read_pattern(path), path)
        watching = dict[str, Any](options.watching, params=self._params(options), directory=str(self._directory))
        if require := self._delivery.require_columns:
            columns = self._control.columns_of(text, watching["semantics"], watching["params"])
            require([*columns, *EVIDENCE_COLUMNS * watching["evidence"]])
        return text, watching

    def _attempt(self, change: Change) -> str | None:
        """Returns why it was refused, if it was."""
        try:
            snapshots = change()
            first = next(snapshots, None)
        except _REFUSALS as error:
            return str(error)
        with closing(snapshots):
            if first is not None:
                self._delivery.deliver(first)
            self._delivery.deliver_all(snapshots)
        return None

    def _note(self, name: str, fault: str | None, heading: str = "") -> None:
        """Tells the user, and `inspect`."""
        if fault:
            warn(heading + fault)
        if fault != self._faults.get(name):
            self._faults = {other: text for other, text in (self._faults | {name: fault}).items() if text}
            self._control.note_broken_rules(self._faults)
