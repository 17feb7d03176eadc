"""From the syntax of an expression to its tree: variables are looked up, and shorthands and calls are expanded."""

from collections.abc import Mapping, Sequence
from itertools import compress, count, pairwise
from typing import NamedTuple, cast

from lark import Token

from mnemonic_store._base import limits

from .ast import (
    Aggregate,
    Constants,
    EdgeField,
    Expression,
    InRanges,
    ListOf,
    Literal,
    OneOf,
    Operation,
    Seconds,
    Untyped,
    UntypedConstants,
    Value,
    VertexField,
    operands_of,
    parts_of,
)
from .cidr import read_ranges
from .declarations import checked_name, field_of, has_label
from .errors import SyntaxProblem, nearest, quoted, too_deep
from .grouping import Groups
from .literals import (
    Constant,
    as_untyped,
    as_written,
    from_parameter,
    is_date,
    listed,
    read_date,
    read_duration,
    read_number,
    read_text,
    reading_of,
)
from .parser import Node
from .paths import ALL, SIZE, VERTICES
from .rewrite import HAS_LABEL, MIRRORED, TEXT_TESTS
from .scope import KEYWORD_VALUES, Scope, Term, name_of, new_name, not_a_value, not_one_value
from .unsupported import unsupported, unsupported_function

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
_ALL_USAGE = "write ALL(e IN p WHERE ...) for each edge of a path p, or ALL((e, f) IN steps(p) WHERE ...) for each two"


class _Extent(NamedTuple):
    depth: int  # operators above the deepest leaf
    terms: int  # what a walk of the whole tree visits


class ExpressionReader:
    def __init__(self, scope: Scope, params: Mapping[str, object]) -> None:
        self.scope = scope
        self.groups: Groups | None = None  # takes the aggregates, where they are allowed
        self._runners = count(-1, -1)
        self._params = params
        self.used_params: dict[str, Constant | Constants] = {}
        self._attributes: dict[type, set[str]] = {EdgeField: set(), VertexField: set()}
        # By id(), as hashing a tree walks it. Holding the expression keeps its id from being reused.
        self._extents: dict[int, tuple[Expression, _Extent]] = {}

    def value(self, node: Node) -> Expression:
        at = node.start
        if node.rule in ("subtract", "comparison") and self._is_dashed_vertex(node.children[-1]):
            raise unsupported("a pattern as a condition", at)
        match node.rule:
            case "number":
                return read_number(node.tokens[0], at)
            case "text":
                return read_text(node.tokens[0], node.tokens[0].start_pos or 0)
            case "true" | "false" | "null":
                return Literal(KEYWORD_VALUES[node.rule])
            case "parameter" if not isinstance(constant := self._parameter(node), Constants):
                return as_written(constant) if isinstance(constant, Untyped) else constant
            case "variable" | "field":
                term = self._term(node)
                if term.is_whole:
                    raise not_a_value(term)
                return term.value
            case "labelled":
                return self.operation(HAS_LABEL, [self._label_test(node)], at)
            case "parameter" | "list":
                raise unsupported("a list outside IN", at)
            case "negate":
                return self._negate(node.children[0], at)
            case "call":
                return self._call(node)
            case "all":
                return self._all(node)
            case "comparison":
                pairs = pairwise([self._term(child) for child in node.children])
                links = [self._compare(operator, *pair) for operator, pair in zip(node.tokens, pairs, strict=True)]
                return self.operation("and", links, at)
            case "membership":
                return self._membership(*node.children)
            case "is_not_null":
                return self.operation("not", [self.operation("is null", [self.value(node.children[0])], at)], at)
        operands = [self._operand(child, is_text=_OPERATORS[node.rule] in TEXT_TESTS) for child in node.children]
        if node.rule == "add" and any(map(_is_text, operands)):
            raise unsupported("joining texts with +", at)
        return self.operation(_OPERATORS[node.rule], operands, at)

    def item(self, node: Node) -> Term:
        """What a column can be: also a whole vertex, edge or path, or a list along a path."""
        if node.rule == "variable":
            return self.scope.term(node)
        if node.rule == "field":
            variable = self.scope.element(node.children[0])
            field = self._field(variable, node.tokens[0])
            return Term(ListOf((field,)) if self.scope.is_path(variable) else field, node.start)
        given = self._parameter(node) if node.rule == "parameter" else None
        return Term(self.value(node), node.start, text=given.text if isinstance(given, Untyped) else None)

    def condition(self, where: Node, scope: Scope, *, is_nested: bool = False) -> Expression:
        outer = self.scope, self.groups
        self.scope, self.groups = scope, None
        condition = (self._operand if is_nested else self._must_hold)(where.children[0])
        self.scope, self.groups = outer
        return condition

    def new_runner(self) -> EdgeField:
        """An edge that stands for each of a path's in turn."""
        return EdgeField(next(self._runners), "id")

    def labelled(self, variable: VertexField | EdgeField, labels: Node) -> Expression:
        return self._measured(has_label(variable, [name_of(label) for label in labels.tokens]), labels.start)

    def has_property(self, variable: VertexField | EdgeField, entry: Node) -> Expression:
        field = Term(self._field(variable, entry.tokens[0]), entry.start)
        return self._compare("=", field, self._term(entry.children[0]))

    def duration(self, node: Node) -> tuple[int, bool]:
        """Its microseconds, and whether it is written with a unit."""
        match self._operand(node):
            case Seconds(micros):
                return read_duration(f"{micros}us", node.start), True
            case Literal(value) if node.rule == "parameter":
                return read_duration(value, node.start), str(value).strip()[-1:].isalpha()
        return read_duration(node.tokens[0], node.start), False

    def _must_hold(self, node: Node) -> Expression:
        """Here false and missing come to the same, so a label test can be the one of MATCH, and share its filter."""
        if node.rule in ("conjunction", "disjunction"):
            return self.operation(_OPERATORS[node.rule], list(map(self._must_hold, node.children)), node.start)
        return self._label_test(node) if node.rule == "labelled" else self._operand(node)

    def _label_test(self, node: Node) -> Expression:
        variable = self.scope.element(node.children[0])
        if self.scope.is_path(variable):
            raise not_one_value(node.start)
        return self.labelled(variable, node.children[1])

    def _operand(self, node: Node, *, is_text: bool = False) -> Expression:
        """A value whose place says whether an untyped parameter is meant as text."""
        value = self.value(node)
        text = self.item(node).text if node.rule in ("parameter", "variable") else None
        return value if text is None else Literal(text) if is_text else reading_of(text) or value

    def _term(self, node: Node) -> Term:
        term = self.item(node)
        if isinstance(term.value, ListOf) or self.scope.is_path(term.value):
            raise not_one_value(node.start)
        return term

    def _field(self, variable: VertexField | EdgeField, token: Token) -> VertexField | EdgeField:
        name, attributes = name_of(token), self._attributes[type(variable)]
        if name not in variable.BUILT_IN:
            attributes.add(name)
        if len(attributes) > limits.ATTRIBUTES:
            raise SyntaxProblem(
                f"the pattern is over the limit of {limits.ATTRIBUTES} attributes: no store has more", token.start_pos
            )
        return field_of(variable, name)

    def _parameter(self, node: Node) -> Constant | Constants:
        name = checked_name(node.tokens[0][1:], node.start)
        if name not in self._params:
            close = nearest(name, map(str, self._params))
            remedy = f"did you mean {quoted('$' + close)}?" if close else "give it with params= or --param"
            raise SyntaxProblem(f"the parameter {quoted('$' + name)} has no value: {remedy}", node.start)
        if name not in self.used_params:
            self.used_params[name] = from_parameter(self._params[name], node.start)
        return self.used_params[name]

    def _is_dashed_vertex(self, node: Node) -> bool:
        """The grammar takes `(a)--(b)` and `(a:A)<--(b:B)` for arithmetic on `-(b)`."""
        if node.rule != "negate":
            return False
        (inner,) = node.children
        is_vertex = inner.rule == "labelled" or (inner.rule == "variable" and self.scope.term(inner).is_whole)
        return is_vertex or self._is_dashed_vertex(inner)

    def _negate(self, operand: Node, at: int) -> Expression:
        if operand.rule == "number":
            return read_number(operand.tokens[0], at, negative=True)
        return self.operation("negate", [self._operand(operand)], at)

    def _compare(self, operator: str, left: Term, right: Term) -> Expression:
        if left.is_whole != right.is_whole:
            raise not_a_value(left if left.is_whole else right)
        if left.is_whole and type(left.value) is not type(right.value):
            raise SyntaxProblem(
                "a vertex is compared with an edge: compare two vertices, two edges or their fields", left.at
            )
        operator = "<>" if operator == "!=" else str(operator)
        operands = [_beside(left, operator, right), _beside(right, operator, left)]
        if isinstance(operands[0], Untyped):
            operator, operands = MIRRORED.get(operator, operator), operands[::-1]
        return self.operation(operator, operands, left.at)

    def _membership(self, operand: Node, choices: Node) -> Expression:
        term = self._term(operand)
        constants, others = self._choices(choices)
        tests = [self._compare("=", term, other) for other in others]
        if constants.items or not others:
            if term.is_whole:
                raise not_a_value(term)
            if isinstance(constants, UntypedConstants) and not _is_attribute(term.value):
                constants = Constants(constants.items if _is_text(term.value, "=") else constants.readings)
            if _is_time(term.value):
                constants = Constants(tuple(_as_date(item, choices.start) for item in constants.items))
            value = Literal(term.text) if term.text and str in map(type, constants.items) else term.value
            tests.insert(0, self._measured(OneOf(value, constants), term.at))
        return self.operation("or", tests, term.at)

    def _choices(self, node: Node) -> tuple[Constants, list[Term]]:
        """The constant items of a list, and the others."""
        if node.rule == "parameter":
            constants = self._parameter(node)
            if not isinstance(constants, Constants):
                raise SyntaxProblem(
                    "IN needs a list, and this parameter is one value: "
                    "give a list, such as [22, 443] or @FILE in --param, or write =",
                    node.start,
                )
            return constants, []
        terms = [self._term(item) for item in node.children]
        is_typed = [isinstance(term.value, Constant) and term.text is None for term in terms]
        constants = listed(cast(Constant, term.value) for term in compress(terms, is_typed))
        return constants, [term for term, is_listed in zip(terms, is_typed, strict=True) if not is_listed]

    def _call(self, call: Node) -> Expression:
        written = name_of(call.tokens[0])
        name = written.lower()
        if name in ("count", "sum"):
            return self._aggregate(name, call)
        if name == "steps":
            usage = "ALL((e, f) IN steps(p) WHERE e.time < f.time)"
            raise SyntaxProblem(f"steps() belongs in ALL, as in {usage}", call.start)
        if name == "abs":
            (operand,) = _arguments(call, 1, "abs() takes one value, as in abs(x.time - y.time)")
            return self.operation("abs", [self._operand(operand)], call.start)
        if name == "cidr":
            return self._cidr(call)
        if name in ("size", "length"):
            return self._size(name, call)
        raise unsupported_function(written, call.start)

    def _all(self, node: Node) -> Expression:
        *variables, source, where = node.children
        is_steps = source.rule == "call" and name_of(source.tokens[0]).lower() == "steps"
        path = self.item(_arguments(source, 1, _ALL_USAGE)[0] if is_steps else source)
        if not (path.is_whole and self.scope.is_path(path.value)) or len(variables) != 1 + is_steps:
            raise SyntaxProblem(f"this form of ALL is not supported: {_ALL_USAGE}", source.start)
        runners = [self.new_runner() for _ in variables]
        terms = {new_name(v): Term(edge, v.start, is_whole=True) for v, edge in zip(variables, runners, strict=True)}
        if len(terms) < len(runners):
            raise SyntaxProblem("the two edges of a step need different names, as in (e, f)", variables[1].start)
        condition = self.condition(where, self.scope.including(terms), is_nested=True)
        return self.operation(ALL, [path.value, *runners, condition], node.start)

    def _cidr(self, call: Node) -> Expression:
        usage = "cidr() takes a text and its ranges, as in cidr(a.name, '10.0.0.0/8') or cidr(a.name, $inside)"
        operand, ranges = _arguments(call, 2, usage)
        given = self._parameter(ranges) if ranges.rule == "parameter" else None
        if not isinstance(given, Constants):
            items = [self.value(item) for item in (ranges.children if ranges.rule == "list" else [ranges])]
            given = listed(item for item in items if isinstance(item, Literal))
            if len(given.items) < len(items):
                raise SyntaxProblem(f"these ranges are not written out or given as a parameter: {usage}", ranges.start)
        try:
            read_ranges(given)
        except SyntaxProblem as problem:
            raise SyntaxProblem(problem.message, ranges.start) from None
        return self._measured(InRanges(self._operand(operand, is_text=True), given), call.start)

    def _size(self, name: str, call: Node) -> Expression:
        (operand,) = _arguments(call, 1, f"{name}() takes one path, as in {name}(p)")
        term = self.item(operand)
        path = term.value.items[0] if isinstance(term.value, ListOf) else term.value
        if not isinstance(path, EdgeField) or not self.scope.is_path(path):
            raise unsupported("the size of anything but a path", call.start)
        size = self.operation(SIZE, [EdgeField(path.edge, "id")], call.start)
        return self.operation("+", [size, Literal(1)], call.start) if path.name == VERTICES else size

    def _aggregate(self, name: str, call: Node) -> Expression:
        if self.groups is None:
            raise SyntaxProblem(
                f"{name}() cannot stand in a condition: name it in WITH, as in WITH a, count(*) AS n WHERE n >= 5",
                call.start,
            )
        is_distinct = len(call.tokens) > 1
        if len(call.children) != 1 or (name == "sum" and call.child("everything")):
            example = "sum(x.bytes)" if name == "sum" else "count(*), count(x.port) or count(DISTINCT b)"
            raise SyntaxProblem(f"{name}() takes one value, as in {example}", call.start)
        (operand,) = call.children
        if name == "sum":
            if is_distinct:
                raise unsupported("sum(DISTINCT ...)", call.start)
            return self.groups.aggregate(Aggregate("sum", self._operand(operand)), call.start)
        term = None if operand.rule == "everything" else self.item(operand)
        is_list = term is not None and (isinstance(term.value, ListOf) or self.scope.is_path(term.value))
        if is_distinct and is_list:
            raise unsupported("count(DISTINCT ...) of a path", call.start)
        is_never_missing = term is None or term.is_whole or is_list
        value = None if term is None or (is_never_missing and not is_distinct) else term.value
        return self.groups.aggregate(Aggregate("count", value, is_distinct), call.start)

    def operation(self, operator: str, operands: Sequence[Expression], at: int) -> Expression:
        if operator in ("and", "or"):
            if len(operands) == 1:
                return operands[0]
            operands = [part for operand in operands for part in parts_of(operand, operator)]
        return self._measured(Operation(operator, tuple(operands)), at)

    def _measured(self, expression: Expression, at: int) -> Expression:
        """Keep every tree safe to walk by recursion. Chains and IN repeat an operand, which nesting would compound."""
        operands = operands_of(expression)
        below = [self._extents[id(part)][1] if id(part) in self._extents else _Extent(0, 1) for part in operands]
        extent = _Extent(1 + max(part.depth for part in below), 1 + sum(part.terms for part in below))
        if extent.depth > limits.PATTERN_NESTING:
            raise too_deep(at)
        if extent.terms > limits.PATTERN_BYTES:
            raise SyntaxProblem(
                f"spelled out, this condition is over the limit of {limits.PATTERN_BYTES:,} terms: "
                "do not nest chained comparisons or IN",
                at,
            )
        self._extents[id(expression)] = expression, extent
        return expression


def _is_time(expression: Expression) -> bool:
    """Whether this is an edge's time, perhaps with something added or taken away."""
    if isinstance(expression, Operation):
        return expression.operator in ("+", "-") and any(map(_is_time, expression.operands))
    return isinstance(expression, EdgeField) and expression.name == "time"


def _as_date(item: Value | Seconds, at: int) -> Value | Seconds:
    return read_date(item, at) if isinstance(item, str) else item


def _beside(term: Term, operator: str, other: Term) -> Expression:
    """One side of a comparison. A date in quotes, and an untyped parameter, take the type of the other side."""
    quoted_text = term.value.value if isinstance(term.value, Literal) and isinstance(term.value.value, str) else None
    text = term.text or quoted_text
    if text is None or other.text is not None:
        return term.value
    if _is_time(other.value):
        return (term.text and reading_of(text)) or read_date(text, term.at)
    if _is_text(other.value, operator) or not (term.text or is_date(text)):
        return Literal(text)
    if isinstance(other.value, EdgeField | VertexField):  # whose type may not be known yet
        return as_untyped(text)
    return reading_of(text) or term.value


def _is_attribute(expression: Expression) -> bool:
    return isinstance(expression, EdgeField | VertexField) and expression.name not in expression.BUILT_IN


def _is_text(expression: Expression, operator: str = "+") -> bool:
    """In any store. Names may be integers, but are equal just when their texts are."""
    if isinstance(expression, VertexField) and expression.name == "name":
        return operator in ("=", "<>")
    if isinstance(expression, EdgeField | VertexField):
        return expression.name == "label"
    return isinstance(expression, Literal) and isinstance(expression.value, str)


def _arguments(call: Node, count: int, usage: str) -> tuple[Node, ...]:
    if len(call.children) != count or len(call.tokens) > 1 or call.child("everything"):
        raise SyntaxProblem(usage, call.start)
    return call.children
