"""Events that change what live edges mean to the queries: other vertices, other parameters, or an earlier clock.

The edges concerned leave the views under the old values and come back under the new ones. Only the net change in the
rows is reported, so the work is in proportion to those edges and their matches.
"""

from collections.abc import Callable, Collection, Iterator
from functools import partial

from mnemonic_engine.index.records import EARLIEST, LATEST
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.workers import Quota
from mnemonic_store._execution.update_history import Absent, UpdateHistory
from mnemonic_store._graph.graph import Graph
from mnemonic_store._views.registry import ViewRegistry
from mnemonic_store._views.view import ResultPart, View

from .apply import apply_events, as_one_event
from .batch import Batch
from .collector import Step
from .searchers import IndexSearchers


def apply_update(
    graph: Graph,
    views: ViewRegistry,
    ids: Longs,
    switch: Callable[[], None],
    only: str | None = None,
    vertex_fields: Collection[str] = (),
) -> Iterator[Step]:
    """`switch` changes the parameters of `only` one query, or else some `vertex_fields`, and the index with them.

    That concerns just the live edges with these rising ids.
    """

    def is_concerned(view: View) -> bool:
        if only is not None:
            return view.definition is graph.manifest.queries[only]
        return any(name.casefold() in view.vertex_fields for name in vertex_fields)

    def pieces() -> Iterator[Longs]:
        return (ids[start : start + graph.budget.batch_size] for start in range(0, len(ids), graph.budget.batch_size))

    return as_one_event(graph, views, _updating(graph, views, pieces, switch, is_concerned))


def apply_rewind(graph: Graph, views: ViewRegistry, time: int, set_clock: Callable[[], None]) -> Iterator[Step]:
    """Deletes the edges after `time`, and has `set_clock` take the clock back to it."""
    manifest = graph.manifest
    look_back = max((view.look_back for _, _, view in views), default=0)

    def pieces(start: int, end: int) -> Iterator[Longs]:
        found = graph.log.live(max(start, manifest.horizon), graph.budget.batch_size, until=end)
        return (edges.core("id") for edges in found)

    def steps() -> Iterator[Step]:
        for ids in pieces(time + 1, LATEST):
            deletions = Batch.at_rest(1, manifest.clock, manifest.next_id, ids_to_delete=ids)
            yield from apply_events(graph, views, deletions, 0)
        passed_again = partial(pieces, time - look_back, time if look_back else EARLIEST)
        yield from _updating(graph, views, passed_again, set_clock, lambda view: view.look_back > 0)

    return as_one_event(graph, views, steps())


def _updating(
    graph: Graph,
    views: ViewRegistry,
    pieces: Callable[[], Iterator[Longs]],
    switch: Callable[[], None],
    is_concerned: Callable[[View], bool],
) -> Iterator[Step]:
    manifest, absent = graph.manifest, Absent(graph)

    def moving(piece: Longs, *, are_coming: bool) -> Step:
        searchers = IndexSearchers(graph, partial(absent.for_search, piece))
        history = UpdateHistory(graph, searchers, absent, piece, are_coming=are_coming)

        def step(view: View, quota: Quota) -> Iterator[ResultPart]:
            if is_concerned(view):
                yield from view.follow(history.within(history.seeds, view.window), searchers, quota)
                yield from view.settle(history, quota)

        return step

    for piece in pieces():
        absent.toggle(piece)
        yield moving(piece, are_coming=False)
    switch()
    for piece in pieces():
        yield moving(piece, are_coming=True)
        absent.toggle(piece)
    yield from apply_events(graph, views, Batch.at_rest(1, manifest.clock, manifest.next_id), 1)
