"""Writes the number of a pattern's matches as nested sums over neighbours.

Once some vertices are bound, the free ones fall into parts whose counts multiply. Vertices that must differ hold a
part together though no edge joins them. Inclusion and exclusion removes that tie: the count is a sum over the
*quotients*, the ways to merge such vertices, where a block of k has the factor (-1)^(k-1) (k-1)! and nothing need
differ any more. A branch then depends only on the vertex that it hangs from, so its sum is worked out once for that
vertex. Where the quotients are too many to pay, one more vertex is bound first. Sets of vertices are bit masks.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import NamedTuple

ABOVE = -1  # in place of a relation: the vertex takes a higher number than its anchor
MOST_QUOTIENTS = 600
STEPS_PER_QUOTIENT = 20_000  # that the kernel takes in the time it takes to write one down
_FEWEST_QUOTIENTS = 64  # of leaves, which are always worth writing down
_SPARED_LOOP = 16


class Arc(NamedTuple):
    """A pattern edge from one of its ends: `vertex` takes one of the neighbours of `anchor` in a relation."""

    anchor: int
    vertex: int
    relation: int


class Density(NamedTuple):
    """Of a relation. It only guides the choice among formulas."""

    pairs: float
    degree: float  # of an anchor that is reached by a random pair

    @property
    def anchors(self) -> float:
        return self.pairs / self.degree


@dataclass(eq=False)
class Sum:
    """Over what `vertex` can take: `factor` times the product of the polynomials."""

    vertex: int
    arcs: Sequence[Arc]  # to it, first from the anchor that was bound last
    needs: int  # the bound vertices that its value depends on
    is_distinct: bool = False  # the sums within leave out what its vertex has taken
    factor: int = 1
    guards: dict["Sum", int] = field(default_factory=dict)  # the product is zero unless each reaches its number
    polynomials: Sequence["Polynomial"] = ()


Polynomial = dict[tuple[Sum, ...], int]  # its first term has the factor 1, and exceeds both the others and the whole
Quotient = tuple[int, dict[int, int]]  # its factor, and for each merged vertex the one that stands for its block


class _Part(NamedTuple):
    free: int
    arcs: tuple[Arc, ...]  # to the free vertices, sorted
    taken: int  # bound vertices that free ones must differ from
    is_distinct: bool  # some of the free ones must differ from each other


class _Block(NamedTuple):
    kinds: int  # how many it has of each kind of vertex, as digits
    members: tuple[int, ...]
    joinable: int


def members_of(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


class Formulas:
    """Those of one pattern, which share their sums."""

    def __init__(
        self,
        arcs: Sequence[Arc],
        must_differ: Sequence[int],
        symmetric: Sequence[int],
        densities: Sequence[Density],
        *,
        has_parallel: bool,
    ) -> None:
        self._whole = _Part((1 << len(must_differ)) - 1, tuple(sorted(arcs)), 0, any(must_differ))
        self._must_differ, self._symmetric = must_differ, symmetric
        self.densities, self.has_parallel = densities, has_parallel
        self._sums: dict[object, Sum] = {}
        self._polynomials: dict[_Part, Polynomial] = {}
        self._splits: dict[_Part, list[_Part]] = {}
        self._choices: dict[tuple[Arc, ...], tuple[int, float]] = {}

    def through(self, arc: Arc, factor: int) -> Sum:
        """The matches in which the arc's ends are given."""
        order, ends = (arc.anchor, arc.vertex), 1 << arc.anchor | 1 << arc.vertex
        rest = _without(self._whole, ends)._replace(taken=ends)
        guards, polynomials = self._product(rest, order, self.densities[arc.relation].pairs / 4)
        return Sum(arc.vertex, [arc], ends, True, factor, guards, polynomials)

    @cached_property
    def root(self) -> Arc:
        """An arc from the vertex that a count of all matches starts at."""
        degrees = Counter(arc.anchor for arc in self._whole.arcs)

        def merit(arc: Arc) -> tuple[int, float]:
            return degrees[arc.anchor], -self.densities[arc.relation].pairs

        return max(self._whole.arcs, key=merit)

    @cached_property
    def at_root(self) -> Sum:
        """The matches in which the root is given."""
        whole, root, runs = self._whole, self.root.anchor, self.densities[self.root.relation].anchors
        if quotients := self._quotients_that_pay(whole, runs, root):
            return Sum(root, (), 1 << root, polynomials=[self._expand(whole, quotients, (root,), 1 << root)])
        return self._bind(whole, root, (), runs)

    def _product(self, part: _Part, order: tuple[int, ...], runs: float) -> tuple[dict[Sum, int], list[Polynomial]]:
        """The guards and polynomials of what is left when the last vertex in `order` has been bound."""
        parts = self._split(part)
        guards = dict(guard for one in parts if one.free.bit_count() > 1 for guard in self._guards(one, order))
        return guards, [self._polynomial(one, order, runs) for one in parts]

    def _guards(self, part: _Part, order: tuple[int, ...]) -> Iterator[tuple[Sum, int]]:
        """A set that has just been narrowed must have room for all the vertices that are confined to it."""
        anchored = [arc for arc in part.arcs if not part.free >> arc.anchor & 1]
        limits = {vertex: {(a, r) for a, b, r in anchored if b == vertex} for vertex in members_of(part.free)}
        for vertex in {arc.vertex for arc in anchored if arc.anchor == order[-1]}:
            least = sum(limits[vertex] <= other for other in limits.values()) if part.is_distinct else 1
            if least > 1 or (len(limits[vertex]) > 1 and vertex != self._choose(part)[0]):
                arcs = tuple(arc for arc in anchored if arc.vertex == vertex)
                yield self._sum(_Part(1 << vertex, arcs, part.taken, False), order, 0), least

    def _polynomial(self, part: _Part, order: tuple[int, ...], runs: float) -> Polynomial:
        if part not in self._polynomials:
            if quotients := self._quotients_that_pay(part, runs):
                self._polynomials[part] = self._expand(part, quotients, order)
            else:
                self._polynomials[part] = {(self._sum(part, order, runs),): 1}
        return self._polynomials[part]

    def _sum(self, part: _Part, order: tuple[int, ...], runs: float) -> Sum:
        is_leaf = part.free.bit_count() == 1
        key = (part.taken, *((anchor, relation) for anchor, _, relation in part.arcs)) if is_leaf else part
        if key not in self._sums:
            vertex, size = (part.free.bit_length() - 1, 1.0) if is_leaf else self._choose(part)
            self._sums[key] = self._bind(part, vertex, order, runs * size)
        return self._sums[key]

    def _bind(self, part: _Part, vertex: int, order: tuple[int, ...], runs: float) -> Sum:
        anchored = [arc for arc in part.arcs if not part.free >> arc.anchor & 1]
        arcs = [arc for arc in anchored if arc.vertex == vertex]
        arcs.sort(key=lambda arc: (arc.relation == ABOVE, -order.index(arc.anchor)))
        made = Sum(vertex, arcs, part.taken | sum({1 << arc.anchor for arc in anchored}), part.is_distinct)
        if (rest := _without(part, 1 << vertex)).free:
            if part.is_distinct:
                alike = [Arc(vertex, other, ABOVE) for other in members_of(self._symmetric[vertex] & rest.free)]
                rest = _Part(rest.free, tuple(sorted([*rest.arcs, *alike])), part.taken | 1 << vertex, True)
                made.factor = self._orders(part, vertex)
            made.guards, made.polynomials = self._product(rest, (*order, vertex), runs)
        return made

    def _expand(self, part: _Part, quotients: list[Quotient], order: tuple[int, ...], given: int = 0) -> Polynomial:
        terms = Counter[tuple[Sum, ...]]()
        for factor, names in quotients:
            gone = given | sum(1 << vertex for vertex in names)
            renamed = [Arc(names.get(a, a), names.get(b, b), relation) for a, b, relation in part.arcs]
            arcs = tuple(sorted(renamed if self.has_parallel else set(renamed)))
            parts = self._split(_without(_Part(part.free, arcs, part.taken, False), gone))
            terms[tuple(sorted((self._sum(one, order, 0) for one in parts), key=id))] += factor
        return terms

    def _quotients_that_pay(self, part: _Part, runs: float, root: int | None = None) -> list[Quotient]:
        if not part.is_distinct:
            return []
        if not any(part.free >> arc.anchor & 1 for arc in part.arcs):
            size = self._choose(part)[1] ** (part.free.bit_count() - 1)
            return self._quotients(part, max(_FEWEST_QUOTIENTS, runs * size / STEPS_PER_QUOTIENT))
        rest = part if root is None else _without(part, 1 << root)
        listed = self._steps(rest, 1, ~part.free) / (1 if root is None else self._orders(part, root))
        summed = self._steps(rest._replace(is_distinct=False), 1, ~rest.free)
        return self._quotients(part, min(listed / summed, runs * listed / STEPS_PER_QUOTIENT), root)

    def _quotients(self, part: _Part, most: float, root: int | None = None) -> list[Quotient]:
        """None if there are more than `most`. Those that differ only by a swap of like leaves count as one."""
        kinds: dict[object, int] = {}
        found: dict[tuple[int, ...], tuple[int, tuple[_Block, ...]]] = {(): (1, ())}
        for vertex in sorted(members_of(part.free), key=lambda vertex: vertex != root):
            arcs = tuple((arc.anchor, arc.relation) for arc in part.arcs if arc.vertex == vertex)
            beside = sum({1 << anchor for anchor, _ in arcs}) & part.free
            looks = vertex if beside else (arcs, (self._must_differ[vertex] | 1 << vertex) & part.free)
            kind, joinable = 1 << 6 * kinds.setdefault(looks, len(kinds)), self._must_differ[vertex] & ~beside
            before, found = found, {}
            for factor, blocks in before.values():
                ways = [(factor, (*blocks, _Block(kind, (vertex,), joinable)))]
                for place, block in enumerate(blocks):
                    if block.joinable >> vertex & 1:
                        joined = _Block(block.kinds + kind, (*block.members, vertex), block.joinable & joinable)
                        ways.append((-factor * len(block.members), (*blocks[:place], joined, *blocks[place + 1 :])))
                for weight, way in ways:
                    key = tuple(sorted(block.kinds for block in way))
                    found[key] = weight + found.get(key, (0,))[0], way
            if len(found) > min(most, MOST_QUOTIENTS):
                return []
        return [
            (factor, {vertex: block.members[0] for block in blocks for vertex in block.members[1:]})
            for factor, blocks in found.values()
        ]

    def _split(self, part: _Part) -> list[_Part]:
        """The parts whose counts multiply, smallest first."""
        if part not in self._splits:
            ties = {vertex: self._must_differ[vertex] * part.is_distinct for vertex in members_of(part.free)}
            for anchor, vertex, _ in part.arcs:
                ties[vertex] |= 1 << anchor
            parts, left = [], part.free
            while left:
                free, rivals, unvisited = 0, 0, left & -left
                while unvisited:
                    vertex = unvisited.bit_length() - 1
                    free, rivals = free | 1 << vertex, rivals | self._must_differ[vertex]
                    unvisited = (unvisited | ties[vertex]) & left & ~free
                arcs, left = tuple(arc for arc in part.arcs if free >> arc.vertex & 1), left ^ free
                parts.append(_Part(free, arcs, part.taken & rivals, part.is_distinct and bool(rivals & free)))
            self._splits[part] = sorted(parts, key=lambda one: one.free.bit_count())
        return self._splits[part]

    def _choose(self, part: _Part) -> tuple[int, float]:
        """The vertex to bind next, and about how many it can take: few, and so that others need no loop."""
        if part.arcs not in self._choices:
            anchored: dict[int, list[Density]] = {}
            beside: dict[int, set[int]] = {vertex: set() for vertex in members_of(part.free)}
            for anchor, vertex, relation in part.arcs:
                if part.free >> anchor & 1:
                    beside[vertex].add(anchor)
                elif relation != ABOVE:
                    anchored.setdefault(vertex, []).append(self.densities[relation])
            sizes = {vertex: _common_neighbours(densities) for vertex, densities in anchored.items()}

            def cost(vertex: int) -> tuple[bool, float]:
                spared = sum(1 / len(beside[other]) for other in beside[vertex])
                return not spared, sizes[vertex] / _SPARED_LOOP**spared

            vertex = min(sizes, key=cost)
            self._choices[part.arcs] = vertex, sizes[vertex]
        return self._choices[part.arcs]

    def _steps(self, part: _Part, runs: float, fixed: int) -> float:
        """About the work of so many runs, without quotients. Where nothing must differ, few of them are new."""
        steps = 0.0
        for one in self._split(part):
            steps += runs * one.free.bit_count()
            if any(one.free >> arc.anchor & 1 for arc in one.arcs):
                varying = {a: self.densities[r].anchors for a, _, r in one.arcs if not (one.free | fixed) >> a & 1}
                new = runs if one.is_distinct else min(runs, prod(varying.values()))
                vertex, size = self._choose(one)
                orders = self._orders(one, vertex) if one.is_distinct else 1
                steps += self._steps(_without(one, 1 << vertex), new * size / orders, fixed)
        return steps

    def _orders(self, part: _Part, vertex: int) -> int:
        """It and the free vertices that it can trade places with. Where they must differ, it may take the lowest."""
        return 1 + (self._symmetric[vertex] & part.free).bit_count()


def _without(part: _Part, vertices: int) -> _Part:
    arcs = tuple(arc for arc in part.arcs if not vertices >> arc.vertex & 1)
    return _Part(part.free & ~vertices, arcs, part.taken, part.is_distinct)


def _common_neighbours(densities: Sequence[Density]) -> float:
    """As if edges fell at random among vertices of these degrees."""
    fewest, *others = sorted(densities, key=lambda density: density.degree)
    return max(fewest.degree * prod(min(1, other.degree / other.anchors) for other in others), 1)
