"""How each kind of query gets its rows."""

from .._graph import Graph
from .._ledger import Definition
from .._question import HOMOMORPHISM, ISOMORPHISM, Question
from .answer import Answer
from .grouped import Grouped
from .matches import Matches


def answer_to(graph: Graph, question: Question, definition: Definition | None = None) -> Answer:
    assert question.semantics in (ISOMORPHISM, HOMOMORPHISM)
    return (Grouped if question.pattern.grouping else Matches)(graph, question, definition)
