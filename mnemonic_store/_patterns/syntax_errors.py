"""What to say when the parser stops: the name of the unsupported form that it met, or else what it expected."""

import re
from itertools import pairwise

from lark import Token

from .errors import SyntaxProblem, quoted
from .unsupported import KNOWN_FUNCTIONS, unsupported, unsupported_function, unsupported_keyword

_WORD = re.compile(r"\w+|=~|==|&&|\|\||.", re.DOTALL)
_PATH_OPENING = re.compile(r"(?:\w+\s*=\s*)?(\w+)\(|\w+\s*=")  # shortestPath(, p = shortestPath( or p =
_ADDRESS = re.compile(r"(?<![\w.])\d{1,3}(\.\d{1,3}){3}(/\d{1,2})?")
_CLAUSES = ("MATCH", "WHERE", "WITHIN", "WINDOW", "CALL", "WITH", "RETURN", "ORDER", "SKIP", "LIMIT")
_ORDER = "MATCH ... WHERE, WITHIN and WINDOW, CALL and WITH ... WHERE, RETURN, ORDER BY, SKIP, LIMIT"
_FUNCTIONS = {"exists", *map(str.lower, KNOWN_FUNCTIONS)}
_UNITS = "[mu]?s|[mhd]|(millisecond|sec|second|min|minute|hr|hour|day|week)s?"
_ANYWHERE = "value operator element inside"
# A form; where the parser stands (before a value, after one, in a vertex or an edge, or elsewhere); the kinds of the
# last tokens that it took; and the text that it stopped at. The first that fits counts.
_FORMS = [
    *((sign, _ANYWHERE, "", re.escape(sign)) for sign in ("==", "&&", "||")),
    ("NOT IN", _ANYWHERE, "", r"not\s+in\b"),
    ("WHERE inside a vertex or an edge", "inside", "", r"where\b"),
    ("a parameter as a label, a map or a length", "inside", "", r"\$"),
    ("a parameter as a label, a map or a length", "element", "COLON|BAR", r"\$"),
    ("a second label", _ANYWHERE, "(COLON|BAR) NAME", "[:&]"),
    ("a label expression", "element", "COLON|BAR", "[!%(]"),
    ("a label expression", "inside", "", r"is\b"),
    ("IS with anything but NULL", "element", "IS|IS NOT", r"\S"),
    ("a shortest path", "element inside", "MATCH|COMMA|HOPS", r"(any|(all\s+)?w?shortest|bfs)\b"),
    ("a path mode", "element", "MATCH|COMMA", r"(walk|trail|acyclic|simple|repeatable|different)\b"),
    ("a quantified path", "element", "EDGE_END|CLOSE", r"[{+*]|\(\s*\("),
    ("a quantified path", "inside", "OPEN", r"\("),
    ("an edge with one dash", "element", "EDGE_START", "[>(]"),
    ("CALL without a list of names", "element", "CALL", r"\{"),
    ("a procedure", "element", "CALL", r"\w"),
    ("a slice", "value element", "OPEN_SQUARE|DOT", r"\."),
    ("a map", "value operator", "", r"\{"),
    ("a function with a dot in its name", "operator", "DOT NAME", r"(\.\w+)*\("),
    ("!", "value", "", "!"),
    ("a list in round brackets", _ANYWHERE, r"IN OPEN (\w+ )?\w+", ","),
    ("a unit apart from its number", "operator element", "NUMBER", rf"({_UNITS})\b"),
]
_TERMINAL_NAMES = {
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
    **{f"_{word}": word for word in ("AND", "OR", "AS", "NULL", "WHEN", "THEN", "ELSE", "END", "BY", "ON", "CREATE")},
    "SIDE": "AFTER, BEFORE",
    **{f"_{word}": word for word in ("WITH", "MATCH", "WHERE", "WITHIN", "WINDOW", "CALL", "RETURN")},
    "$END": "the end",
}


def diagnose(text: str, at: int, before: list[Token], expected: set[str]) -> SyntaxProblem:
    """Explain why the parser, having taken the tokens `before`, stopped at offset `at`."""
    found = _WORD.match(text, at)
    word = found[0] if found else ""
    if not word:
        at = (before[-1].end_pos or 0) if before else 0
    is_map = "_ON" in expected or (before and before[0].type in ("_ON", "_LET"))
    refusal = _inside_unsupported(before, word) or (None if is_map else unsupported_keyword(word, at))
    if refusal := refusal or _misplaced_clause(word.upper(), at, before, expected):
        return refusal
    if word == "(" and [token.lower() for token in before[-3:-1]] == ["duration", "."]:
        return unsupported("duration.between()", before[-3].start_pos)
    if expected == {"_OPEN"} and (opening := _PATH_OPENING.match(text, at)):
        return unsupported_function(opening[1], at) if opening[1] else unsupported("a path variable", at)
    if form := _unsupported_form(text[at:], before, expected):
        return unsupported(form, at)
    return SyntaxProblem(_plain_message(text, at, word, before, expected), at)


def _inside_unsupported(before: list[Token], word: str) -> SyntaxProblem | None:
    """The refusal of a form whose opening word the parser took for a variable or a function."""
    for previous, token, following in zip(before, before[1:], [*before[2:], None], strict=False):
        if token.type != "NAME" or previous.type in ("_DOT", "_COLON", "_BAR", "_AS"):
            continue
        if following is not None and following.type == "_OPEN" and token.lower() not in _FUNCTIONS:
            return unsupported_function(token, token.start_pos or 0)
        if following is None and word == "{" and token.upper() == "COLLECT":
            return unsupported("COLLECT { }", token.start_pos or 0)
        is_listed = previous.type == "_OPEN_SQUARE" and following is not None and following.type == "_IN"
        if is_listed and word.upper() in ("|", "WHERE"):
            return unsupported("a list comprehension", previous.start_pos or 0)
    return None


def _misplaced_clause(word: str, at: int, before: list[Token], expected: set[str]) -> SyntaxProblem | None:
    if word == "WITH" and not before:
        return unsupported("WITH before MATCH", at)
    if word not in _CLAUSES or "$END" not in expected or before[0].type != "_MATCH":
        return None
    if before[-1].type == "_SEMICOLON":
        return unsupported("a second statement", at)
    if word == "MATCH" and any(a.type not in ("_STARTS", "_ENDS") and b.type == "_WITH" for a, b in pairwise(before)):
        return unsupported("MATCH after WITH", at)
    return SyntaxProblem(f"{word} is out of place: the order is {_ORDER}", at)


def _unsupported_form(rest: str, before: list[Token], expected: set[str]) -> str | None:
    taken = " ".join(token.type.strip("_") for token in before[-5:])
    place = "value" if "TEXT" in expected else "operator" if "_PLUS" in expected else "element"
    place = "inside" if "_OPEN_CURLY" in expected else place
    for form, places, ending, opening in _FORMS:
        if place in places.split() and re.search(rf"\b(?:{ending})$", taken) and re.match(opening, rest, re.IGNORECASE):
            return form
    return None


def _plain_message(text: str, at: int, word: str, before: list[Token], expected: set[str]) -> str:
    last = before[-1].type if before else None
    if not word and "_MATCH" in expected and not before:
        return "the pattern is empty: write one like MATCH (a)-[x]->(b)"
    if word in ("'", '"', "`") and text.find(word, at + 1) < 0:
        return f"this quote is never closed: end it with another {word}"
    if text.startswith("/*", at) and word:
        return "this comment is never closed: end it with */"
    if not before and re.fullmatch(r"\S+\.(cypher|graph)", text.strip()):
        return "this is a file's name, and not a pattern: give the file's text, as Path(name).read_text() does"
    if address := next((found for found in _ADDRESS.finditer(text) if found.start() < at < found.end()), None):
        return f"an address is a text: write it in quotes, as '{address[0]}'"
    message = f"expected {_choices(expected)}, but found {quoted(word) if word else 'the end'}"
    if (word[:1].isdigit() and expected == {"NAME"}) or (word == "." and last == "NAME"):
        return f"{message}; put backticks around an unusual name, as in :`0` or x.`id.orig_h`"
    return message


def _choices(expected: set[str]) -> str:
    if "TEXT" in expected:
        return "a value"
    if "_PLUS" in expected:
        expected = expected - {
            "_OPEN",
            "_OPEN_SQUARE",
            "_COLON",
            "_IN",
        }  # possible after a name, but seldom what was meant
    *others, last = [name for terminal, name in _TERMINAL_NAMES.items() if terminal in expected]
    return f"{', '.join(others)} or {last}" if others else last
