"""How each kind of query gets its rows."""

from mnemonic_store._graph.graph import Graph
from mnemonic_store._planner.spec import Question
from mnemonic_store._storage.manifest import Definition

from .groups.view import Grouped
from .matches import Matches
from .simulation.dual import DualSimulation
from .simulation.plan import refuse_the_meaningless
from .simulation.strong import StrongSimulation
from .view import Answer

_SIMULATIONS = {"dual-simulation": DualSimulation, "strong-simulation": StrongSimulation}


def refuse_the_unanswerable(question: Question) -> None:
    if not question.is_search:
        refuse_the_meaningless(question)


def answer_to(graph: Graph, question: Question, definition: Definition | None = None) -> Answer:
    if not question.is_search:
        return _SIMULATIONS[question.semantics](graph, question, definition)
    return (Grouped if question.pattern.grouping else Matches)(graph, question, definition)
