"""`backtest`: what standing queries would have reported of the live edges."""

from collections import Counter
from contextlib import closing
from typing import Annotated

import mnemonic_store as ms

from .common.flag_groups import STANDING, Values, with_groups, without
from .common.options import Count, Limit, OutputPath, Overwrite, Plugins, StorePath, Stride, query_option
from .common.terminal import counted, say


@with_groups(watching=without(STANDING, "backfill"))
def backtest(
    store: StorePath,
    *,
    queries: Annotated[list[str], query_option()],
    watching: Values,
    plugins: Plugins = None,
    output: OutputPath = None,
    overwrite: Overwrite = False,
    count: Count = False,
    limit: Limit = None,
    stride: Stride = None,
) -> None:
    """Show what queries would have reported, had they been standing while the live edges came."""
    from mnemonic_store._api.control import Control
    from mnemonic_store._outputs.rows import Tally, suspensions_in

    from .common.argument_checks import check_writable
    from .common.query_files import Queries, schema_of
    from .sinks.base import DurableSink
    from .sinks.choose import choose_sink

    asked = Queries(queries, plugins, **watching)
    asked.specs()
    check_writable("--output", output, [store, *asked.paths])
    schema = schema_of(asked.patterns, count, limit, watching["evidence"], bool(asked.time_limit))
    sink = choose_sink(output, schema, overwrite)
    added, removed = Counter[str](), Counter[str]()
    with (
        ms.open(store, readonly=True, functions=asked.functions) as opened,
        closing(Control.of(opened).backtest(asked.texts, stride, count=count, limit=limit, **asked.options)) as found,
        closing(sink),
    ):
        if isinstance(sink, DurableSink):
            sink.open(None)
        for snapshot in found:
            added.update({name: changes.added_count for name, changes in snapshot.items()})
            removed.update({name: changes.removed_count for name, changes in snapshot.items()})
            if not count:
                sink.write(snapshot)
            elif suspensions := suspensions_in(snapshot):
                sink.write_notes(suspensions)
        if count:
            sink.write_notes([Tally(name, added[name], removed[name]) for name in asked.texts])
        sink.finish()
        if isinstance(sink, DurableSink):
            sink.sync()
    say(f"{counted(added.total(), 'match', 'matches')} would have been added, and {removed.total():,} removed")
