"""How each kind of query gets its rows."""

from mnemonic_store._graph.graph import Graph
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.manifest import Definition

from .groups.view import Grouped
from .matches import Matches
from .simulation.dual import DualSimulation
from .simulation.plan import refuse_the_meaningless
from .simulation.strong import StrongSimulation
from .view import View

_SIMULATIONS = {"dual-simulation": DualSimulation, "strong-simulation": StrongSimulation}


def refuse_the_unanswerable(spec: QuerySpec) -> None:
    if not spec.is_search:
        refuse_the_meaningless(spec)


def view_of(graph: Graph, spec: QuerySpec, definition: Definition | None = None) -> View:
    if not spec.is_search:
        return _SIMULATIONS[spec.semantics](graph, spec, definition)
    return (Grouped if spec.pattern.grouping else Matches)(graph, spec, definition)
