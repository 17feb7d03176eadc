"""Refuses the forms that are read, but cannot be run."""

from mnemonic_store._base.errors import PatternError
from mnemonic_store._patterns.ast import Grouping, Pattern


def refuse_unbuilt(pattern: Pattern) -> None:
    aggregates = {(a.function, a.is_distinct) for grouping in pattern.groupings for a in grouping.aggregates}
    if pattern.window is not None:
        raise PatternError("WINDOW is not supported")
    if len(pattern.stages) > 1 or not all(isinstance(stage, Grouping) for stage in pattern.stages):
        raise PatternError("subqueries, ORDER BY and groups of groups are not supported")
    if aggregates - {("count", False), ("count", True), ("sum", False)}:
        raise PatternError("the aggregates are count() and sum()")
