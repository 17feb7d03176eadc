"""What subqueries, chains of clauses, list tests and maps turn into."""

import re

import pytest

from mnemonic_store import PatternError
from mnemonic_store._patterns import parse, parse_edge_condition, parse_map
from mnemonic_store._patterns.ast import (
    Aggregate,
    Anchor,
    EdgeField,
    GroupField,
    Grouping,
    Literal,
    Ordering,
    OuterField,
    RowField,
    Selection,
    Subquery,
    VertexField,
)
from mnemonic_store._patterns.unparse import Wording

EDGE = "MATCH (a)-[x]->(b)"
PATH = "MATCH (a)-[p*1..2]->(b)"
A, B = VertexField(0, "name"), VertexField(1, "name")


def worded(pattern, expressions=None):
    return [Wording(pattern).of(expression) for expression in expressions or pattern.conditions]


def test_a_subquery_reads_the_outer_row_only_in_its_stages():
    pattern = parse(f"{EDGE} WHERE NOT EXISTS {{ MATCH (b)-[y:T]->(c) WHERE y.n > 2 * x.n WITHIN 1s AFTER x }}")
    subquery, selection = pattern.stages
    assert worded(pattern, subquery.outer) == ["b.name", "x.time", "x.id", "2 * x.n"]
    assert subquery.shared == ((0, OuterField(0)),)
    assert subquery.anchor == Anchor(0, True, 1_000_000, OuterField(1), OuterField(2))
    assert (worded(subquery.pattern), subquery.pattern.within) == (["y.label = 'T'"], None)
    assert [type(stage) for stage in subquery.pattern.stages] == [Selection, Grouping]
    assert worded(pattern, selection.conditions) == [
        "NOT EXISTS { MATCH (b)-[y]->(c) WHERE y.label = 'T' AND y.n > (2 * x.n) WITHIN 1s AFTER x }"
    ]


@pytest.mark.parametrize(
    "short", ["(b)-->(a)", "(b) <-[:T]- (a)", "(a:A)--(b:B)", "()-->(b)", "(a {k: '}'})--()-->(b)", "(`b`)<--(c)"]
)
def test_a_pattern_as_a_condition_is_short_for_exists(short):
    full = parse(f"{EDGE} WHERE EXISTS {{ MATCH {short} }}").stages
    for written in (short, f"exists({short})", f"({short})", f"EXISTS {{ {short} RETURN 1 }}"):
        stages = parse(f"{EDGE} WHERE {written}").stages
        assert (stages[0].shared, stages[0].pattern.edges, stages[1]) == (
            full[0].shared,
            full[0].pattern.edges,
            full[1],
        )


def test_values_in_parentheses_stay_values():
    pattern = parse(f"{EDGE} WITH x.n AS n WHERE (n)-(n) < (n)--(3) AND (n)<-(n)")
    assert worded(pattern) == ["x.n - x.n < x.n - -3", "x.n < -x.n"]


def test_an_anchor_is_numbered_as_in_each_expansion():
    pattern = parse(
        f"{PATH}-[x]->(c) WHERE EXISTS {{ (c)-->() WITHIN 1 AFTER x }} OR EXISTS {{ (a)--() WITHIN 1 BEFORE p[-1] }}"
    )
    assert [[s.anchor.edge for s in each.subqueries] for each in pattern.expansions] == [[1, 0], [2, 1]]


def test_after_a_grouping_a_row_has_only_its_fields():
    pattern = parse(
        f"{EDGE} WITH a, sum(x.n) AS sent CALL (a) {{ MATCH ()-[y]->(a) RETURN sum(y.n) AS got }} "
        "WITH a.label AS kind, count(*) AS n, max(sent - got) AS most WHERE n > 1 AND kind <> 'L' "
        "RETURN kind, most ORDER BY n DESC LIMIT 3"
    )
    first, subquery, second, ordering = pattern.stages
    assert worded(pattern) == ["a.label <> 'L'"]
    assert (first.keys, first.carried) == ((A, VertexField(0, "label")), {1})
    assert (subquery.outer, second.keys, second.carried) == ((GroupField(0),), (GroupField(1),), set())
    assert ordering == Ordering(((GroupField(1, 1), True),), 0, 3)
    assert worded(pattern, [column.value for column in pattern.columns]) == ["a.label", "max(sum(x.n) - sum(y.n))"]


@pytest.mark.parametrize(
    ("clauses", "carried"),
    [
        ("RETURN DISTINCT b, a, n", []),
        ("RETURN DISTINCT a, n", [set()]),
        ("RETURN a, b, n, count(*)", [{2}]),
        ("RETURN DISTINCT a, b, n, COUNT { (a)--() } AS degree", [{2}]),
    ],
)
def test_an_aggregate_with_all_its_keys_is_no_key(clauses, carried):
    assert [g.carried for g in parse(f"{EDGE} WITH a, b, count(*) AS n {clauses}").groupings[1:]] == carried


def test_a_condition_stays_behind_a_limit():
    pattern = parse(f"{EDGE} WITH a, x ORDER BY x.time LIMIT 2 WHERE x.n = 1 RETURN a")
    assert (pattern.conditions, [type(stage) for stage in pattern.stages]) == ((), [Ordering, Selection])


def test_the_size_of_a_collection_is_a_count():
    pattern = parse(
        f"{EDGE} WITH a, collect(DISTINCT b) AS l CALL (a) {{ (a)<--(c) RETURN collect(c) AS m }} "
        "RETURN size(l), size(m)"
    )
    assert [pattern.meaning_of(column.value) for column in pattern.columns] == [
        Aggregate("count", B, is_distinct=True),
        Aggregate("count", B),
    ]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("x.a OR x.b XOR x.c AND x.d", "x.a OR x.b XOR x.c AND x.d"),
        ("(x.a OR x.b) XOR -x.c ^ 2 * 3 = 1", "(x.a OR x.b) XOR -x.c ^ 2 * 3 = 1"),
        ("CASE x.a WHEN 1, 2 THEN true END", "CASE WHEN x.a = 1 OR x.a = 2 THEN true END"),
        ("TOLOWER(SPLIT(a.name, '.')[-1]) =~ 'c.m'", "toLower(split(a.name, '.')[-1]) =~ 'c.m'"),
        ("ANY(v IN [a, b] WHERE v:L)", "a:L OR b:L"),
        ("NONE(s IN ['u'] WHERE s = x.a)", "NOT x.a IN ['u']"),
        ("ALL(s IN ['u'] WHERE NOT x.a CONTAINS s)", "NOT ANY(item IN ['u'] WHERE x.a CONTAINS item)"),
        (
            "ANY(s IN ['U'] WHERE x.a = s OR x.a ENDS WITH '.' + toLower(s))",
            "x.a IN ['U'] OR ANY(item IN ['.u'] WHERE x.a ENDS WITH item)",
        ),
        ("[a.name, x.a] IN [['u', 1]]", "[a.name, x.a] IN [['u', 1]]"),
        ("[a.name, x.a] IN [['u', x.b]]", "a.name = 'u' AND x.a = x.b"),
    ],
)
def test_expressions(written, meant):
    assert " AND ".join(worded(parse(f"{EDGE} WHERE {written}"))) == meant


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("p[0].n < p[-1].n", ["p[0].n < p[1].n"]),
        ("ANY(e IN relationships(p) WHERE e.n = 1)", ["p[0].n = 1 OR p[1].n = 1"]),
        ("NONE(v IN nodes(p) WHERE v:L)", ["NOT a:L", "NOT #2:L", "NOT b:L"]),
        ("1 IN p.n AND nodes(p)[1].k = p.n[-1]", ["1 = p[0].n OR 1 = p[1].n", "#2.k = p[1].n"]),
    ],
)
def test_along_a_path(written, meant):
    assert worded(parse(f"{PATH} WHERE {written}")) == meant


def test_what_kernels_cannot_decide_across_edges_is_a_stage():
    pattern = parse(f"{EDGE}-[y]->(c) WHERE toLower(x.s) = y.s AND x.s =~ y.s AND a.name =~ x.s")
    assert worded(pattern) == ["toLower(x.s) = y.s", "a.name =~ x.s"]
    assert worded(pattern, pattern.stages[0].conditions) == ["x.s =~ y.s"]


@pytest.mark.parametrize(
    "word",
    re.findall(r"\w+", "case when then else end window call order by skip limit desc after any none exists count xor"),
)
def test_new_keywords_are_not_reserved(word):
    text = (
        "MATCH (@:@)-[x {@: 1}]->(b) WHERE @.@ = 1 AND @ <> b AND (@)-->() WINDOW 5 WITH @, x.@ AS n "
        "WITH n AS @ WHERE @ - 1 > @ AND @ IN [1] RETURN @, CASE WHEN @ > 1 THEN @ ELSE @ END AS c ORDER BY @ DESC"
    )
    pattern = parse(text.replace("@", word))
    assert [column.name for column in pattern.columns] == [word, "c"]
    assert isinstance(pattern.stages[0], Subquery)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{EDGE} WHERE EXISTS {{ (c)-->(d) WHERE c = a }}", "shares no vertex"),
        (f"{EDGE} WHERE EXISTS {{ (a)-->(), (b)-->() }}", "not connected"),
        (f"{EDGE} WHERE EXISTS {{ (a)-->(x) }}", "`x` already names something else"),
        (f"{EDGE} WHERE EXISTS {{ (a)-->(c) }} RETURN c", "unknown variable `c`"),
        (f"{EDGE} WHERE EXISTS {{ (a)-[y]->() WITHIN 1h AFTER y }}", "a single edge of the outer query"),
        (f"{EDGE} WHERE EXISTS {{ (a)-->() WITHIN 1h AFTER b }}", "a single edge of the outer query"),
        (f"{PATH} WHERE EXISTS {{ (a)-->() WITHIN 1h BEFORE p }}", "a single edge of the outer query"),
        (f"{EDGE} WITHIN 1h AFTER x", "AFTER belongs in a subquery"),
        (f"{EDGE} WITH a WHERE EXISTS {{ (a)-->() WITHIN 1h AFTER x }}", "WITH passes on only what it lists"),
        (f"{EDGE} CALL (a) {{ (a)-->() WITHIN 1h AFTER x RETURN count(*) AS n }}", "CALL sees only the names"),
        (f"{EDGE} CALL (a) {{ (a)-->(c) RETURN c, count(*) AS n }}", "CALL returns only aggregates"),
        (f"{EDGE} CALL (a) {{ (a)-[y]->() RETURN y.n + count(*) AS n }}", "CALL returns only aggregates"),
        (f"{EDGE} CALL (a) {{ (a)-->() }}", "CALL returns only aggregates"),
        (f"{EDGE} CALL (a) {{ (a)-->() RETURN count(*) AS b }}", "`b` already names something"),
        (f"{EDGE} RETURN a, count(*) ORDER BY x.time", "can differ within a group"),
        (f"{EDGE} RETURN DISTINCT a ORDER BY b.name", "can differ within a group"),
        (f"{EDGE} RETURN a ORDER BY count(*)", "name it in WITH"),
        (f"{EDGE} WITH a, x ORDER BY x.time RETURN a, collect(x.n)[0]", "in the order of ORDER BY"),
        (f"{EDGE} WITH x ORDER BY x.n DESC WITH collect(x.n) AS ns RETURN ns[0]", "in the order of ORDER BY"),
        (f"{EDGE} WHERE size((a)-->()) > 1", "write COUNT {"),
        (f"{EDGE} WHERE x.time.hour < 6", "x.time % 1d"),
        (f"{EDGE} WHERE duration.between(x.time, x.seen).seconds < 6", "subtract the times"),
        (f"{EDGE} WITH collect(b) AS bs WHERE ANY(v IN bs WHERE v.os = 'bsd')", "collect the field"),
        ("MATCH (a) WHERE COUNT { (a)-->() } > 1", "WITH DISTINCT a"),
        (f"{PATH} RETURN collect(p)", "a path has many edges"),
        (f"{EDGE} RETURN a LIMIT 1.5", "LIMIT takes a number of rows"),
        (f"{EDGE} RETURN percentileDisc(x.n, 95)", "from 0 to 1"),
        (f"{EDGE} WHERE [a.name, b.name] IN ['u', 'v']", "give each row 2 values"),
        (f"{PATH} WHERE p[1].n = 1", "from -1 to 0"),
        (f"{PATH} WITH p, count(*) AS n WHERE ALL(e IN p WHERE e.n > n)", "a test along a path that reads"),
        (f"{EDGE} WHERE {'ANY(v IN [x.a, x.b, x.c] WHERE ' * 20}v = 1{')' * 20}", "terms"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(PatternError) as caught:
        parse(text)
    assert message in str(caught.value)


def test_a_list_holds_an_edge_by_its_id():
    rule = EDGE + " CALL (a) {{ MATCH (a)-[y]->() RETURN collect({}) AS ys }} RETURN {} IN ys AS own"
    whole, by_id = parse(rule.format("y", "x")), parse(rule.format("y.id", "x.id"))
    assert (whole.subqueries[0].aggregates, whole.columns) == (by_id.subqueries[0].aggregates, by_id.columns)


def test_collected_values_have_places_if_they_were_ordered_by_themselves():
    assert parse(f"{EDGE} WITH a, x ORDER BY x.n RETURN a, collect(x.n)[0] AS least").columns[1].name == "least"


def test_a_condition_on_an_edge():
    pattern = parse_edge_condition("e:TCP AND e.port IN $ports", {"ports": [22]})
    assert worded(pattern) == ["e.label = 'TCP'", "e.port IN [22]"]
    assert pattern.conditions[1].operand == EdgeField(0, "port")
    with pytest.raises(PatternError, match="unknown variable `x`"):
        parse_edge_condition("x.port = 22")


def test_a_map():
    first, second = parse_map(
        "// logons\nON row WHERE row.event.code = 1 CREATE (:U {name: row.`@u`})-[:L {time: row.t}]->({name: 'h'});\n"
        "on r create (a:A)<--(:B)"
    )
    assert first.condition.operands[0] == RowField(("event", "code"))
    assert (first.line, first.src.label, first.edge.label, first.dst.label) == (2, "U", "L", None)
    assert [(p.name, p.value) for p in first.src.properties] == [("name", RowField(("@u",)))]
    assert (second.condition, second.src.label, second.dst.label) == (Literal(True), "B", "A")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("CREATE ()-->()", "expected ON"),
        ("ON row CREATE ()--()", "one direction"),
        ("ON row CREATE ()-->()-->()", "makes one edge"),
        ("ON row CREATE (:A|B)-->()", "one label"),
        ("ON row CREATE ({name: row})-->()", "like row.user"),
        ("ON row CREATE ({name: user})-->()", "unknown variable `user`"),
        ("ON row CREATE ({name: 1, name: 2})-->()", "given twice"),
        ("ON row WHERE row.a = $a CREATE ()-->()", "no parameters"),
    ],
)
def test_mistakes_in_a_map(text, message):
    with pytest.raises(PatternError) as caught:
        parse_map(text)
    assert message in str(caught.value)
