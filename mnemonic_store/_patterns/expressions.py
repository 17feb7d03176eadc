"""From the syntax of an expression to its tree: variables are looked up, and each shorthand is spelled out."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

from lark import Token

from .. import _limits
from .constants import Constant, from_parameter, read_date, read_duration, read_number, read_text
from .mistakes import Mistake, nearest, quoted, too_deep
from .shape import Shape, checked_name, field_of, has_label
from .syntax import Node
from .tree import EdgeField, Expression, Literal, OneOf, Operation, Seconds, VertexField
from .unsupported import unsupported, unsupported_function

KEYWORD_VALUES = {"true": True, "false": False, "null": None}
_OPERATORS = {
    "disjunction": "or",
    "conjunction": "and",
    "inverse": "not",
    "is_null": "is null",
    "starts_with": "starts with",
    "ends_with": "ends with",
    "contains": "contains",
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "remainder": "%",
}
_BUILT_IN_FIELDS = {EdgeField: ("id", "time", "label"), VertexField: ("name", "label")}
_Value = TypeVar("_Value", bound=Expression)


class _Extent(NamedTuple):
    depth: int  # operators above the deepest leaf
    terms: int  # what a walk of the whole tree visits


class _Term(NamedTuple):
    """An expression, and what comparing it needs to know."""

    value: Expression
    at: int
    variable: bool = False  # a whole vertex or edge, for which `value` stands


def name_of(token: Token) -> str:
    name = token[1:-1].replace("``", "`") if token.startswith("`") else str(token)
    return checked_name(name, token.start_pos or 0)


class ExpressionReader:
    def __init__(self, shape: Shape, params: Mapping[str, object]) -> None:
        self._shape = shape
        self._params = params
        self._read_params: dict[str, Constant | tuple[Constant, ...]] = {}
        self._attributes: dict[type, set[str]] = {EdgeField: set(), VertexField: set()}
        # By id(), as hashing a tree walks it. Holding the expression keeps its id from being reused.
        self._extents: dict[int, tuple[Expression, _Extent]] = {}

    def value(self, node: Node) -> Expression:
        at = node.start
        match node.rule:
            case "number":
                return read_number(node.tokens[0], at)
            case "text":
                return read_text(node.tokens[0], node.tokens[0].start_pos or 0)
            case "true" | "false" | "null":
                return Literal(KEYWORD_VALUES[node.rule])
            case "parameter":
                constant = self._parameter(node)
                if isinstance(constant, tuple):
                    raise unsupported("a list outside IN", at)
                return constant
            case "variable":
                raise _not_a_value(self._term(node))
            case "field":
                return self._field(self.variable(node.children[0]), node.tokens[0])
            case "labelled":
                return self.labelled(self.variable(node.children[0]), node.children[1])
            case "negate":
                return self._negate(node.children[0], at)
            case "call":
                return self._call(node)
            case "comparison":
                pairs = pairwise([self._term(child) for child in node.children])
                links = [self._compare(operator, *pair) for operator, pair in zip(node.tokens, pairs, strict=True)]
                return self._operation("and", links, at)
            case "membership":
                return self._membership(*node.children)
            case "is_not_null":
                return self._operation("not", [self._operation("is null", [self.value(node.children[0])], at)], at)
        if _reads_as_path(node):
            raise unsupported("a pattern as a condition", at)
        return self._operation(_OPERATORS[node.rule], [self.value(child) for child in node.children], at)

    def variable(self, node: Node) -> VertexField | EdgeField:
        name, known = name_of(node.tokens[0]), self._shape.variables
        if name in known:
            return known[name]
        if close := nearest(name, known):
            remedy = f"did you mean {quoted(close)}?"
        elif known:
            remedy = f"MATCH names {', '.join(map(quoted, known))}; a text needs quotes"
        else:
            remedy = "name it in MATCH, as in (a)-[x]->(b)"
        raise Mistake(f"unknown variable {quoted(name)}: {remedy}", node.start)

    def labelled(self, variable: VertexField | EdgeField, labels: Node) -> Expression:
        return self._measured(has_label(variable, [name_of(label) for label in labels.tokens]), labels.start)

    def has_property(self, variable: VertexField | EdgeField, entry: Node) -> Expression:
        field = _Term(self._field(variable, entry.tokens[0]), entry.start)
        return self._compare("=", field, self._term(entry.children[0]))

    def duration(self, node: Node) -> int:
        match self.value(node):
            case Seconds(micros):
                return read_duration(f"{micros}us", node.start)
            case Literal(value) if node.rule == "parameter":
                return read_duration(value, node.start)
        return read_duration(node.tokens[0], node.start)

    def _term(self, node: Node) -> _Term:
        if node.rule == "variable":
            return _Term(self.variable(node), node.start, variable=True)
        return _Term(self.value(node), node.start)

    def _field(self, variable: VertexField | EdgeField, token: Token) -> Expression:
        name, attributes = name_of(token), self._attributes[type(variable)]
        if name not in _BUILT_IN_FIELDS[type(variable)]:
            attributes.add(name)
        if len(attributes) > _limits.ATTRIBUTES:
            raise Mistake(
                f"the pattern is over the limit of {_limits.ATTRIBUTES} attributes: no store has more", token.start_pos
            )
        return field_of(variable, name)

    def _parameter(self, node: Node) -> Constant | tuple[Constant, ...]:
        name = checked_name(node.tokens[0][1:], node.start)
        if name not in self._params:
            close = nearest(name, map(str, self._params))
            remedy = f"did you mean {quoted('$' + close)}?" if close else "give it with params= or --param"
            raise Mistake(f"the parameter {quoted('$' + name)} has no value: {remedy}", node.start)
        if name not in self._read_params:
            self._read_params[name] = from_parameter(self._params[name], node.start)
        return self._read_params[name]

    def _negate(self, operand: Node, at: int) -> Expression:
        if operand.rule == "number":
            return read_number(operand.tokens[0], at, negative=True)
        return self._operation("negate", [self.value(operand)], at)

    def _call(self, node: Node) -> Expression:
        function = name_of(node.tokens[0])
        if function.lower() != "abs":
            raise unsupported_function(function, node.start)
        if len(node.children) != 1:
            raise Mistake("abs() takes one value, as in abs(x.time - y.time)", node.start)
        return self._operation("abs", [self.value(node.children[0])], node.start)

    def _compare(self, operator: str, left: _Term, right: _Term) -> Expression:
        if left.variable != right.variable:
            raise _not_a_value(left if left.variable else right)
        if left.variable and type(left.value) is not type(right.value):
            raise Mistake("a vertex is compared with an edge: compare two vertices, two edges or their fields", left.at)
        operands = [
            _as_time(term.value, term.at) if _is_time(other.value) else term.value
            for term, other in ((left, right), (right, left))
        ]
        return self._operation("<>" if operator == "!=" else str(operator), operands, left.at)

    def _membership(self, operand: Node, choices: Node) -> Expression:
        term = self._term(operand)
        constants, others = self._choices(choices)
        tests = [self._compare("=", term, other) for other in others]
        if constants or not others:
            if term.variable:
                raise _not_a_value(term)
            if _is_time(term.value):
                constants = tuple(_as_time(constant, choices.start) for constant in constants)
            tests.insert(0, self._measured(OneOf(term.value, constants), term.at))
        return self._operation("or", tests, term.at)

    def _choices(self, node: Node) -> tuple[tuple[Constant, ...], list[_Term]]:
        """The constant items of a list, and the others."""
        if node.rule == "parameter":
            constants = self._parameter(node)
            if not isinstance(constants, tuple):
                raise Mistake("IN needs a list, and this parameter is one value: give a list, or write =", node.start)
            return constants, []
        terms = [self._term(item) for item in node.children]
        constants = tuple(term.value for term in terms if isinstance(term.value, Constant))
        return constants, [term for term in terms if not isinstance(term.value, Constant)]

    def _operation(self, operator: str, operands: Sequence[Expression], at: int) -> Expression:
        if operator in ("and", "or"):
            if len(operands) == 1:
                return operands[0]
            operands = [part for operand in operands for part in parts_of(operand, operator)]
        return self._measured(Operation(operator, tuple(operands)), at)

    def _measured(self, expression: Expression, at: int) -> Expression:
        """Keep every tree safe to walk by recursion. Chains and IN repeat an operand, which nesting would compound."""
        operands = expression.operands if isinstance(expression, Operation) else ()
        if isinstance(expression, OneOf):
            operands = (expression.operand,)
        below = [self._extents[id(part)][1] if id(part) in self._extents else _Extent(0, 1) for part in operands]
        extent = _Extent(1 + max(part.depth for part in below), 1 + sum(part.terms for part in below))
        if extent.depth > _limits.PATTERN_NESTING:
            raise too_deep(at)
        if extent.terms > _limits.PATTERN_BYTES:
            raise Mistake(
                f"spelled out, this condition is over the limit of {_limits.PATTERN_BYTES:,} terms: "
                "do not nest chained comparisons or IN",
                at,
            )
        self._extents[id(expression)] = expression, extent
        return expression


def parts_of(expression: Expression, operator: str) -> tuple[Expression, ...]:
    """The operands of an `and` or an `or`; anything else is its own only part."""
    return (
        expression.operands if isinstance(expression, Operation) and expression.operator == operator else (expression,)
    )


def _is_time(expression: Expression) -> bool:
    """Whether this is an edge's time, perhaps with something added or taken away."""
    if isinstance(expression, Operation):
        return expression.operator in ("+", "-") and any(map(_is_time, expression.operands))
    return isinstance(expression, EdgeField) and expression.name == "time"


def _as_time(value: _Value, at: int) -> _Value | Seconds:
    return read_date(value.value, at) if isinstance(value, Literal) and isinstance(value.value, str) else value


def _reads_as_path(node: Node) -> bool:
    """Whether this is `(a)--(b)`, which the grammar takes for a subtraction."""
    return node.rule == "subtract" and [child.rule for child in node.children] == ["variable", "negate"]


def _not_a_value(term: _Term) -> Mistake:
    what, example = ("vertex", "a.name") if isinstance(term.value, VertexField) else ("edge", "x.id")
    return Mistake(f"a whole {what} can only be compared with another: use one of its fields, like {example}", term.at)
