"""Finds a pattern's symmetries: the renumberings of its vertices and edges that leave all that it says unchanged.

Vertices and edges are both *points*, the vertices first. Whatever the pattern says, its shape too, is a *fact*: an
expression over points. Points are coloured by the facts about them, and only those alike can trade places.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from math import prod

from mnemonic_store._base.errors import LimitError
from mnemonic_store._patterns.ast import (
    Constants,
    EdgeField,
    Expression,
    Literal,
    OneOf,
    Operation,
    VertexField,
    operands_of,
    parts_of,
    with_operands,
)
from mnemonic_store._patterns.rewrite import MIRRORED, Field, evident_kind, fields_of
from mnemonic_store._patterns.signatures import TEXT

Symmetry = tuple[int, ...]  # each point's image
EITHER_WAY = "either way"
_COMMUTATIVE = ("=", "<>", "+", "*", "and", "or", "xor", EITHER_WAY)
_MOST_COLOURINGS = 2_000


class Symmetries:
    def __init__(self, vertex_count: int, edge_count: int, facts: Iterable[Expression]) -> None:
        self._vertex_count, self._points = vertex_count, range(vertex_count + edge_count)
        self._facts = {self._written(fact, str): fact for fact in map(_normal, facts)}
        self._facts_at = defaultdict[int, list[Expression]](list)
        for fact in self._facts.values():
            for point in set(map(self._point_of, fields_of(fact))):
                self._facts_at[point].append(fact)
        self._colourings: dict[tuple[int, ...], list[int]] = {}
        self._generators: list[Symmetry] = []

    def has(self, images: Sequence[int]) -> bool:
        moved = (fact for point in self._points if images[point] != point for fact in self._facts_at[point])
        return all(self._written(fact, lambda point: str(images[point])) in self._facts for fact in moved)

    @cached_property
    def orbits(self) -> list[tuple[int, set[int]]]:
        """Points in order, each with its images under the symmetries that fix the points before it."""
        base: tuple[int, ...] = ()
        while (point := _first_ambiguous(self._colours(base))) is not None:
            base += (point,)
        orbits: list[tuple[int, set[int]]] = []
        while base:
            base, point = base[:-1], base[-1]
            orbit = self._orbit(point)
            for image in _alike(self._colours(base), self._colours(base)[point]):
                if image not in orbit and (found := self._find((*base, point), (*base, image))):
                    self._generators.append(found)
                    orbit = self._orbit(point)
            orbits.insert(0, (point, orbit))
        return orbits

    @property
    def count(self) -> int:
        return prod(len(orbit) for _, orbit in self.orbits)

    def __iter__(self) -> Iterator[Symmetry]:
        reached = [tuple(self._points)]
        seen, _ = set(reached), self.orbits
        for symmetry in reached:
            yield symmetry
            further = {tuple(step[point] for point in symmetry) for step in self._generators} - seen
            reached += sorted(further)
            seen |= further

    def _orbit(self, point: int) -> set[int]:
        orbit = {point}
        while further := {step[known] for step in self._generators for known in orbit} - orbit:
            orbit |= further
        return orbit

    def _find(self, points: tuple[int, ...], images: tuple[int, ...]) -> Symmetry | None:
        """One that takes the points to the images."""
        before, after = self._colours(points), self._colours(images)
        if sorted(before) != sorted(after):
            return None
        guess = list(self._points)
        for colour in set(before):
            sources, targets = set(_alike(before, colour)), set(_alike(after, colour))
            for source, target in zip(sorted(sources - targets), sorted(targets - sources), strict=True):
                guess[source] = target
        if all(guess[point] == image for point, image in zip(points, images, strict=True)) and self.has(guess):
            return tuple(guess)
        if (point := _first_ambiguous(before)) is None:
            return None
        attempts = (self._find((*points, point), (*images, image)) for image in _alike(after, before[point]))
        return next(filter(None, attempts), None)

    def _colours(self, fixed: tuple[int, ...]) -> list[int]:
        """Each fixed point has a colour of its own. The colours do not depend on how the points are numbered."""
        if fixed not in self._colourings:
            if len(self._colourings) > _MOST_COLOURINGS:
                raise LimitError("the pattern's symmetries are too hard to find: leave `unique` out")
            colours, count = [fixed.index(point) if point in fixed else -1 for point in self._points], 0
            while count < (count := len(set(colours))):
                looks = [(colours[point], self._seen_from(point, colours)) for point in self._points]
                numbers = {look: number for number, look in enumerate(sorted(set(looks)))}
                colours = [numbers[look] for look in looks]
            self._colourings[fixed] = colours
        return self._colourings[fixed]

    def _seen_from(self, point: int, colours: list[int]) -> tuple[str, ...]:
        def name(other: int) -> str:
            return "here" if other == point else str(colours[other])

        return tuple(sorted(self._written(fact, name) for fact in self._facts_at[point]))

    def _point_of(self, field: Field) -> int:
        return field.vertex if isinstance(field, VertexField) else self._vertex_count + field.edge

    def _written(self, fact: Expression, name: Callable[[int], str]) -> str:
        if isinstance(fact, EdgeField | VertexField):
            return f"{name(self._point_of(fact))}.{fact.name!r}"
        parts = [self._written(operand, name) for operand in operands_of(fact)]
        if isinstance(fact, Operation):
            is_commutative = fact.operator in _COMMUTATIVE and evident_kind(fact) != TEXT
            return f"{fact.operator}({', '.join(sorted(parts) if is_commutative else parts)})"
        return f"{with_operands(fact, [Literal(None)] * len(parts))!r}({parts})" if parts else repr(fact)


def _normal(fact: Expression) -> Expression:
    """One form for the commonest ways to say the same."""
    fact = with_operands(fact, [_normal(operand) for operand in operands_of(fact)])
    match fact:
        case Operation(">" | ">=" as operator, (left, right)):
            return Operation(MIRRORED[operator], (right, left))
        case Operation("abs", (Operation("-", terms),)):
            return Operation("abs", (Operation(EITHER_WAY, terms),))
        case Operation("not", (Operation("=", sides),)):
            return Operation("<>", sides)
        case Operation("and" | "or" as operator, operands):
            return Operation(operator, tuple(part for operand in operands for part in parts_of(operand, operator)))
        case OneOf(operand, values):
            return OneOf(operand, Constants(tuple(sorted(values.items, key=repr))))
    return fact


def _alike(colours: list[int], colour: int) -> list[int]:
    return [point for point, other in enumerate(colours) if other == colour]


def _first_ambiguous(colours: list[int]) -> int | None:
    return next((point for point, colour in enumerate(colours) if colours.count(colour) > 1), None)
