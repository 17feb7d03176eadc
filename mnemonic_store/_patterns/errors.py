"""How a problem in a pattern is worded and pointed at."""

from collections.abc import Iterable
from difflib import get_close_matches

from mnemonic_store._base import limits

_EXCERPT = 60  # characters shown on each side of the caret


class SyntaxProblem(Exception):
    """A fault at an offset of the pattern's text, or of the pattern as a whole."""

    def __init__(self, message: str, at: int | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.at = at

    def shown_in(self, text: str) -> str:
        """The message, followed by the line at fault and a caret."""
        if self.at is None:
            return _printable(self.message)
        before = text[text.rfind("\n", 0, self.at) + 1 : self.at]
        after = text[self.at :].partition("\n")[0].rstrip()
        line, column = text.count("\n", 0, self.at) + 1, len(before) + 1
        if len(before) > _EXCERPT:
            before = "..." + before[-_EXCERPT:]
        return (
            f"line {line}, column {column}: {_printable(self.message)}\n"
            f"    {_printable(before + _shortened(after))}\n"
            f"    {' ' * len(before)}^"
        )


def too_deep(at: int) -> SyntaxProblem:
    return SyntaxProblem(
        f"the expression is over the limit of {limits.PATTERN_NESTING} levels of nesting: "
        "split it into conditions joined by AND or OR",
        at,
    )


def quoted(name: str) -> str:
    return f"`{_shortened(name)}`"


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is most likely a misspelling of."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold(), by_folded, n=1)
    return by_folded[close[0]] if close else None


def _shortened(text: str) -> str:
    return text if len(text) <= _EXCERPT else text[:_EXCERPT] + "..."


def _printable(text: str) -> str:
    """One harmless character for each one, so that the caret stays in place and the terminal is left alone."""
    return "".join(char if char.isprintable() else " " if char.isspace() else "?" for char in text)
