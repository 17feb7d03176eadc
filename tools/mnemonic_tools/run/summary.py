"""The last words of a run."""

from typing import Any

from mnemonic_tools.common.terminal import counted

from .delivery import Delivery


def summary(before: dict[str, Any], after: dict[str, Any], skipped: int, delivery: Delivery, seconds: float) -> str:
    """`before` and `after` are the store's `info()`."""
    grown = {name: after["edges"][name] - before["edges"][name] for name in after["edges"]}
    rows = after["events"] - before["events"] + skipped
    # Counted in rows, not edges, so that the sum holds when one row deletes a vertex with all its edges.
    deletions = rows - grown["inserted"] - grown["late"] - skipped
    missed = f" ({grown['missed_deletions']:,} of them not live)" if grown["missed_deletions"] else ""
    edges = after["edges"]
    lines = [
        f"read {counted(rows, 'row')} in {seconds:.1f} s: {grown['inserted']:,} inserted, "
        f"{deletions:,} deleted{missed}, {grown['late']:,} late, {skipped:,} skipped",
        f"{counted(edges['live'], 'live edge')}: {edges['memory']:,} in memory, {edges['disk']:,} on disk",
    ]
    if after["queries"]:
        queries = counted(len(after["queries"]), "standing query", "standing queries")
        lines.append(f"{queries}: {counted(delivery.added, 'match', 'matches')} added, {delivery.removed:,} removed")
    return "\n".join(lines)
