"""Arguments and options that several verbs share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

QUERIES = "Queries"
RESULTS = "Results"
INPUT = "Input"


class Semantics(StrEnum):
    ISOMORPHISM = "isomorphism"
    HOMOMORPHISM = "homomorphism"
    DUAL_SIMULATION = "dual-simulation"
    STRONG_SIMULATION = "strong-simulation"


class Report(StrEnum):
    ALL = "all"
    ADDED = "added"


def option(panel: str, metavar: str | None, text: str, *names: str, **checks: Any) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel=panel, **checks)


StorePath = Annotated[Path, Argument(metavar="STORE", help="The store's directory.", show_default=False)]
# Left out, the store chooses: a pattern with an enumerator has another default.
SemanticsIfAny = Annotated[
    Semantics | None,
    Option(
        metavar="NAME",
        help="What a row is: isomorphism (the default), homomorphism, dual-simulation or strong-simulation.",
        rich_help_panel=QUERIES,
    ),
]
Unique = Annotated[
    bool, Option("--unique", help="Report one match for each set of symmetric ones.", rich_help_panel=QUERIES)
]
Plugins = Annotated[
    list[Path] | None,
    Option(
        "--plugin",
        metavar="FILE.py",
        help="Run this file for the edge matchers and enumerators that the queries need; repeatable.",
        rich_help_panel=QUERIES,
    ),
]
Params = Annotated[
    list[str] | None,
    Option(
        "--param",
        metavar="NAME=VALUE",
        help="The value of $NAME in the queries; NAME=@FILE reads a list, one value a line.",
        rich_help_panel=QUERIES,
    ),
]
Count = Annotated[bool, Option("--count", help="List nothing; give each query's totals.", rich_help_panel=RESULTS)]
OutputPath = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Write results here: as CSV (.csv), a directory of Parquet parts (.parquet), or else JSON lines.",
        rich_help_panel=RESULTS,
    ),
]
ReportChoice = Annotated[Report, option(QUERIES, None, "With 'added', removals are not searched for.")]
Format = Annotated[str | None, option(INPUT, "NAME", "Such as csv, lanl or zeek; else told by content.")]
Columns = Annotated[
    str | None, option(INPUT, "LIST", "Names in order (src,dst,time), or a mapping (src=payer,time=paid_at).")
]
Types = Annotated[str | None, option(INPUT, "LIST", "Types where values mislead: zip=text,amount=float.")]
DateOrder = Annotated[str | None, option(INPUT, "dmy|mdy|ymd", "How to read 03/04/2024.")]
TimeUnit = Annotated[str | None, option(INPUT, "s|ms|us|ns|excel", "What times that are numbers count.")]
DecimalMark = Annotated[str | None, option(INPUT, "MARK", "The decimal mark: '.' or ','.")]
TextEncoding = Annotated[str | None, option(INPUT, "NAME", "Of text not in UTF-8, UTF-16 or Windows-1252.")]
OnError = Annotated[str, option(INPUT, "stop|skip", "What to do at a bad row.")]
