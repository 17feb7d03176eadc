"""How far behind the clock a query looks: its own window, and the spans of its anchored subqueries."""

from collections.abc import Iterator
from typing import NamedTuple

from mnemonic_store._base.errors import PatternError
from mnemonic_store._base.units import format_duration
from mnemonic_store._patterns.ast import (
    EdgeField,
    Expression,
    GroupField,
    Operation,
    OuterField,
    Pattern,
    Subquery,
    leaves_of,
    walk,
)

_COMPARISONS = ("<", "<=", "=", "<>", ">=", ">")


class Gate(NamedTuple):
    """When a match can count, given the time of an edge that subqueries are anchored to."""

    after: int | None  # the longest span of each kind
    before: int | None
    lateness: int

    @property
    def delay(self) -> int:
        """It counts once the clock is this far past the edge."""
        return self.lateness + (0 if self.after is None else self.after + 1)


def gates_of(expansion: Pattern, lateness: int) -> dict[int, Gate]:
    """By pattern edge."""
    anchors = [subquery.anchor for subquery in expansion.subqueries if subquery.anchor]

    def longest(edge: int, is_after: bool) -> int | None:
        return max((one.span for one in anchors if (one.edge, one.is_after) == (edge, is_after)), default=None)

    return {one.edge: Gate(longest(one.edge, True), longest(one.edge, False), lateness) for one in anchors}


def check_horizons(pattern: Pattern, lateness: int, store_window: int | None) -> None:
    """Refuses a query that cannot see all that it asks for, or that a deadline would leave without any row."""
    own = pattern.window
    if own is not None and store_window is not None and own > store_window:
        raise PatternError(
            f"its WINDOW of {format_duration(own)} exceeds the store's window of {format_duration(store_window)}: "
            "shorten it, or give the store a longer one with --change-window or change_window=True"
        )
    for expansion in pattern.expansions:
        for gate in gates_of(expansion, lateness).values():
            waits = {"AFTER": gate.after, "lateness": lateness}
            if own is not None:
                _require_less(waits, own, "its WINDOW", "lengthen the WINDOW")
            if store_window is not None:
                remedy = "give the store a longer window, with --change-window or change_window=True"
                _require_less({"BEFORE": gate.before} | waits, store_window, "the store's window", remedy)


def horizon_warnings(pattern: Pattern) -> Iterator[str]:
    if any(not subquery.anchor and _compares_times(pattern, subquery) for subquery in pattern.subqueries):
        yield (
            "a subquery compares its edges' times with an outer edge's, but it sees all live edges and waits for none: "
            "a row can come before a later edge rules it out, or when an earlier one expires. "
            "To look at a span of time, write WITHIN 1h AFTER x or WITHIN 1h BEFORE x in it"
        )


def _require_less(spans: dict[str, int | None], window: int, what: str, remedy: str) -> None:
    if sum(filter(None, spans.values())) >= window:
        parts = " + ".join(f"{name} {format_duration(span)}" for name, span in spans.items() if span) or "0s"
        raise PatternError(
            f"an anchored subquery must be able to see all of its span, and {parts} is not less than {what} of "
            f"{format_duration(window)}: shorten the span, or {remedy}"
        )


def _compares_times(outer: Pattern, subquery: Subquery) -> bool:
    def reads_time(value: Expression) -> bool:
        if isinstance(value, GroupField):
            key = outer.meaning_of(value)
            return isinstance(key, Expression) and reads_time(key)
        return any(_is_time(leaf) or (isinstance(leaf, GroupField) and reads_time(leaf)) for leaf in leaves_of(value))

    def compares(part: Expression) -> bool:
        leaves = list(leaves_of(part)) if isinstance(part, Operation) and part.operator in _COMPARISONS else []
        given = (subquery.outer[leaf.number] for leaf in leaves if isinstance(leaf, OuterField))
        return any(map(_is_time, leaves)) and any(map(reads_time, given))

    return any(compares(part) for stage in subquery.pattern.stages for value in stage.values for part in walk(value))


def _is_time(leaf: Expression) -> bool:
    return isinstance(leaf, EdgeField) and leaf.name == "time"
