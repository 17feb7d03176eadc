"""Comments that give a pattern its options, such as `// @edge_matcher fits`, so that a query file is complete."""

import re
from typing import Any

from mnemonic_store._base.errors import PatternError
from mnemonic_store._udf.decorators import KINDS

_LINE = re.compile(
    r"^\ufeff?[^\S\n]*+(?://|#|%)[^\S\n]*+"
    r"@(edge_matcher|enumerator|unique|root|tree|order|(?i:lateness))(?![\w-])(.*)",
    re.MULTILINE,
)
_LISTS = ("tree", "order")


def directives_in(text: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for line in _LINE.finditer(text):
        option, words = line[1].lower(), line[2].replace(",", " ").split()
        names = [int(word) if word.isdecimal() and len(word) < 9 and option not in KINDS else word for word in words]
        if option in found:
            raise PatternError(f"the pattern has two lines with @{option}: keep one")
        if option == "lateness":  # spelled as freely as a rule's other options
            found[option] = line[2].strip().lstrip(":=").strip()
            continue
        if not (names if option in _LISTS else len(names) == (option != "unique")):
            wanted = {"unique": "", "tree": " x, y", "order": " a, b, c"}.get(option, " NAME")
            raise PatternError(f"the comment {line[0].strip()[:80]!r} is not understood: write `// @{option}{wanted}`")
        found[option] = names if option in _LISTS else names[0] if names else True
    return found
