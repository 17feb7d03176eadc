"""`preview`: how files would be read. It needs no store, and writes nothing."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from .common.flag_groups import READING, Values, with_groups
from .common.options import RESULTS, option
from .common.terminal import counted, print_table, printable

if TYPE_CHECKING:
    from mnemonic_store._inputs.preview import Preview

_MOST_FILES = 50
_LONGEST = 200  # characters of a row, or of an edge's attributes


@with_groups(reading=READING)
def preview(
    files: Annotated[list[str], Argument(metavar="FILE", help="Files, directories, globs, or - for standard input.")],
    *,
    rows: Annotated[int, option(RESULTS, "N", "Read so many rows of each file.", min=1)] = 100_000,
    limit: Annotated[int, option(RESULTS, "N", "List so many edges of each file.", min=0)] = 5,
    reading: Values,
) -> None:
    """Show how files would be read: their format, their columns' roles and types, and their first edges."""
    from mnemonic_store._base.arrays import type_name
    from mnemonic_store._inputs import FileSource, as_vertices, checked_options
    from mnemonic_store._inputs.preview import preview as preview_of

    from .common.argument_checks import check_local

    check_local(*files, vertex_file := reading.pop("vertices"))
    reading |= {"follow": False, "idle_advance": None}
    options = checked_options(**reading)
    paths, errors = FileSource(files, options).paths(), []
    for number, path in enumerate(paths[:_MOST_FILES]):
        print(end="\n" * bool(number))
        _print(found := preview_of(path, options, rows, limit))
        errors += [found.error] if found.error else []
    if len(paths) > _MOST_FILES:
        print(f"\nand {counted(len(paths) - _MOST_FILES, 'more file')}: name one to see it")
    if vertex_file:
        table = as_vertices(vertex_file, options)
        print(f"\n{printable(vertex_file)}: {counted(len(table), 'vertex', 'vertices')}")
        print_table([(name, type_name(table[name].combine_chunks())) for name in table.column_names], "  ")
    if errors:
        raise errors[0]


def _print(found: "Preview") -> None:
    if found.error and not found.rows:
        print(printable(found.error))
        return
    counts = f"{counted(found.edge_count, 'edge')}, {found.ignored_count:,} ignored, {found.bad_count:,} bad"
    print(f"{printable(found.origin.name)}: {found.format}")
    print(f"{'' if found.is_whole else 'the first '}{counted(found.rows, 'row')}: {counts}")
    statements = [(f"line {line}", label, f"{count:,}") for (line, label), count in sorted(found.statements.items())]
    _print_section(("statement", "label", "edges"), statements)
    parts = sorted({**found.columns, **found.types}, key=lambda name: name not in ("src", "dst"))
    types = {name: kind.replace("unknown", "no values") for name, kind in found.types.items()}
    columns = [(name, types.get(name, ""), ", ".join(found.columns.get(name, ()))) for name in parts]
    _print_section(("becomes", "type", "from"), columns)
    _print_section(("time", "src", "label", "dst", "attributes"), list(_edges(found)))
    unit = found.origin.unit
    _print_section(("ignored", ""), [(f"{unit} {line}", _short(row)) for line, row in found.ignored])
    _print_section(("bad",), [(message,) for message in (*found.bad, *filter(None, [found.error]))])


def _edges(found: "Preview") -> Iterator[tuple[object, ...]]:
    from mnemonic_store._base.units import to_seconds

    for number, edge in enumerate(found.edges):
        src, dst = (_vertex(edge[end], edge.get(f"{end}_label")) for end in ("src", "dst"))
        as_time = _date if found.types["time"] == "date" else to_seconds
        time = "deletion" if edge.get("is_deletion") else as_time(edge["time"]) if "time" in edge else number
        attributes = " ".join(f"{name}={_short(value, quoted=True)}" for name, value in edge["attributes"].items())
        yield time, src, edge.get("label") or "", dst, _short(attributes)


def _vertex(name: object, label: str | None) -> str:
    return f"{name} ({label})" if label else str(name)


def _date(micros: int) -> str:
    import numpy as np

    return f"{np.datetime64(micros, 'us')}".rstrip("0").removesuffix(".") + "Z"


def _short(value: Any, *, quoted: bool = False) -> str:
    is_plain = isinstance(value, str) and not quoted
    text = value.strip().expandtabs(1) if is_plain else json.dumps(value, default=str, ensure_ascii=False)
    return text[:_LONGEST] + "..." * (len(text) > _LONGEST)


def _print_section(heading: tuple[str, ...], rows: list[Any]) -> None:
    if rows:
        print()
        print_table([heading, *rows], "  ")
