"""How each kind of query gets its rows."""

from .._graph import Graph
from .._ledger import Definition
from .._question import Question
from .answer import Answer
from .grouped import Grouped
from .matches import Matches
from .simulation import DualSimulation
from .simulation_plan import refuse_the_meaningless
from .simulation_strong import StrongSimulation

_SIMULATIONS = {"dual-simulation": DualSimulation, "strong-simulation": StrongSimulation}


def refuse_the_unanswerable(question: Question) -> None:
    if not question.is_search:
        refuse_the_meaningless(question)


def answer_to(graph: Graph, question: Question, definition: Definition | None = None) -> Answer:
    if not question.is_search:
        return _SIMULATIONS[question.semantics](graph, question, definition)
    return (Grouped if question.pattern.grouping else Matches)(graph, question, definition)
