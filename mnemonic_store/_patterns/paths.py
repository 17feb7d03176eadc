"""Variable-length paths, expanded into a pattern for each of their lengths.

Until then a path is one edge of a draft pattern. In the draft's expressions, that edge stands for all of the path's:
as the only item of a `ListOf`, and as the first operand of the operators below.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise, product

from mnemonic_store._base import limits

from .ast import (
    Column,
    Edge,
    EdgeField,
    Expression,
    ListOf,
    Literal,
    Operation,
    Path,
    Pattern,
    VertexField,
    operands_of,
    with_operands,
)
from .errors import SyntaxProblem, quoted
from .unsupported import unsupported

LONGEST_PATH = 12
MOST_EXPANSIONS = LONGEST_PATH**2
SIZE = "size"  # the path
ALL = "all"  # the path, the one or two edges that run along it (which have negative numbers), and a condition
VERTICES = "vertices"  # the field of a path that lists its vertices

_HOPS = re.compile(r"\* *([0-9]{1,9})? *(?:(\.\.) *([0-9]{1,9})?)? *")
_Bound = Mapping[int, int]  # where on its path each edge of an enclosing ALL stands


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
    count = math.prod(map(len, lengths.values()))
    for size, limit, what in (
        (len(draft.vertices) + inner, limits.PATTERN_VERTICES, "vertices"),
        (len(draft.edges) + inner, limits.PATTERN_EDGES, "edges"),
        (count, MOST_EXPANSIONS, "combinations of lengths"),
    ):
        if size > limit:
            raise SyntaxProblem(
                f"spelled out, the paths put the pattern over the limit of {limit} {what}: shorten them"
            )
    *shorter, longest = (
        _Expansion(draft, dict(zip(lengths, chosen, strict=True)), leftward, limits.PATTERN_BYTES // count).pattern()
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
            self._edges.append(Edge(None, *((right, left) if is_leftward else (left, right)), edge.directed))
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
            stages=tuple(stage.with_values(lambda value: self._value(value, {})) for stage in draft.stages),
        )

    def _parts(self, condition: Expression, bound: _Bound) -> Iterator[Expression]:
        """Conditions that all hold just when this one does."""
        self._count_term()
        match condition:
            case Operation("and", operands):
                for operand in operands:
                    yield from self._parts(operand, bound)
            case Operation(operator, (EdgeField(path), *runners, body)) if operator == ALL:
                edges = self._paths[path].edges
                numbers = [runner.edge for runner in runners if isinstance(runner, EdgeField)]
                for start in range(len(edges) - len(numbers) + 1):
                    yield from self._parts(body, {**bound, **dict(zip(numbers, edges[start:], strict=False))})
            case _:
                yield self._value(condition, bound)

    def _value(self, expression: Expression, bound: _Bound) -> Expression:
        self._count_term()
        match expression:
            case EdgeField(edge, name):
                return EdgeField(bound[edge] if edge < 0 else self._numbers[edge], name)
            case ListOf((EdgeField(path, name),)) if name == VERTICES:
                return ListOf(tuple(VertexField(vertex, "name") for vertex in self._paths[path].vertices))
            case ListOf((EdgeField(path, name),)):
                return ListOf(tuple(EdgeField(edge, name) for edge in self._paths[path].edges))
            case Operation(operator, (EdgeField(path),)) if operator == SIZE:
                return Literal(len(self._paths[path].edges))
            case Operation(operator) if operator in (ALL, "and"):
                parts = tuple(self._parts(expression, bound))
                return Operation("and", parts + (Literal(True),) * (2 - len(parts)))
        return with_operands(expression, [self._value(operand, bound) for operand in operands_of(expression)])

    def _count_term(self) -> None:
        self._terms_left -= 1
        if self._terms_left < 0:
            raise SyntaxProblem(
                f"spelled out for each length, the conditions are over the limit of {limits.PATTERN_BYTES:,} terms: "
                "do not nest ALL, or shorten the paths"
            )
