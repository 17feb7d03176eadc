"""Random cases for the seed filter: short cycles in a short time, over enough vertices that most seeds fail."""

import random
from decimal import Decimal
from itertools import combinations

from support.naive_search import Pattern, PatternEdge
from support.naive_values import Apply, Field
from support.random_cases import Case, Delete, Ingest, Open, Search, Watch

SHAPES = [("ab", "bc", "ca"), ("ab", "bc", "ac"), ("ab", "bc", "cb"), ("ab", "bc", "ca", "cd"), ("aa", "ab", "ba")]


def draw_timed_case(seed):
    rng = random.Random(seed)
    steps = [Open(rng.choice([20, 1000]), rng.choice([None, Decimal(3)]), rng.choice([1, 2]))]
    for name in ("one", "other"):
        semantics = rng.choice(["isomorphism", "homomorphism"])
        text, pattern = _draw_pattern(rng)
        steps.append(Watch(name, text, pattern, semantics, "all", backfill=False, count=rng.random() < 0.3, limit=None))
    lateness, size = rng.choice([0, 0, 3]), 40
    for first in range(0, 3 * size, size):
        rows = [_draw_edge(rng, n // 5 - rng.randint(0, lateness)) for n in range(first, first + size)]
        ids_to_delete = [{"id": first + rng.randrange(size)} for _ in range(8)]
        steps += [Ingest(rows, "table", None), Delete(ids_to_delete)]
    return Case(Decimal(7), False, [*steps, Search(text, pattern, semantics, None, readonly=False)])


def _draw_edge(rng, time):
    src, dst = (f"v{rng.randrange(8)}" for _ in range(2))
    return {"src": src, "dst": dst, "time": Decimal(time), "label": rng.choice("PPPQ")}


def _draw_pattern(rng):
    edges = [PatternEdge(f"e{n}", src, dst, rng.random() < 0.7) for n, (src, dst) in enumerate(rng.choice(SHAPES))]
    conditions = [Apply("=", (Field(edge.name, "label"), "P")) for edge in edges if rng.random() < 0.3]
    for pair in combinations(rng.sample(edges, len(edges)), 2):
        if rng.random() < 0.3:
            conditions.append(Apply(rng.choice(["<", "<="]), tuple(Field(edge.name, "time") for edge in pair)))
    within, columns = Decimal(rng.choice([1, 2, 4])), {f"id_{edge.name}": Field(edge.name, "id") for edge in edges}
    paths = ", ".join(f"({edge.src})-[{edge.name}]-{'>' * edge.directed}({edge.dst})" for edge in edges)
    where = " WHERE " + " AND ".join(map(_text_of, conditions)) if conditions else ""
    returned = ", ".join(f"{edge.name}.id AS id_{edge.name}" for edge in edges)
    text = f"MATCH {paths}{where} WITHIN {within}s RETURN {returned}"
    return text, Pattern(tuple(edges), tuple(conditions), within, columns)


def _text_of(comparison):
    sides = (f"{side.variable}.{side.name}" if isinstance(side, Field) else repr(side) for side in comparison.operands)
    return f" {comparison.operator} ".join(sides)
