"""From Cypher text to a syntax tree. Limits are checked on the way, so that a huge pattern is refused early."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, Token, Transformer, Tree, UnexpectedInput

from mnemonic_engine.native.code_cache import folder_for
from mnemonic_store._base import limits

from .declarations import too_many_edges
from .errors import too_deep
from .syntax_errors import diagnose

QUERY, CONDITION, MAP = "query", "condition", "map"  # what a text can be
_BRACKETS = dict.fromkeys(["_OPEN", "_OPEN_VERTEX", "_OPEN_SQUARE", "_CASE"], 1)
_BRACKETS |= dict.fromkeys(["_CLOSE", "_CLOSE_SQUARE", "_END"], -1)
_PARTS_OF_CASE = ("alternative", "otherwise")
_SPELLED = ("NAME", "TEXT", "PARAMETER")
_PREFIXES = {"_NOT", "_MINUS"}
# The levels of a syntax tree that are not operators: the clauses above an expression and the leaves below it. This
# bound only keeps recursion safe; the exact one is applied to the finished expression.
_TREE_HEIGHT = limits.PATTERN_NESTING + 10


@dataclass(frozen=True, slots=True)
class Node:
    rule: str  # as the grammar names it
    children: tuple["Node", ...]
    tokens: tuple[Token, ...]
    start: int
    end: int
    height: int

    def child(self, rule: str) -> "Node | None":
        return next((child for child in self.children if child.rule == rule), None)

    def every(self, rule: str) -> list["Node"]:
        return [child for child in self.children if child.rule == rule]


def read_syntax(text: str, start: str = QUERY) -> Node:
    parser = _parser().parse_interactive(text, start)
    tokens: list[Token] = []
    brackets = prefixes = edges = 0
    try:
        for token in parser.iter_parse():
            tokens.append(token)
            brackets += _BRACKETS.get(token.type, 0)
            prefixes = prefixes + 1 if token.type in _PREFIXES else 0
            edges += token.type == "EDGE_START"
            if brackets > limits.PATTERN_NESTING or prefixes > _TREE_HEIGHT:
                raise too_deep(_span(token)[0])
            if edges > limits.PATTERN_EDGES and start != MAP:
                raise too_many_edges(_span(token)[0])
        return parser.feed_eof()
    except UnexpectedInput as error:
        ended = getattr(getattr(error, "token", None), "type", None) == "$END"
        at = len(text) if ended else error.pos_in_stream or 0
        raise diagnose(text, at, [token for token in tokens if _span(token)[1] <= at], parser.accepts()) from None


def words_of(text: str) -> list[str]:
    """Of a query that can be read. Its keywords are in lower case."""
    tokens = _parser().parse_interactive(text, QUERY).iter_parse()
    return [str(t) if t.type in _SPELLED else "".join(t.lower().split()) for t in tokens if t.type != "_SEMICOLON"]


class _NodeBuilder(Transformer):
    def __default__(self, rule: str, parts: list[Any], meta: object) -> Node | Tree:
        if rule.startswith("_"):
            return Tree(rule, parts)  # lark splices these into their parent
        start, end = _span(parts[0])[0], _span(parts[-1])[1]
        children = tuple(part for part in parts if isinstance(part, Node))
        if rule == "parenthesized":
            return replace(children[0], start=start, end=end)
        height = (rule not in _PARTS_OF_CASE) + max((child.height for child in children), default=0)
        if height > _TREE_HEIGHT:
            raise too_deep(start)
        tokens = tuple(part for part in parts if isinstance(part, Token) and not part.type.startswith("_"))
        return Node(str(rule), children, tokens, start, end, height)


def _span(part: Node | Token) -> tuple[int, int]:
    return (part.start, part.end) if isinstance(part, Node) else (part.start_pos or 0, part.end_pos or 0)


@cache
def _parser() -> Lark:
    """Its tables take a quarter of a second to work out, so they are kept with the compiled kernels."""
    grammar, kept = Path(__file__).with_name("cypher.lark"), "parser.compiled"
    return Lark(
        grammar.read_text(encoding="utf-8"),
        start=[QUERY, CONDITION, MAP],
        parser="lalr",
        transformer=_NodeBuilder(),
        keep_all_tokens=True,
        maybe_placeholders=False,
        cache=str(folder_for([grammar], kept) / kept),
    )
