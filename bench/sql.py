"""SQL for chain patterns whose edges come in time order, as the five do. It shares no code with our parser."""

import re
from dataclasses import dataclass
from itertools import combinations

from .workloads import WINDOW

_SECONDS = {"s": 1, "m": 60, "h": 3_600}


@dataclass(frozen=True)
class Chain:
    edges: list[str]  # oldest first
    filters: dict[str, list[str]]  # conditions on one edge
    joins: list[str]
    within: int | None

    @classmethod
    def parse(cls, pattern: str) -> "Chain":
        clauses = re.fullmatch(r"MATCH (\S+) WHERE (.+?)(?: WITHIN (\d+)([smh]))?", " ".join(pattern.split()))
        if not clauses:
            raise ValueError(f"only `MATCH chain WHERE conjunction [WITHIN d]` can be put into SQL, not {pattern!r}")
        path, where, amount, unit = clauses.groups()
        vertices, edges = re.findall(r"\((\w+):?(\w*)\)", path), re.findall(r"-\[(\w+):?(\w*)\]->", path)
        names = [name for name, _ in edges]
        conditions = where.split(" AND ") + [f"{name}.label = '{label}'" for name, label in edges if label]
        columns: dict[str, str] = {}
        for place, (vertex, label) in enumerate(vertices):
            ends = [f"{name}.dst" for name in names[:place][-1:]] + [f"{name}.src" for name in names[place:][:1]]
            column = columns.setdefault(vertex, ends[0])
            conditions += [f"{column} = {end}" for end in ends if end != column]
            conditions += [f"{end}_label = '{label}'" for end in ends if label]
        # Different vertices make the edges of a chain different too.
        conditions += [f"{one} <> {other}" for one, other in combinations(columns.values(), 2)]
        filters = {name: [each for each in conditions if set(re.findall(r"(\w+)\.", each)) == {name}] for name in names}
        joins = [each for each in conditions if not any(each in own for own in filters.values())]
        return cls(names, filters, joins, int(amount) * _SECONDS[unit] if amount else None)

    def count(self, since: int | None = None) -> str:
        """Counts the matches whose newest edge came at `since` or later; without `since`, all."""
        reach, oldest, newest = self.within or WINDOW, self.edges[0], self.edges[-1]
        tables, later = [], None
        joins = [*self.joins, f"{newest}.time - {oldest}.time <= {reach}"]
        for edge in reversed(self.edges):
            filters = [*self.filters[edge], f"{edge}.src <> {edge}.dst"]
            if since is not None:
                filters.append(f"time >= {since - reach if later else since}")  # lets the scan skip row groups
            if later:
                filters.append(f"dst IN (SELECT src FROM {later})")  # shrinks each table before the join
            columns = "src, dst, time"
            if self.within:
                # WITHIN as an equality: an edge lies in the newest edge's bucket, or in the one before it.
                bucket = f"time // {reach}"
                columns += f", unnest([{bucket}, {bucket} + 1]) AS bucket" if later else f", {bucket} AS bucket"
                joins += [f"{edge}.bucket = {later}.bucket"] if later else []
            tables.append(f"{edge} AS MATERIALIZED (SELECT {columns} FROM flows {edge} WHERE {' AND '.join(filters)})")
            later = edge
        return f"WITH {', '.join(tables)} SELECT count(*) FROM {', '.join(self.edges)} WHERE {' AND '.join(joins)}"
