"""From the clauses of a Cypher query to a `Pattern`."""

from collections.abc import Mapping

from .ast import Edge, EdgeField, Pattern, parts_of
from .errors import SyntaxProblem
from .expressions import RULES, read_condition
from .formulas import with_selection
from .matching import Matching, read_span
from .parser import CONDITION, Node, read_syntax
from .paths import expand_paths
from .reader import Reader
from .returns import read_columns
from .scope import Scope, Term
from .subqueries import read_pattern_test, read_search

_QUERY_RULES = RULES | {"search": read_search, "pattern_test": read_pattern_test}


def parse_cypher(text: str, params: Mapping[str, object]) -> Pattern:
    query, reader = read_syntax(text), Reader(text, _QUERY_RULES, params)
    matching = Matching(query.every("match"))
    declared, reader.scope = matching.declared, Scope(matching.terms)
    for condition in matching.conditions(reader):
        reader.stages.require(condition)
    if (clause := query.child("within")) and clause.tokens:
        raise SyntaxProblem(
            f"{clause.tokens[0].upper()} belongs in a subquery, as in "
            "NOT EXISTS { MATCH (b)-->(a) WITHIN 1h AFTER x }. To order a match's own edges, write x.time < y.time",
            clause.tokens[0].start_pos,
        )
    (within, within_has_unit), (window, window_has_unit) = (
        read_span(reader, query.child(rule)) for rule in ("within", "window")
    )
    conditions, stages, columns = reader.stages.finish(read_columns(query, declared, reader))
    returns = query.child("returns")
    draft = Pattern(
        text=text,
        vertices=tuple(declared.vertices),
        edges=tuple(declared.edges),
        conditions=tuple(conditions),
        within=within,
        window=window,
        within_has_unit=within_has_unit or window_has_unit,
        columns=columns,
        all_fields=bool(returns and returns.child("everything") and not returns.tokens and not query.child("passes")),
        stages=stages,
        has_return=any(map(query.child, ("returns", "passes", "lookup"))),
        params=reader.used_params,
    )
    return with_selection(expand_paths(draft, declared.lengths, frozenset(declared.leftward)))


def parse_condition(text: str, params: Mapping[str, object]) -> Pattern:
    reader = Reader(text, RULES | dict.fromkeys(["search", "pattern_test"], _refuse_subquery), params)
    reader.scope = Scope({"e": Term(EdgeField(0, "id"), 0, is_whole=True)})
    conditions = parts_of(read_condition(reader, read_syntax(text, CONDITION).children[0]), "and")
    return Pattern(text, (None, None), (Edge("e", 0, 1, True),), conditions, None, (), params=reader.used_params)


def _refuse_subquery(_: Reader, node: Node) -> Term:
    raise SyntaxProblem("this condition sees only the edge `e`: write one like e.dst_port = 22", node.start)
