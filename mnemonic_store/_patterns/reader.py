"""What reading any expression needs: the names in scope, the parameters, and the limits on its size."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from lark import Token

from mnemonic_store._base import limits

from .ast import (
    Aggregate,
    Constants,
    EdgeField,
    Expression,
    Item,
    Literal,
    Operation,
    VertexField,
    operands_of,
    parts_of,
)
from .declarations import checked_name, field_of
from .errors import SyntaxProblem, nearest, quoted, too_deep
from .literals import Constant, from_parameter, reading_of
from .parser import Node
from .paths import Lengths, is_list
from .scope import Scope, Term, name_of, not_a_value, not_one_value
from .signatures import TEXT
from .stages import Stages

Rule = Callable[["Reader", Node], Term | Expression]
Aggregator = Callable[[Aggregate, int], Expression]  # takes an aggregate and its place, and gives its field
_MOST_REPEATS = 100_000  # nodes read again, for each item of a written list


class _Extent(NamedTuple):
    depth: int  # operators above the deepest leaf
    terms: int  # what a walk of the whole tree visits


class Reader:
    def __init__(self, text: str, rules: Mapping[str, Rule], params: Mapping[str, object]) -> None:
        """`rules` has a function for each rule of the grammar that makes an expression."""
        self.text, self._rules, self._params = text, rules, params
        self.scope = Scope({})
        self.aggregator: Aggregator | None = None  # where aggregates are allowed
        self.stages = Stages()
        self.paths: Lengths = {}
        self.used_params: dict[str, Constant | Constants] = {}
        self._attributes: dict[type, set[str]] = {EdgeField: set(), VertexField: set()}
        self._reads_left = 2 * len(text) + _MOST_REPEATS
        # By id(), as hashing a tree walks it. Holding the expression keeps its id from being reused.
        self._extents: dict[int, tuple[Expression, _Extent]] = {}

    @contextmanager
    def seeing(self, scope: Scope, aggregator: Aggregator | None = None) -> Iterator[None]:
        before = self.scope, self.aggregator
        self.scope, self.aggregator = scope, aggregator
        yield
        self.scope, self.aggregator = before

    def item(self, node: Node) -> Term:
        """What a column can be: also a whole vertex, edge or path, or a list."""
        self._reads_left -= 1
        if self._reads_left < 0:
            raise _too_many_terms(_MOST_REPEATS, node.start)
        read = self._rules[node.rule](self, node)
        return read if isinstance(read, Term) else Term(read, node.start)

    def term(self, node: Node) -> Term:
        """One value, or a whole vertex or edge."""
        term = self.item(node)
        if is_list(term.value) or self.is_path(term.value):
            raise not_one_value(term)
        return term

    def value(self, node: Node, kind: str | None = None) -> Expression:
        return self.value_of(self.term(node), kind)

    def value_of(self, term: Term, kind: str | None = None) -> Expression:
        """`kind` is what its place needs, which gives an untyped parameter its type."""
        if term.is_whole:
            raise not_a_value(term)
        if term.text is None or kind is None:
            return term.value
        return Literal(term.text) if kind == TEXT else reading_of(term.text) or term.value

    def element(self, node: Node) -> VertexField | EdgeField:
        """A whole vertex, edge or path."""
        term = self.item(node)
        if term.is_whole and isinstance(term.value, VertexField | EdgeField):
            return term.value
        hint = "; put backticks around a name with dots, as in x.`id.orig_h`" * (node.rule == "field")
        if isinstance(term.value, EdgeField) and term.value.name == "time":
            hint = "; a time is a number of seconds, so its hour in UTC is toInteger(x.time % 1d / 1h)"
        elif isinstance(term.value, Item):
            hint = "; a list holds names and ids, so collect the field that you need, as in collect(b.country)"
        raise SyntaxProblem(f"this is a value, and only vertices and edges have labels and attributes{hint}", term.at)

    def is_path(self, value: Expression) -> bool:
        return isinstance(value, EdgeField) and value.edge in self.paths

    def field(self, variable: VertexField | EdgeField, token: Token) -> VertexField | EdgeField:
        name, attributes = name_of(token), self._attributes[type(variable)]
        if name not in variable.BUILT_IN:
            attributes.add(name)
        if len(attributes) > limits.ATTRIBUTES:
            raise SyntaxProblem(
                f"the pattern is over the limit of {limits.ATTRIBUTES} attributes: no store has more", token.start_pos
            )
        return field_of(variable, name)

    def parameter(self, node: Node) -> Constant | Constants:
        name = checked_name(node.tokens[0][1:], node.start)
        if name not in self._params:
            close = nearest(name, map(str, self._params))
            remedy = f"did you mean {quoted('$' + close)}?" if close else "give it with params= or --param"
            remedy = "name it without the $ where you give its value" if f"${name}" in self._params else remedy
            raise SyntaxProblem(f"the parameter {quoted('$' + name)} has no value: {remedy}", node.start)
        if name not in self.used_params:
            self.used_params[name] = from_parameter(self._params[name], node.start)
        return self.used_params[name]

    def operation(self, operator: str, operands: Sequence[Expression], at: int) -> Expression:
        if operator in ("and", "or"):
            if len(operands) < 2:
                return operands[0] if operands else Literal(operator == "and")
            operands = [part for operand in operands for part in parts_of(operand, operator)]
        return self.measured(Operation(operator, tuple(operands)), at)

    def measured(self, expression: Expression, at: int, *behind: Expression) -> Expression:
        """Keep every tree safe to walk by recursion. Chains and IN repeat an operand, which nesting would compound.

        An aggregate's field counts with the value `behind` it.
        """
        operands = behind or operands_of(expression)
        below = [self._extents[id(part)][1] if id(part) in self._extents else _Extent(0, 1) for part in operands]
        extent = _Extent(1 + max((part.depth for part in below), default=0), 1 + sum(part.terms for part in below))
        if extent.depth > limits.PATTERN_NESTING:
            raise too_deep(at)
        if extent.terms > limits.PATTERN_BYTES:
            raise _too_many_terms(limits.PATTERN_BYTES, at)
        self._extents[id(expression)] = expression, extent
        return expression


def _too_many_terms(limit: int, at: int) -> SyntaxProblem:
    return SyntaxProblem(
        f"spelled out, this condition is over the limit of {limit:,} terms: do not nest chained comparisons, IN or ANY",
        at,
    )
