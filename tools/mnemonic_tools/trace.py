"""`trace`: where something may have gone from a vertex, or come from."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import mnemonic_store as ms

from .common.options import RESULTS, Overwrite, Params, Since, StorePath, TablePath, Until, option
from .common.terminal import counted, say

if TYPE_CHECKING:
    import pyarrow as pa

    from mnemonic_store._explain.lookup import Lookup

    from .show.model import Picture

_DRAWN = 200  # vertices


def trace(
    store: StorePath,
    vertex: Annotated[str, Argument(metavar="VERTEX", help="The name of the vertex to start from.")],
    since: Since = None,
    until: Until = None,
    backward: Annotated[bool, Option("--backward", help="Who could have reached the vertex.")] = False,
    where: Annotated[str | None, Option(metavar="CONDITION", help="On each edge e: e.dst_port = 3389.")] = None,
    param: Params = None,
    max_hops: Annotated[int | None, Option(metavar="N", min=0, help="Keep the rows within so many hops.")] = None,
    output: TablePath = None,
    html: Annotated[Path | None, option(RESULTS, "FILE", f"Draw the first {_DRAWN} vertices as a tree.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """List the vertices that can be reached from one along edges in the order of time."""
    from mnemonic_store._api.control import Control, as_stream
    from mnemonic_store._explain.lookup import Lookup

    from .common.argument_checks import check_replaceable, check_writable
    from .common.params import read_params
    from .common.without_pandas import keep_pandas_out
    from .show.page import is_page, page_of
    from .sinks.plain import PlainOutput

    keep_pandas_out()
    destination, params = PlainOutput(output, overwrite, store), read_params(param or [])
    check_writable("--html", html, [store, output])
    if html and str(html) != "-":
        check_replaceable(html, overwrite, is_page, "a page from `show` or `trace`")
    first: list[dict[str, Any]] = []

    def noted(table: "pa.Table") -> "pa.Table":
        first.extend(table.slice(0, _DRAWN - len(first)).to_pylist())
        return table

    with ms.open(store, readonly=True) as opened, (control := Control.of(opened)).reading() as graph:
        rows = as_stream(noted(t) for t in control.trace(vertex, since, until, backward, where, max_hops, params))
        count = sum(map(len, rows)) if html and not output else destination.write(rows)
        page = html and page_of(_picture(Lookup(graph), vertex, backward, first, count), store.absolute().name)
    if html and page:
        print(page) if str(html) == "-" else html.write_text(page, encoding="utf-8")
    others = counted(count, "vertex", "vertices")
    say(f"{others} could have reached {vertex}" if backward else f"{vertex} could have reached {others}")


def _picture(lookup: "Lookup", origin: str, backward: bool, rows: Iterable[dict[str, Any]], count: int) -> "Picture":
    """Each row with its whole route. Routes share their edges, so together they are drawn as the tree."""
    from .show.model import Edge, Findings, Match, Picture, Vertex
    from .show.store import fill

    routes: dict[object, list[int]] = {}  # the ids of the edges by which each vertex was reached
    findings = Findings(
        f"{'to' if backward else 'from'} {origin}", nouns=("route", "routes"), vertex_columns=["vertex"]
    )
    for row in rows:
        route = routes[row["vertex"]] = [*routes.get(row["via"], []), row["id"]]
        edges = [Edge("", id) for id in route]
        findings.matches.append(Match({"vertex": row["vertex"], "hops": row["hops"]}, edges=edges))
    fill(lookup, [edge for match in findings.matches for edge in match.edges])
    for match in findings.matches:
        match.edges.sort(key=lambda edge: (edge.time, edge.id))
        match.roles = {end: [] for edge in match.edges for end in (edge.src, edge.dst) if end}
        match.roles[Vertex(origin)] = ["end" if backward else "start"]
    if left_out := count - len(routes):
        findings.left_out = left_out
        findings.notes.append(f"{left_out:,} more left out: narrow with --where, --max-hops, --since or --until.")
    names = {vertex.name for match in findings.matches for vertex in match.roles}
    return Picture([findings], lookup.vertices(sorted(names)))
