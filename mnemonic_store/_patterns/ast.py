"""A parsed pattern. Vertices and edges are numbered in the order written, and expressions refer to those numbers."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, cast

Value = None | bool | int | float | str


@dataclass(frozen=True)
class Literal:
    value: Value
    # Python takes 1, 1.0 and True for equal; expressions must not.
    kind: str = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", type(self.value).__name__)


@dataclass(frozen=True)
class Untyped(Literal):
    """A number or a boolean that is `text` instead when it meets a text. It is only a comparison's right operand."""

    text: str


@dataclass(frozen=True)
class Seconds:
    """A duration or a date: a number of seconds that is exact to the microsecond."""

    micros: int


@dataclass(frozen=True)
class EdgeField:
    BUILT_IN: ClassVar = ("id", "time", "label")

    edge: int
    name: str  # one of those, or an attribute


@dataclass(frozen=True)
class VertexField:
    BUILT_IN: ClassVar = ("name", "label")

    vertex: int
    name: str  # one of those, or an attribute


@dataclass(frozen=True)
class Constants:
    """A list. It is compared, hashed and shown by its digest, so that planning costs the same however long it is."""

    items: tuple[Value | Seconds, ...] = field(repr=False, compare=False)
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "digest", hashlib.sha256(ascii(self.items).encode()).hexdigest())

    @cached_property
    def with_integers_as_text(self) -> "Constants":
        if int not in map(type, self.items):
            return copy(self)  # not itself: a cycle would keep a long list until the next collection
        return Constants(tuple(str(item) if type(item) is int else item for item in self.items))


@dataclass(frozen=True)
class UntypedConstants(Constants):
    """Texts that each stand for a number or a boolean too: their `readings`."""

    readings: tuple[Value | Seconds, ...] = field(repr=False, compare=False)


@dataclass(frozen=True)
class OneOf:
    """`operand IN [values]`."""

    operand: "Expression"
    values: Constants


@dataclass(frozen=True)
class InRanges:
    """`cidr(operand, values)`: the values are addresses and ranges, as text."""

    operand: "Expression"
    values: Constants


@dataclass(frozen=True)
class Operation:
    """An operator and its operands.

    One operand: `not`, `negate`, `abs`, `is null`, and `has label`, which makes a test of a label false where there is
    none. Two: `= <> < <= > >=`, `+ - * / %`, `starts with`, `ends with`, `contains`. Two or more: `and`, `or`.
    """

    operator: str
    operands: tuple["Expression", ...]


@dataclass(frozen=True)
class ListOf:
    """A path's column, such as `p.id`: a field of each of its edges or vertices. It is only ever a whole column."""

    items: tuple[EdgeField | VertexField, ...]


@dataclass(frozen=True)
class GroupField:
    """What WITH passes on: one of the grouping's keys or, numbered after those, of its aggregates."""

    number: int


Expression = Literal | Seconds | EdgeField | VertexField | GroupField | OneOf | InRanges | Operation | ListOf


def operands_of(expression: Expression) -> tuple[Expression, ...]:
    match expression:
        case Operation(_, operands) | ListOf(operands):
            return operands
        case OneOf(operand) | InRanges(operand):
            return (operand,)
    return ()


def with_operands(expression: Expression, operands: Sequence[Expression]) -> Expression:
    match expression:
        case Operation(operator):
            return Operation(operator, tuple(operands))
        case ListOf():
            return ListOf(cast(tuple[EdgeField | VertexField, ...], tuple(operands)))
        case OneOf() | InRanges():
            return replace(expression, operand=operands[0])
    return expression


def parts_of(whole: Expression, operator: str) -> tuple[Expression, ...]:
    """The operands of an `and` or an `or`; anything else is its own only part."""
    return whole.operands if isinstance(whole, Operation) and whole.operator == operator else (whole,)


def walk(expression: Expression) -> Iterator[Expression]:
    """Itself, and all the expressions inside it."""
    yield expression
    for operand in operands_of(expression):
        yield from walk(operand)


def leaves_of(expression: Expression) -> Iterator[Expression]:
    return (inner for inner in walk(expression) if not operands_of(inner))


@dataclass(frozen=True)
class Aggregate:
    function: str  # "count", "count distinct" or "sum"; each passes over missing values
    value: Expression | None  # None for `count(*)`


@dataclass(frozen=True)
class Grouping:
    """`RETURN DISTINCT` is a grouping with keys alone."""

    keys: tuple[Expression, ...]
    aggregates: tuple[Aggregate, ...] = ()
    conditions: tuple[Expression, ...] = ()  # on GroupFields; all must hold

    @property
    def values(self) -> list[Expression]:
        """All that it reads of a match."""
        return [*self.keys, *(aggregate.value for aggregate in self.aggregates if aggregate.value)]


@dataclass(frozen=True)
class Edge:
    name: str | None
    src: int
    dst: int
    directed: bool


@dataclass(frozen=True)
class Path:
    """A variable-length path at one length: its edges and all its vertices, from left to right as written."""

    name: str | None
    edges: tuple[int, ...]
    vertices: tuple[int, ...]


@dataclass(frozen=True)
class Column:
    name: str
    value: Expression


@dataclass(frozen=True)
class Pattern:
    """Labels and `{key: value}` maps have become conditions; `a = b` compares names, and `x = y` ids."""

    text: str
    vertices: tuple[str | None, ...]
    edges: tuple[Edge, ...]
    conditions: tuple[Expression, ...]  # all must hold; none is itself an `and`
    within: int | None  # microseconds
    columns: tuple[Column, ...]  # as returned; without RETURN, and for `*`, the default ones
    all_fields: bool = False  # `RETURN *`: also the label and attributes of each named vertex and edge
    grouping: Grouping | None = None  # with one, the columns are made of GroupFields
    # With paths, this pattern expands each to its longest, and these are the other lengths. They have the same
    # columns' names, and groupings that differ only in how their keys and aggregates number vertices and edges.
    shorter: tuple["Pattern", ...] = ()
    has_return: bool = False  # RETURN or WITH is written, even if only to name the default columns
    paths: tuple[Path, ...] = ()  # their edges and inner vertices have no names
    params: Mapping[str, Literal | Seconds | Constants] = field(default_factory=dict, compare=False)  # those it uses
    within_has_unit: bool = field(default=False, compare=False)  # `WITHIN 1h`, as against `WITHIN 3600`

    @property
    def expansions(self) -> tuple["Pattern", ...]:
        """The patterns without paths whose union this is."""
        return (*self.shorter, self)
