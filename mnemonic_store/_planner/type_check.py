"""Finds what in a query cannot use its values: text against a number, a boolean in a sum, a number as a condition.

An attribute has one type in a store, so the pattern and the store's types decide this, without a look at any edge. An
attribute that has no type yet fits everywhere: check again when it gets one.
"""

import math
from collections.abc import Mapping, Sequence, Set
from itertools import islice
from typing import NamedTuple, Protocol

from mnemonic_store._base.attribute_names import resolve
from mnemonic_store._patterns.ast import (
    AnyOf,
    Constants,
    EdgeField,
    Expression,
    FitsOneOf,
    InRanges,
    Item,
    ListOf,
    Literal,
    OneOf,
    OneOfRows,
    Operation,
    Pattern,
    Seconds,
    Untyped,
    UntypedConstants,
    Value,
    VertexField,
    operands_of,
)
from mnemonic_store._patterns.errors import quoted
from mnemonic_store._patterns.literals import reading_of
from mnemonic_store._patterns.rewrite import (
    NAME_TEXT,
    Field,
    alternatives_of,
    evident_kind,
    kind_of_value,
    may_join_texts,
    with_names_as_text,
)
from mnemonic_store._patterns.signatures import BOOLEAN, COMPARISONS, LIST, NUMBER, SIGNATURES, TEXT
from mnemonic_store._patterns.spelled_out import spelled_out
from mnemonic_store._patterns.unparse import Wording

_KIND_OF_TYPE = {"integer": NUMBER, "float": NUMBER, "text": TEXT, "boolean": BOOLEAN}
_ONE_VALUE = "one value"
_TAKE_LISTS = ("size", "is null", "count", "collect", "distinct")
_TAKE_COUNTS = ("left", "right", "substring")
_COUNTING = (
    "A boolean is not 1 or 0: to count the matches in which it holds, write sum(CASE WHEN ... THEN 1 ELSE 0 END)"
)
_REMEDIES = {
    (BOOLEAN, NUMBER): _COUNTING,
    (NUMBER, TEXT): "toString() makes a text of it",
    (TEXT, NUMBER): "toInteger() or toFloat() makes a number of it",
    (TEXT, LIST): "split() makes a list of it, and CONTAINS looks for a part",
    **dict.fromkeys(
        [(LIST, kind) for kind in (NUMBER, TEXT, _ONE_VALUE)], "Take an item, as in list[0], or its size()"
    ),
}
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


class _Checker:
    def __init__(
        self,
        pattern: Pattern,
        edge_types: Mapping[str, str],
        vertex_types: Mapping[str, str],
        names_are_integers: bool | None,
    ) -> None:
        self._pattern = spelled_out(pattern)
        self._words = Wording(self._pattern)
        self._items: dict[Expression, Expression] = {}  # for the variable of each enclosing ANY, one of its values
        self._types = {EdgeField: edge_types, VertexField: vertex_types}
        self._kind_of_names = None if names_are_integers is None else NUMBER if names_are_integers else TEXT
        self.problems: dict[object, TypeProblem] = {}

    def check(self) -> None:
        for expression in (*self._pattern.conditions, *(column.value for column in self._pattern.columns)):
            self._check(with_names_as_text(expression))
        for condition in self._pattern.conditions:
            self._require(BOOLEAN, condition, None)

    def _check(self, whole: Expression) -> None:
        if isinstance(whole, AnyOf):
            self._check(whole.items)
            self._require(LIST, whole.items, whole)
            outer = self._items
            for item in self._items_of(whole.items) or [Literal(None)]:
                self._items = outer | {Item(whole.variable): self._sources(item)[0]}
                self._require(BOOLEAN, whole.condition, None)
                self._check(whole.condition)
            self._items = outer
            return
        self._check_operands(whole)
        for operand in operands_of(whole):
            self._check(operand)

    def _check_operation(self, whole: Operation) -> None:
        operator, operands = whole.operator, whole.operands
        for place, operand in enumerate(operands):
            needed = SIGNATURES[operator].need(place)
            if operator == "case" and place % 2 == 0 and place < len(operands) - 1:
                needed = BOOLEAN
            if self._kind(operand) == LIST and needed != LIST:
                if operator not in _TAKE_LISTS:
                    self._require(_ONE_VALUE, operand, whole)
            elif needed:
                self._require(needed, operand, None if needed == BOOLEAN else whole)
            if needed == NUMBER and (operator in _TAKE_COUNTS or operator == "[]" or (operator, place) == ("round", 1)):
                self._require_whole(operand, whole, least=0 if operator in _TAKE_COUNTS else -math.inf)
        if operator in COMPARISONS:
            self._compare(whole, operands[0], operands[1])
        elif operator == "in":
            for item in self._items_of(operands[1]):
                self._compare(whole, operands[0], item)
        elif operator == "+":
            self._check_sum(whole)
        known = [value for value in alternatives_of(whole) if self._kind(value)]
        for value in known[1:]:
            self._compare(whole, known[0], value, "mixes")

    def _check_sum(self, whole: Operation) -> None:
        """A number may be joined to what is plainly a text. But an attribute that is text may be so by mistake."""
        kinds = list(map(self._kind, whole.operands))
        if evident_kind(whole) != TEXT and (NUMBER in kinds or BOOLEAN in kinds):
            for operand in whole.operands:
                self._require(NUMBER, operand, whole)

    def _require_whole(self, operand: Expression, whole: Expression, least: float) -> None:
        number = operand.value if isinstance(operand, Literal) else None
        if self._has_fractions(operand) or (isinstance(number, int) and number < least):
            wanted = "an integer from 0 up" if least == 0 else "an integer"
            message = f"{self._shown(whole)} needs {wanted} in place of {self._shown(operand)}: toInteger() makes one"
            self.problems.setdefault(whole, TypeProblem(frozenset(), frozenset(), message))

    def _has_fractions(self, expression: Expression) -> bool:
        match expression:
            case Literal(value):
                return isinstance(value, float)
            case EdgeField() | VertexField():
                return self._types[type(expression)].get(self._stored_name(expression) or "") == "float"
            case Operation("+" | "-" | "*" | "%" | "abs" | "negate", operands):
                return any(map(self._has_fractions, operands))
        return getattr(expression, "operator", "") in ("/", "^", "round", "floor", "ceil", "sqrt", "toFloat", "avg")

    def _check_operands(self, whole: Expression) -> None:
        match whole:
            case Operation():
                self._check_operation(whole)
            case OneOfRows(operands, columns):
                for test in map(OneOf, operands, columns):
                    self._check_operands(test)
            case OneOf(operand, UntypedConstants(readings=readings)):
                if self._kind(operand) != TEXT:
                    for reading in _one_of_each_kind(readings, set(map(type, readings))):
                        self._compare(whole, operand, _constant(reading))
            case OneOf(operand, values):
                # In a file of numbers, the line to point out is the one that is none, such as a header.
                texts = values.items if self._kind(operand) == NUMBER else ()
                words = (item for item in texts if isinstance(item, str) and not reading_of(item))
                for item in (*islice(words, 1), *_one_of_each_kind(values.items, values.types)):
                    self._compare(whole, operand, _constant(item))
            case InRanges(VertexField(vertex, name)) if name == NAME_TEXT:  # an integer's digits are no address
                self._require(TEXT, VertexField(vertex, "name"), whole)
            case InRanges(operand) | FitsOneOf(operand):
                self._require(TEXT, operand, whole)

    def _compare(self, whole: Expression, left: Expression, right: Expression, verb: str = "compares") -> None:
        one, other = self._kind(left), self._kind(right)
        if one and other and one != other and not (one == TEXT and isinstance(right, Untyped)):
            self._report(f"{self._shown(whole)} {verb} {one} with {other}", [(left, other), (right, one)])

    def _require(self, needed: str, operand: Expression, whole: Expression | None) -> None:
        if (kind := self._kind(operand)) not in (None, needed):
            user = self._shown(whole) if whole else "a condition"
            self._report(f"{user} needs {needed}, and {self._shown(operand)} is {kind}", [(operand, needed)])

    def _kind(self, expression: Expression) -> str | None:
        """None for a missing value, and where it is not known yet."""
        return evident_kind(expression, self._kind_of_leaf)

    def _kind_of_leaf(self, leaf: Expression) -> str | None:
        match leaf:
            case VertexField(_, "name"):
                return self._kind_of_names
            case EdgeField() | VertexField():
                return _KIND_OF_TYPE.get(self._types[type(leaf)].get(self._stored_name(leaf) or "", ""))
            case Operation("[]", (items, _)):
                return next(filter(None, map(self._kind, self._items_of(items))), None)
        return self._kind(self._items[leaf]) if leaf in self._items else None

    def _items_of(self, items: Expression) -> Sequence[Expression]:
        """Values that have the types of a list's items."""
        match items:
            case Constants():
                return list(map(_constant, _one_of_each_kind(items.items, items.types)))
            case Operation("list" | "collect", operands) | ListOf(operands):
                return operands
            case Operation("split", _):
                return [Operation("[]", (items, Literal(0)))]
        return []

    def _sources(self, value: Expression) -> list[Expression]:
        """The values that give this one its type."""
        value = self._items.get(value, value)
        parts = operands_of(value) if may_join_texts(value) else alternatives_of(value)
        return [source for part in parts if self._kind(part) for source in self._sources(part)] or [value]

    def _stored_name(self, field: Field) -> str | None:
        return None if field.name in field.BUILT_IN else resolve(field.name, self._types[type(field)])

    def _shown(self, part: Expression) -> str:
        return quoted(self._words.of(part))

    def _report(self, cause: str, operands: list[tuple[Expression, str]]) -> None:
        """Each operand comes with the kind that would do in its place."""
        operands = [(source, needed) for operand, needed in operands for source in self._sources(operand)]
        fields = [operand for operand, _ in operands if isinstance(operand, Field)]
        of_edges, of_vertices = (
            frozenset(filter(None, (self._stored_name(field) for field in fields if isinstance(field, owner))))
            for owner in (EdgeField, VertexField)
        )
        if (of_edges, of_vertices) not in self.problems:
            remedies = [remedy for operand, needed in operands if (remedy := self._remedy(operand, needed))]
            message = ". ".join([cause, *(dict.fromkeys(remedies) or ["Give it values of one type"])])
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
        return _TESTING if needed == BOOLEAN else _REMEDIES.get((kind or "", needed))


def _remedy_for_attribute(name: str, kind: str | None, needed: str) -> str:
    if needed == LIST:
        return "split() makes a list of a text, and CONTAINS looks for a part of one"
    if needed == TEXT:
        return f"to have it as text, take toString() of it, or read it with --types {name}=text {HOW_TO_RETYPE}"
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


def _one_of_each_kind(items: tuple[Value | Seconds, ...], types: Set[type]) -> list[Value | Seconds]:
    return [items[place] for place in sorted(next(n for n, item in enumerate(items) if type(item) is t) for t in types)]
