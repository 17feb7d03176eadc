"""Patterns in the `.graph` format of the subgraph-matching literature."""

import re

from .ast import Edge, EdgeField, Expression, Pattern, VertexField
from .declarations import Declarations, checked_name, has_label
from .errors import SyntaxProblem, quoted

# Any line but a blank one or a comment, without its indentation.
_LINE = re.compile(r"^\ufeff?+[^\S\n]*+(?!#|%|//)(\S.*)", re.MULTILINE)


def is_graph_file(text: str) -> bool:
    first = _LINE.search(text)
    return first is not None and first[1].split()[0] in ("t", "v", "e")


def lines_of(text: str) -> list[list[str]]:
    return [line[1].split() for line in _LINE.finditer(text)]


def parse_graph_file(text: str) -> Pattern:
    declared = Declarations()
    conditions: list[Expression] = []
    variable: VertexField | EdgeField
    for line in _LINE.finditer(text):
        at = line.start(1)
        match line[1].split():
            case ["t", *_]:
                continue
            case ["v", vertex, *rest] if len(rest) <= 2:
                if f"v{vertex}" in declared.variables:
                    raise SyntaxProblem(f"vertex {quoted(vertex)} is declared twice: keep one graph in a file", at)
                variable = declared.vertex(checked_name(f"v{vertex}", at), at)
            case ["e", src, dst, *rest] if len(rest) <= 1:
                ends = _number_of(declared, src, at), _number_of(declared, dst, at)
                variable = declared.edge(Edge(f"e{len(declared.edges)}", *ends, directed=False), at)
            case _:
                raise SyntaxProblem(
                    "a line of a .graph pattern is `t ...`, `v id label [degree]` or `e u v [label]`", at
                )
        if rest:
            conditions.append(has_label(variable, [checked_name(rest[0], at)]))
    declared.check_connected()
    return Pattern(
        text, tuple(declared.vertices), tuple(declared.edges), tuple(conditions), None, declared.default_columns()
    )


def _number_of(declared: Declarations, vertex: str, at: int) -> int:
    if f"v{vertex}" not in declared.variables:
        raise SyntaxProblem(
            f"vertex {quoted(vertex)} is not declared: put a line `v id label` for it before its edges", at
        )
    return declared.vertices.index(f"v{vertex}")
