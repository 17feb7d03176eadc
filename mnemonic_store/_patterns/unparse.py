"""A pattern's parts as a user would write them. Those without a name get one."""

from collections.abc import Sequence

from mnemonic_store._base.units import SECOND, format_duration, to_datetime

from .ast import (
    Aggregate,
    AnyOf,
    Constants,
    EdgeField,
    Expression,
    FitsOneOf,
    GroupField,
    InRanges,
    Item,
    ListOf,
    Literal,
    OneOf,
    OneOfRows,
    Operation,
    OuterField,
    Pattern,
    RowField,
    Seconds,
    Subquery,
    SubqueryField,
    Untyped,
    Value,
    VertexField,
)
from .formulas import Formula
from .literals import is_date
from .rewrite import NAME_TEXT, NUMBER, labels_in, with_fields
from .signatures import DISTINCT, HAS_LABEL
from .spelled_out import as_operation

_LISTED = 5  # items of a list
_EARLIEST_DATE, _LATEST_DATE = 10**9 * SECOND, 10**11 * SECOND  # so many seconds are no duration
_LOOSEST_FIRST = [
    ["or"],
    ["xor"],
    ["and"],
    ["not"],
    ["=", "<>", "<", "<=", ">", ">="],
    ["in", "is null", "starts with", "ends with", "contains", "=~"],
    ["+", "-"],
    ["*", "/", "%"],
    ["^"],
    ["negate"],
    ["[]"],
]
_PREFIXED = {"not": "NOT {}", "negate": "-{}", "is null": "{} IS NULL"}
_TIGHTNESS = {operator: level for level, operators in enumerate(_LOOSEST_FIRST) for operator in operators}
_ESCAPES = str.maketrans({"\\": "\\\\", "'": "\\'"})


class Wording:
    def __init__(self, pattern: Pattern, outer: Sequence[str] = ()) -> None:
        """`outer` words a subquery's outer values."""
        self._pattern, self._outer = pattern, outer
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
            case Constants():
                return _list(expression)
            case EdgeField(number, Formula() as formula) | VertexField(number, Formula() as formula):
                return self.of(with_fields(formula.expression, lambda field: type(field)(number, field.name)), least)
            case EdgeField(edge, name):
                return f"{self.edges[edge]}.{_name(name)}"
            case VertexField(vertex, name):
                return f"{self.vertices[vertex]}.{'name' if name in (NAME_TEXT, NUMBER) else _name(name)}"
            case GroupField():
                part = self._pattern.meaning_of(expression)
                return self.aggregate(part) if isinstance(part, Aggregate) else self.of(part, least)
            case SubqueryField(number, aggregate):
                subquery = self._pattern.subqueries[number]
                total = self.inside(subquery).aggregate(subquery.aggregates[aggregate])
                return f"COUNT {self.subquery(subquery)}" if total == "count(*)" else total
            case OuterField(number):
                return self._outer[number] if self._outer else f"#outer{number}"
            case RowField(path):
                return ".".join(["row", *map(_name, path)])
            case Item(variable):
                return f"item{variable or ''}"
            case ListOf(items) | Operation("list", items):
                return f"[{', '.join(map(self.of, items))}]"
            case InRanges(operand, values):
                return f"cidr({self.of(operand)}, {_list(values)})"
            case AnyOf(variable, items, condition):
                return f"ANY({self.of(Item(variable))} IN {self.of(items)} WHERE {self.of(condition)})"
            case FitsOneOf(operand, values, test):
                return self.of(AnyOf(0, values, Operation(test, (operand, Item(0)))))
            case OneOf(operand, values):
                return self.of(Operation("in", (operand, values)), least)
            case OneOfRows(operands, columns):
                rows = [_list(Constants(row)) for row in zip(*(c.items[:_LISTED] for c in columns), strict=True)]
                listed = _abridged(rows, len(columns[0].items))
                level, text = _TIGHTNESS["in"], f"{self.of(Operation('list', operands))} IN {listed}"
            case Operation(operator, (inner,)) if operator == HAS_LABEL and (found := labels_in(inner)):
                owner = self.of(found[0]).removesuffix(".label")
                return f"{owner}:{'|'.join(map(_name, sorted(found[1])))}"
            case Operation(">", (SubqueryField(number), _)) if self._pattern.subqueries[number].is_existence:
                return f"EXISTS {self.subquery(self._pattern.subqueries[number])}"
            case Operation(operator) if operator in _TIGHTNESS:
                level, text = _TIGHTNESS[operator], self._operation(expression)
            case Operation(operator, operands):
                return self._call(operator, list(map(self.of, operands)))
        return f"({text})" if level < least else text

    def aggregate(self, aggregate: Aggregate) -> str:
        return self.of(as_operation(aggregate))

    def inside(self, subquery: Subquery) -> "Wording":
        return Wording(subquery.pattern, [self.of(value, len(_LOOSEST_FIRST)) for value in subquery.outer])

    def subquery(self, subquery: Subquery) -> str:
        """Its braces and what is between them, with each path at its longest."""
        words, pattern, anchor = self.inside(subquery), subquery.pattern, subquery.anchor
        conditions = [*pattern.conditions, *(c for stage in pattern.stages for c in getattr(stage, "conditions", ()))]
        text = f"MATCH {', '.join(map(words.edge, range(len(pattern.edges))))}"
        if conditions:
            text += f" WHERE {' AND '.join(words.of(condition, _TIGHTNESS['and']) for condition in conditions)}"
        if anchor:
            text += f" WITHIN {signed_duration(anchor.span)} {'AFTER' if anchor.is_after else 'BEFORE'} "
            text += self.edges[anchor.edge]
        elif pattern.within is not None:
            text += f" WITHIN {signed_duration(pattern.within)}"
        return f"{{ {text} }}"

    def _operation(self, operation: Operation) -> str:
        operator, (first, *rest) = operation.operator, operation.operands
        level = _TIGHTNESS[operator]
        if operator == "[]":
            return f"{self.of(first, level)}[{self.of(rest[0])}]"
        if rest:
            leading = self.of(first, level + (level == _TIGHTNESS["="]))  # comparisons would read as a chain
            return f" {operator.upper()} ".join([leading, *(self.of(operand, level + 1) for operand in rest)])
        return _PREFIXED[operator].format(self.of(first, level))

    @staticmethod
    def _call(name: str, operands: list[str]) -> str:
        if name == "case":
            branches = (f"WHEN {test} THEN {value}" for test, value in zip(operands[::2], operands[1::2], strict=False))
            return f"CASE {' '.join(branches)}{f' ELSE {operands[-1]}' * (operands[-1] != 'null')} END"
        return f"DISTINCT {operands[0]}" if name == DISTINCT else f"{name}({', '.join(operands) or '*'})"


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
    return _abridged(list(map(_constant, values.items[:_LISTED])), len(values.items))


def _abridged(first: list[str], count: int) -> str:
    return f"[{', '.join(first)}{f', and {count - len(first):,} more' * (count > len(first))}]"
