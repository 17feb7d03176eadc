"""The Cypher that is refused, each form with the nearest thing that works."""

from .errors import SyntaxProblem, quoted

_READ_ONLY = "a pattern only reads; change a store with ingest, delete and add_vertices"
_UNORDERED = "sort or slice the table of results"
_NO_SUBQUERIES = "put the edges that must exist into MATCH; for an attribute, write x.port IS NOT NULL"
_NO_GROUPS = "the aggregates are count() and sum(); return a row for each match, and group the table of results"
_BOUNDED_PATH = "write a path of bounded length, as in (a)-[p*1..5]->(b), and return size(p)"
_NO_LISTS = "test each value, or write x.port IN [22, 3389]"
_DATES = "compare a time with ISO 8601 text, as in x.time >= '2024-03-01T12:00:00Z'"

FUNCTIONS = ("abs", "cidr", "count", "length", "size", "steps", "sum")
_FUNCTIONS_TO_USE = "there are abs(), cidr(), size(), count() and sum()"

_REMEDIES = {
    "a path without an upper bound": "give one of at most 12 edges, as in -[p*1..5]->",
    "a path of no edges": "start at 1, and make the pattern without the path a query of its own",
    "the size of anything but a path": "size(p) counts the edges of -[p*1..5]->; count(...) counts matches",
    "sum(DISTINCT ...)": "use sum(...) over all matches, or count(DISTINCT ...)",
    "count(DISTINCT ...) of a path": "count(*) counts the matches, and RETURN DISTINCT p lists the different paths",
    "an aggregate inside an aggregate": "return the inner one, and total the table of results",
    "an aggregate over groups or distinct rows": "group once, with count(DISTINCT ...) for different values",
    "DISTINCT that drops a key of the groups": "return every key, or leave DISTINCT out to get a row for each group",
    "MATCH after WITH": "put all edges into the MATCH clauses before WITH, or make two queries",
    "WITH before MATCH": "start with MATCH, and give constants as parameters, as in $least",
    "a second statement": "make each statement a query of its own",
    "GROUP BY": "the values beside an aggregate are its keys, as in RETURN a, count(*)",
    "HAVING": "write WITH a, count(*) AS n WHERE n >= 5 RETURN a, n",
    "COUNT { }": "put the edges into MATCH, and write WITH a, count(*) AS n WHERE n >= 5",
    "COLLECT { }": _NO_GROUPS,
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
    "IN with anything but [...] or a parameter": "write x.port IN [22, 3389], or 1 <= x.port <= 1023",
    "a list comprehension": "p.time lists a field of each edge of a path, and ALL(e IN p WHERE ...) tests each",
    "a subscript": "write x.port for an attribute; name an edge in MATCH, beside the path, to reach it alone",
    "a map": "return or compare each value by itself, as in a.name, a.label",
    "a function with a dot in its name": f"{_FUNCTIONS_TO_USE}; put backticks around a name with dots",
    "joining texts with +": "return the texts as separate columns, or test each with STARTS WITH and ENDS WITH",
    "!": "write NOT",
    "relationships()": "the path's own name is its list of edges, as in ALL(e IN p WHERE ...)",
    "nodes()": "return p.vertices; to test a vertex, name it in MATCH",
    **dict.fromkeys(["keys()", "properties()"], "RETURN * gives every attribute"),
    "OPTIONAL MATCH": "use MATCH, with one query that has the optional part and one that lacks it",
    **dict.fromkeys(["CREATE", "INSERT", "MERGE", "SET", "REMOVE", "DELETE", "DETACH DELETE", "FOREACH"], _READ_ONLY),
    "LOAD CSV": "read files with `mnemonic-store run` or ms.read",
    "EXISTS": _NO_SUBQUERIES,
    "CALL": _NO_SUBQUERIES,
    "ORDER BY": _UNORDERED,
    "SKIP": _UNORDERED,
    "OFFSET": _UNORDERED,
    "LIMIT": "pass limit= or --limit with the query",
    "UNION": "make each part a query of its own, or join the conditions with OR",
    "UNWIND": "test against the list, as in a.name IN $names",
    "USE": "a pattern runs on the store that it is given to",
    "USING": "leave the hint out, as the matching order is chosen for you",
    **dict.fromkeys(["EXPLAIN", "PROFILE"], "leave it out, and give the pattern to `mnemonic-store explain`"),
    "CASE": "write the alternatives with AND and OR",
    "XOR": "write (p) <> (q)",
    "BETWEEN": "write 1 <= x.port <= 1023",
    "LIKE": "use STARTS WITH, ENDS WITH or CONTAINS",
    "NOT IN": "write NOT x.port IN [22, 3389]",
    "=~": "use STARTS WITH, ENDS WITH or CONTAINS in place of a regular expression",
    "==": "write =",
    "^": "multiply with *",
    "&&": "write AND",
    "||": "write OR; texts cannot be joined",
    "a path variable": "name the vertices and edges, or a path inside its brackets, as in (a)-[p*1..5]->(b)",
    "a pattern as a condition": _NO_SUBQUERIES,
    "WHERE inside a vertex or an edge": "move the condition to a WHERE after the paths",
    "a second label": "a vertex or an edge has one at most; :A|B offers a choice",
    "a label expression": "use :A|B for a choice, or a condition such as NOT a:A",
    "a quantified path": _BOUNDED_PATH,
    "a list outside IN": _NO_LISTS,
    "RETURN * with other columns": "return * alone, or name every column",
    **dict.fromkeys(["shortestPath()", "allShortestPaths()"], _BOUNDED_PATH),
    **dict.fromkeys(
        ["ANY()", "NONE()", "SINGLE()"], "use ALL; NOT ALL(e IN p WHERE NOT ...) says that some edge passes"
    ),
    **dict.fromkeys(["avg()", "min()", "max()", "collect()", "stDev()", "percentileCont()"], _NO_GROUPS),
    **dict.fromkeys(["date()", "datetime()", "timestamp()"], _DATES),
    **dict.fromkeys(["id()", "elementId()"], "write x.id for an edge and a.name for a vertex"),
    **dict.fromkeys(["type()", "labels()"], "write x.label"),
    **dict.fromkeys(["startNode()", "endNode()"], "name the vertex in MATCH"),
    "duration()": "write a duration like 90s, 10m, 24h or 3d",
    "coalesce()": "test for the missing value, as in x.port IS NULL OR x.port = 22",
}
_KEYWORDS = {form.split()[0]: form for form in _REMEDIES if form.replace(" ", "").isalpha() and form.isupper()}
del _KEYWORDS["NOT"]  # which opens much that is supported
_FUNCTIONS = {form.upper(): form for form in _REMEDIES if form.endswith("()")}
_FUNCTIONS |= {"EXISTS()": "EXISTS", "CASE()": "CASE"}


def unsupported(form: str, at: int) -> SyntaxProblem:
    return SyntaxProblem(f"{form} is not supported: {_REMEDIES[form]}", at)


def unsupported_keyword(word: str, at: int) -> SyntaxProblem | None:
    """The refusal of the form that `word` opens, if it opens one."""
    form = _KEYWORDS.get(word.upper())
    return unsupported(form, at) if form else None


def unsupported_function(name: str, at: int) -> SyntaxProblem:
    if form := _FUNCTIONS.get(f"{name.upper()}()"):
        return unsupported(form, at)
    return SyntaxProblem(f"the function {quoted(name)} is not supported: {_FUNCTIONS_TO_USE}", at)
