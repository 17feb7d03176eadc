"""One match for each set of symmetric ones: the least, by its vertices' names and its edges' ids.

Neither of those ever changes, so the match that is removed is the one that was added.
"""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import pairwise, permutations
from typing import Any, cast

from mnemonic_engine.expressions.programs import Program
from mnemonic_engine.index.tiers import Tiers
from mnemonic_engine.search.plans import FREE_EDGES, FREE_VERTICES
from mnemonic_engine.search.state import LIVE, Job
from mnemonic_engine.search.workers import Found, Quota, Workers
from mnemonic_store._base.errors import LimitError
from mnemonic_store._patterns.ast import EdgeField, Expression, Operation, Ordering, Pattern, Selection, VertexField
from mnemonic_store._patterns.rewrite import NUMBER, with_names_as_text

from .plan import QueryPlan
from .symmetries import EITHER_WAY, Symmetries, Symmetry
from .time_bounds import time_bounds_in

MOST_TO_COMPARE = 720


class UniquePlan(QueryPlan):
    def __init__(self, pattern: Pattern, **options: Any) -> None:
        super().__init__(pattern, **options)
        facts, is_injective = list(_facts(self)), self.search_plan.is_injective
        symmetries = Symmetries(len(pattern.vertices), len(pattern.edges), facts)
        tie_breaks = _among_distinct(pattern, symmetries) if is_injective else _among_any(pattern, symmetries, facts)
        self._least_only = self.search_plan_with(list(dict.fromkeys(tie_breaks)))
        # Where all vertices and edges differ, every set has one match for each symmetry. Dividing by their number
        # keeps the shortcuts of counting, which a condition would rule out.
        self._set_size = symmetries.count if is_injective and not pattern.stages else 1
        if self._set_size == 1:
            self.search_plan = self._least_only
        self._undivided, self._has_listed_live_edges = 0, False

    def run(self, workers: Workers, job: Job, tiers: Tiers, program: Program, quota: Quota) -> Iterator[Found]:
        if self._set_size > 1:
            if quota.rows == 0 and not self._has_listed_live_edges:
                return self._divided(super().run(workers, job, tiers, program, quota))
            # A set shares its seed, but for live edges: there it spans jobs, which must all pick the same way.
            self._has_listed_live_edges = job.seeds.change_kind == LIVE
            job.plan, job.seed_positions[:, [FREE_EDGES, FREE_VERTICES]] = self._least_only.plan, 0
        return super().run(workers, job, tiers, program, quota)

    def _divided(self, results: Iterator[Found]) -> Iterator[Found]:
        with closing(cast(Generator[Found], results)):
            for count, _ in results:
                sets, self._undivided = divmod(self._undivided + count, self._set_size)
                if sets:
                    yield Found(sets, None)


def _facts(query: QueryPlan) -> Iterator[Expression]:
    """All that a symmetry must keep."""
    pattern, bounds = query.pattern, query.search_plan.time_bounds
    edges = [EdgeField(number, "id") for number in range(len(pattern.edges))]
    for field, edge, position in zip(edges, pattern.edges, query.positions, strict=True):
        ends = VertexField(edge.src, NUMBER), VertexField(edge.dst, NUMBER)
        joined = ends if edge.directed and edge.src != edge.dst else (Operation(EITHER_WAY, ends),)
        yield Operation(f"edge {position}", (field, *joined))
    for one, other in permutations(range(len(edges)), 2):
        if bounds[one, other] < query.search_plan.reach:
            yield Operation(f"bound {bounds[one, other]}", (edges[one], edges[other]))
    for condition in query.conditions:
        if not time_bounds_in(condition) and not (query.search_plan.is_injective and _only_tells_apart(condition)):
            yield condition
    for position, stage in enumerate(pattern.stages):
        if isinstance(stage, Selection):
            yield from map(with_names_as_text, stage.conditions)
        elif not isinstance(stage, Ordering):
            yield from (Operation(f"stage {position}, value {n}", (value,)) for n, value in enumerate(stage.values))


def _only_tells_apart(condition: Expression) -> bool:
    match condition:
        case Operation("<>", (VertexField(one, name), VertexField(other, other_name))):
            return one != other and name == other_name == NUMBER
        case Operation("<>", (EdgeField(one, "id"), EdgeField(other, "id"))):
            return one != other
    return False


def _key(pattern: Pattern, point: int) -> Expression:
    count = len(pattern.vertices)
    return VertexField(point, "name") if point < count else EdgeField(point - count, "id")


def _among_distinct(pattern: Pattern, symmetries: Symmetries) -> list[Expression]:
    """Each point is the least of its orbit. Of the points that must be less than another, the last implies the rest."""
    lesser = {image: point for point, orbit in symmetries.orbits for image in sorted(orbit - {point})}
    return [Operation("<", (_key(pattern, point), _key(pattern, image))) for image, point in lesser.items()]


def _among_any(pattern: Pattern, symmetries: Symmetries, facts: list[Expression]) -> list[Expression]:
    """Keys may be equal, so a match is compared with each of its images. Swappable edges, which are many, go first."""
    conditions: list[Expression] = []
    for alike in _swappable_edges(pattern, symmetries):
        ids = [EdgeField(edge, "id") for edge in alike]
        conditions += [Operation("<=", pair) for pair in pairwise(ids)]
        facts = facts + [Operation(f"rank {rank}", (field,)) for rank, field in enumerate(ids)]
    others = Symmetries(len(pattern.vertices), len(pattern.edges), facts)
    if others.count > MOST_TO_COMPARE:
        raise LimitError(
            f"under homomorphism, `unique` compares a match with at most {MOST_TO_COMPARE} symmetric ones, and this "
            f"pattern has {others.count:,}: use isomorphism, or tell some of its vertices apart by conditions"
        )
    return conditions + [condition for symmetry in others for condition in _not_above(pattern, symmetry)]


def _swappable_edges(pattern: Pattern, symmetries: Symmetries) -> list[list[int]]:
    """Sets of edges that can trade places by themselves: parallel ones, and those to leaves of one vertex."""
    count, ends = len(pattern.vertices), [{edge.src, edge.dst} for edge in pattern.edges]

    def can_trade(one: int, other: int) -> bool:
        images, apart = list(range(count + len(ends))), sorted(ends[one] ^ ends[other])
        if len(apart) not in (0, 2):
            return False
        for pair in ([count + one, count + other], apart):
            for point, image in zip(pair, reversed(pair), strict=True):
                images[point] = image
        return symmetries.has(images)

    sets: list[list[int]] = []
    for edge in range(len(ends)):
        if alike := next((alike for alike in sets if can_trade(alike[0], edge)), None):
            alike.append(edge)
        else:
            sets.append([edge])
    return sets


def _not_above(pattern: Pattern, symmetry: Symmetry) -> Sequence[Expression]:
    """That the keys, read in the order of their points, are not greater than those of the points' images."""
    pairs, equal_to = [], list(range(len(symmetry)))
    for point, image in enumerate(symmetry):
        if equal_to[point] != equal_to[image]:  # or else this pair is equal whenever it comes to it
            equal_to = [equal_to[point] if group == equal_to[image] else group for group in equal_to]
            pairs.append((_key(pattern, point), _key(pattern, image)))
    conditions = [Operation("<=", pair) for pair in pairs[-1:]]
    for pair in reversed(pairs[:-1]):
        if_equal = Operation("and", tuple(conditions)) if len(conditions) > 1 else conditions[0]
        conditions = [Operation("<=", pair), Operation("or", (Operation("<", pair), if_equal))]
    return conditions
