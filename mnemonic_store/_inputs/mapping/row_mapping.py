"""From rows to the edges that a map makes of them."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.arrays import BOOLEAN, FLOAT, INTEGER, TEXT
from mnemonic_store._base.attribute_names import resolve
from mnemonic_store._expressions import Evaluator, Values
from mnemonic_store._expressions.values import DATE, LIST, NUMBERS, OBJECT, TIME, concatenated
from mnemonic_store._patterns.ast import Expression, Literal, RowField

from ..maps.definition import Definition, Rule, definition_of, fields_behind, passed_fields
from ..maps.fields import FieldReader, Fields
from ..maps.misfits import Misfits
from ..model.arrays import filled, only, present, without_empty
from ..model.chunk import Op
from ..model.options import Kind, Options
from ..model.rows import BadRow, ByOption, Mask, ParsedRows, Rows, Unreadable, show
from ..values.attributes import Attributes
from ..values.names import read_names, refuse_names_saved_as_floats
from ..values.numbers import Numbers, without_missing
from ..values.time_columns import likeliest_time
from ..values.times import NO_TIME, Times
from .edge_mapping import with_partition

_ENDS = {"src": "source", "dst": "target"}
_LABELS = ("label", "src_label", "dst_label")
_SHOWN_FIELDS = 4
_FEW_EDGES = 5_000
_TIME_TYPES = {DATE: pa.timestamp("us", "UTC"), TIME: pa.duration("us")}


class _Edges:
    """Those that a map makes of a block: by row, and within a row by rule."""

    def __init__(self, rows: Rows, definition: Definition, fields: Fields) -> None:
        self._fields, self._count, self._whole = fields, len(rows), fields.evaluator()
        chosen = [(rule, np.flatnonzero(self._whole.holds(rule.condition))) for rule in definition.rules]
        self.rules = [rule for rule, own in chosen if len(own)]  # those that make any
        counts = [len(own) for _, own in chosen if len(own)]
        self._rows, self._rule_numbers = (
            np.concatenate([own for _, own in chosen]),
            np.arange(len(counts)).repeat(counts),
        )
        if len(counts) > 1:
            order = np.argsort(self._rows, kind="stable")
            self._rows, self._rule_numbers = self._rows[order], self._rule_numbers[order]
        self.rows = replace(rows, columns={}, kinds={}, lines=rows.lines[self._rows], objects=None)
        self.ignored = rows.lines[~self.rows_of([True])]
        self._scopes: dict[tuple[bool, ...], tuple[Evaluator, Longs]] = {}

    def values(self, expression_of: Callable[[Rule], Expression | None]) -> Values:
        """An expression that several rules share is worked out once."""
        expressions = list(map(expression_of, self.rules))
        pieces, places = list[Values](), np.full(len(self._rows), -1)
        for expression in {id(own): own for own in expressions if own is not None}.values():
            users = [own is expression for own in expressions]
            evaluator, rows = self._scope(users)
            if len(users) == 1:
                return evaluator.values(expression)
            places = np.where(self.of_rule(users), rows + sum(map(len, pieces)), places)
            pieces.append(evaluator.values(expression))
        return concatenated(pieces).take(pa.array(places, mask=places < 0))

    def _scope(self, users: list[bool]) -> tuple[Evaluator, Longs]:
        """An evaluator of the rows of some rules, and each edge's place among those. Few rows all share one."""
        key = tuple(is_user or len(self._rows) <= _FEW_EDGES for is_user in users)
        if key not in self._scopes:
            is_used = self.rows_of(key)
            own = self._whole if is_used.all() else self._fields.evaluator(is_used)
            self._scopes[key] = own, (np.cumsum(is_used) - 1)[self._rows]
        return self._scopes[key]

    def rows_of(self, users: Sequence[bool]) -> Mask:
        """Those of which some rules make an edge."""
        is_used = np.zeros(self._count, bool)
        is_used[self._rows if all(users) else self._rows[self.of_rule(list(users))]] = True
        return is_used

    def of_rule(self, each: list[Any]) -> NDArray[Any]:
        """For each edge, its rule's item."""
        return np.array(each).take(self._rule_numbers)

    def refuse(self, lacking: Mask, what: str, expression_of: Callable[[Rule], Expression | None]) -> None:
        for number in np.unique(self._rule_numbers[lacking]).tolist():
            rule, lines = self.rules[number], self.rows.lines[lacking & (self._rule_numbers == number)]
            read = list(dict.fromkeys(_fields_in(expression_of(rule))))
            shown = ", ".join(read[:_SHOWN_FIELDS]) + ", ..." * (len(read) > _SHOWN_FIELDS)
            cause = f"the map's statement at line {rule.line} finds no {what}{f' in {shown}' * bool(read)}"
            remedies = "correct the row", "leave such rows out in the statement's WHERE"
            self.rows.faults += [BadRow(line, cause, None, remedies) for line in lines.tolist()]


class RowMapping:
    """Knows, for one input, how its values are written, and the types of the attributes that its rows gave."""

    is_deleting = False

    def __init__(self, options: Options) -> None:
        self._options, self._numbers = options, Numbers(options.decimal)
        self._reader = FieldReader(options, self._numbers)
        self._attributes = Attributes(options, self._numbers)
        self._times: dict[tuple[int, bool], Times] = {}  # by the first rule with that time, and whether they are text
        self._columns: list[str] = []  # of the last rows
        self._has_edges = False
        self._misfits = Misfits(options.file_name or "the input")

    @property
    def _definition(self) -> Definition:
        return definition_of(self._options.mapping)  # not kept, since a reader is pickled

    def plain_types(self) -> Mapping[str, pa.DataType]:
        """As those of `EdgeMapping`, for the columns that only become one attribute, or the time."""
        made = dict(self._attributes.plain_types)
        if len(self._times) == 1 and (kind := next(iter(self._times.values())).plain_type):
            made["time"] = kind
        types = {
            column: made[str(use)]
            for path, (use, *others) in self._definition.uses.items()
            if not others and use in made and (column := resolve(".".join(path), self._columns))
        }
        # With any type at all, the quicker splitter is tried.
        return {"": pa.string()} | types | self._reader.declared.plain_types

    def edges(self, rows: Rows) -> ParsedRows:
        if not len(rows):
            return rows.no_edges()
        rows = with_partition(rows, self._options.partition) if self._options.partition else rows
        self._columns = list(rows.columns)
        fields = Fields(rows, self._definition, self._reader)
        edges = _Edges(rows, self._definition, fields)
        parsed = self._parsed(edges, fields) if edges.rules else edges.rows.no_edges(edges.ignored)
        return parsed.with_faults(list(self._misfits.faults(rows, self._definition, fields)))

    def _parsed(self, edges: _Edges, fields: Fields) -> ParsedRows:
        chunk: dict[str, Any] = self._names(edges, fields) | {role: _labels(edges, role) for role in _LABELS}
        if self.is_deleting:
            chunk["op"] = np.full(len(edges.rows), Op.DELETE, np.int8)
        else:
            attributes = chunk["attributes"] = self._read_attributes(edges, fields)
            chunk |= self._read_times(edges) if edges.rules[0].time else self._without_times(attributes)
            chunk["is_flow"] = "duration" in attributes and "protocol" in attributes
        self._has_edges = True
        return edges.rows.batch(edges.ignored, **chunk)

    def describe(self, rows: Rows) -> tuple[dict[str, list[str]], Counter[tuple[int, str]]]:
        """For each part of an edge, the fields that these rows have for it; and the edges, by statement and label."""
        rows = with_partition(rows, self._options.partition)
        fields = Fields(replace(rows, faults=[]), self._definition, self._reader)
        edges, parts = _Edges(rows, self._definition, fields), dict[str, list[str]]()
        for rule in edges.rules:
            own = edges.rows_of([other is rule for other in edges.rules])
            for name, value in (rule.names | {"time": rule.time} | rule.labels | rule.attributes).items():
                read = dict.fromkeys(fields_behind(value))
                if found := [fields.name_of(path) for path in read if fields.values(path, own).has().any()]:
                    parts[name] = [*parts.get(name, ()), *found]
        labels = _labels(edges, "label") if edges.rules else None
        texts = [""] * len(edges.rows) if labels is None else labels.cast(pa.string()).fill_null("").to_pylist()
        return parts, Counter(zip(edges.of_rule([rule.line for rule in edges.rules]).tolist(), texts, strict=True))

    def _names(self, edges: _Edges, fields: Fields) -> dict[str, pa.Array]:
        names = {end: self._names_of(edges, end, edges.values(lambda rule, end=end: rule.names[end])) for end in _ENDS}  # type: ignore[misc]
        # As without a map, a table's integers are integer names: if the whole map names by nothing else.
        expressions = [name for rule in self._definition.rules for name in rule.names.values()]
        are_integers = edges.rows.typed and all(
            isinstance(name, RowField) and set(fields.values(name.path).parts) == {INTEGER} for name in expressions
        )
        return {end: column.cast(pa.int64()) for end, column in names.items()} if are_integers else names

    def _names_of(self, edges: _Edges, end: str, values: Values) -> pa.Array:
        written = edges.rules[0].names[end]
        column = next(_fields_in(written)).removeprefix("row.") if isinstance(written, RowField) else end
        kind = self._options.types.get(column) or self._options.types.get(end)
        names = replace(values, parts={name: part for name, part in values.parts.items() if name != FLOAT}).texts()
        if (floats := values.has(FLOAT) & ~present(names)).any():
            exact = read_names(replace(edges.rows, columns={column: values.parts[FLOAT]}).where(floats), column)
            names = pc.replace_with_mask(names, floats, exact.cast(pa.string()))
        rows = replace(edges.rows, columns={column: names}, faults=[])
        if isinstance(written, RowField) and not kind and not self._has_edges:
            refuse_names_saved_as_floats(rows, column)
        names = read_names(rows, column, kind) if kind else without_empty(names)
        edges.refuse(~present(names), f"name for the {_ENDS[end]}", lambda rule: rule.names[end])
        return names

    def _read_times(self, edges: _Edges) -> dict[str, Any]:
        values, all_times = edges.values(lambda rule: rule.time), [rule.time for rule in self._definition.rules]
        firsts = [all_times.index(rule.time) for rule in edges.rules]
        micros, unread, is_date = np.full(len(values), NO_TIME), np.ones(len(values), bool), False
        for kind in (kind for kind in (TEXT, *NUMBERS) if kind in values.parts):
            has_kind, part = unread & values.has(kind), values.parts[kind]
            part, unread = part.view(_TIME_TYPES.get(kind, part.type)), unread & ~has_kind
            for first in dict.fromkeys(firsts):
                if (own := has_kind if len(set(firsts)) == 1 else has_kind & (edges.of_rule(firsts) == first)).any():
                    key = first, kind == TEXT or bool(edges.rows.separator and kind in (INTEGER, FLOAT))
                    times = self._times.setdefault(key, Times(self._options, self._numbers))
                    column = next(_fields_in(time)) if isinstance(time := all_times[first], RowField) else "time"
                    rows = replace(edges.rows, columns={column: part}).where(own)
                    micros[... if own.all() else own] = times.read(rows, column, np.ones(len(rows), bool))
                    is_date |= bool(own[0]) and times.come_back_as_dates
        edges.refuse(unread, "time", lambda rule: rule.time)
        return {"time": micros, "time_is_date": is_date}

    def _without_times(self, attributes: Mapping[str, pa.Array]) -> dict[str, Any]:
        if "time" in self._options.column_map:
            return {}
        if not self._has_edges and (name := likeliest_time(attributes)):
            remedies = "call it time", ByOption("say that an edge's time is its id with {}", "columns", "time=")
            raise Unreadable(f"the map gives its edges no time, but {show(name)} looks like one", remedies=remedies)
        return {"lacks_time": True}

    def _read_attributes(self, edges: _Edges, fields: Fields) -> dict[str, pa.Array]:
        columns, kinds = {}, dict[str, Kind]()
        for name in dict.fromkeys(name for rule in edges.rules for name in rule.attributes):
            values = edges.values(lambda rule, name=name: rule.attributes.get(name))  # type: ignore[misc]
            sources = [rule.attributes[name] for rule in edges.rules if name in rule.attributes]
            are_cells = edges.rows.separator and any(fields.is_cell(p) for own in sources for p in passed_fields(own))
            columns[name], kind = _attribute(values)
            kinds |= {name: kind} if kind and not are_cells else {}
        return self._attributes.read_all(replace(edges.rows, columns=columns, kinds=kinds), {n: n for n in columns})


def _fields_in(expression: Expression | None) -> Iterator[str]:
    return (".".join(["row", *path]) for path in fields_behind(expression))


def _labels(edges: _Edges, role: str) -> pa.Array | None:
    given = [rule.labels.get(role, Literal(None)) for rule in edges.rules]
    constants = [label.value for label in given if isinstance(label, Literal) and isinstance(label.value, str | None)]
    if len(constants) < len(given):
        return without_empty(edges.values(lambda rule: rule.labels.get(role)).texts())
    if not any(constants):
        return None
    coded = pa.array([label or None for label in constants], pa.string()).dictionary_encode()
    codes = edges.of_rule(list(filled(coded.indices)))
    lacking = edges.of_rule([not label for label in constants]) if coded.null_count else None
    return pa.DictionaryArray.from_arrays(codes, coded.dictionary, lacking, safe=False)


def _attribute(values: Values) -> tuple[pa.Array, Kind | None]:
    """Values of several types become text, with the kind of the first: the others can then be refused by name."""
    if values.has(LIST, OBJECT).any():
        nested = pc.coalesce(values.part(TEXT), _joined(values), values.parts.get(OBJECT, values.part(TEXT)))
        values = Values(
            len(values), {k: v for k, v in values.parts.items() if k not in (LIST, OBJECT)} | {TEXT: nested}
        )
    kinds = {kind for kind, part in values.parts.items() if part.null_count < len(part)}
    if kinds == {TEXT}:
        return values.parts[TEXT], Kind.TEXT
    if kinds <= set(NUMBERS) or kinds == {BOOLEAN}:
        return values.array(), None
    first = values.take((values.has(BOOLEAN, *NUMBERS) | present(without_missing(values.part(TEXT)))).nonzero()[0][:1])
    return values.texts(), Kind.TEXT if first.has(TEXT)[0] else Kind.BOOLEAN if first.has(BOOLEAN)[0] else Kind.NUMBER


def _joined(values: Values) -> pa.Array:
    """A list of plain values is joined by commas, as in Zeek's logs."""
    rows, items = values.flattened()
    offsets = np.concatenate([[0], np.cumsum(values.sizes())]).astype(np.int32)
    is_plain = values.has(LIST) & (np.bincount(rows[items.has(LIST, OBJECT)], minlength=len(values)) == 0)
    return only(pc.binary_join(pa.ListArray.from_arrays(offsets, items.texts().fill_null("")), ","), is_plain)
