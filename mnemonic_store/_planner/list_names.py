"""Lets a filter keep its list in the index when a parameter changes, though its key follows from its conditions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from mnemonic_store._patterns.ast import Pattern, Subquery
from mnemonic_store._patterns.rewrite import homes_of, labels_in

from .plan import IS_LOOP, Filter, QueryPlan


class ListNames(NamedTuple):
    """Of one standing query. Without a salt it has no lists of its own."""

    salt: str = ""
    inherited: Sequence[Sequence[int]] = ()  # a filter's key, and that of the list which it has taken over

    def apply(self, made: Filter) -> Filter:
        """Lists by label alone stay shared with other queries. One that is salted already is not in the index."""
        if (
            made.salt
            or not self.salt
            or all(condition == IS_LOOP or labels_in(condition) for condition in made.conditions)
        ):
            return made
        own = replace(made, salt=self.salt)
        return replace(own, inherited_key=next((old for new, old in self.inherited if new == own.key), None))


def differ_only_in_filters(old: Pattern, new: Pattern) -> bool:
    return _without_filters(old) == _without_filters(new)


def succession(old: Sequence[QueryPlan], new: Sequence[QueryPlan]) -> list[tuple[Filter, Filter]] | None:
    """Each old filter with the new one in its place, or None if some list cannot simply be handed on."""
    pairs = dict.fromkeys(pair for plans in zip(old, new, strict=True) for pair in _filters_in_place(*plans))
    is_one_to_one = len({one.key for one, _ in pairs}) == len({other.key for _, other in pairs}) == len(pairs)
    are_own = all(one.key == other.key or (one.salt and other.salt) for one, other in pairs)
    are_alike = all(one.included == other.included for one, other in pairs)
    return list(pairs) if is_one_to_one and are_own and are_alike else None


def _filters_in_place(old: QueryPlan, new: QueryPlan) -> Iterator[tuple[Filter, Filter]]:
    for edge in range(len(old.search_plan.edges)):
        for one, other in zip(old.keys_at(edge), new.keys_at(edge), strict=True):
            yield old.filters[one], new.filters[other]


def _without_filters(pattern: Pattern) -> Pattern:
    return replace(
        pattern,
        conditions=tuple(condition for condition in pattern.conditions if not homes_of(condition, pattern)),
        stages=tuple(
            replace(stage, pattern=_without_filters(stage.pattern)) if isinstance(stage, Subquery) else stage
            for stage in pattern.stages
        ),
        shorter=tuple(map(_without_filters, pattern.shorter)),
    )
