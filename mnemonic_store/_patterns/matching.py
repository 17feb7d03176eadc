"""The MATCH clauses of a query or a subquery, and their WITHIN."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from .ast import Edge, EdgeField, Expression, Literal, Seconds, parts_of
from .comparisons import compare
from .declarations import Declarations
from .expressions import labelled, read_condition
from .literals import read_duration
from .parser import Node
from .paths import ALL, Place, number_of, read_lengths
from .reader import Reader
from .rewrite import Field
from .scope import Term, new_name
from .signatures import NUMBER


class Matching:
    def __init__(self, clauses: Sequence[Node], first: int = 0) -> None:
        """In expressions, its vertices and its edges are numbered from `first`."""
        self.declared, self._clauses, self._first = Declarations(), clauses, first
        chains = [(chain, number) for number, clause in enumerate(clauses) for chain in clause.every("chain")]
        # Each vertex and edge, with each place where it is written.
        self._elements = [(self._shifted(field), node) for pair in chains for field, node in self._declare(*pair)]
        places = {variable: node.start for variable, node in reversed(self._elements)}
        variables = {name: self._shifted(variable) for name, variable in self.declared.named().items()}
        self.terms = {name: Term(variable, places[variable], is_whole=True) for name, variable in variables.items()}

    def conditions(self, reader: Reader) -> list[Expression]:
        """The reader's scope must have the `terms`."""
        reader.paths |= {self._first + edge: lengths for edge, lengths in self.declared.lengths.items()}
        conditions = [condition for element in self._elements for condition in _inline_conditions(reader, *element)]
        for where in filter(None, (clause.child("where") for clause in self._clauses)):
            conditions += parts_of(read_condition(reader, where.children[0]), "and")
        self.declared.check_connected()
        return conditions

    def _shifted(self, field: Field) -> Field:
        return type(field)(number_of(field) + self._first, field.name)

    def _declare(self, chain: Node, clause: int) -> Iterator[tuple[Field, Node]]:
        first, *rest = chain.children
        left = self.declared.vertex(_variable_name(first), first.start)
        yield left, first
        for edge, vertex in zip(rest[::2], rest[1::2], strict=True):
            right = self.declared.vertex(_variable_name(vertex), vertex.start)
            leftward, rightward = "<" in edge.tokens[0], ">" in edge.tokens[1]
            src, dst = (right, left) if leftward and not rightward else (left, right)
            written = Edge(_variable_name(edge), src.vertex, dst.vertex, leftward != rightward, clause)
            declared = self.declared.edge(written, edge.start)
            if hops := edge.child("hops"):
                self.declared.lengths[declared.edge] = read_lengths(hops.tokens[0], hops.start)
            if leftward and not rightward:
                self.declared.leftward.add(declared.edge)
            yield declared, edge
            yield right, vertex
            left = right


def read_span(reader: Reader, clause: Node | None) -> tuple[int | None, bool]:
    """The microseconds of a WITHIN or a WINDOW, and whether they are written with a unit."""
    if clause is None:
        return None, False
    node = clause.children[0]
    match reader.value(node, NUMBER):
        case Seconds(micros):
            return read_duration(f"{micros}us", node.start), True
        case Literal(value) if node.rule == "parameter":
            return read_duration(value, node.start), str(value).strip()[-1:].isalpha()
    return read_duration(node.tokens[0], node.start), False


def _variable_name(element: Node) -> str | None:
    variable = element.child("variable")
    return new_name(variable) if variable else None


def _inline_conditions(reader: Reader, variable: Field, node: Node) -> Iterator[Expression]:
    if reader.is_path(variable):
        runner = EdgeField(Place.runner(number_of(variable), reader.scope.depth).number, "id")
        with reader.seeing(replace(reader.scope, depth=reader.scope.depth + 1)):
            conditions = list(_inline_conditions(reader, runner, node))
        yield from (reader.operation(ALL, [variable, runner, condition], node.start) for condition in conditions)
        return
    if labels := node.child("labels"):
        yield labelled(reader, variable, labels)
    for entry in properties.children if (properties := node.child("properties")) else ():
        field = Term(reader.field(variable, entry.tokens[0]), entry.start)
        yield compare(reader, "=", field, reader.term(entry.children[0]))
