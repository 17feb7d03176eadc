"""What `export` writes and the readers know again: its columns, and its marks on names and texts."""

import re

# A table that starts with these, in this order, is an export. Its attributes follow.
COLUMNS = ("id", "time", "src_label", "src", "label", "dst", "dst_label")
# A spreadsheet runs a cell that starts so, even in quotes. A leading apostrophe keeps it text.
FORMULA = "([\\s\\pZ]*[-=+@\uff0d\uff1d\uff0b\uff20]|[\t\r])"  # with the full-width forms of East Asian text

# Names that a reader would take for one of those, or would trim, replace or drop.
_MISREAD = re.compile(rf"{'|'.join(COLUMNS)}|[`\s].*|.*\s|__index_level_.*|", re.DOTALL)


def column_of(attribute: str) -> str:
    return f"`{attribute}`" if _MISREAD.fullmatch(attribute) else attribute


def attribute_of(column: str) -> str:
    return column[1:-1] if len(column) > 1 and column[0] == column[-1] == "`" else column
