"""A first line that has as many cells as a list's rows, and may yet be its title or its header."""

import re
from collections.abc import Sequence

_NAME_OF_A_COLUMN = re.compile(
    r"(?i)((host|user|domain|account)[ _-]?)?names?|ips?|(ip[ _-]?)?address(es)?|domains?|hosts|users|accounts"
    r"|indicators?|values?|ports?|cidrs?|networks|urls?|e-?mails?|(block|black|allow|white|deny|watch) ?list"
)


def may_be_title(first: Sequence[str], below: Sequence[str], *, is_apart: bool, is_spaced: bool = False) -> bool:
    """`below` are the other rows' cells. It `is_apart` from them by an empty line, and `is_spaced` if spaces cut it.

    No test is sure. So a list whose first line passes is refused, and that line is never dropped.
    """
    if first and first[0].startswith("```"):  # pasted from a chat or a README
        return True
    if not below or not any(map(str.isalpha, text := " ".join(first))) or not set(first).isdisjoint(below):
        return False
    is_capitalised = text[0].isupper() and not any(cell[:1].isupper() for cell in below)
    is_phrase = " " in first[0] and len(below) > 1 and not any(" " in cell for cell in below)
    announces = text.endswith(":") and not text.endswith("::") and not any(cell.endswith(":") for cell in below)
    names_columns = all(map(_NAME_OF_A_COLUMN.fullmatch, first))
    return names_columns or announces or (is_phrase and len(first) == 1) or (is_capitalised and (is_apart or is_spaced))
