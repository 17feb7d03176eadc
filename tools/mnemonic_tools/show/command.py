"""`show`: draws matches, as a listing or as a page."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mnemonic_store as ms
from mnemonic_tools.common.options import QUERIES, RESULTS, Overwrite, Params, Plugins, SemanticsIfAny, Unique, option
from mnemonic_tools.common.terminal import counted, say

_LISTED, _DRAWN = 20, 200  # matches of a query
_LISTED_SAMPLE, _DRAWN_SAMPLE = 6, 24  # edges of a group


def show(
    source: Annotated[
        Path,
        Argument(metavar="SOURCE", help="A store, or results from `run` or `query`; - is standard input."),
    ],
    store: Annotated[
        Path | None,
        Option("--store", metavar="STORE", help="The store behind the results, for patterns and attributes."),
    ] = None,
    queries: Annotated[
        list[str] | None,
        Option(
            "--query",
            "-q",
            metavar="FILE",
            help="A pattern to search the store for, or the one behind the results; repeatable.",
            rich_help_panel=QUERIES,
        ),
    ] = None,
    names: Annotated[
        list[str] | None,
        Option("--name", metavar="NAME", help="Only the query of this name; repeatable.", rich_help_panel=QUERIES),
    ] = None,
    semantics: SemanticsIfAny = None,
    unique: Unique = False,
    lateness: Annotated[str | None, option(QUERIES, "DURATION", "As for `run`.")] = None,
    param: Params = None,
    plugins: Plugins = None,
    vertex: Annotated[
        str | None, Option(metavar="NAME", help="Only matches with this vertex.", rich_help_panel=RESULTS)
    ] = None,
    limit: Annotated[
        int | None,
        Option(
            min=1,
            metavar="N",
            help=f"At most N matches a query: {_LISTED} by default, or {_DRAWN} on a page.",
            rich_help_panel=RESULTS,
        ),
    ] = None,
    html: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write a page with the graph and a timeline.", rich_help_panel=RESULTS),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw matches: list their edges in the order of time, or write a page."""
    from mnemonic_store._api.control import Control, spec_of
    from mnemonic_store._explain.lookup import Lookup, with_all_keys
    from mnemonic_tools.common.argument_checks import check_replaceable, check_writable
    from mnemonic_tools.common.plugins import read_plugins
    from mnemonic_tools.common.query_files import read_params, read_queries, specs_of

    from .gathering import Gatherer
    from .listing import print_listing
    from .page import is_page, page_of

    if str(source) != "-" and not source.exists():
        raise ms.InputError(f"{source} does not exist: name a store, or a file of results")
    is_store = _is_store(source)
    if is_store and store:
        raise ms.UsageError(f"{source} is a store itself: leave out --store, or name a file of results before it")
    if str(source) == "-" and "-" in (queries or []):
        raise ms.UsageError("standard input cannot bring both the results and --query: give the pattern itself")
    files = read_queries(queries or [], read_params(param or []))
    check_writable("--html", html, [source, store, *(file.path for file in files), *(plugins or [])])
    if html and str(html) != "-":
        check_replaceable(html, overwrite, is_page, "a page from `show`")
    most, sample = (_DRAWN, _DRAWN_SAMPLE) if html else (_LISTED, _LISTED_SAMPLE)
    with ExitStack() as stack:
        if place := source if is_store else store:
            functions = read_plugins(plugins)
            control = Control.of(stack.enter_context(ms.open(place, readonly=True, functions=functions)))
            lookup = Lookup(stack.enter_context(control.reading()))
            if is_store and vertex is not None:  # a file of results may have vertices that the store has forgotten
                lookup.warn_if_unknown(vertex)
            specs = control.standing_specs() | specs_of(files, semantics, functions, unique=unique, lateness=lateness)
        else:  # nothing is searched for, so the functions that a pattern's comments name are not needed
            lookup, specs = None, {file.name: spec_of(file.pattern, "", semantics, []) for file in files}
        specs = {name: with_all_keys(spec) for name, spec in specs.items()} if is_store else specs
        gatherer = Gatherer(specs, lookup, names or [], vertex, limit or most, sample, is_for_page=html is not None)
        picture = gatherer.from_store({f.name: f.path for f in files}) if is_store else gatherer.from_results(source)

    if html is None:
        print_listing(picture.findings)
        if not picture.findings:
            print("no matches")
    elif str(html) == "-":
        print(page_of(picture, source.name))
    else:
        html.write_text(page_of(picture, source.absolute().name), encoding="utf-8")
        drawn = sum(len(findings.matches) for findings in picture.findings)
        left_out = sum(findings.left_out for findings in picture.findings)
        say(f"wrote {html}: {counted(drawn, 'match', 'matches')}" + f", and {left_out:,} left out" * bool(left_out))


def _is_store(source: Path) -> bool:
    """Parquet results are a directory too, which is empty until there is a match."""
    if not source.is_dir() or any(source.glob("*.parquet")):
        return False
    return source.suffix.lower() != ".parquet" or any(not file.name.startswith(".") for file in source.iterdir())
