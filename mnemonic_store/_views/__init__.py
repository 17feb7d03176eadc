"""How each kind of query gets its rows."""

from mnemonic_store._graph.graph import Graph
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.manifest import Definition

from .format_1 import Interrupted, touched_groups
from .matches import Matches
from .staged import Staged
from .view import View


# Simulations are imported when first needed, since most stores have none and every start would pay for them.
def refuse_the_unanswerable(spec: QuerySpec) -> None:
    if not spec.is_search:
        from .simulation.plan import refuse_the_meaningless

        refuse_the_meaningless(spec)


def view_of(graph: Graph, spec: QuerySpec, definition: Definition | None = None) -> View:
    if not spec.is_search:
        from .simulation.dual import DualSimulation
        from .simulation.strong import StrongSimulation

        return (DualSimulation if spec.semantics == "dual-simulation" else StrongSimulation)(graph, spec, definition)
    if definition and (touched := touched_groups(graph, definition)):
        return Interrupted(graph, spec, definition, touched)
    return (Staged if spec.pattern.stages else Matches)(graph, spec, definition)
