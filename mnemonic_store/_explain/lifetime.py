"""Tells a row's own matches from those of a later incident that has the same keys.

A match was completed by its newest edge. A row knows the events that added and removed it, but the store knows only
an edge's id. The edge with id n came at event n, plus the deletions and advances before it, of which only the total is
kept. So in a store that has had some, a range of ids stays in doubt.
"""

from typing import NamedTuple

from mnemonic_store._patterns.ast import Pattern

NO_END = 1 << 62


class Lifetime(NamedTuple):
    """In events. A row of a one-off query has neither, and stands for the matches that are live."""

    added: int | None = None
    removed: int | None = None
    is_live: bool = True  # certainly: the lack of a removal may only mean that nobody wrote it down


class IdRange(NamedTuple):
    """Where the id of a match's newest edge lies, if the match belongs to the row. All bounds are included."""

    first: int = 0
    fired: int = -1  # up to here, the matches were there when the row was added
    certain: int = NO_END
    possible: int = NO_END


NOTHING = IdRange(certain=-1, possible=-1)


def id_range(pattern: Pattern, life: Lifetime, other_events: int) -> IdRange:
    """`other_events` is how many of the store's events brought no edge."""
    fired = -1 if life.added is None else life.added - other_events
    if life.removed is not None:
        if not (pattern.groupings and (pattern.groupings[0].conditions or pattern.stages[-1] != pattern.groupings[0])):
            return NOTHING  # only a condition can remove a row that still has a match
        return IdRange(0, fired, life.removed - 1 - other_events, life.removed - 1)
    if life.added is None:
        return IdRange()
    if pattern.groupings:
        return IdRange(0, fired, NO_END if life.is_live else fired)
    return IdRange(fired, fired, life.added if life.is_live else fired, life.added)
