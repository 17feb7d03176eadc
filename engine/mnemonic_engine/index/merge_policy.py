"""When neighbouring runs should become one: few runs make lookups quick, and few merges make ingest quick."""

from collections.abc import Sequence

SMALL = 1 << 16  # edges: a run of this size is rebuilt in milliseconds


def runs_to_merge(sizes: Sequence[int], fills: Sequence[float], fan_in: int = 4) -> int:
    """How many of the newest runs to merge, or 0. A fill is a run's share of the most that one run may hold."""
    total = largest = chosen = 0
    filled = 0.0
    for count, (size, fill) in enumerate(zip(reversed(sizes), reversed(fills), strict=True), start=1):
        total, largest, filled = total + size, max(largest, size), filled + fill
        if filled > 1 and total > SMALL:
            break
        # Each merge grows an edge's run by half at least, so an edge takes part in a logarithmic number.
        is_ripe = total <= SMALL or (filled >= 0.6 and count > 2) or (count >= fan_in and 2 * largest <= total)
        if is_ripe and 3 * largest <= 2 * total:
            chosen = count
    return chosen if chosen > 1 else 0
