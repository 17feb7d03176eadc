"""Calls in an expression: plain functions, aggregates, and those that look along a path."""

from typing import TYPE_CHECKING

from .constants import listed
from .mistakes import Mistake
from .paths import ALL, SIZE, VERTICES
from .ranges import read_ranges
from .scope import Term, name_of, new_name
from .syntax import Node
from .tree import Aggregate, Constants, EdgeField, Expression, InRanges, ListOf, Literal
from .unsupported import unsupported, unsupported_function

if TYPE_CHECKING:
    from .expressions import ExpressionReader


def read_call(reader: "ExpressionReader", call: Node) -> Expression:
    written = name_of(call.tokens[0])
    name = written.lower()
    if name in ("count", "sum"):
        return _aggregate(reader, name, call)
    if name == "steps":
        raise Mistake("steps() belongs in ALL, as in ALL((e, f) IN steps(p) WHERE e.time < f.time)", call.start)
    if name == "abs":
        (operand,) = _arguments(call, 1, "abs() takes one value, as in abs(x.time - y.time)")
        return reader.operation("abs", [reader.value(operand)], call.start)
    if name == "cidr":
        return _cidr(reader, call)
    if name in ("size", "length"):
        return _size(reader, name, call)
    raise unsupported_function(written, call.start)


def read_all(reader: "ExpressionReader", node: Node) -> Expression:
    *variables, source, where = node.children
    is_steps = source.rule == "call" and name_of(source.tokens[0]).lower() == "steps"
    usage = "write ALL(e IN p WHERE ...) for each edge of a path p, or ALL((e, f) IN steps(p) WHERE ...) for each two"
    path = reader.item(_arguments(source, 1, usage)[0] if is_steps else source)
    if not (path.is_whole and reader.scope.is_path(path.value)) or len(variables) != 1 + is_steps:
        raise Mistake(f"this form of ALL is not supported: {usage}", source.start)
    runners = [reader.new_runner() for _ in variables]
    terms = {new_name(v): Term(runner, v.start, is_whole=True) for v, runner in zip(variables, runners, strict=True)}
    if len(terms) < len(runners):
        raise Mistake("the two edges of a step need different names, as in (e, f)", variables[1].start)
    condition = reader.condition(where, reader.scope.including(terms))
    return reader.operation(ALL, [path.value, *runners, condition], node.start)


def _arguments(call: Node, count: int, usage: str) -> tuple[Node, ...]:
    if len(call.children) != count or len(call.tokens) > 1 or call.child("everything"):
        raise Mistake(usage, call.start)
    return call.children


def _cidr(reader: "ExpressionReader", call: Node) -> Expression:
    usage = "cidr() takes a text and its ranges, as in cidr(a.name, '10.0.0.0/8') or cidr(a.name, $inside)"
    operand, ranges = _arguments(call, 2, usage)
    given = reader.parameter(ranges) if ranges.rule == "parameter" else None
    if not isinstance(given, Constants):
        items = [reader.value(item) for item in (ranges.children if ranges.rule == "list" else [ranges])]
        given = listed(item for item in items if isinstance(item, Literal))
        if len(given.items) < len(items):
            raise Mistake(f"these ranges are not written out or given as a parameter: {usage}", ranges.start)
    read_ranges(given, ranges.start)
    return reader.measured(InRanges(reader.value(operand), given), call.start)


def _size(reader: "ExpressionReader", name: str, call: Node) -> Expression:
    (operand,) = _arguments(call, 1, f"{name}() takes one path, as in {name}(p)")
    term = reader.item(operand)
    path = term.value.items[0] if isinstance(term.value, ListOf) else term.value
    if not isinstance(path, EdgeField) or not reader.scope.is_path(path):
        raise unsupported("the size of anything but a path", call.start)
    size = reader.operation(SIZE, [EdgeField(path.edge, "id")], call.start)
    return reader.operation("+", [size, Literal(1)], call.start) if path.name == VERTICES else size


def _aggregate(reader: "ExpressionReader", name: str, call: Node) -> Expression:
    if reader.groups is None:
        raise Mistake(
            f"{name}() cannot stand in a condition: name it in WITH, as in WITH a, count(*) AS n WHERE n >= 5",
            call.start,
        )
    is_distinct = len(call.tokens) > 1
    if len(call.children) != 1 or (name == "sum" and call.child("everything")):
        example = "sum(x.bytes)" if name == "sum" else "count(*), count(x.port) or count(DISTINCT b)"
        raise Mistake(f"{name}() takes one value, as in {example}", call.start)
    (operand,) = call.children
    if name == "sum":
        if is_distinct:
            raise unsupported("sum(DISTINCT ...)", call.start)
        return reader.groups.aggregate(Aggregate("sum", reader.value(operand)), call.start)
    term = None if operand.rule == "everything" else reader.item(operand)
    is_list = term is not None and (isinstance(term.value, ListOf) or reader.scope.is_path(term.value))
    if is_distinct and is_list:
        raise unsupported("count(DISTINCT ...) of a path", call.start)
    is_never_missing = term is None or term.is_whole or is_list
    value = None if term is None or (is_never_missing and not is_distinct) else term.value
    return reader.groups.aggregate(Aggregate("count distinct" if is_distinct else "count", value), call.start)
