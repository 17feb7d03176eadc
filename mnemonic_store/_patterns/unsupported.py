"""The Cypher that is refused, each form with the nearest thing that works."""

from .errors import SyntaxProblem, nearest, quoted
from .signatures import AGGREGATES, FUNCTIONS

_READ_ONLY = "a pattern only reads; change a store with ingest, delete and add_vertices"
_BOUNDED_PATH = "write a path of bounded length, as in (a)-[p*1..5]->(b), and return size(p)"
_DURATIONS = "write a duration like 90s, 10m, 24h or 3d"
_DATES = (
    "a time is a number of seconds, so write x.time >= '2024-03-01T12:00:00Z', x.time % 1d < 6h for the time of day "
    "in UTC, or WINDOW 1h for the last hour"
)

KNOWN_FUNCTIONS = (*FUNCTIONS, *AGGREGATES, "cidr", "length", "nodes", "relationships", "steps")
_FUNCTIONS_TO_USE = f"there are {', '.join(sorted(KNOWN_FUNCTIONS))}"
_IN_CALL = "write CALL (a) { MATCH (a)-[y]->(b) RETURN %s AS n }"

_REMEDIES = {
    "a path without an upper bound": "give one of at most 12 edges, as in -[p*1..5]->",
    "a path of no edges": "start at 1, and make the pattern without the path a query of its own",
    "count(DISTINCT ...) of a path": "count(*) counts the matches, and RETURN DISTINCT p lists the different paths",
    "an aggregate inside an aggregate": "name the inner one in WITH, and total it in the next clause",
    "MATCH after WITH": "put the edges into the MATCH clauses before WITH, or into EXISTS { } or CALL after it",
    "WITH before MATCH": "start with MATCH, and give constants as parameters, as in $least",
    "a second statement": "make each statement a query of its own",
    "GROUP BY": "the values beside an aggregate are its keys, as in RETURN a, count(*)",
    "HAVING": "write WITH a, count(*) AS n WHERE n >= 5 RETURN a, n",
    "COLLECT { }": _IN_CALL % "collect(b)",
    "DISTINCT inside COUNT { }": _IN_CALL % "count(DISTINCT b)",
    "an aggregate inside EXISTS { } or COUNT { }": _IN_CALL % "sum(y.bytes)",
    "CALL without a list of names": _IN_CALL % "count(*)",
    "a procedure": "`mnemonic-store inspect` describes a store, and `trace` follows its edges",
    "a subquery inside a subquery": "put the inner one's edges into the pattern around it, or make two queries",
    "a subquery on each item of a list or a path": "name the vertex in MATCH, or take one, as in nodes(p)[1] AS v",
    "WINDOW inside a subquery": "write WITHIN 5m BEFORE x, or give the whole query a WINDOW",
    "WITH inside a subquery": "return the aggregates from CALL, and test them in a WITH after it",
    "ORDER BY, SKIP or LIMIT inside a subquery": "return min() or max(), as in RETURN max(y.time) AS last",
    "a test along a path that reads an aggregate, or a subquery's own variable": "test an end of it, as in p[0].time",
    "an item of collect() in the order of ORDER BY": "collect() sorts its values, so take min() or max(), "
    "or keep the last edge with CALL (a) { MATCH (a)-[y]->() RETURN max(y.time) AS last } WHERE x.time = last",
    "size() of a pattern": "write COUNT { (a)-->() }",
    "a slice": "take one item, as in split(a.name, '.')[-1], or a part of a text with substring()",
    "exists()": "write x.port IS NOT NULL, or EXISTS { MATCH (a)-->(b) }",
    "SINGLE()": "there are ANY, ALL and NONE",
    **dict.fromkeys(["head()", "last()"], "write list[0] or list[-1]"),
    "range()": "write 1 <= x.port <= 1023, or along a path ALL((e, f) IN steps(p) WHERE e.time < f.time)",
    "reduce()": "spell a path out edge by edge to total it; sum() totals over matches",
    "median()": "write percentileCont(x.bytes, 0.5)",
    "isEmpty()": "write size(...) = 0",
    "FILTER": "write WHERE",
    "LET": "write WITH *, x.bytes / 1000 AS kb",
    "FINISH": "leave it out; count=True or --count lists no rows",
    **dict.fromkeys(["NEXT", "EXCEPT", "INTERSECT"], "make each part a query of its own, and combine their tables"),
    **dict.fromkeys(["SHOW", "DROP", "ALTER"], "a pattern only matches; `mnemonic-store inspect` describes a store"),
    **dict.fromkeys(["START", "SELECT", "CYPHER"], "start with MATCH, as in MATCH (a)-[x]->(b) WHERE a.name = 'ann'"),
    "a shortest path": _BOUNDED_PATH,
    "a path mode": "choose semantics: under isomorphism no vertex or edge repeats, under homomorphism any may",
    "an edge with one dash": "write -->, <-- or --",
    "a parameter as a label, a map or a length": "write it out, or test it in WHERE: x.label = $label, size(p) <= $n",
    "IS with anything but NULL": "write x.ok = true or a:Label; an attribute has one type, which `inspect` shows",
    "a list comprehension": "p.time lists a field of each edge of a path, and ANY(s IN list WHERE ...) tests each",
    "a map": "return or compare each value by itself, as in a.name, a.label",
    "a function with a dot in its name": f"{_FUNCTIONS_TO_USE}; put backticks around a name with dots",
    "!": "write NOT",
    **dict.fromkeys(["keys()", "properties()"], "RETURN * gives every attribute"),
    "OPTIONAL MATCH": "write NOT EXISTS { MATCH ... } for what is absent, or CALL for aggregates of what may be",
    **dict.fromkeys(["CREATE", "INSERT", "MERGE", "SET", "REMOVE", "DELETE", "DETACH DELETE", "FOREACH"], _READ_ONLY),
    "LOAD CSV": "read files with `mnemonic-store run` or ms.read",
    "UNION": "make each part a query of its own, or join the conditions with OR",
    "UNWIND": "test against the list, as in a.name IN $names or ANY(s IN $names WHERE ...)",
    "USE": "a pattern runs on the store that it is given to",
    "USING": "leave the hint out, as the matching order is chosen for you",
    **dict.fromkeys(["EXPLAIN", "PROFILE"], "leave it out, and give the pattern to `mnemonic-store explain`"),
    "BETWEEN": "write 1 <= x.port <= 1023",
    "LIKE": "use STARTS WITH, ENDS WITH, CONTAINS or =~",
    "NOT IN": "write NOT x.port IN [22, 3389]",
    "a list in round brackets": "write x.port IN [22, 3389]",
    "a unit apart from its number": _DURATIONS,
    "==": "write =",
    "&&": "write AND",
    "||": "write OR, or + to join texts",
    "a path variable": "name the vertices and edges, or a path inside its brackets, as in (a)-[p*1..5]->(b)",
    "WHERE inside a vertex or an edge": "move the condition to a WHERE after the paths",
    "a second label": "a vertex or an edge has one at most; :A|B offers a choice",
    "a label expression": "use :A|B for a choice, or a condition such as NOT a:A",
    "a quantified path": _BOUNDED_PATH,
    "RETURN * with other columns": "return * alone, or name every column",
    **dict.fromkeys(["shortestPath()", "allShortestPaths()"], _BOUNDED_PATH),
    **dict.fromkeys(["date()", "datetime()", "timestamp()"], _DATES),
    **dict.fromkeys(["id()", "elementId()"], "write x.id for an edge and a.name for a vertex"),
    **dict.fromkeys(["type()", "labels()"], "write x.label, or test it, as in a:User"),
    **dict.fromkeys(["startNode()", "endNode()"], "name the vertex in MATCH"),
    "duration.between()": "subtract the times, as in y.time - x.time < 10m",
    "duration()": _DURATIONS,
}
_KEYWORDS = {form.split()[0]: form for form in _REMEDIES if form.replace(" ", "").isalpha() and form.isupper()}
del _KEYWORDS["NOT"]  # which opens much that is supported
_FUNCTIONS = {form.upper(): form for form in _REMEDIES if form.endswith("()")}


def unsupported(form: str, at: int | None) -> SyntaxProblem:
    return SyntaxProblem(f"{form} is not supported: {_REMEDIES[form]}", at)


def unsupported_keyword(word: str, at: int) -> SyntaxProblem | None:
    """The refusal of the form that `word` opens, if it opens one."""
    form = _KEYWORDS.get(word.upper())
    return unsupported(form, at) if form else None


def unsupported_function(name: str, at: int) -> SyntaxProblem:
    if form := _FUNCTIONS.get(f"{name.upper()}()"):
        return unsupported(form, at)
    remedy = f"did you mean {close}()?" if (close := nearest(name, KNOWN_FUNCTIONS)) else _FUNCTIONS_TO_USE
    return SyntaxProblem(f"the function {quoted(name)} is not supported: {remedy}", at)
