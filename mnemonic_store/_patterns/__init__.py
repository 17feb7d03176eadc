"""The pattern language: text goes in, a `Pattern` or a `PatternError` comes out."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from mnemonic_store._base import limits
from mnemonic_store._base.errors import PatternError

from .ast import Pattern, Statement
from .errors import SyntaxProblem
from .graph_file import is_graph_file, lines_of, parse_graph_file

__all__ = ["Pattern", "are_worded_alike", "parse", "parse_edge_condition", "parse_map"]


def parse(text: str, params: Mapping[str, object] | None = None) -> Pattern:
    """Read Cypher or the `.graph` format, whichever `text` is; `params` gives the values of its `$parameters`."""
    with _reading(text, params, "a pattern", "MATCH (a)-[x]->(b)"):
        if is_graph_file(text):
            return parse_graph_file(text)
        from .cypher import parse_cypher  # imports lark, which a `.graph` file does not need

        return parse_cypher(text, params or {})


def are_worded_alike(one: str, other: str) -> bool:
    """Whether two patterns differ only in comments, spacing and the case of keywords."""
    if one == other or is_graph_file(one) or is_graph_file(other):
        return one == other or lines_of(one) == lines_of(other)
    from .parser import words_of

    return words_of(one) == words_of(other)


def parse_edge_condition(text: str, params: Mapping[str, object] | None = None) -> Pattern:
    """The pattern `()-[e]->()` with this condition."""
    from .cypher import parse_condition

    with _reading(text, params, "a condition", "e.dst_port = 22"):
        return parse_condition(text, params or {})


def parse_map(text: str) -> tuple[Statement, ...]:
    from .maps import parse_statements

    with _reading(text, None, "a map", "ON row CREATE ({name: row.a})-[{time: row.ts}]->({name: row.b})"):
        return parse_statements(text)


@contextmanager
def _reading(text: str, params: object, what: str, example: str) -> Iterator[None]:
    if not isinstance(text, str):
        raise PatternError(f"{what} is text, not {type(text).__name__}: write it like {example!r}")
    if not isinstance(params, Mapping | None):
        raise PatternError(f"params is a {type(params).__name__}: give a dict from each parameter's name to its value")
    try:
        _check_text(text)
        yield
    except SyntaxProblem as problem:
        raise PatternError(problem.shown_in(text)) from None


def _check_text(text: str) -> None:
    try:
        size = len(text[: limits.PATTERN_BYTES + 1].encode())
    except UnicodeEncodeError as error:
        raise SyntaxProblem("this is not a Unicode character: save the pattern as UTF-8", error.start) from None
    if size > limits.PATTERN_BYTES:
        raise SyntaxProblem(
            f"the pattern is over the limit of {limits.PATTERN_BYTES / 1e6:g} MB of text: "
            "pass long lists as parameters, as in a.name IN $names"
        )
