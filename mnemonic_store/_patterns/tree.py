"""A parsed pattern. Vertices and edges are numbered in the order written, and expressions refer to those numbers."""

from dataclasses import dataclass, field

Value = None | bool | int | float | str


@dataclass(frozen=True)
class Literal:
    value: Value
    # Python takes 1, 1.0 and True for equal; expressions must not.
    kind: str = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", type(self.value).__name__)


@dataclass(frozen=True)
class Seconds:
    """A duration or a date: a number of seconds that is exact to the microsecond."""

    micros: int


@dataclass(frozen=True)
class EdgeField:
    edge: int
    name: str  # "id", "time", "label" or an attribute


@dataclass(frozen=True)
class VertexField:
    vertex: int
    name: str  # "name", "label" or an attribute


@dataclass(frozen=True)
class OneOf:
    """`operand IN [values]`."""

    operand: "Expression"
    values: tuple[Literal | Seconds, ...]


@dataclass(frozen=True)
class Operation:
    """An operator and its operands.

    One operand: `not`, `negate`, `abs`, `is null`. Two: `= <> < <= > >=`, `+ - * / %`, `starts with`, `ends with`,
    `contains`. Two or more: `and`, `or`.
    """

    operator: str
    operands: tuple["Expression", ...]


Expression = Literal | Seconds | EdgeField | VertexField | OneOf | Operation


@dataclass(frozen=True)
class Edge:
    name: str | None
    src: int
    dst: int
    directed: bool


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
