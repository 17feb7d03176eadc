"""Which column looks like a time, so that input whose time has an unusual name is not taken as having none."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from ..model.arrays import as_text, filled, is_text, matches, only
from ..model.column_names import key
from .dates import is_real_date
from .numbers import is_number, without_missing
from .times import PACKED_DATE

_SAMPLE = 200
_FIRST_PACKED_DATE = 1900_01_01
# Seconds or milliseconds from 2002, and smaller units from 2008, to 2039. Just below are round amounts, such as 10**9.
_EPOCH_NUMBER = r"(10[1-9]\d{7}|11\d{8})(\d{3})?([.,]\d+)?|(1[2-9]|2[01])\d{8}(\d{3}){0,3}([.,]\d+)?"
_TIME_OF_DAY = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?"
_TIME_WORD = re.compile(
    r"\b(ts|dt|when|epoch\w*|\w*(time|date)(stamp)?|\w*timestamp\w+|datum|zeit(punkt)?|fecha)\b|\w at$|ed on$"
    r"|^(day|created|modified|posted|(first|last) seen)$"
)
_OTHER_WORD = re.compile(r"\b(\w*(up|candi|vali|man)date|(up|down|run|life|over)time|time (zone|out|taken|to live))\b")
_FIRST_EVENT = re.compile("creat|start|begin|first|event|sent|occur|trans")


def likeliest_time(columns: Mapping[str, pa.Array]) -> str | None:
    """The column that looks most like the time of its row, by its values and its name, if any does."""

    def likeness(name: str) -> tuple[int, bool]:
        words = " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)).lower()
        by_name = bool(_TIME_WORD.search(_OTHER_WORD.sub("other", words))) and not _holds_words(columns[name])
        return 2 * holds_times(columns[name]) + by_name, bool(_FIRST_EVENT.search(words))

    best = max(columns, key=likeness, default=None)
    return best if best is not None and likeness(best)[0] else None


def _holds_words(values: pa.Array) -> bool:
    """Whatever its name, a column such as `is_realtime` or `based_on` holds no time."""
    text = without_missing(as_text(values.drop_null().slice(0, _SAMPLE))).drop_null()
    return len(text) > 0 and not matches(text, r".*\d.*").any()


def holds_times(values: pa.Array) -> bool:
    if pa.types.is_timestamp(values.type) or pa.types.is_date(values.type):
        return True
    if values.type in (pa.bool_(), pa.null()):
        return False
    sample = values.drop_null().slice(0, _SAMPLE)
    if pa.types.is_floating(values.type) or pa.types.is_integer(values.type):
        if not (filled(sample) >= _FIRST_PACKED_DATE).any():  # far quicker than the patterns below
            return False
        # As text, a large float would have an exponent.
        sample = only(sample, np.abs(filled(sample)) < 2.0**63).cast(pa.int64(), safe=False)
    text = without_missing(as_text(sample)).drop_null()
    if not matches(text, r".*\d.*").any():
        return False
    if matches(text, _EPOCH_NUMBER).mean() > 0.9 or matches(text, _TIME_OF_DAY).all():
        return True
    return bool((is_real_date(text) & (~is_number(text) | matches(text, PACKED_DATE))).mean() > 0.5)


def finer_time(days: pa.Array, others: Mapping[str, pa.Array]) -> str | None:
    """The column that may have the time of day which the column of `days` lacks."""
    if matches(as_text(days.slice(0, _SAMPLE)), r".*\d[ T]0?[1-9]\d?[:.]\d\d.*|\d{9,}.*").any():
        return None
    for name, values in others.items():
        is_clock = is_text(values) and matches(values.slice(0, 1), _TIME_OF_DAY).all()
        if (is_clock or "time" in key(name)) and holds_times(values):
            return name
    return None
