"""The naive model's expressions and aggregates. Times and durations are `Decimal` seconds, which keeps them exact."""

import ipaddress
import math
import operator
import re
import statistics
from decimal import ROUND_FLOOR, Decimal
from fractions import Fraction
from typing import NamedTuple

MICROSECOND = Decimal("0.000001")
# Beside a pattern's variables, an expression sees the values that clauses have named, the parameters, and a function
# that gives a subquery's matches.
GROUP, PARAMETERS, MATCHES = "", "$", "{}"


class Field(NamedTuple):
    """A field of a pattern's vertex or edge. Any other expression is one of the next three, or a constant."""

    variable: str
    name: str


class Apply(NamedTuple):
    operator: str  # as Cypher spells it; `IN`, `:` and `cidr` have the list's items as their further operands
    operands: tuple


class Every(NamedTuple):
    """A condition on each edge of a path or, with two names, on each two in a row."""

    path: str
    names: tuple[str, ...]
    condition: object
    quantifier: str = "ALL"  # or ANY or NONE
    of: str = "edges"  # or "vertices"


class Subquery(NamedTuple):
    """As an expression, the number of its matches."""

    edges: tuple
    conditions: tuple = ()
    within: Decimal | None = None
    side: str | None = None  # AFTER or BEFORE
    anchor: str | None = None


class Walk(NamedTuple):
    """What a path is bound to."""

    edges: tuple
    vertices: tuple

    def get(self, name):
        if name == "length":
            return len(self.edges)
        return tuple(vertex["name"] for vertex in self.vertices) if name == "vertices" else self.listed(name)

    def listed(self, name):
        return tuple(edge.get(name) for edge in self.edges)

    def items(self):
        return [(name, self.listed(name)) for edge in self.edges for name in edge]


ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
TEXT_TESTS = {"STARTS WITH": str.startswith, "ENDS WITH": str.endswith, "CONTAINS": operator.contains}
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
KINDS = {bool: "boolean", str: "text", int: "number", float: "number", Decimal: "number", type(None): None}
FUNCTIONS = {  # each is missing if an argument is
    "toLower": str.lower,
    "toUpper": str.upper,
    "size": len,
    "trim": str.strip,
    "left": lambda text, count: text[:count],
    "right": lambda text, count: text[max(0, len(text) - count) :],
    "substring": lambda text, start, count=None: text[start:][:count],
    "replace": str.replace,
    "split": lambda text, separator, at: dict(enumerate(2 * (parts := text.split(separator)), -len(parts))).get(at),
    "=~": lambda text, expression: re.fullmatch(expression, text) is not None,
    "round": lambda number: float((Decimal(number) + Decimal("0.5")).to_integral_value(ROUND_FLOOR)),
    "floor": lambda number: float(math.floor(number)),
    "ceil": lambda number: float(math.ceil(number)),
    "sqrt": math.sqrt,
    "^": math.pow,
    "toInteger": lambda value: int(value) if not isinstance(value, str) or value.isdigit() else None,
    "toFloat": float,
    "toString": lambda value: str(value).lower() if isinstance(value, bool) else str(value),
    "XOR": operator.xor,
}


def evaluate(expression, bound):
    """The value of an expression, given the fields of what each variable is bound to. None is missing."""
    if isinstance(expression, Field):
        return bound[expression.variable].get(expression.name)
    if isinstance(expression, Every):
        items, names = getattr(bound[expression.path], expression.of), expression.names
        runs = [dict(zip(names, items[start:], strict=False)) for start in range(len(items) - len(names) + 1)]
        return quantified(expression.quantifier, [evaluate(expression.condition, bound | run) for run in runs])
    if isinstance(expression, Subquery):
        return len(bound[MATCHES](expression, bound))
    if not isinstance(expression, Apply):
        return expression
    name, operands = expression
    values = [evaluate(operand, bound) for operand in operands]
    if name in FUNCTIONS:
        return None if None in values else FUNCTIONS[name](*values)
    if name == "IN" and isinstance(values[-1], list):  # a parameter
        values = [values[0], *values[1]]
    if name in ORDERINGS:
        left, right = values
        return ORDERINGS[name](left, right) if left is not None and KINDS[type(left)] == KINDS[type(right)] else None
    if name in ("=", "<>", "IN", "cidr", *TEXT_TESTS) and any(map(is_name, operands)):
        values = [str(value) if type(value) is int else value for value in values]
    match name, values:
        case "=", [left, right]:
            return equal(left, right)
        case "<>", [left, right]:
            return negation(equal(left, right))
        case "IN", [value, *items]:
            return any_holds([equal(value, item) for item in items])
        case ":", [label, *labels]:
            return label in labels
        case "cidr", [value, *ranges]:
            return is_in_ranges(value, ranges) if isinstance(value, str) else None
        case "OR", _:
            return any_holds(values)
        case "AND", _:
            return all_hold(values)
        case "NOT", [value]:
            return negation(value)
        case "EXISTS", [count]:
            return count > 0
        case "coalesce", _:
            return next((value for value in values if value is not None), None)
        case "CASE", [condition, then, otherwise]:
            return then if condition is True else otherwise
        case "+", [str(left), str(right)]:
            return left + right
        case "ANY" | "NONE" | "ALL", [value, test, *items]:
            return quantified(name, [None if value is None else TEXT_TESTS[test](value, item) for item in items])
        case "IS NULL", [value]:
            return value is None
        case "IS NOT NULL", [value]:
            return value is not None
    if name in TEXT_TESTS:
        return TEXT_TESTS[name](*values) if all(isinstance(value, str) for value in values) else None
    return calculate(name, *values) if all(KINDS[type(value)] == "number" for value in values) else None


def is_name(expression):
    return isinstance(expression, Field) and expression.name in ("name", "label")


def equal(left, right):
    if left is None or right is None:
        return None
    return KINDS[type(left)] == KINDS[type(right)] and left == right


def negation(value):
    return not value if isinstance(value, bool) else None


def any_holds(values):
    if any(value is True for value in values):
        return True
    return False if all(value is False for value in values) else None


def all_hold(values):
    return negation(any_holds([negation(value) for value in values]))


def quantified(quantifier, values):
    return {"ALL": all_hold(values), "ANY": any_holds(values), "NONE": negation(any_holds(values))}[quantifier]


def is_in_ranges(text, ranges):
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return False
    return any(address in ipaddress.ip_network(written) for written in ranges)


def total(function, values, share=None):
    """An aggregate, such as "avg" or "count distinct". `share` is a percentile's."""
    function, *is_distinct = function.split()
    values = [value for value in values if value is not None]
    values = list(set(values)) if is_distinct else values
    if function == "count":
        return len(values)
    if function == "sum":
        return fitted(sum(values)) if all(isinstance(value, int) for value in values) else math.fsum(values)
    if function == "collect" or not values:
        return tuple(sorted(values)) if function == "collect" else None
    if function == "percentileDisc":
        return sorted(values)[max(1, math.ceil(Fraction(str(share)) * len(values))) - 1]
    if function in ("min", "max"):
        return (min if function == "min" else max)(values)
    exact = sorted(map(Fraction, values))
    if function == "percentileCont":
        below, rest = divmod(Fraction(str(share)) * (len(exact) - 1), 1)
        return float(exact[below] + (rest and rest * (exact[below + 1] - exact[below])))
    if function == "avg":
        return float(statistics.mean(exact))
    return statistics.stdev(exact) if function == "stDev" and exact[1:] else statistics.pstdev(exact)


def calculate(name, left, right=None):
    if right is None:
        return fitted(abs(left) if name == "abs" else -left)
    if name in "/%" and right == 0:
        return None
    if name == "/":
        return float(left) / float(right)
    if {type(left), type(right)} == {Decimal, float}:
        convert = float if name == "*" else lambda value: Decimal(value).quantize(MICROSECOND)
        left, right = convert(left), convert(right)
    if name == "%":
        return math.fmod(left, right) if float in (type(left), type(right)) else sign(left) * (abs(left) % abs(right))
    return fitted(ARITHMETIC[name](left, right))


def fitted(number):
    return float(number) if isinstance(number, int) and not -(2**63) <= number < 2**63 else number


def sign(number):
    return -1 if number < 0 else 1


def fields_in(expression):
    if isinstance(expression, Every):
        inside = fields_in(expression.condition)
        along = {Field(expression.path, used.name) for used in inside if used.variable in expression.names}
        return {Field(expression.path, "id"), *along, *(u for u in inside if u.variable not in expression.names)}
    if isinstance(expression, Subquery):
        return {found for condition in expression.conditions for found in fields_in(condition)}
    if isinstance(expression, Apply):
        return {found for operand in expression.operands for found in fields_in(operand)}
    return {expression} if isinstance(expression, Field) else set()


def subqueries_in(expression):
    if isinstance(expression, Apply):
        return [found for operand in expression.operands for found in subqueries_in(operand)]
    return [expression] if isinstance(expression, Subquery) else []
