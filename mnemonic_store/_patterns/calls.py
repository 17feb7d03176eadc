"""Calls of functions and of aggregates."""

from .ast import Aggregate, Constants, EdgeField, Expression, InRanges, ListOf, Literal
from .cidr import read_ranges
from .errors import SyntaxProblem
from .lists import arguments_of, list_of, name_or_value, single_values
from .literals import listed
from .parser import Node
from .paths import SIZE, VERTICES, is_list
from .reader import Reader
from .scope import Term, name_of
from .signatures import AGGREGATES, FUNCTIONS, NUMBER, TEXT
from .unsupported import unsupported, unsupported_function

_SPELLINGS = {name.lower(): name for name in (*FUNCTIONS, *AGGREGATES)}
_SPELLINGS |= {"length": "size", "lower": "toLower", "upper": "toUpper"}
_HOW_MANY = {(1, 1): "one value", (1, 2): "one or two values", (2, 2): "two values", (2, 3): "two or three values"}


def read_call(reader: Reader, call: Node) -> Term | Expression:
    written = name_of(call.tokens[0])
    name = _SPELLINGS.get(written.lower(), written.lower())
    if name in AGGREGATES:
        return _aggregate(reader, name, call)
    if name == "steps":
        raise SyntaxProblem("steps() belongs in ALL, as in ALL((e, f) IN steps(p) WHERE e.time < f.time)", call.start)
    if name == "cidr":
        return _cidr(reader, call)
    if name in ("nodes", "relationships"):
        return _of_path(reader, name, call)
    if name == "exists" and [child.rule for child in call.children] == ["pattern_test"]:
        return reader.item(call.children[0])
    if name not in FUNCTIONS:
        raise unsupported_function(written, call.start)
    signature = FUNCTIONS[name]
    least, most = len(signature.needs) - signature.optional, len(signature.needs)
    how_many = "one or more values" if name == "coalesce" else _HOW_MANY.get((least, most), "three values")
    counts = range(least, (len(call.children) if name == "coalesce" else most) + 1)
    arguments = arguments_of(call, counts, f"{name}() takes {how_many}, as in {name}({signature.example})")
    if name == "size":
        if arguments[0].rule == "pattern_test":
            raise unsupported("size() of a pattern", call.start)
        return _size(reader, reader.item(arguments[0]))
    return reader.operation(name, [reader.value(a, signature.need(n)) for n, a in enumerate(arguments)], call.start)


def _of_path(reader: Reader, name: str, call: Node) -> Term:
    usage = f"{name}() takes a path, as in ALL(item IN {name}(p) WHERE ...) after MATCH (a)-[p*1..5]->(b)"
    path = reader.item(arguments_of(call, [1], usage)[0])
    if not (isinstance(path.value, EdgeField) and reader.is_path(path.value)):
        raise SyntaxProblem(usage, path.at)
    vertices = ListOf((EdgeField(path.value.edge, VERTICES),))
    return Term(vertices, call.start, is_whole=True) if name == "nodes" else path


def _cidr(reader: Reader, call: Node) -> Expression:
    usage = "cidr() takes a text and its ranges, as in cidr(a.name, '10.0.0.0/8') or cidr(a.name, $inside)"
    operand, ranges = arguments_of(call, [2], usage)
    given = reader.item(ranges).value
    if not isinstance(given, Literal | Constants):
        raise SyntaxProblem(f"these ranges are not written out or given as a parameter: {usage}", ranges.start)
    constants = listed([given]) if isinstance(given, Literal) else single_values(given, ranges.start)
    try:
        read_ranges(constants)
    except SyntaxProblem as problem:
        raise SyntaxProblem(problem.message, ranges.start) from None
    return reader.measured(InRanges(reader.value(operand, TEXT), constants), call.start)


def _size(reader: Reader, term: Term) -> Expression:
    along = term.value.items[0] if isinstance(term.value, ListOf) else term.value
    if isinstance(along, EdgeField) and reader.is_path(along):
        size = reader.operation(SIZE, [EdgeField(along.edge, "id")], term.at)
        return reader.operation("+", [size, Literal(1)], term.at) if along.name == VERTICES else size
    if isinstance(term.value, Constants):
        return Literal(len(getattr(term.value, "columns", [term.value])[0].items))
    value = list_of(reader, term) if is_list(term.value) else reader.value_of(term, TEXT)
    return reader.stages.count_of(value) or reader.operation("size", [value], term.at)


def _aggregate(reader: Reader, name: str, call: Node) -> Expression:
    if reader.aggregator is None:
        raise SyntaxProblem(
            f"{name}() cannot stand here: name it in WITH, as in WITH a, count(*) AS n WHERE n >= 5", call.start
        )
    signature, is_distinct, star = AGGREGATES[name], len(call.tokens) > 1, call.child("everything")
    count = len(signature.needs)
    if len(call.children) != count or (star and name != "count"):
        raise SyntaxProblem(f"{name}() takes {_HOW_MANY[count, count]}, as in {name}({signature.example})", call.start)
    operand, *rest = call.children
    with reader.seeing(reader.scope, _refuse_nested):
        value = None if star else _aggregated(reader, name, operand, is_distinct=is_distinct)
        fraction = _fraction(reader, rest[0]) if rest else None
    field = reader.aggregator(Aggregate(name, value, is_distinct, fraction), call.start)
    return reader.measured(field, call.start, value) if value else field


def _aggregated(reader: Reader, name: str, operand: Node, *, is_distinct: bool) -> Expression | None:
    if name not in ("count", "collect"):
        return reader.value(operand, AGGREGATES[name].needs[0])
    term = reader.item(operand)
    is_of_path = isinstance(term.value, ListOf) or reader.is_path(term.value)
    if name == "collect":
        return term.value if isinstance(term.value, ListOf) else name_or_value(reader, term)
    if is_distinct and is_of_path:
        raise unsupported("count(DISTINCT ...) of a path", operand.start)
    is_never_missing = term.is_whole or is_of_path
    return None if is_never_missing and not is_distinct else term.value


def _refuse_nested(_: Aggregate, at: int) -> Expression:
    raise unsupported("an aggregate inside an aggregate", at)


def _fraction(reader: Reader, node: Node) -> float:
    match reader.value(node, NUMBER):
        case Literal(int() | float() as fraction) as constant if constant.kind != "bool" and 0 <= fraction <= 1:
            return float(fraction)
    raise SyntaxProblem("a percentile is a constant from 0 to 1: write 0.95 for the 95th", node.start)
