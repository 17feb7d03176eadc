"""The fields of a block's rows, as the values that a map's expressions see."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._base.arrays import FLOAT, INTEGER, TEXT, signed_bytes
from mnemonic_store._base.attribute_names import resolve
from mnemonic_store._expressions import Evaluator, Values
from mnemonic_store._expressions.evaluator import Shapes
from mnemonic_store._expressions.numbers import to_boolean
from mnemonic_store._expressions.values import DATE, OBJECT
from mnemonic_store._patterns.maps import Conversion

from ..model.arrays import as_text, filled, flat, is_text, matches, only, present, trimmed, try_cast
from ..model.column_types import check_types, simple_column
from ..model.options import Kind, Options
from ..model.rows import Mask, Rows
from ..model.zeek_names import log_named
from ..values.attributes import Attributes
from ..values.numbers import Numbers, is_number, without_missing
from ..values.times import Times, lacks_zone
from .definition import AS_ANY, FILE, LOG, ZEEK_TIME, Definition, Path
from .json_values import JsonValues, long_integers, place_in_list, places_of_item


class FieldReader:
    """Knows how one input writes its values."""

    def __init__(self, options: Options, numbers: Numbers) -> None:
        self.options, self.numbers = options, numbers
        self.declared = Attributes(options, numbers)  # for the types that a Zeek log gives its columns
        self._local_times: dict[str, Times] = {}

    def of_cells(self, rows: Rows, column: str, is_untyped: bool) -> Values:
        cells, kind = rows.columns[column], rows.kinds.get(column)
        if kind in (Kind.INTEGER, Kind.FLOAT, Kind.BOOLEAN, Kind.NUMBER):
            return Values.of(self.declared.read(rows, column, kind))
        if not is_text(cells):
            return Values.of(cells)
        text = trimmed(cells)
        if not is_untyped or kind is Kind.TEXT:
            return Values.of(text)
        readings = Values.of(pc.split_pattern(text, ",")) if kind is Kind.LIST else self._readings(rows, column, text)
        return replace(readings, parts=readings.parts | {TEXT: text})

    def of_typed(self, rows: Rows, name: str, column: pa.Array, is_passed_on: bool) -> Values:
        if pa.types.is_nested(column.type):
            values = Values.of(column)
            return (
                replace(values, parts=values.parts | {OBJECT: simple_column(name, column)}) if is_passed_on else values
            )
        check_types(pa.schema({name: column.type}))
        column = simple_column(name, column)
        if column.type == pa.uint64() or (pa.types.is_decimal(column.type) and column.type.scale == 0):
            return long_integers(as_text(column))
        if pa.types.is_decimal(column.type):  # through text, since Arrow's direct cast may miss the nearest float
            return Values.of(as_text(column).cast(pa.float64()))
        if self.options.timezone and lacks_zone(column.type):
            times = self._local_times.setdefault(name, Times(self.options, self.numbers))
            micros = times.read(replace(rows, columns={name: column}), name, present(column))
            return Values(len(column), {DATE: only(pa.array(micros), present(column))})
        return Values.of(column)

    def _readings(self, rows: Rows, column: str, text: pa.Array) -> Values:
        """The numbers and the booleans that the cells stand for."""
        is_hexadecimal = ord("x") in signed_bytes(text) | 0x20
        if not is_hexadecimal and (integers := try_cast(text, pa.int64())) is not None:
            return Values.of(integers)
        if self.numbers.has_point(column) and try_cast(text, pa.float64()) is not None:
            return _plain_numbers(text)
        encoded = text.dictionary_encode()
        numbers = np.where(present(text), filled(encoded.indices), -1)
        firsts = rows.where(np.diff(np.maximum.accumulate(numbers), prepend=-1) > 0)
        words = without_missing(encoded.dictionary)
        plain = self.numbers.plain(firsts, column, only(words, is_number(words)))
        return _plain_numbers(plain).or_else(to_boolean(Values.of(words))).take(encoded.indices)


class Fields:
    def __init__(self, rows: Rows, definition: Definition, reader: FieldReader) -> None:
        self._rows, self._definition, self._reader = rows, definition, reader
        self.kinds_seen: dict[Path, set[str]] = {}  # in the rows that were asked for
        self._found: dict[Path, JsonValues | Values | None] = {}
        self._objects: dict[Path, JsonValues | None] = {(): rows.objects}

    def evaluator(self, rows: Mask | None = None) -> Evaluator:
        """Of some rows, or of all."""
        count = len(self._rows) if rows is None else int(np.count_nonzero(rows))
        return Evaluator(count, lambda leaf: self.values(leaf.path, rows), self.shapes)

    @cached_property
    def shapes(self) -> Shapes:
        heads, objects = {_head(column) for column in self._rows.columns}, self._rows.objects
        lacking = (root for root in self._definition.roots if not (objects and objects.has(root)))
        return self._definition.shapes(frozenset(root for root in lacking if not (heads and _head(root) in heads)))

    def values(self, path: Path, rows: Mask | None = None) -> Values:
        """Of some rows, or of all."""
        if path not in self._found:
            self._found[path] = self._find(path)
        if (found := self._found[path]) is None:
            return Values(len(self._rows) if rows is None else int(np.count_nonzero(rows)))
        found = found if rows is None else found.filter(rows)
        values = found.values() if isinstance(found, JsonValues) else found
        kinds = (kind for kind, part in values.parts.items() if part.null_count < len(part))
        self.kinds_seen.setdefault(path, set()).update(kinds)
        return values

    def name_of(self, path: Path) -> str:
        """As the input spells it."""
        return resolve(name := ".".join(path), self._rows.columns) or name

    def is_cell(self, path: Path) -> bool:
        """Of a text table that does not declare its type."""
        column = resolve(".".join(path), self._rows.columns) if self._rows.separator else None
        return column is not None and column not in self._rows.kinds

    def _find(self, path: Path) -> JsonValues | Values | None:
        file = self._reader.options.file_name
        if path == (FILE,) and file:
            return self._repeated(file)
        own = self._in_objects(path) or (self._in_columns(path) if self._rows.columns else None)
        if path != (LOG,):
            return own
        given = own.values() if isinstance(own, JsonValues) else own or Values(len(self._rows))
        log = self._repeated(self._rows.log or log_named(file))
        return given.or_else(log if self._rows.log else log.where(self.values((ZEEK_TIME,)).has()))

    def _repeated(self, text: str | None) -> Values:
        return Values.of_constants([text]).repeat(len(self._rows))

    def _in_objects(self, path: Path) -> JsonValues | None:
        if path not in self._objects:
            if isinstance(step := path[-1], Conversion):
                owner = self._parsed(path[:-1])
                self._objects[path] = owner.by_name(*step.keys) if owner and step.keys else owner
            else:
                self._objects[path] = (owner := self._in_objects(path[:-1])) and owner.field(step)
        return self._objects[path]

    def _parsed(self, path: Path) -> JsonValues | None:
        """A text as JSON. What is nested already stays as it is."""
        if not (parts := self.values(path).parts).keys() & {TEXT, OBJECT}:
            return None
        texts = pc.coalesce(*(parts[kind] for kind in (TEXT, OBJECT) if kind in parts))
        return JsonValues.inside(texts, self._definition.keys)

    def _in_columns(self, path: Path) -> JsonValues | Values | None:
        """A table may have `row.a.b` as a column of that name, as it has once its objects are flattened."""
        rows, uses, name = self._rows, self._definition.uses[path], ".".join(path)
        if rows.separator:
            column = resolve(name, rows.columns)
            return None if column is None else self._reader.of_cells(rows, column, AS_ANY in uses)
        for length in range(1, len(path) + 1):
            if (column := ".".join(path[:length])) in rows.columns:
                if isinstance(found := self._inside(flat(rows.columns[column]), path[length:]), pa.Array):
                    if rows.kinds.get(column) is Kind.NUMBER:  # a directory's, such as month=03
                        return self._reader.of_cells(rows, column, is_untyped=False)
                    return self._reader.of_typed(rows, name, found, any(isinstance(use, str) for use in uses))
                if found is not None:
                    return found
        return None

    def _inside(self, column: pa.Array, keys: Sequence[str]) -> JsonValues | pa.Array | None:
        kind = column.type
        if isinstance(kind, pa.JsonType):
            found = JsonValues.inside(column.storage.cast(pa.string()), self._definition.keys)
            for key in keys:
                found = found and found.field(key)
            return found
        if not keys:
            return column
        if pa.types.is_struct(kind) and (place := kind.get_field_index(keys[0])) >= 0:
            return self._inside(pc.struct_field(column, place), keys[1:])
        if (pa.types.is_list(kind) or pa.types.is_large_list(kind)) and (item := place_in_list(keys[0])) is not None:
            has_item, places = places_of_item(filled(pc.list_value_length(column)).astype(np.int64), item)
            rows = pa.array(np.cumsum(has_item) - 1, mask=~has_item)
            return self._inside(column.flatten().take(places).take(rows), keys[1:])
        if pa.types.is_map(kind) and kind.key_type in (pa.string(), pa.large_string()):
            return self._inside(pc.map_lookup(column, pa.scalar(keys[0], kind.key_type), "last"), keys[1:])
        return None


def _head(name: str) -> str:
    return name.partition(".")[0].casefold()


def _plain_numbers(text: pa.Array) -> Values:
    is_whole = matches(text, r"-?\d+")
    whole = long_integers(only(text, is_whole))
    numbers = Values(len(text), {kind: part for kind, part in whole.parts.items() if kind in (INTEGER, FLOAT)})
    return numbers.or_else(Values.of(only(text, ~is_whole).cast(pa.float64())))
