"""Holds new queries to their time limits while the index is made to cover them.

A query owes what its own new filters take: their costly parts, and their share of sorting and writing the lists.
Reading the log serves all queries, and is owed by none.
"""

from collections import defaultdict
from collections.abc import Iterable

from mnemonic_store._base.units import SECOND, format_duration
from mnemonic_store._base.warn import warn
from mnemonic_store._execution import stopwatch
from mnemonic_store._execution.stopwatch import OverrunError
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder, costly_parts

from .roster import Standing


def cover(graph: Graph, timed: Iterable[Standing], builder: RecordBuilder) -> dict[str, str]:
    """Breaks off if some queries pass their limits, and returns why, by their names. It must then be called again."""
    debtors, owed, overrun = defaultdict[object, set[str]](set), defaultdict[str, float](float), dict[str, str]()
    for name, _, view in timed:
        for item in (item for query in view.queries for item in query.filters.values()):
            for part in (item.key, *costly_parts(item)) if item.key not in graph.manifest.passing else ():
                debtors[part].add(name)

    def charge() -> None:
        for part, seconds in builder.take_seconds().items():
            for name in debtors[part]:
                definition, before = graph.manifest.queries[name], owed[name]
                definition.note_work(seconds, {})
                owed[name] += seconds
                if definition.time_limit is not None and owed[name] * SECOND > definition.time_limit:
                    overrun[name] = f"its index took longer than its limit of {format_duration(definition.time_limit)}"
                elif before <= (slow := stopwatch.SLOW_SECONDS) < owed[name]:
                    warn(f"the query {name!r} has taken {slow:g} seconds to be indexed, and the others wait")
        if overrun:
            raise OverrunError

    try:
        graph.index.adopt(builder, charge)
    except OverrunError:
        return overrun
    return {}
