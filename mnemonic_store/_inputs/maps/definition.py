"""A map's statements, checked, and what they read of a row."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

from mnemonic_store._base.errors import PatternError
from mnemonic_store._expressions.evaluator import Shapes, shapes_without
from mnemonic_store._patterns import parse_map
from mnemonic_store._patterns.ast import (
    Constants,
    Created,
    Expression,
    FitsOneOf,
    InRanges,
    Literal,
    OneOf,
    Operation,
    RowField,
    Statement,
    Untyped,
    operands_of,
    walk,
)
from mnemonic_store._patterns.maps import Conversion
from mnemonic_store._patterns.signatures import BOOLEAN, COMPARISONS, NUMBER, SIGNATURES, TEXT, TEXT_TESTS

if TYPE_CHECKING:
    from .json_values import Keys

Path = tuple[str, ...]

FILE, LOG, ZEEK_TIME = "_file", "_path", "ts"
# How a cell of a text table is used: as it is written, or as whatever it can be read as. If it may become the time or
# an attribute unchanged, its use is the name of that.
AS_TEXT, AS_ANY = range(2)
Use = int | str
_AS_JSON = "(JSON)"
_SHAPES_KEPT = 64

_OF_A_TEXT = {*TEXT_TESTS, "=~", "toLower", "toUpper", "toString", "toAddress", "trim", "ltrim", "rtrim", "replace"}
_OF_A_TEXT |= {"split", "is null"}
_CUTS = {"left", "right", "substring"}
TYPE_OF = {bool: BOOLEAN, int: NUMBER, float: NUMBER, str: TEXT}


@dataclass(frozen=True)
class Rule:
    """A statement, by the parts of its edge."""

    line: int
    condition: Expression
    names: dict[str, Expression]  # src and dst
    labels: dict[str, Expression]  # label, src_label and dst_label, as far as it gives them
    time: Expression | None
    attributes: dict[str, Expression]

    @property
    def made(self) -> list[Expression]:
        parts = [*self.names.values(), *self.labels.values(), self.time, *self.attributes.values()]
        return [part for part in parts if part is not None]


class Definition:
    def __init__(self, rules: list[Rule]) -> None:
        self.rules = rules
        wholes = (whole for rule in rules for whole in (rule.condition, *rule.made))
        self._inside = list({id(inner): inner for whole in wholes for inner in walk(whole)}.values())
        self.shapes = lru_cache(maxsize=_SHAPES_KEPT)(self._shapes)
        self.uses: dict[Path, set[Use]] = {}
        for rule in rules:
            parts: list[tuple[Use, Expression | None]] = [(AS_ANY, rule.condition), ("time", rule.time)]
            parts += [(AS_TEXT, text) for text in (*rule.names.values(), *rule.labels.values())]
            for use, whole in [*parts, *rule.attributes.items()]:
                for path, own in _uses(whole, use) if whole else ():
                    self.uses.setdefault(path, set()).add(own)
        for path in list(self.uses):
            for place in (place for place, step in enumerate(path) if isinstance(step, Conversion)):
                self.uses.setdefault(path[:place], set()).add(_AS_JSON)
        if (LOG,) in self.uses:
            self.uses.setdefault((ZEEK_TIME,), {AS_TEXT})

    def _shapes(self, lacking: frozenset[str]) -> Shapes:
        """For rows that lack these of the `roots`. A map that knows many tools' fields mostly meets only one's."""
        return shapes_without(own for own in self._inside if isinstance(own, RowField) and own.path[0] in lacking)

    @cached_property
    def roots(self) -> frozenset[str]:
        """The first keys of the fields that a row may lack."""
        return frozenset(path[0] for path in self.uses) - {FILE, LOG}

    @cached_property
    def columns(self) -> frozenset[str]:
        """The names that a table's columns may have, if they are read: `row.a.b` is in `a` or in `a.b`."""
        return frozenset(".".join(path[:length]) for path in self.uses for length in range(1, len(path) + 1))

    @cached_property
    def needs(self) -> list[tuple[Path, str]]:
        """The fields that are compared or calculated with, each with the type that this takes."""
        needs = (need for inner in self._inside for need in _needs(inner))
        return list(dict.fromkeys((path, type_) for operand, type_ in needs for path in passed_fields(operand)))

    @cached_property
    def keys(self) -> "Keys":
        from .json_values import Keys

        return Keys(key for path in self.uses for step in path for key in getattr(step, "keys", [step]))


@lru_cache(maxsize=16)
def definition_of(text: str) -> Definition:
    rules = list(map(_rule, parse_map(text)))
    if (untimed := [rule for rule in rules if rule.time is None]) and len(untimed) < len(rules):
        raise _problem(untimed[0].line, "gives its edge no time, as others do: add one, as in {time: row.ts}")
    return Definition(rules)


def passed_fields(expression: Expression) -> Iterator[Path]:
    """Those whose values may become its own, unchanged."""
    return (path for path, use in _uses(expression, "") if use == "")


def fields_behind(expression: Expression | None) -> Iterator[Path]:
    """Those that its value is made of: not those that only choose a branch of a CASE."""
    if isinstance(expression, RowField):
        yield expression.path
    operands = operands_of(expression) if expression else ()
    is_case = isinstance(expression, Operation) and expression.operator == "case"
    for operand in (*operands[1::2], operands[-1]) if is_case else operands:
        yield from fields_behind(operand)


def _rule(statement: Statement) -> Rule:
    line, names, labels = statement.line, {}, {}
    for end, vertex in (("src", statement.src), ("dst", statement.dst)):
        properties = _properties(vertex, line)
        if "name" not in properties:
            raise _problem(line, "has a vertex without a name: give it one, as in ({name: row.user})")
        names[end] = properties.pop("name")
        if "label" in properties:
            labels[f"{end}_label"] = properties.pop("label")
        if other := next(iter(properties), None):
            remedy = "put it on the edge, or declare the vertices with --vertices or add_vertices"
            raise _problem(line, f"gives a vertex {other!r}, and a map gives only a name and a label: {remedy}")
    attributes = _properties(statement.edge, line)
    if "id" in attributes:
        raise _problem(line, "gives its edge an id, and the store numbers the edges itself: call it input_id")
    if "label" in attributes:
        labels["label"] = attributes.pop("label")
    return Rule(line, statement.condition, names, labels, attributes.pop("time", None), attributes)


def _properties(created: Created, line: int) -> dict[str, Expression]:
    properties = {column.name: column.value for column in created.properties}
    if created.label is not None and "label" in properties:
        raise _problem(line, f"gives both :{created.label} and a property called label: keep one")
    return properties if created.label is None else properties | {"label": Literal(created.label)}


def _problem(line: int, what: str) -> PatternError:
    return PatternError(f"the statement at line {line} {what}")


def _uses(expression: Expression, use: Use) -> Iterator[tuple[Path, Use]]:
    if isinstance(expression, RowField):
        yield expression.path, use
    for place, operand in enumerate(operands_of(expression)):
        yield from _uses(operand, _use_of(expression, place, use))


def _use_of(whole: Expression, place: int, use: Use) -> Use:
    match whole:
        case Operation("coalesce"):
            return use
        case Operation("case", operands):
            return use if place % 2 or place == len(operands) - 1 else AS_ANY
        case Operation(operator, operands) if operator == "+" or operator in COMPARISONS:
            return AS_TEXT if any(map(_is_text, operands)) else AS_ANY
        case Operation(operator) if operator in _OF_A_TEXT or (operator in _CUTS and place == 0):
            return AS_TEXT
        case InRanges() | FitsOneOf():
            return AS_TEXT
        case OneOf(_, Constants(items)) if all(isinstance(item, str) for item in items):
            return AS_TEXT
    return AS_ANY


def _needs(whole: Expression) -> Iterator[tuple[Expression, str]]:
    match whole:
        case Operation(operator, (operand, Literal(value) as other) | (Literal(value) as other, operand)) if (
            operator in COMPARISONS
        ):
            if value is not None and not isinstance(other, Untyped):  # a date in quotes is both
                yield operand, TYPE_OF[type(value)]
        case OneOf(operand, Constants(items)):
            yield from ((operand, TYPE_OF[own]) for own in dict.fromkeys(map(type, items)) if own in TYPE_OF)
        case Operation("+", operands):
            is_sum = any(isinstance(own, Literal) and type(own.value) in (int, float) for own in operands)
            yield from ((operand, NUMBER) for operand in operands if is_sum and not _is_text(whole))
        case Operation(operator, operands) if operator in SIGNATURES:
            needs = ((operand, SIGNATURES[operator].need(place)) for place, operand in enumerate(operands))
            yield from ((operand, need) for operand, need in needs if need in (NUMBER, TEXT, BOOLEAN))


def _is_text(expression: Expression) -> bool:
    if isinstance(expression, Operation):
        return expression.operator == "+" and any(map(_is_text, expression.operands))
    return isinstance(expression, Literal) and isinstance(expression.value, str)
