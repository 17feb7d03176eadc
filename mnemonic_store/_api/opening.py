"""`open`: from a path and settings to a store."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from mnemonic_store._base import arguments
from mnemonic_store._base.errors import PatternError, StoreError
from mnemonic_store._base.units import DurationLike, format_duration
from mnemonic_store._graph.budget import Budget
from mnemonic_store._storage.manifest import Definition, Settings
from mnemonic_store._udf.decorators import Function

from .control import Control
from .function_registry import FunctionRegistry, functions_from
from .session import Session
from .store import Store


def open(
    path: str | os.PathLike[str],
    window: DurationLike | None = None,
    memory_window: DurationLike | None = None,
    memory: str | int | None = None,
    threads: int | None = None,
    batch_size: int | None = None,
    readonly: bool = False,
    *,
    change_window: bool = False,
    max_jump: DurationLike | None = None,
    max_ahead: DurationLike | None = None,
    late: str | None = None,
    reset_every: DurationLike | None = None,
    keep_changes: DurationLike | None = None,
    create: bool = True,
    functions: Iterable[Function] = (),
) -> "Store":
    """Opens the store in the directory `path`, or creates it. A setting that is not given stays as it was.

    Args:
        window: How long an edge lives. Without one, nothing expires.
        memory_window: Edges that are older move to disk. Without one, they move only to keep the budget.
        memory: The budget for the whole process's anonymous memory; "2GB" at first.
        threads: How many threads search; all cores at first.
        batch_size: The most events that are handled together.
        readonly: See the last commit, beside a writer or without one.
        change_window: Allow a `window` other than the store's.
        max_jump: With a window, a time this far past the clock is a bad row; ten years at first.
        max_ahead: With a window, so is a time this far past the machine's; a day at first. "off" allows any.
        late: For a file or table so out of order that many of its rows would be late: "refuse" it, or "drop" those.
        reset_every: Rebuild the index whenever the clock has moved this far.
        keep_changes: Store each commit's changes for `changes`, until the clock has moved this far. "off" drops them.
        create: False refuses a path at which there is no store.
        functions: The edge matchers and enumerators that the queries need, since a store holds no code.
    """
    place, named = arguments.directory(path, "path"), functions_from(functions)
    readonly, create = arguments.flag(readonly, "readonly"), arguments.flag(create, "create")
    change_window = arguments.flag(change_window, "change_window")
    durations = {"window": window, "memory_window": memory_window, "max_jump": max_jump, "reset_every": reset_every}
    durations["keep_changes"] = keep_changes
    settings = arguments.settings_from(
        max_ahead=max_ahead, late=late, memory=memory, threads=threads, batch_size=batch_size, **durations
    )
    Budget(Settings(**settings))
    overrides = {name: value for name, value in settings.items() if readonly and name in ("memory", "threads")}
    try:
        session = Session(place, readonly=readonly, create=create and not readonly, overrides=overrides)
    except OSError as error:
        raise StoreError(
            f"cannot open the store at {path}: {error.strerror}. Check the path and its permissions"
        ) from error
    registry = FunctionRegistry(session.functions, named)
    try:
        _adopt_settings(session, registry, settings, change_window=change_window and not readonly)
    except BaseException:
        session.close()
        raise
    return Store(Control(session, registry))


def _adopt_settings(
    session: Session, registry: FunctionRegistry, settings: dict[str, Any], *, change_window: bool
) -> None:
    manifest, is_new = session.manifest, not session.blobs.commit_number
    old, new = manifest.settings, replace(manifest.settings, **settings)
    if new.window != old.window and not is_new and not change_window:
        has = "no window" if old.window is None else f"a window of {format_duration(old.window)}"
        raise StoreError(
            f"the store at {session.path} has {has}, not {format_duration(settings['window'])}: leave the window out, "
            "or change it with --change-window or change_window=True"
        )
    if session.is_of_older_format and not session.readonly:
        manifest.change_settings(replace(old, memory=new.memory, threads=new.threads))
        with session.writing():  # loading migrates it, and this commits the result
            pass
        session.reload()
        manifest = session.manifest
    if session.readonly or (new == old and not is_new):
        return
    if new.window != old.window and manifest.queries:
        _check_queries_fit(manifest.queries, new.window)
    if old.window is not None and settings.get("window", 0) > old.window and manifest.edges.inserted:
        with session.writing() as writer:
            registry.require_all(writer).maintenance.purge(session.commit)
            manifest.change_settings(new, has_no_dead_edges=True)
        session.reload()
    else:
        manifest.change_settings(new)
        session.commit()


def _check_queries_fit(queries: dict[str, Definition], window: int | None) -> None:
    from mnemonic_store._planner.horizons import check_horizons
    from mnemonic_store._planner.spec import QuerySpec

    for name, definition in queries.items():
        spec = QuerySpec.kept(name, definition, {})
        try:
            check_horizons(spec.pattern, spec.options.lateness, window)
        except PatternError as error:
            raise PatternError(f"the new window is too short for the query {name!r}: {error}; or unwatch it") from None
