"""The names that an expression can use, and what each stands for."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from lark import Token

from .ast import EdgeField, Expression, VertexField
from .declarations import checked_name
from .errors import SyntaxProblem, nearest, quoted
from .parser import Node

KEYWORD_VALUES = {"true": True, "false": False, "null": None}


class Term(NamedTuple):
    """An expression, and what comparing it needs to know."""

    value: Expression
    at: int
    is_whole: bool = False  # a whole vertex, edge or path, for which `value` stands
    text: str | None = None  # of a parameter that takes its type from where it is used


def name_of(token: Token) -> str:
    name = token[1:-1].replace("``", "`") if token.startswith("`") else str(token)
    return checked_name(name, token.start_pos or 0)


def new_name(variable: Node) -> str:
    written = variable.tokens[0]
    if written.lower() in (*KEYWORD_VALUES, "not", "distinct"):
        raise SyntaxProblem(f"{written} is a keyword: choose another name, or put backticks around it", variable.start)
    return name_of(written)


@dataclass(frozen=True)
class Scope:
    terms: Mapping[str, Term]
    paths: Container[int]  # the edges that stand for paths
    dropped: frozenset[str] = frozenset()

    def after_with(self, terms: Mapping[str, Term]) -> "Scope":
        return replace(self, terms=terms, dropped=self.dropped.union(self.terms))

    def including(self, terms: Mapping[str, Term]) -> "Scope":
        return replace(self, terms={**self.terms, **terms})

    def term(self, variable: Node) -> Term:
        name = name_of(variable.tokens[0])
        if name in self.terms:
            return self.terms[name]._replace(at=variable.start)
        if name in self.dropped:
            remedy = "WITH passes on only what it lists, so list it there, or the value that you need with AS"
        elif close := nearest(name, self.terms):
            remedy = f"did you mean {quoted(close)}?"
        elif self.terms:
            clause = "WITH" if self.dropped else "MATCH"
            remedy = f"{clause} names {', '.join(map(quoted, self.terms))}; a text needs quotes"
        else:
            remedy = "name it in MATCH, as in (a)-[x]->(b)"
        raise SyntaxProblem(f"unknown variable {quoted(name)}: {remedy}", variable.start)

    def element(self, variable: Node) -> VertexField | EdgeField:
        """The vertex, edge or path of that name."""
        term = self.term(variable)
        if not term.is_whole or not isinstance(term.value, VertexField | EdgeField):
            raise SyntaxProblem(
                "this is a value, and only vertices and edges have labels and attributes", variable.start
            )
        return term.value

    def is_path(self, value: Expression) -> bool:
        return isinstance(value, EdgeField) and value.edge in self.paths


def not_a_value(term: Term) -> SyntaxProblem:
    what, example = ("vertex", "a.name") if isinstance(term.value, VertexField) else ("edge", "x.id")
    return SyntaxProblem(
        f"a whole {what} can only be compared with another: use one of its fields, like {example}", term.at
    )


def not_one_value(at: int) -> SyntaxProblem:
    return SyntaxProblem(
        "a path has many edges, so this is a list, which can only be returned: "
        "test each edge with ALL(e IN p WHERE ...), or take size(p)",
        at,
    )
