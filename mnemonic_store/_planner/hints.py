"""The root, query tree and matching order that a user has fixed. They change speed, never results."""

from collections.abc import Sequence
from typing import NamedTuple

from mnemonic_store._base.errors import UsageError
from mnemonic_store._patterns.ast import Pattern

Name = str | int  # a number is a place in the order written
Tree = list[tuple[int, int, int]]  # (edge, parent, child), parents first


class PlanHints(NamedTuple):
    tree: Tree | None = None
    order: Sequence[int] = ()


def hints_for(
    pattern: Pattern, root: Name | None, tree: Sequence[Name] | None, order: Sequence[Name] | None
) -> PlanHints:
    """Without a tree, a root gets the breadth-first one. Without an order, a tree is matched breadth first."""
    vertices = _numbers("order", order or [], pattern.vertices, "vertex")
    if root is None and tree is None:
        return PlanHints(None, vertices)
    start = [*_numbers("root", [] if root is None else [root], pattern.vertices, "vertex"), *vertices, 0][0]
    if tree is not None and pattern.paths:
        raise UsageError("a tree cannot be fixed for a pattern with paths: give a root or an order in its place")
    names = [edge.name for edge in pattern.edges]
    edges = range(len(names)) if tree is None else _numbers("tree", tree, names, "edge")
    reached, grown = [start], Tree()
    for parent in reached:
        for number in edges:
            ends = pattern.edges[number].src, pattern.edges[number].dst
            if parent in ends and sum(ends) - parent not in reached:
                reached.append(sum(ends) - parent)
                grown.append((number, parent, reached[-1]))
    if tree is not None and not len(tree) == len(grown) == len(pattern.vertices) - 1:
        raise UsageError(
            f"tree is {list(tree)}: name {len(pattern.vertices) - 1} pattern edges that join all the vertices"
        )
    return PlanHints(grown, list(dict.fromkeys([*vertices, *reached])))


def _numbers(what: str, given: Sequence[Name], names: Sequence[str | None], kind: str) -> list[int]:
    numbers = [names.index(name) if name in names else name for name in given]
    for name, number in zip(given, numbers, strict=True):
        if not isinstance(number, int) or not 0 <= number < len(names):
            choices = ", ".join(known or str(place) for place, known in enumerate(names))
            raise UsageError(f"{what} has {name!r}, which is no {kind} of the pattern: choose among {choices}")
        if numbers.count(number) > 1:
            raise UsageError(f"{what} has the {kind} {name!r} twice: name each once")
    return [number for number in numbers if isinstance(number, int)]
