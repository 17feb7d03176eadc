"""Variable-length paths, expanded into a pattern for each of their lengths.

Until then a path is one edge of a draft pattern. In the draft's expressions, that edge stands for all of the path's:
as the only item of a `ListOf`, and as the first operand of the operators below. One edge or vertex of a path has a
negative number, which `Place` explains.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import count, pairwise, product
from typing import NamedTuple

from mnemonic_store._base import limits

from .ast import (
    AnyOf,
    Column,
    Constants,
    Edge,
    EdgeField,
    Expression,
    Item,
    Leaf,
    ListOf,
    Literal,
    Operation,
    Path,
    Pattern,
    Rewrite,
    Stage,
    Subquery,
    VertexField,
    leaves_of,
    operands_of,
    with_operands,
)
from .errors import SyntaxProblem, quoted
from .rewrite import Field
from .unsupported import unsupported

LONGEST_PATH = 12
MOST_EXPANSIONS = LONGEST_PATH**2
SIZE = "length"  # the path
ALL, ANY = "all", "any"  # the path, the vertex or the one or two edges that run along it, and a condition
VERTICES = "vertices"  # the field of a path that lists its vertices

_HOPS = re.compile(r"\* *([0-9]{1,9})? *(?:(\.\.) *([0-9]{1,9})?)? *")
_JOINS = {ALL: "and", ANY: "or"}
_PLACES = 1_000  # numbers for each path
_Bound = Mapping[int, int]  # where on its path each runner of an enclosing ALL or ANY stands
Lengths = dict[int, range]  # of the draft's edges that stand for paths


class Place(NamedTuple):
    """One edge or vertex of a path: at an index from either end or, past LONGEST_PATH, a runner that visits each."""

    path: int
    offset: int

    @classmethod
    def of(cls, expression: Expression) -> "Place | None":
        if not isinstance(expression, Field) or number_of(expression) >= 0:
            return None
        path, offset = divmod(-1 - number_of(expression), _PLACES)
        return cls(path, offset - _PLACES // 2)

    @classmethod
    def runner(cls, path: int, depth: int) -> "Place":
        return cls(path, LONGEST_PATH + 1 + depth)

    @property
    def number(self) -> int:
        return -1 - (self.path * _PLACES + self.offset + _PLACES // 2)


def number_of(field: Field) -> int:
    return field.edge if isinstance(field, EdgeField) else field.vertex


def is_list(expression: Expression) -> bool:
    """By its form alone."""
    return isinstance(expression, ListOf | Constants) or getattr(expression, "operator", "") in ("list", "split")


def is_closed(expression: Expression, bound: frozenset[Item | Place | None] = frozenset()) -> bool:
    """Whether it reads no variable of an ANY or ALL around it."""
    if place := Place.of(expression):
        return place.offset <= LONGEST_PATH or place in bound
    match expression:
        case Item():
            return expression in bound
        case AnyOf(variable, items, condition):
            return is_closed(items, bound) and is_closed(condition, bound | {Item(variable)})
        case Operation(operator, (_, *runners, condition)) if operator in _JOINS:
            return is_closed(condition, bound.union(map(Place.of, runners)))
    return all(is_closed(operand, bound) for operand in operands_of(expression))


def split_off(expression: Expression, is_own: Callable[[Expression], bool], outside: Rewrite) -> Expression:
    """Hands `outside` the largest parts that read a row, and none of the leaves that are `is_own`."""
    leaves = [leaf for leaf in leaves_of(expression) if isinstance(leaf, Leaf)]
    if leaves and not any(map(is_own, leaves)) and is_closed(expression):
        return outside(expression)
    if isinstance(expression, Operation) and expression.operator in _JOINS and not is_own(expression.operands[0]):
        raise unsupported("a test along a path that reads an aggregate, or a subquery's own variable", None)
    return with_operands(expression, [split_off(operand, is_own, outside) for operand in operands_of(expression)])


def read_lengths(written: str, at: int) -> range:
    found = _HOPS.fullmatch(written)
    if not found:
        raise SyntaxProblem(f"{quoted(written.strip())} is not a path's length: write it like *3, *2..5 or *..4", at)
    least, most = found[1] or "1", found[3] if found[2] else found[1]
    if most is None:
        raise unsupported("a path without an upper bound", at)
    if int(least) == 0:
        raise unsupported("a path of no edges", at)
    if int(most) > LONGEST_PATH:
        raise SyntaxProblem(f"this path is over the limit of {LONGEST_PATH} edges: lower its upper bound", at)
    if int(least) > int(most):
        raise SyntaxProblem("this path's bounds leave no length: write the smaller first, as in *2..5", at)
    return range(int(least), int(most) + 1)


def expand_paths(draft: Pattern, lengths: Mapping[int, range], leftward: frozenset[int]) -> Pattern:
    """`lengths` has the draft's edges that are paths, and `leftward` those that are written from their `dst`."""
    if not lengths:
        return draft
    inner = sum(choice[-1] - 1 for choice in lengths.values())
    choices = math.prod(map(len, lengths.values()))
    for size, limit, what in (
        (len(draft.vertices) + inner, limits.PATTERN_VERTICES, "vertices"),
        (len(draft.edges) + inner, limits.PATTERN_EDGES, "edges"),
        (choices, MOST_EXPANSIONS, "combinations of lengths"),
    ):
        if size > limit:
            raise SyntaxProblem(
                f"spelled out, the paths put the pattern over the limit of {limit} {what}: shorten them"
            )
    *shorter, longest = (
        _Expansion(draft, dict(zip(lengths, chosen, strict=True)), leftward, limits.PATTERN_BYTES // choices).pattern()
        for chosen in product(*lengths.values())
    )
    return replace(longest, shorter=tuple(shorter))


class _Expansion:
    """The draft at one length for each path. Its vertices keep their numbers, and those inside paths follow."""

    def __init__(self, draft: Pattern, lengths: Mapping[int, int], leftward: frozenset[int], most_terms: int) -> None:
        self._draft, self._terms_left = draft, most_terms
        self._vertices = list(draft.vertices)
        self._edges: list[Edge] = []
        self._numbers: list[int] = []  # of each of the draft's edges
        self._paths: dict[int, Path] = {}
        for number, edge in enumerate(draft.edges):
            self._numbers.append(len(self._edges))
            if number in lengths:
                self._paths[number] = self._add_path(edge, lengths[number], number in leftward)
            else:
                self._edges.append(edge)

    def _add_path(self, edge: Edge, length: int, is_leftward: bool) -> Path:
        first, last = (edge.dst, edge.src) if is_leftward else (edge.src, edge.dst)
        vertices = (first, *range(len(self._vertices), len(self._vertices) + length - 1), last)
        path = Path(edge.name, tuple(range(len(self._edges), len(self._edges) + length)), vertices)
        self._vertices += [None] * (length - 1)
        for left, right in pairwise(vertices):
            src, dst = (right, left) if is_leftward else (left, right)
            self._edges.append(replace(edge, name=None, src=src, dst=dst))
        return path

    def pattern(self) -> Pattern:
        draft = self._draft
        return replace(
            draft,
            vertices=tuple(self._vertices),
            edges=tuple(self._edges),
            paths=tuple(self._paths.values()),
            conditions=tuple(part for condition in draft.conditions for part in self._parts(condition, {})),
            columns=tuple(Column(column.name, self._value(column.value, {})) for column in draft.columns),
            stages=tuple(map(self._stage, draft.stages)),
        )

    def _stage(self, stage: Stage) -> Stage:
        if isinstance(stage, Subquery) and stage.anchor:
            stage = replace(
                stage, anchor=replace(stage.anchor, edge=self._number(EdgeField(stage.anchor.edge, ""), {}))
            )
        return stage.with_values(lambda value: self._value(value, {}))

    def _number(self, field: Field, bound: _Bound) -> int:
        if not (place := Place.of(field)):
            return self._numbers[field.edge] if isinstance(field, EdgeField) else field.vertex
        return self._along(place.path, field)[bound.get(place.number, place.offset)]

    def _along(self, path: int, field: Expression) -> tuple[int, ...]:
        return self._paths[path].edges if isinstance(field, EdgeField) else self._paths[path].vertices

    def _parts(self, condition: Expression, bound: _Bound, join: str = "and") -> Iterator[Expression]:
        """Conditions that, joined so, say what this one does."""
        self._count_term()
        match condition:
            case Operation(operator, operands) if operator == join:
                for operand in operands:
                    yield from self._parts(operand, bound, join)
            case Operation(operator, (EdgeField(path), *runners, body)) if _JOINS.get(operator) == join:
                numbers = [number_of(runner) for runner in runners if isinstance(runner, Field)]
                for start in range(len(self._along(path, runners[0])) - len(numbers) + 1):
                    yield from self._parts(body, {**bound, **dict(zip(numbers, count(start)))}, join)
            case _:
                yield self._value(condition, bound)

    def _value(self, expression: Expression, bound: _Bound) -> Expression:
        self._count_term()
        match expression:
            case EdgeField(_, name) | VertexField(_, name):
                return type(expression)(self._number(expression, bound), name)
            case ListOf((EdgeField(path, name),)) if name == VERTICES:
                return ListOf(tuple(VertexField(vertex, "name") for vertex in self._paths[path].vertices))
            case ListOf((EdgeField(path, name),)):
                return ListOf(tuple(EdgeField(edge, name) for edge in self._paths[path].edges))
            case Operation(operator, (EdgeField(path),)) if operator == SIZE:
                return Literal(len(self._paths[path].edges))
            case Operation(operator) if (join := _JOINS.get(operator, operator)) in ("and", "or"):
                parts = tuple(self._parts(expression, bound, join))
                return Operation(join, parts + (Literal(join == "and"),) * (2 - len(parts)))
        return with_operands(expression, [self._value(operand, bound) for operand in operands_of(expression)])

    def _count_term(self) -> None:
        self._terms_left -= 1
        if self._terms_left < 0:
            raise SyntaxProblem(
                f"spelled out for each length, the conditions are over the limit of {limits.PATTERN_BYTES:,} terms: "
                "do not nest ALL, or shorten the paths"
            )
