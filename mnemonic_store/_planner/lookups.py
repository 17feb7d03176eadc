"""Finds the conditions that the search can answer from a hub's list once that is sorted by a value."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from mnemonic_engine.expressions.values import EQUAL, GREATER, LESS
from mnemonic_engine.search.plans import MOST_SHARING, Condition, Lookup
from mnemonic_store._patterns.ast import Edge, Expression, Operation
from mnemonic_store._patterns.rewrite import MIRRORED, edges_of, fields_of, vertices_of

from .assembler import Assembler

_OUTCOMES = {"=": EQUAL, "<": LESS, "<=": LESS | EQUAL, ">": GREATER, ">=": GREATER | EQUAL}


def lookups_in(conditions: Iterable[Expression], edges: Sequence[Edge], assembler: Assembler) -> list[Lookup]:
    """Those whose values are made of the same fields share an index. Equalities come first: they leave the least."""
    sharing = defaultdict[tuple[int, int, frozenset[Expression]], list[Lookup]](list)
    for value, operator, bound in sorted(_comparisons(conditions), key=lambda found: found[1] != "="):
        for number, edge in enumerate(edges):
            for end in {edge.src, edge.dst}:
                if edges_of(value) <= {number} - edges_of(bound) and vertices_of(value) <= {end}:
                    other_side = Condition(assembler.add(bound), edges_of(bound), vertices_of(bound))
                    lookup = Lookup(other_side, number, end, assembler.add(value), _OUTCOMES[operator], 0)
                    sharing[number, end, frozenset(fields_of(value))].append(lookup)
    groups = [group[:MOST_SHARING] for (*_, fields), group in sharing.items() if fields]
    return [lookup for first, *rest in groups for lookup in (first._replace(sharing=1 + len(rest)), *rest)]


def _comparisons(conditions: Iterable[Expression]) -> Iterator[tuple[Expression, str, Expression]]:
    """Each from both of its sides."""
    for condition in conditions:
        if isinstance(condition, Operation) and condition.operator in _OUTCOMES:
            left, right = condition.operands
            yield left, condition.operator, right
            yield right, MIRRORED[condition.operator], left
