"""A pattern's parts as a user would write them. Those without a name get one."""

from mnemonic_store._base.units import SECOND, format_duration, to_datetime

from .ast import (
    Aggregate,
    Constants,
    EdgeField,
    Expression,
    GroupField,
    InRanges,
    ListOf,
    Literal,
    OneOf,
    Operation,
    Pattern,
    Seconds,
    Untyped,
    Value,
    VertexField,
)
from .literals import is_date
from .rewrite import HAS_LABEL, NAME_TEXT, NUMBER, labels_in

_LISTED = 5  # items of a list
_EARLIEST_DATE, _LATEST_DATE = 10**9 * SECOND, 10**11 * SECOND  # so many seconds are no duration
_LOOSEST_FIRST = [
    ["or"],
    ["and"],
    ["not"],
    ["=", "<>", "<", "<=", ">", ">="],
    ["in", "is null", "starts with", "ends with", "contains"],
    ["+", "-"],
    ["*", "/", "%"],
    ["negate"],
    ["abs"],
]
_TIGHTNESS = {operator: level for level, operators in enumerate(_LOOSEST_FIRST) for operator in operators}
_ESCAPES = str.maketrans({"\\": "\\\\", "'": "\\'"})


class Wording:
    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self.vertices = [_name(name) if name else f"#{number}" for number, name in enumerate(pattern.vertices)]
        self.edges = [_name(edge.name) if edge.name else f"#e{number}" for number, edge in enumerate(pattern.edges)]
        for path in pattern.paths:
            for place, edge in enumerate(path.edges if path.name else ()):
                self.edges[edge] = f"{_name(path.name or '')}[{place}]"

    def edge(self, number: int) -> str:
        edge = self._pattern.edges[number]
        return f"({self.vertices[edge.src]})-[{self.edges[number]}]-{'>' * edge.directed}({self.vertices[edge.dst]})"

    def of(self, expression: Expression, least: int = 0) -> str:
        """In parentheses if its operator is looser than `least`."""
        match expression:
            case Untyped(text=text):
                return _constant(text) if is_date(text) else text
            case Literal(value):
                return _constant(value)
            case Seconds():
                return _constant(expression)
            case EdgeField(edge, name):
                return f"{self.edges[edge]}.{_name(name)}"
            case VertexField(vertex, name):
                return f"{self.vertices[vertex]}.{'name' if name in (NAME_TEXT, NUMBER) else _name(name)}"
            case GroupField(number):
                assert self._pattern.grouping
                part = (*self._pattern.grouping.keys, *self._pattern.grouping.aggregates)[number]
                return self.aggregate(part) if isinstance(part, Aggregate) else self.of(part, least)
            case ListOf(items):
                return f"[{', '.join(map(self.of, items))}]"
            case InRanges(operand, values):
                return f"cidr({self.of(operand)}, {_list(values)})"
            case OneOf(operand, values):
                level, text = _TIGHTNESS["in"], f"{self.of(operand, _TIGHTNESS['in'])} IN {_list(values)}"
            case Operation(operator, (test,)) if operator == HAS_LABEL and (found := labels_in(test)):
                variable = self.of(found[0]).removesuffix(".label")
                return f"{variable}:{'|'.join(map(_name, sorted(found[1])))}"
            case Operation(operator):
                level, text = _TIGHTNESS[operator], self._operation(expression)
        return f"({text})" if level < least else text

    def aggregate(self, aggregate: Aggregate) -> str:
        value = "*" if aggregate.value is None else self.of(aggregate.value)
        return f"{aggregate.function}({'DISTINCT ' * aggregate.is_distinct}{value})"

    def _operation(self, operation: Operation) -> str:
        operator, (first, *rest) = operation.operator, operation.operands
        level = _TIGHTNESS[operator]
        if rest:
            leading = self.of(first, level + (level == _TIGHTNESS["="]))  # comparisons would read as a chain
            return f" {operator.upper()} ".join([leading, *(self.of(operand, level + 1) for operand in rest)])
        form = {"not": "NOT {}", "negate": "-{}", "is null": "{} IS NULL", "abs": "abs({})"}[operator]
        return form.format(self.of(first, 0 if operator == "abs" else level))


def signed_duration(micros: int) -> str:
    return "0s" if not micros else "-" * (micros < 0) + format_duration(abs(micros))


def _name(name: str) -> str:
    return name if name.isidentifier() else f"`{name.replace('`', '``')}`"


def _constant(value: Value | Seconds) -> str:
    if isinstance(value, Seconds):
        if _EARLIEST_DATE <= value.micros < _LATEST_DATE:
            return f"'{to_datetime(value.micros).isoformat()}'"
        return signed_duration(value.micros)
    if isinstance(value, str):
        return f"'{value.translate(_ESCAPES)}'"
    return "null" if value is None else repr(value).lower()


def _list(values: Constants) -> str:
    more = len(values.items) - _LISTED
    return f"[{', '.join(map(_constant, values.items[:_LISTED]))}{f', and {more:,} more' * (more > 0)}]"
