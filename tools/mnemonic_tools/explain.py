"""`explain`: how a pattern is searched for, and why it finds nothing or too much."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import mnemonic_store as ms

from .common.flag_groups import ASKING, Values, with_groups
from .common.options import Plugins, query_option
from .common.terminal import print_table, printable

if TYPE_CHECKING:
    from mnemonic_store._api.control import Graph, QuerySpec


@with_groups(asking=ASKING)
def explain(
    paths: Annotated[
        list[str] | None,
        Argument(
            metavar="[STORE] [FILE]...",
            help="A store whose live edges to count, and query files. A store alone explains its standing queries.",
            show_default=False,
        ),
    ] = None,
    *,
    queries: Annotated[list[str] | None, query_option()] = None,
    asking: Values,
    plugins: Plugins = None,
    search: Annotated[
        bool, Option("--search", help="Also search the store, to see how many matches each condition leaves.")
    ] = False,
) -> None:
    """Show how a pattern is searched for, and how many edges pass each of its conditions."""
    from mnemonic_store._api.control import Control

    from .common.argument_checks import check_local
    from .common.query_files import SUFFIXES, Queries, is_inline

    given = [path for path in paths or [] if is_inline(path) or path.endswith(SUFFIXES) or Path(path).is_file()]
    stores = [path for path in paths or [] if path not in given]
    check_local(*stores)
    asked = Queries([*given, *(queries or [])], plugins, **asking)
    specs = asked.specs()
    if len(stores) > 1:
        raise ms.UsageError(f"neither {stores[0]} nor {stores[1]} is a query file: give one store at most")
    if not stores:
        if search or not specs:
            raise ms.UsageError("--search needs a store" if specs else "give a query file, a store, or both")
        _print(specs, None, search)
        return
    with ms.open(stores[0], readonly=True, functions=asked.functions) as store, Control.of(store).reading() as graph:
        specs = specs or Control.of(store).standing_specs()
        if not specs:
            raise ms.UsageError("the store has no standing query: give a pattern with --query FILE")
        _print(specs, graph, search)


def _print(specs: Mapping[str, "QuerySpec"], graph: "Graph | None", searches: bool) -> None:
    from mnemonic_store._explain import report

    for place, (name, spec) in enumerate(specs.items()):
        sections = list(report.explain(spec, graph, searches=searches))
        print("\n" * bool(place) + f"Query {printable(name)}")
        for heading, rows in sections:
            print(f"\n{printable(heading)}")
            print_table(rows, indent="  ")
