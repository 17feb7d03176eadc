"""The names that an expression can use, and what each stands for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from lark import Token

from .ast import EdgeField, Expression, ListOf, RowField, VertexField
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
    dropped: Mapping[str, str] = field(default_factory=dict)  # names that are out of sight, and the remedy
    depth: int = 0  # how many variables the enclosing ANY, ALL and NONE have
    is_inner: bool = False  # of a subquery

    def only(self, terms: Mapping[str, Term], remedy: str) -> "Scope":
        return replace(self, terms=terms, dropped={**self.dropped, **dict.fromkeys(self.terms, remedy)})

    def including(self, terms: Mapping[str, Term]) -> "Scope":
        return replace(self, terms={**self.terms, **terms})

    def quantifying(self, terms: Mapping[str, Term]) -> "Scope":
        return replace(self.including(terms), depth=self.depth + len(terms))

    def term(self, variable: Node) -> Term:
        name = name_of(variable.tokens[0])
        if name in self.terms:
            return self.terms[name]._replace(at=variable.start)
        if name in self.dropped:
            remedy = self.dropped[name]
        elif close := nearest(name, self.terms):
            remedy = f"did you mean {quoted(close)}?"
        elif self.terms:
            remedy = f"the names here are {', '.join(map(quoted, self.terms))}; a text needs quotes"
            owners = [owner for owner, term in self.terms.items() if isinstance(term.value, EdgeField | RowField)]
            remedy += f", and an attribute its owner, as in {quoted(f'{owners[0]}.{name}')}" if owners else ""
        else:
            remedy = "name it in MATCH, as in (a)-[x]->(b)"
        raise SyntaxProblem(f"unknown variable {quoted(name)}: {remedy}", variable.start)


def not_a_value(term: Term) -> SyntaxProblem:
    if isinstance(term.value, RowField):
        return SyntaxProblem("a whole row is no value: use one of its fields, like row.user", term.at)
    what, example = ("vertex", "a.name") if isinstance(term.value, VertexField) else ("edge", "x.id")
    return SyntaxProblem(
        f"a whole {what} can only be compared with another: use one of its fields, like {example}", term.at
    )


def not_one_value(term: Term) -> SyntaxProblem:
    if isinstance(term.value, EdgeField | ListOf):
        return SyntaxProblem(
            "a path has many edges, so this is a list, and one value is needed: "
            "test each edge with ALL(e IN p WHERE ...), or take size(p) or p[0]",
            term.at,
        )
    return SyntaxProblem(
        "this is a list, and one value is needed: write x.port IN [22, 3389], ANY(s IN list WHERE ...) or list[0]",
        term.at,
    )
