"""The Cypher that is refused, each form with the nearest thing that works."""

from .mistakes import Mistake, quoted

_READ_ONLY = "a pattern only reads; change a store with ingest, delete and add_vertices"
_UNORDERED = "sort or slice the table of results"
_NO_SUBQUERIES = "put the edges that must exist into MATCH; for an attribute, write x.port IS NOT NULL"
_NO_GROUPS = "the aggregates are count() and sum(); return a row for each match, and group the table of results"
_SPELL_OUT = "write a path of bounded length, as in (a)-[p*1..5]->(b), and return size(p)"
_NO_LISTS = "test each value, or write x.port IN [22, 3389]"
_DATES = "compare a time with ISO 8601 text, as in x.time >= '2024-03-01T12:00:00Z'"

FUNCTIONS = ("abs", "cidr", "count", "length", "size", "steps", "sum")

_REMEDIES = {
    "a path without an upper bound": "give one of at most 12 edges, as in -[p*1..5]->",
    "a path of no edges": "start at 1, and make the pattern without the path a query of its own",
    "the size of anything but a path": "size(p) counts the edges of -[p*1..5]->; count(...) counts matches",
    "sum(DISTINCT ...)": "use sum(...) over all matches, or count(DISTINCT ...)",
    "count(DISTINCT ...) of a path": "count(*) counts the matches, and RETURN DISTINCT p lists the different paths",
    "an aggregate inside an aggregate": "return the inner one, and total the table of results",
    "an aggregate over groups or distinct rows": "group once, with count(DISTINCT ...) for different values",
    "DISTINCT that drops a key of the groups": "return every key, or leave DISTINCT out to get a row for each group",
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
    "EXPLAIN": "leave it out, and start with MATCH",
    "PROFILE": "leave it out, and start with MATCH",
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
    "a path variable": "name the path's vertices and edges, and return those",
    "a pattern as a condition": _NO_SUBQUERIES,
    "WHERE inside a vertex or an edge": "move the condition to a WHERE after the paths",
    "a second label": "a vertex or an edge has one at most; :A|B offers a choice",
    "a label expression": "use :A|B for a choice, or a condition such as NOT a:A",
    "a quantified path": _SPELL_OUT,
    "a list outside IN": _NO_LISTS,
    "RETURN * with other columns": "return * alone, or name every column",
    **dict.fromkeys(["shortestPath()", "allShortestPaths()"], _SPELL_OUT),
    **dict.fromkeys(["ANY()", "NONE()", "SINGLE()"], _NO_LISTS),
    **dict.fromkeys(["avg()", "min()", "max()", "collect()"], _NO_GROUPS),
    **dict.fromkeys(["date()", "datetime()", "timestamp()"], _DATES),
    **dict.fromkeys(["id()", "elementId()"], "write x.id for an edge and a.name for a vertex"),
    **dict.fromkeys(["type()", "labels()"], "write x.label"),
    **dict.fromkeys(["startNode()", "endNode()"], "name the vertex in MATCH"),
    "duration()": "write a duration like 90s, 10m, 24h or 3d",
    "coalesce()": "test for the missing value, as in x.port IS NULL OR x.port = 22",
}
_KEYWORDS = {form.split()[0]: form for form in _REMEDIES if form.isupper() and not form.startswith("NOT")}
_FUNCTIONS = {form.upper(): form for form in _REMEDIES if form.endswith("()")} | {"EXISTS()": "EXISTS"}


def unsupported(form: str, at: int) -> Mistake:
    return Mistake(f"{form} is not supported: {_REMEDIES[form]}", at)


def unsupported_keyword(word: str, at: int) -> Mistake | None:
    """The refusal of the form that `word` opens, if it opens one."""
    form = _KEYWORDS.get(word.upper())
    return unsupported(form, at) if form else None


def unsupported_function(name: str, at: int) -> Mistake:
    if form := _FUNCTIONS.get(f"{name.upper()}()"):
        return unsupported(form, at)
    return Mistake(
        f"the function {quoted(name)} is not supported: there are abs(), cidr(), size(), count() and sum()", at
    )
