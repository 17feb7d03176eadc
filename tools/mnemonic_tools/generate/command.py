"""`generate`: synthetic streams, and queries drawn from a stream."""

import os
import sys
from contextlib import suppress
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

import mnemonic_store as ms
from mnemonic_store._base.units import SECOND, parse_duration
from mnemonic_tools.common.argument_checks import check_local, check_replaceable, check_writable, with_local_paths
from mnemonic_tools.common.help import Command, Group
from mnemonic_tools.common.terminal import printable, warn

app = typer.Typer(cls=Group, help="Write a synthetic stream, or draw queries from a stream.", no_args_is_help=True)

Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same output.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that were not generated, or were edited.")]


class Shape(StrEnum):
    TREE3 = "tree3"
    TREE6 = "tree6"
    TREE9 = "tree9"
    TREE12 = "tree12"
    CYCLIC6 = "cyclic6"
    CYCLIC9 = "cyclic9"
    CYCLIC12 = "cyclic12"

    @property
    def vertices(self) -> int:
        return int(self.removeprefix("tree").removeprefix("cyclic"))


@app.command(cls=Command)
@with_local_paths
def stream(
    rows: Annotated[str, typer.Option(metavar="N", help="How many flows, like 5000 or 20e6.")] = "1e6",
    span: Annotated[str, typer.Option(metavar="DURATION", help="The time that they cover.")] = "4d",
    hosts: Annotated[int, typer.Option(min=10, max=4_000_000, metavar="N", help="The size of the network.")] = 100_000,
    seed: Seed = 0,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write here, as Parquet if the name ends in .parquet."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a synthetic flow log, in time order, as CSV on standard output."""
    count, seconds = _parse_rows(rows), parse_duration(span, "--span") / SECOND

    import pyarrow.csv
    import pyarrow.parquet

    from .synthetic_flows import SCHEMA, flows, is_generated

    if output:
        check_writable("--output", output)
        check_replaceable(output, overwrite, is_generated, "a generated stream")
    # Not `sys.stdout.buffer`: under PYTHONUNBUFFERED a signal can cut its writes short, and Arrow does not notice.
    with output.open("wb") if output else os.fdopen(sys.stdout.fileno(), "wb", closefd=False) as file:
        if output and output.suffix == ".parquet":
            writer = pyarrow.parquet.ParquetWriter(file, SCHEMA, compression="zstd")
        else:
            file.write(",".join(SCHEMA.names).encode() + b"\n")
            unquoted = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            writer = pyarrow.csv.CSVWriter(file, SCHEMA, write_options=unquoted)
        with writer:
            for batch in flows(count, seconds, hosts, seed):
                writer.write_batch(batch)


@app.command(cls=Command)
@with_local_paths
def queries(
    file: Annotated[str, typer.Argument(metavar="FILE", help="The stream. Its first million events are read.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Gets tree3_1.cypher and so on.")],
    shape: Annotated[
        list[Shape] | None, typer.Option(metavar="NAME", help=f"Draw only this one of {', '.join(Shape)}. Repeatable.")
    ] = None,
    each: Annotated[int, typer.Option(min=1, metavar="N", help="How many queries of each shape.")] = 1,
    time_order: Annotated[bool, typer.Option("--time-order", help="Keep the drawn edges' order in time.")] = False,
    within: Annotated[str | None, typer.Option(metavar="DURATION", help="Give each query this WITHIN.")] = None,
    attribute: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Keep each drawn edge's value of this. Repeatable.")
    ] = None,
    seed: Seed = 0,
    format: Annotated[str | None, typer.Option(metavar="NAME", help="As for run.")] = None,
    columns: Annotated[str | None, typer.Option(metavar="LIST", help="As for run.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw trees and cyclic patterns from a stream. Each has a match in it, and no two are alike."""
    check_local(file)
    reach = None if within is None else parse_duration(within, "--within")

    import numpy as np

    from .random_queries import Recipe, draw, is_as_drawn
    from .stream_sample import Sample

    sample = Sample(ms.read(file, format=format, columns=columns).chunks({}), attribute or [])
    patterns: dict[Path, str | None] = {}
    for wanted in dict.fromkeys(shape or Shape):
        recipe = Recipe(wanted.vertices, wanted.startswith("cyclic"), time_order, reach)
        # A generator for each shape, so that a query does not depend on which others were asked for.
        random = np.random.default_rng([seed, recipe.vertices, recipe.cyclic])
        if not (drawn := list(islice(draw(sample, recipe, random), each))):
            remedy = "a longer --within" if within else "a denser stream"
            raise ms.InputError(f"found no {wanted} in {file}: choose smaller shapes with --shape, or {remedy}")
        if len(drawn) < each:
            warn(
                f"found only {len(drawn):,} different {wanted} in {file}, and not {each:,}: "
                "for more, draw with --time-order or --attribute, or from a stream with more labels"
            )
        patterns |= {folder / f"{wanted}_{number}.cypher": pattern for number, pattern in enumerate(drawn, start=1)}
        # What an earlier draw left in the places that this one cannot fill may repeat one of these.
        earlier = (path for path in folder.glob(f"{wanted}_*.cypher") if path.stem.partition("_")[2].isdecimal())
        patterns |= {path: None for path in earlier if len(drawn) < int(path.stem.partition("_")[2]) <= each}
    for path in patterns:
        check_replaceable(path, overwrite, is_as_drawn, "a drawn query, or was edited")
    folder.mkdir(parents=True, exist_ok=True)
    for path, pattern in patterns.items():
        if pattern is None:
            path.unlink()
        else:
            path.write_bytes(pattern.encode())
            print(printable(path))


def _parse_rows(text: str) -> int:
    with suppress(ValueError):
        if float(text) >= 1 and float(text).is_integer():
            return int(float(text))
    raise ms.UsageError(f"--rows is {text!r}, which is not a number of rows: write it like 5000 or 20e6")
