"""Tables whose columns differ, as one."""

from collections import Counter
from collections.abc import Collection

import pyarrow as pa

from mnemonic_store._base.errors import InputError

from ..model.options import option_name
from ..model.rows import show_all


def joined(tables: list[pa.Table], names: Collection[str]) -> pa.Table:
    """Integers give way to floats, and in the columns of vertex `names` to text."""
    for name in names:
        if len({table[name].type for table in tables}) > 1:
            tables = [t.set_column(t.column_names.index(name), name, t[name].cast(pa.string())) for t in tables]
    try:
        return pa.concat_tables(tables, promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        fields = {field for table in tables for field in table.schema if field.type != pa.null()}
        mixed = [name.removeprefix(".") for name, count in Counter(f.name for f in fields).items() if count > 1]
        remedy = f"give it one type, or choose one with {option_name('types')}"
        raise InputError(f"attribute {show_all(sorted(mixed))} has different types in the input: {remedy}") from None
