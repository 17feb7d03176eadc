"""Arguments and options that several verbs share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

QUERIES = "Queries"
RESULTS = "Results"


class Semantics(StrEnum):
    ISOMORPHISM = "isomorphism"
    HOMOMORPHISM = "homomorphism"
    DUAL_SIMULATION = "dual-simulation"
    STRONG_SIMULATION = "strong-simulation"


StorePath = Annotated[Path, Argument(metavar="STORE", help="The store's directory.", show_default=False)]
SemanticsChoice = Annotated[
    Semantics,
    Option(
        metavar="NAME",
        help="What a row is: isomorphism, homomorphism, dual-simulation or strong-simulation.",
        rich_help_panel=QUERIES,
    ),
]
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
