"""From the rows that `export` wrote to the edges that they were. Nothing in them has to be guessed."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

import pyarrow as pa

from mnemonic_store._base import exports

from ..model.column_names import ROLES
from ..model.options import Options
from ..model.rows import ParsedRows, Rows
from .edge_mapping import EdgeMapping


def is_export(names: Iterable[str]) -> bool:
    return tuple(islice(names, len(exports.COLUMNS))) == exports.COLUMNS


class ExportMapping(EdgeMapping):
    def __init__(self, options: Options) -> None:
        roles = {name: name if name in exports.COLUMNS else None for name in ROLES}
        super().__init__(replace(options, column_map=roles | dict(options.column_map), time_unit="s"))

    def edges(self, rows: Rows) -> ParsedRows:
        """The ids were another store's."""
        columns = {name: column for name, column in rows.columns.items() if name != "id"}
        return super().edges(replace(rows, columns=columns, typed=True))

    def _read_attributes(self, rows: Rows, reserved: Sequence[str] = ()) -> dict[str, pa.Array]:
        return {exports.attribute_of(name): values for name, values in super()._read_attributes(rows).items()}
