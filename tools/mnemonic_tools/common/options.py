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
    CYPHER = "cypher"
    DUAL_SIMULATION = "dual-simulation"
    STRONG_SIMULATION = "strong-simulation"


class Report(StrEnum):
    ALL = "all"
    ADDED = "added"


def option(panel: str, metavar: str | None, text: str, *names: str, **checks: Any) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel=panel, **checks)


def query_option() -> Any:
    text = "A .cypher or .graph file, a directory of them, - for standard input, or the pattern itself; repeatable."
    return option(QUERIES, "QUERY", text, "--query", "-q")


_SEMANTICS = "What a row is: isomorphism (the default), homomorphism, cypher, dual-simulation or strong-simulation."
_PLUGIN = "Run this file for the edge matchers and enumerators that the queries need; repeatable."
_PARAM = "The value of $NAME in the queries; NAME=@FILE reads a list, one value a line."
_OUTPUT = "Write results here: as CSV (.csv), a directory of Parquet parts (.parquet), or else JSON lines."
_TABLE = "Write the rows here: as CSV (.csv), Parquet (.parquet), or else JSON lines."

StorePath = Annotated[Path, Argument(metavar="STORE", help="The store's directory.", show_default=False)]
# Left out, the store chooses: a pattern with an enumerator has another default.
SemanticsIfAny = Annotated[Semantics | None, option(QUERIES, "NAME", _SEMANTICS)]
Unique = Annotated[bool, option(QUERIES, None, "Report one match for each set of symmetric ones.", "--unique")]
Plugins = Annotated[list[Path] | None, option(QUERIES, "FILE.py", _PLUGIN, "--plugin")]
Params = Annotated[list[str] | None, option(QUERIES, "NAME=VALUE", _PARAM, "--param")]
Count = Annotated[bool, option(RESULTS, None, "List nothing; give each query's totals.", "--count")]
Limit = Annotated[int | None, option(RESULTS, "N", "List at most N rows a query and snapshot.", min=0)]
Stride = Annotated[str | None, option(RESULTS, "DURATION", "End a snapshot at each multiple of this.")]
OutputPath = Annotated[Path | None, option(RESULTS, "FILE", _OUTPUT, "--output", "-o")]
TablePath = Annotated[Path | None, option(RESULTS, "FILE", _TABLE, "--output", "-o")]
Since = Annotated[str | None, Option(metavar="TIME", help="Only edges of this time or later: seconds, or a date.")]
Until = Annotated[str | None, Option(metavar="TIME", help="Only edges of this time or earlier.")]
Overwrite = Annotated[bool, option(RESULTS, None, "Replace an output that holds other data.", "--overwrite")]
