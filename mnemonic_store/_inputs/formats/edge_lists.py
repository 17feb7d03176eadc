"""What the columns are of a table that has no header: SNAP's, KONECT's and Matrix Market's lists, and flow logs."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ..mapping.flow_logs import FLOW_LOGS
from ..model.arrays import try_cast
from ..model.options import Options
from ..model.rows import ByOption, Mask, Unreadable, show_all
from ..values.dates import is_date
from ..values.numbers import is_number

Rewrites = tuple[tuple[str, str, str], ...]  # each a column, a pattern for its cells, and their replacement

NO_FORMAT = ByOption("leave out {}", "format")
_KONECT = re.compile(r"% *(sym|asym|bip) +(\w+)")
_MATRIX_MARKET = re.compile(r"(?i)%%?MatrixMarket\b")
_TWO_SIDES: Rewrites = (("src", r"^\s*(\S)", r"left:\1"), ("dst", r"^\s*(\S)", r"right:\1"))
_SIGN_AS_OP: Rewrites = (("op", r"^([-+]?)1$", r"\1"),)
_TELLING_ROWS = 8  # the fewest whose values show that they are no times
_LEAST_EPOCH = 10**6  # numbers above it are far likelier times than weights


def are_values(cells: Sequence[str]) -> Mask:
    text = pa.array(cells, pa.string())
    return is_number(text) | is_date(text)


def is_matrix_market(comments: list[str]) -> bool:
    """Such a file has a line with its size above its rows."""
    return bool(comments and _MATRIX_MARKET.match(comments[0]))


def implied_columns(rows: list[list[str]], comments: list[str], options: Options) -> Sequence[str]:
    """Empty if the table's shape does not tell."""
    width = len(rows[0])
    if log := FLOW_LOGS.get(options.format or ""):
        if names := next((names for names in log.layouts.values() if len(names) == width), None):
            return names
        raise Unreadable(f"{show_all(rows[0])} does not start a {log.name} log", remedies=[NO_FORMAT])
    joined = [",".join(cell.replace(",", ".") for cell in row) for row in rows]
    for log in FLOW_LOGS.values() if options.format is None else ():
        for pattern, names in log.layouts.items():
            if any(re.fullmatch(pattern, row) for row in joined):
                return names
    if is_matrix_market(comments):
        return ("src", "dst", "weight", "imaginary")[:width]
    konect = _KONECT.match(comments[0]) if comments else None
    if konect and (width == 4 or (width == 3 and konect[2] != "unweighted")):
        return ("src", "dst", "op" if konect[2] == "dynamic" else "weight", "time")[:width]
    if width == 3 and are_values([row[2] for row in rows]).any():
        if not options.sort and "time" not in options.column_map:
            _refuse_unless_timed(rows)
        return "src", "dst", "time"
    return ("src", "dst") if width == 2 else ()


def implied_rewrites(comments: list[str], size: Sequence[str]) -> Rewrites:
    """A bipartite graph numbers each of its sides from 1, so its 1 and 1 are two vertices. `size` is a matrix's."""
    konect = _KONECT.match(comments[0]) if comments else None
    is_bipartite = konect[1] == "bip" if konect else len(set(size[:2])) > 1
    return (_TWO_SIDES if is_bipartite else ()) + (_SIGN_AS_OP if konect and konect[2] == "dynamic" else ())


def _refuse_unless_timed(rows: list[list[str]]) -> None:
    negated = sum(all(re.fullmatch(r"-\d+", end) for end in row[:2]) for row in rows)
    if 0 < negated < len(rows) or _are_weights([row[2] for row in rows]):
        remedies = (
            ByOption("say which, {} or src,dst,label or src,dst,weight", "columns", "src,dst,time"),
            ByOption("give {}", "format", "lsbench"),
        )
        raise Unreadable("it has no header, and its third column may be a time, a label or a weight", 0, None, remedies)


def _are_weights(cells: list[str]) -> bool:
    """Times mostly rise or fall. Weights and labels go up and down, and repeat or are fractions."""
    numbers = try_cast(pa.array(cells, pa.string()), pa.float64())
    if numbers is None or len(numbers) < _TELLING_ROWS:
        return False
    values = numbers.to_numpy()
    steps, largest = np.diff(values), np.abs(values).max()
    if not largest < _LEAST_EPOCH or 8 * min((steps < 0).sum(), (steps > 0).sum()) < len(steps):
        return False
    has_trend = abs(np.corrcoef(np.arange(len(values)), values)[0, 1]) > 0.6
    return not has_trend and (largest <= 1 or 4 * len(set(cells)) <= 3 * len(cells))
