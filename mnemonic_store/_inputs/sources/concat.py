"""Tables whose columns differ, as one."""

from collections.abc import Collection

import pyarrow as pa

from mnemonic_store._base.errors import InputError

from ..model.options import option_name


def joined(tables: list[pa.Table], names: Collection[str]) -> pa.Table:
    """Integers give way to floats, and in the columns of vertex `names` to text."""
    schemas = [schema for table in tables if (schema := table.schema) != tables[0].schema]
    if not schemas:
        return pa.concat_tables(tables)
    types: dict[str, set[pa.DataType]] = {}
    for field in (field for schema in (tables[0].schema, *schemas) for field in schema):
        types.setdefault(field.name, set()).update({field.type} - {pa.null()})
    widest = {
        name: pa.string() if name in names and len(found) > 1 else _widest(name, found) for name, found in types.items()
    }
    widened = (t.cast(pa.schema((name, widest[name]) for name in t.column_names), safe=False) for t in tables)
    return pa.concat_tables(widened, promote_options="default")


def _widest(name: str, types: set[pa.DataType]) -> pa.DataType:
    if len(types) <= 1:
        return next(iter(types), pa.null())
    if types == {pa.int64(), pa.float64()}:
        return pa.float64()
    remedy = f"give it one type, or choose one with {option_name('types')}"
    raise InputError(f"attribute {name.removeprefix('.')!r} has different types in the input: {remedy}")
