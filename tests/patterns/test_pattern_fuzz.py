"""Whatever the text, the parser gives a sound pattern or a PatternError that is safe to print."""

import os
import random
import re

import pytest

from mnemonic_store import PatternError
from mnemonic_store._patterns import parse

ROUNDS = int(os.environ.get("MNEMONIC_FUZZ_ROUNDS", "1000"))
PARAMS = {"names": ["a", 1, None], "d": "1m", "n": 5}
ORIGINALS = [
    "MATCH (a:Comp {os: 'b\\u00e9'})-[x:TCP|UDP]->(b)<-[y]-(), (b)--(a) WHERE x.p IN [1, y.p, -2.5e3] WITHIN $d",
    "MATCH (a)-[x]->(b) WHERE NOT (a = b OR a:L) AND 1 < abs(x.time - 5m) % $n <= 3 AND x.time > '2024-03-01' // c",
    'MATCH (a)-[`x y`]-(b) WHERE a.name IN $names MATCH (b)-->(c) WHERE c.k IS NOT NULL RETURN a, `x y`, "t" AS u;',
    "MATCH (a)-[x]->(b) WHERE a.name STARTS WITH 'C' OR x.s CONTAINS null /* c */ WITHIN 1.5h RETURN *",
    "MATCH (a)-[p*2..5]->(a) WHERE ALL(e IN p WHERE e.r >= 2) WITH a, count(DISTINCT p) AS n RETURN DISTINCT a",
    "MATCH (a)<-[p:T*..3]-(b) WHERE cidr(a.name, ['::1/64']) AND ALL((e, f) IN steps(p) WHERE e.time < f.time) "
    "WITH DISTINCT a, size(p) AS k, p.id AS ids, sum(b.n) AS s WHERE s - -k > 1 RETURN a.label, ids",
    "MATCH (a)-[x]->(b) WHERE NOT (b)<-[:T]-() XOR COUNT { (a)-[y]->(c) WHERE y.n > x.n WITHIN 1h AFTER x } > 1 "
    "WINDOW $d CALL (a) { MATCH (a)-[q*1..2]-() RETURN collect(q[0].n) AS l } WITH a, size(l) AS k, max(x.n) AS m "
    "WITH k, percentileDisc(m, 0.5) AS h ORDER BY count(*) DESC SKIP 1 LIMIT $n RETURN DISTINCT h",
    "MATCH (a)-[p*2..3]->(b) WHERE ANY(s IN $names WHERE toLower(a.name) ENDS WITH '.' + s) AND [a.name, 2^3] IN "
    "[['u', 8]] AND NONE(v IN nodes(p) WHERE v:L) RETURN CASE p[-1].k WHEN 1 THEN split(b.name, '.')[0] ELSE 'z' END",
    "t 3 2\nv 0 1 1\nv 1 2 2\nv 2 1\ne 0 1 0\ne 1 2\n",
]
ODDITIES = [
    *"\\'\"`$!&^~\x00\x1b\ud800\ufeff\u2028\u0663\u00b2\u017f",
    "1e999",
    "9" * 30,
    "1e99d",
    "0x1F",
    "''",
    "CASE",
]


def pieces(text):
    return re.findall(r"\w+|.", text, re.DOTALL)


def mutated(rng, text, vocabulary):
    parts = pieces(text)
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(parts) + 1)
        end = start + rng.choice([0, 0, 1, 1, 2, 5, len(parts)])
        parts[start:end] = rng.choice([[], [rng.choice(vocabulary)], parts[start:end] * 2])
    return "".join(parts)


@pytest.mark.parametrize("original", ORIGINALS, ids=range(len(ORIGINALS)))
def test_mutated_patterns(original):
    rng = random.Random(original)
    vocabulary = sorted({piece for text in ORIGINALS for piece in pieces(text)}) + ODDITIES
    for _ in range(ROUNDS):
        text = mutated(rng, original, vocabulary)
        try:
            pattern = parse(text, PARAMS)
        except PatternError as error:
            assert str(error).replace("\n", "").isprintable(), text
        else:
            assert {end for edge in pattern.edges for end in (edge.src, edge.dst)} == set(range(len(pattern.vertices)))
