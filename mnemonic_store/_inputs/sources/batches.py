"""The edges of a block of text or of a typed file, and their rows as the file has them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

from ..formats.columnar import read_columnar
from ..formats.text_files import TextBlock
from ..formats.wanted_columns import columns_of
from ..mapping.flow_mapping import mapping_for
from ..model.arrays import values_at
from ..model.options import Options
from ..model.rows import ParsedRows, Rows


def batches_of(block: TextBlock) -> Iterator[ParsedRows]:
    done = 0
    for batch in block.reader.batches(block.text):
        yield batch.with_faults([fault for fault in block.faults if done < fault.line <= batch.end])
        done = batch.end


def typed_batches(
    file: IO[bytes], format: str, start: int, options: Options
) -> Iterator[tuple[ParsedRows, Callable[[int], Any], float]]:
    """Each with its `row_at`, and the share of the file that has been read."""
    mapping = None
    for rows, share in read_columnar(file, format, start, options.column_names, columns_of(options.mapping)):
        mapping = mapping or mapping_for(rows.columns, options)
        yield mapping.edges(rows), partial(row_of, rows), share


def line_of(block: TextBlock, line: int) -> str:
    """Decoded, unless the line had to be emptied."""
    return decoded if (decoded := block.text.line(line)).strip() else block.raw.line(line)


def row_of(rows: Rows, line: int) -> dict[str, Any]:
    return values_at(rows.columns, line - int(rows.lines[0]))
