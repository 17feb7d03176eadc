"""What to say when the parser stops: the name of the unsupported form that it met, or else what it expected."""

import re
from itertools import pairwise

from lark import Token

from .mistakes import Mistake, quoted
from .unsupported import FUNCTIONS, unsupported, unsupported_function, unsupported_keyword

_WORD = re.compile(r"\w+|=~|==|&&|\|\||.", re.DOTALL)
_NOT_IN = re.compile(r"not\s+in\b", re.IGNORECASE)
_PATH_OPENING = re.compile(r"(?:\w+\s*=\s*)?(\w+)\(|\w+\s*=")  # shortestPath(, p = shortestPath( or p =
_SPELLINGS = {
    "NAME": "a name",
    "NUMBER": "a number",
    "PARAMETER": "a $parameter",
    "EDGE_START": "an edge like -[x]->",
    "EDGE_END": "`-`, `->`",
    "_OPEN": "`(`",
    "_CLOSE": "`)`",
    "_OPEN_SQUARE": "`[`",
    "_CLOSE_SQUARE": "`]`",
    "_OPEN_CURLY": "`{`",
    "_CLOSE_CURLY": "`}`",
    "_COMMA": "`,`",
    "_COLON": "`:`",
    "_PLUS": "an operator",
    "_IN": "IN",
    **{f"_{word}": word for word in ("AND", "OR", "AS", "NULL", "WITH", "MATCH", "WHERE", "WITHIN", "RETURN")},
    "$END": "the end",
}


def diagnose(text: str, at: int, before: list[Token], expected: set[str]) -> Mistake:
    """Explain why the parser, having taken the tokens `before`, stopped at offset `at`."""
    found = _WORD.match(text, at)
    word = found[0] if found else ""
    if not word:
        at = (before[-1].end_pos or 0) if before else 0
    if refusal := _inside_unsupported(before):
        return refusal
    if refusal := unsupported_keyword(word, at):
        return refusal
    if _NOT_IN.match(text, at):
        return unsupported("NOT IN", at)
    if expected == {"_OPEN"} and (opening := _PATH_OPENING.match(text, at)):
        return unsupported_function(opening[1], at) if opening[1] else unsupported("a path variable", at)
    if form := _unsupported_form(word, before, expected):
        return unsupported(form, at)
    return Mistake(_slip(text, at, word, before, expected), at)


def _inside_unsupported(before: list[Token]) -> Mistake | None:
    """The refusal of a form whose opening word the parser took for a variable or a function."""
    for previous, token, following in zip(before, before[1:], [*before[2:], None], strict=False):
        if token.type != "NAME" or previous.type in ("_DOT", "_COLON", "_BAR", "_AS"):
            continue
        if following is not None and following.type == "_OPEN" and token.lower() not in FUNCTIONS:
            return unsupported_function(token, token.start_pos or 0)
        if token.upper() in ("CASE", "EXISTS") and (following is None or following.type != "_DOT"):
            return unsupported_keyword(token, token.start_pos or 0)
    return None


def _unsupported_form(word: str, before: list[Token], expected: set[str]) -> str | None:
    last = before[-1].type if before else None
    in_expression = "TEXT" in expected or "_PLUS" in expected
    after_label = last == "NAME" and before[-2].type in ("_COLON", "_BAR")
    if word in ("=~", "==", "^", "&&", "||"):
        return word
    if word.upper() == "WHERE" and "_OPEN_CURLY" in expected:
        return "WHERE inside a vertex or an edge"
    if after_label and word in (":", "&"):
        return "a second label"
    if last in ("_COLON", "_BAR") and not in_expression and word in ("!", "%", "("):
        return "a label expression"
    if last in ("EDGE_END", "_CLOSE") and not in_expression and word in ("{", "+", "*"):
        return "a quantified path"
    if word in ("[", ">") and in_expression and _ends_like_a_path(before):
        return "a pattern as a condition"
    if word == "[" and in_expression:
        return "a list outside IN"
    return None


def _ends_like_a_path(before: list[Token]) -> bool:
    return before[-1] == "-" and any(pair in ((")", "-"), (")", "<")) for pair in pairwise(before[-3:]))


def _slip(text: str, at: int, word: str, before: list[Token], expected: set[str]) -> str:
    last = before[-1].type if before else None
    if not word and not before:
        return "the pattern is empty: write one like MATCH (a)-[x]->(b)"
    if word in ("'", '"', "`") and text.find(word, at + 1) < 0:
        return f"this quote is never closed: end it with another {word}"
    if text.startswith("/*", at) and word:
        return "this comment is never closed: end it with */"
    message = f"expected {_choices(expected)}, but found {quoted(word) if word else 'the end'}"
    if (word[:1].isdigit() and expected == {"NAME"}) or (word == "." and last == "NAME"):
        return f"{message}; put backticks around an unusual name, as in :`0` or x.`id.orig_h`"
    return message


def _choices(expected: set[str]) -> str:
    if "TEXT" in expected:
        return "a value"
    if "_PLUS" in expected:
        expected = expected - {"_OPEN", "_COLON", "_IN"}  # possible after a name, but seldom what was meant
    *others, last = [spelling for terminal, spelling in _SPELLINGS.items() if terminal in expected]
    return f"{', '.join(others)} or {last}" if others else last
