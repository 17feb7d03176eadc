"""Readers: every kind of input becomes a series of chunks.

A file goes through these steps, a module each:

    text/      its bytes, as blocks of whole lines
    formats/   rows of named cells
    mapping/   edges, and the faults of the rows that are none; `values/` reads the cells, and `maps/` a map's fields
    sources/   chunks, with their source offsets

A table in memory joins at `formats/dataframes`.
"""

from collections.abc import Iterable
from os import PathLike
from typing import Any

from mnemonic_store._base.units import DurationLike

from .maps.files import checked_map
from .model.options import FORMATS, Columns, Options, Types
from .sources.files import FileSource
from .sources.in_memory import TableSource, as_source, source_of
from .sources.rejects import Tally
from .sources.vertices import as_vertices
from .text.paths import PathName

__all__ = ["FORMATS", "FileSource", "Tally", "as_source", "as_vertices", "checked_options", "read"]


def read(
    *paths: PathName | Iterable[PathName] | Any,
    format: str | None = None,
    columns: Columns | None = None,
    sort: bool = False,
    on_error: str = "stop",
    rejects: str | PathLike[str] | None = None,
    again: bool = False,
    follow: bool = False,
    date_order: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    types: Types | None = None,
    year: int | None = None,
    timezone: str | None = None,
    hash_lines: str | None = None,
    hours: str | None = None,
    mapping: PathName | None = None,
    idle_advance: DurationLike | None = None,
) -> FileSource | TableSource:
    """The edges in files or in a table, for `Store.ingest` or `Store.stream`, which read them as they go.

    Args:
        paths: Files, directories, globs, or "-" for standard input; or lists of these. Or one table, of any kind
            that `Store.ingest` takes.
        format: Such as "csv" or "zeek". By default each file is recognised by its content.
        columns: Names for the columns in order ("src,dst,rating,time", or a list), or which named column is which
            ("src=payer,time=paid_at", or a dict).
        sort: Order all the input by time, stably and in bounded memory.
        on_error: At a bad row, "stop" with an error or "skip" it.
        rejects: A file to which skipped and late rows are appended, as JSON lines.
        again: Read files from their start even if the store has taken them before.
        follow: Wait at the end for more rows and for new files, without end.
        idle_advance: With `follow`, move the clock to the machine's time less this while no input comes.
        date_order: How to read 03/04/2024: "dmy", "mdy" or "ymd".
        time_unit: What times that are numbers count: "s", "ms", "us", "ns", or "excel" for a spreadsheet's days.
        decimal: The decimal mark, "." or ",".
        encoding: Of text that is not UTF-8, UTF-16 or Windows-1252.
        types: Attributes' types where the values mislead ("zip=text", or a dict): text, integer, float, boolean or
            time.
        year: Of the first date, where dates have none. It goes up by one when January follows December.
        timezone: Where dates without a zone were written, such as "Europe/Amsterdam". By default they are UTC.
        hash_lines: What a line is that starts with # or % and looks like a row: "rows" or "comments".
        hours: For CICFlowMeter's times without AM or PM: "24" takes them as written, "daytime" 1 to 7 as afternoon.
        mapping: A map, which says what edges each row makes: its text, its file, or one of "zeek", "windows",
            "cloudtrail" and "lanl-host".
    """
    options = {name: value for name, value in locals().items() if name != "paths"}
    return source_of(paths, checked_options(**options))


def checked_options(mapping: PathName | None = None, **given: Any) -> Options:
    """From the keywords of `read`."""
    return Options.checked(mapping=None if mapping is None else checked_map(mapping, given.get("encoding")), **given)
