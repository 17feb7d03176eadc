"""A parsed pattern. Vertices and edges are numbered in the order written, and expressions refer to those numbers.

The search gives a row for each match. The pattern's stages then turn rows into rows, one after the other, and its
columns are worked out from the last one's. A row has the fields of its match or, after a `Grouping`, only those of its
group; and also the fields of each `Subquery` since.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self, cast

Value = None | bool | int | float | str
_UNESCAPED = bytes(range(32, 127)).translate(None, b"\\'")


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
        object.__setattr__(self, "digest", hashlib.sha256(_as_ascii(self.items)).hexdigest())

    @classmethod
    def typed(cls, items: tuple[Value | Seconds, ...], types: set[type]) -> "Constants":
        """Of items whose types are known."""
        vars(made := cls(items))["types"] = frozenset(types)
        return made

    @cached_property
    def types(self) -> frozenset[type]:
        return frozenset(map(type, self.items))

    @cached_property
    def with_integers_as_text(self) -> "Constants":
        if int not in self.types:
            return copy(self)  # not itself: a cycle would keep a long list until the next collection
        return Constants(tuple(str(item) if type(item) is int else item for item in self.items))


def _as_ascii(items: tuple[Value | Seconds, ...]) -> bytes:
    """What `ascii` gives. Texts that need no escapes are joined, which is several times as fast."""
    with suppress(TypeError, UnicodeError):
        joined = "', '".join(cast(tuple[str, ...], items)).encode("ascii")
        if len(items) > 1 and len(joined.translate(None, _UNESCAPED)) == 2 * (len(items) - 1):
            return b"('%b')" % joined
    return ascii(items).encode()


@dataclass(frozen=True)
class UntypedConstants(Constants):
    """Texts that each stand for a number or a boolean too: their `readings`."""

    readings: tuple[Value | Seconds, ...] = field(repr=False, compare=False)


@dataclass(frozen=True)
class ConstantRows(Constants):
    """A parameter that is a list of lists. Its `items` are its columns' digests."""

    columns: tuple[Constants, ...] = field(repr=False, compare=False)

    @classmethod
    def of(cls, columns: Sequence[Constants]) -> Self:
        return cls(tuple(map(repr, columns)), tuple(columns))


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
class FitsOneOf:
    """`ANY(s IN values WHERE operand ENDS WITH s)`, or another test of texts."""

    operand: "Expression"
    values: Constants
    test: str  # `starts with`, `ends with` or `contains`


@dataclass(frozen=True)
class OneOfRows:
    """`[operands] IN $rows`, with a column of constants for each operand. No constant is missing."""

    operands: tuple["Expression", ...]
    columns: tuple[Constants, ...]


@dataclass(frozen=True)
class Item:
    """Stands for each item in turn of the list of the enclosing `AnyOf` that has this `variable`."""

    variable: int


@dataclass(frozen=True)
class AnyOf:
    """`ANY(variable IN items WHERE condition)`. NONE is `NOT ANY`, and ALL is `NOT ANY(... WHERE NOT ...)`."""

    variable: int
    items: "Expression"
    condition: "Expression"


@dataclass(frozen=True)
class Operation:
    """An operator or a function, and its operands.

    One operand: `not`, `negate`, `is null`, and `has label`, which makes a test of a label false where there is none.
    Two: `= <> < <= > >=`, `+ - * / % ^`, `starts with`, `ends with`, `contains`, `=~`, `xor`, `in` (a value and a
    list) and `[]` (a list and a place in it). Any number: `and`, `or`, `list`, and `case`, which has a condition and a
    value for each WHEN, and then the value of ELSE. Functions are spelled as in Cypher: `abs`, `toLower`.
    """

    operator: str
    operands: tuple["Expression", ...]


@dataclass(frozen=True)
class ListOf:
    """A path's column, such as `p.id`: a field of each of its edges or vertices. It is only ever a whole column."""

    items: tuple[EdgeField | VertexField, ...]


@dataclass(frozen=True)
class GroupField:
    """What WITH passes on: one of a grouping's keys or, numbered after those, of its aggregates."""

    number: int
    grouping: int = 0  # its place among the pattern's groupings


@dataclass(frozen=True)
class SubqueryField:
    """One of a subquery's aggregates."""

    subquery: int  # its `number`
    aggregate: int = 0


@dataclass(frozen=True)
class OuterField:
    """Inside a subquery: one of its `outer` values."""

    number: int


@dataclass(frozen=True)
class RowField:
    """In a map: `row.a.b`."""

    path: tuple[str, ...]


Leaf = EdgeField | VertexField | GroupField | SubqueryField | OuterField | RowField  # what a row supplies
ListTest = OneOf | InRanges | FitsOneOf
Expression = Literal | Seconds | Constants | Leaf | Item | ListTest | OneOfRows | AnyOf | Operation | ListOf


def operands_of(expression: Expression) -> tuple[Expression, ...]:
    match expression:
        case Operation(_, operands) | ListOf(operands) | OneOfRows(operands):
            return operands
        case OneOf(operand) | InRanges(operand) | FitsOneOf(operand):
            return (operand,)
        case AnyOf(_, items, condition):
            return items, condition
    return ()


def with_operands(expression: Expression, operands: Sequence[Expression]) -> Expression:
    match expression:
        case Operation() | OneOfRows():
            return replace(expression, operands=tuple(operands))
        case ListOf():
            return ListOf(cast(tuple[EdgeField | VertexField, ...], tuple(operands)))
        case OneOf() | InRanges() | FitsOneOf():
            return replace(expression, operand=operands[0])
        case AnyOf(variable):
            return AnyOf(variable, *operands)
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


Rewrite = Callable[[Expression], Expression]


@dataclass(frozen=True)
class Aggregate:
    function: str  # as Cypher spells it: "count", "stDevP"; each passes over missing values
    value: Expression | None  # None for `count(*)`
    is_distinct: bool = False
    fraction: float | None = None  # of a percentile, from 0 to 1


@dataclass(frozen=True)
class Grouping:
    """`RETURN DISTINCT` is a grouping with keys alone."""

    keys: tuple[Expression, ...]
    aggregates: tuple[Aggregate, ...] = ()
    conditions: tuple[Expression, ...] = ()  # on its own GroupFields; all must hold
    # The numbers of the keys that follow from the others, such as a key vertex's label. They split no group and are
    # no part of its identity: when only they change, the row stays.
    carried: frozenset[int] = frozenset()

    @property
    def values(self) -> list[Expression]:
        """All that it reads of the rows that it takes."""
        return [*self.keys, *(aggregate.value for aggregate in self.aggregates if aggregate.value)]

    def with_values(self, rewrite: Rewrite) -> Self:
        totals = (replace(total, value=total.value and rewrite(total.value)) for total in self.aggregates)
        return replace(self, keys=tuple(map(rewrite, self.keys)), aggregates=tuple(totals))


@dataclass(frozen=True)
class Selection:
    """Keeps the rows that meet conditions which the search cannot decide."""

    conditions: tuple[Expression, ...]

    @property
    def values(self) -> list[Expression]:
        return list(self.conditions)

    def with_values(self, rewrite: Rewrite) -> Self:
        return replace(self, conditions=tuple(map(rewrite, self.conditions)))


@dataclass(frozen=True)
class Anchor:
    """`WITHIN span AFTER edge`, or `BEFORE`."""

    edge: int  # of the outer match
    is_after: bool
    span: int  # microseconds
    time: OuterField  # the edge's
    id: OuterField


@dataclass(frozen=True)
class Subquery:
    """Adds to each row the aggregates of another pattern's matches: `CALL`, `COUNT { }` and `EXISTS { }`.

    That pattern numbers its own vertices and edges, and its `conditions` read only those. Its stages are a `Selection`,
    if it has other conditions, and then a `Grouping` without keys. Only its stages read OuterFields.
    """

    number: int  # its place among the query's subqueries
    pattern: "Pattern"
    outer: tuple[Expression, ...]  # what it reads of the outer row
    shared: tuple[tuple[int, OuterField], ...]  # a vertex of its pattern, and the outer vertex that it is
    anchor: Anchor | None = None
    is_existence: bool = False  # its aggregate is `count(*)`, and is only asked whether it is above 0

    @property
    def aggregates(self) -> tuple[Aggregate, ...]:
        return self.pattern.groupings[0].aggregates

    @property
    def values(self) -> list[Expression]:
        return list(self.outer)

    def with_values(self, rewrite: Rewrite) -> Self:
        return replace(self, outer=tuple(map(rewrite, self.outer)))


@dataclass(frozen=True)
class Ordering:
    """`ORDER BY`, `SKIP` and `LIMIT`. A missing value is the greatest."""

    keys: tuple[tuple[Expression, bool], ...]  # a value, and whether it descends
    skip: int = 0
    limit: int | None = None

    @property
    def values(self) -> list[Expression]:
        return [value for value, _ in self.keys]

    def with_values(self, rewrite: Rewrite) -> Self:
        return replace(self, keys=tuple((rewrite(value), descends) for value, descends in self.keys))


Stage = Grouping | Selection | Subquery | Ordering


@dataclass(frozen=True)
class Edge:
    name: str | None
    src: int
    dst: int
    directed: bool
    clause: int = field(default=0, compare=False)  # which MATCH has it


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

    text: str = field(compare=False)
    vertices: tuple[str | None, ...]
    edges: tuple[Edge, ...]
    conditions: tuple[Expression, ...]  # all must hold; none is itself an `and`
    within: int | None  # microseconds
    columns: tuple[Column, ...]  # as returned; without RETURN, and for `*`, the default ones
    all_fields: bool = False  # `RETURN *`: also the label and attributes of each named vertex and edge
    stages: tuple[Stage, ...] = ()
    # With paths, this pattern expands each to its longest, and these are the other lengths. They have the same
    # columns' names, and stages that differ only in what they read of a match.
    shorter: tuple["Pattern", ...] = ()
    has_return: bool = False  # RETURN or WITH is written, even if only to name the default columns
    paths: tuple[Path, ...] = ()  # their edges and inner vertices have no names
    params: Mapping[str, Literal | Seconds | Constants] = field(default_factory=dict, compare=False)  # those it uses
    within_has_unit: bool = field(default=False, compare=False)  # `WITHIN 1h`, as against `WITHIN 3600`; or `WINDOW`
    window: int | None = None  # its own, in microseconds

    @property
    def expansions(self) -> tuple["Pattern", ...]:
        """The patterns without paths whose union this is."""
        return (*self.shorter, self)

    @property
    def groupings(self) -> list[Grouping]:
        return [stage for stage in self.stages if isinstance(stage, Grouping)]

    @property
    def subqueries(self) -> list[Subquery]:
        return [stage for stage in self.stages if isinstance(stage, Subquery)]

    def meaning_of(self, field: GroupField | SubqueryField) -> Expression | Aggregate:
        """The key or the aggregate that it stands for. A subquery's aggregate is in terms of its own pattern."""
        if isinstance(field, SubqueryField):
            return self.subqueries[field.subquery].aggregates[field.aggregate]
        grouping = self.groupings[field.grouping]
        parts: tuple[Expression | Aggregate, ...] = (*grouping.keys, *grouping.aggregates)
        return parts[field.number]


@dataclass(frozen=True)
class Created:
    """A vertex or an edge that a map makes."""

    label: str | None
    properties: tuple[Column, ...]  # as written, `name`, `time` and `label` among them


@dataclass(frozen=True)
class Statement:
    """`ON row WHERE condition CREATE (src)-[edge]->(dst)`, of a map."""

    condition: Expression  # `true` if there is no WHERE
    src: Created
    edge: Created
    dst: Created
    line: int  # where it starts, from 1
