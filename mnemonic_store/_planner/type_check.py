"""Finds what in a query cannot use its values: text against a number, a boolean in a sum, a number as a condition.

An attribute has one type in a store, so the pattern and the store's types decide this, without a look at any edge. An
attribute that has no type yet fits everywhere: check again when it gets one.
"""

from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple, Protocol

from mnemonic_store._base.attribute_names import resolve
from mnemonic_store._patterns.ast import (
    Aggregate,
    EdgeField,
    Expression,
    GroupField,
    InRanges,
    Literal,
    OneOf,
    Operation,
    Pattern,
    Seconds,
    Untyped,
    UntypedConstants,
    Value,
    VertexField,
    walk,
)
from mnemonic_store._patterns.errors import quoted
from mnemonic_store._patterns.literals import reading_of
from mnemonic_store._patterns.rewrite import (
    NAME_TEXT,
    TEXT_TESTS,
    Field,
    expressions_in,
    ungrouped,
    with_names_as_text,
)
from mnemonic_store._patterns.unparse import Wording

NUMBER, TEXT, BOOLEAN = "a number", "text", "a boolean"
_KIND_OF_TYPE = {"integer": NUMBER, "float": NUMBER, "text": TEXT, "boolean": BOOLEAN}
_KIND_OF_VALUE: dict[type, str] = {int: NUMBER, float: NUMBER, Seconds: NUMBER, str: TEXT, bool: BOOLEAN}
COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
_ARITHMETIC = ("+", "-", "*", "/", "%", "negate", "abs")
# What the other operators need of each operand.
_NEEDS = dict.fromkeys(_ARITHMETIC, NUMBER) | dict.fromkeys(TEXT_TESTS, TEXT)
_NEEDS |= dict.fromkeys(["and", "or", "not"], BOOLEAN)
_COUNTING = (
    "A boolean is not 1 or 0: to count the matches in which it holds, test it in WHERE and take count(*), which is "
    "what sum(CASE WHEN ... THEN 1 ELSE 0 END) would give"
)
HOW_TO_RETYPE = "(types= in Python; into a new store, if this one has the attribute already)"
_TESTING = "Compare it with something, as in x.port = 22"


class _HasPattern(Protocol):
    @property
    def pattern(self) -> Pattern: ...


class TypeProblem(NamedTuple):
    edge_attributes: frozenset[str]  # those whose types cause it, by the store's names for them
    vertex_attributes: frozenset[str]
    message: str  # names them, their types and the remedy, but not the query


def type_errors(
    spec: _HasPattern,
    edge_types: Mapping[str, str],
    vertex_types: Mapping[str, str],
    names_are_integers: bool | None = None,
) -> list[TypeProblem]:
    """One for each set of attributes at fault. `names_are_integers` is None while the store has no vertex."""
    checker = _Checker(spec.pattern, edge_types, vertex_types, names_are_integers)
    checker.check()
    return list(checker.problems.values())


def kind_of_value(value: Value | Seconds) -> str | None:
    return _KIND_OF_VALUE.get(type(value))


class _Checker:
    """The longest expansion of a pattern's paths has every expression that the shorter ones have."""

    def __init__(
        self,
        pattern: Pattern,
        edge_types: Mapping[str, str],
        vertex_types: Mapping[str, str],
        names_are_integers: bool | None,
    ) -> None:
        self._pattern, self._words = pattern, Wording(pattern)
        self._types = {EdgeField: edge_types, VertexField: vertex_types}
        self._kind_of_names = None if names_are_integers is None else NUMBER if names_are_integers else TEXT
        self.problems: dict[object, TypeProblem] = {}

    def check(self) -> None:
        pattern, grouping = self._pattern, self._pattern.grouping
        for expression in expressions_in(pattern):
            for inner in walk(with_names_as_text(expression)):
                self._check_operands(inner)
        for condition in (*pattern.conditions, *(grouping.conditions if grouping else ())):
            self._require(BOOLEAN, condition, None)
        for aggregate in grouping.aggregates if grouping else ():
            if aggregate.function == "sum" and aggregate.value:
                self._require(NUMBER, aggregate.value, aggregate)

    def _check_operands(self, whole: Expression) -> None:
        match whole:
            case Operation(operator, (left, right)) if operator in COMPARISONS:
                self._compare(whole, left, right)
            case Operation(operator, operands) if operator in _NEEDS:
                for operand in operands:
                    self._require(_NEEDS[operator], operand, None if _NEEDS[operator] == BOOLEAN else whole)
            case OneOf(operand, UntypedConstants(readings=readings)):
                if self._kind(operand) != TEXT:
                    for reading in _one_of_each_kind(readings):
                        self._compare(whole, operand, _constant(reading))
            case OneOf(operand, values):
                # In a file of numbers, the line to point out is the one that is none, such as a header.
                texts = values.items if self._kind(operand) == NUMBER else ()
                words = (item for item in texts if isinstance(item, str) and not reading_of(item))
                for item in (*islice(words, 1), *_one_of_each_kind(values.items)):
                    self._compare(whole, operand, _constant(item))
            case InRanges(VertexField(vertex, name)) if name == NAME_TEXT:  # an integer's digits are no address
                self._require(TEXT, VertexField(vertex, "name"), whole)
            case InRanges(operand):
                self._require(TEXT, operand, whole)

    def _compare(self, whole: Expression, left: Expression, right: Expression) -> None:
        one, other = self._kind(left), self._kind(right)
        if one and other and one != other and not (one == TEXT and isinstance(right, Untyped)):
            self._report(f"{self._shown(whole)} compares {one} with {other}", [(left, other), (right, one)])

    def _require(self, needed: str, operand: Expression, whole: Expression | Aggregate | None) -> None:
        if (kind := self._kind(operand)) not in (None, needed):
            user = self._shown(whole) if whole else "a condition"
            self._report(f"{user} needs {needed}, and {self._shown(operand)} is {kind}", [(operand, needed)])

    def _kind(self, expression: Expression) -> str | None:
        """None for a missing value, and where it is not known yet."""
        match ungrouped(expression, self._pattern):
            case Literal(value):
                return kind_of_value(value)
            case VertexField(_, "name"):
                return self._kind_of_names
            case EdgeField(_, name) | VertexField(_, name) if name in ("label", NAME_TEXT):
                return TEXT
            case EdgeField(_, "id" | "time") | Seconds() | GroupField():
                return NUMBER
            case EdgeField() | VertexField() as field:
                return _KIND_OF_TYPE.get(self._types[type(field)].get(self._stored_name(field) or "", ""))
            case Operation(operator) if operator in _ARITHMETIC:
                return NUMBER
            case Operation() | OneOf() | InRanges():
                return BOOLEAN
        return None

    def _stored_name(self, field: Field) -> str | None:
        return None if field.name in field.BUILT_IN else resolve(field.name, self._types[type(field)])

    def _shown(self, part: Expression | Aggregate) -> str:
        return quoted(self._words.aggregate(part) if isinstance(part, Aggregate) else self._words.of(part))

    def _report(self, cause: str, operands: list[tuple[Expression, str]]) -> None:
        """Each operand comes with the kind that would do in its place."""
        operands = [(ungrouped(operand, self._pattern), needed) for operand, needed in operands]
        fields = [operand for operand, _ in operands if isinstance(operand, Field)]
        of_edges, of_vertices = (
            frozenset(filter(None, (self._stored_name(field) for field in fields if isinstance(field, owner))))
            for owner in (EdgeField, VertexField)
        )
        if (of_edges, of_vertices) not in self.problems:
            remedies = [remedy for operand, needed in operands if (remedy := self._remedy(operand, needed))]
            message = ". ".join([cause, *(remedies or ["Give it values of one type"])])
            self.problems[of_edges, of_vertices] = TypeProblem(of_edges, of_vertices, message)

    def _remedy(self, operand: Expression, needed: str) -> str | None:
        kind = self._kind(operand)
        if isinstance(operand, Field) and (name := self._stored_name(operand)):
            owner = "edge" if isinstance(operand, EdgeField) else "vertex"
            fact = f"The {owner} attribute {name!r} is {self._types[type(operand)][name]}"
            return f"{fact}: {_remedy_for_attribute(name, kind, needed)}"
        match operand:
            case VertexField(_, "name") if kind == NUMBER:
                return "This store's names are integers: for names that are text, give a new store columns of text"
            case VertexField(_, name) | EdgeField(_, name) if kind == TEXT:
                what = "Labels" if name == "label" else "Names"
                return f"{what} are text here: compare them with text, or keep the number in an attribute"
            case Literal(str(text)):
                if _reads_as(text, needed):
                    return f"If you mean {needed}, write {text} without quotes"
                return f"Or correct {self._shown(operand)}, which is not {needed}"
            case Literal(float()) if needed == TEXT:  # it may have lost digits
                return "If you mean text, put the number in quotes"
            case Literal() if needed == TEXT:
                return f"If you mean text, write '{self._words.of(operand)}' in quotes"
            case Literal() | Seconds():
                return None
        return _COUNTING if (kind, needed) == (BOOLEAN, NUMBER) else _TESTING if needed == BOOLEAN else None


def _remedy_for_attribute(name: str, kind: str | None, needed: str) -> str:
    if needed == TEXT:
        return f"to have it as text, read it with --types {name}=text {HOW_TO_RETYPE}"
    if kind == TEXT and needed == NUMBER:
        return f"read it with --types {name}=float if it holds numbers, or --types {name}=time if dates {HOW_TO_RETYPE}"
    if kind == TEXT:
        return f"compare it with a text, or read it with --types {name}=boolean {HOW_TO_RETYPE}"
    return "compare it with a number, such as 0" if kind == NUMBER else f"compare it with true or false. {_COUNTING}"


def _reads_as(text: str, kind: str) -> bool:
    reading = reading_of(text)
    return isinstance(reading, Literal) and kind_of_value(reading.value) == kind


def _constant(item: Value | Seconds) -> Expression:
    return item if isinstance(item, Seconds) else Literal(item)


def _one_of_each_kind(items: tuple[Value | Seconds, ...]) -> list[Value | Seconds]:
    return [next(item for item in items if type(item) is kind) for kind in dict.fromkeys(map(type, items))]
