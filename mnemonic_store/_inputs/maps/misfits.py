"""Fields of another type than a map takes them for. No text equals a number, so "4624" would be ignored unnoticed."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from mnemonic_store._base.arrays import BOOLEAN, FLOAT, INTEGER, TEXT
from mnemonic_store._base.warn import warn
from mnemonic_store._expressions import Evaluator, Values
from mnemonic_store._expressions.numbers import to_boolean, to_float
from mnemonic_store._expressions.values import NUMBERS
from mnemonic_store._patterns import signatures
from mnemonic_store._patterns.ast import Expression

from ..model.rows import BadRow, Mask, Rows, show
from .definition import TYPE_OF, Definition, Path
from .fields import Fields


class _Type(NamedTuple):
    kinds: tuple[str, ...]
    function: str  # that a map converts with
    convert: Callable[[Values], Values]


_TYPES = {
    signatures.NUMBER: _Type(NUMBERS, "toInteger({0}) or toFloat({0})", to_float),
    signatures.BOOLEAN: _Type((BOOLEAN,), "toBoolean({0})", to_boolean),
    signatures.TEXT: _Type((TEXT,), "toString({0})", lambda values: Values.of(values.texts())),
}
_CONVERTIBLE = {TEXT, BOOLEAN, INTEGER, FLOAT}


class Misfits:
    """Of one input. While no row has the type, the rows that this matters to are bad; after that it only warns."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._fitted: set[tuple[Path, str]] = set()  # in some row so far
        self._warned_of: set[tuple[Path, str]] = set()

    def faults(self, rows: Rows, definition: Definition, fields: Fields) -> Iterator[BadRow]:
        """Ask when the map has read what it needs of the fields."""
        for need in definition.needs:
            path, type_ = need
            if not (seen := fields.kinds_seen.get(path)) or need in self._warned_of or fields.is_cell(path):
                continue
            kinds = _TYPES[type_].kinds
            may_misfit = bool(seen & _CONVERTIBLE.difference(kinds))
            if seen.intersection(kinds) or (may_misfit and fields.values(path).has(*kinds).any()):
                self._fitted.add(need)
            faults = _faults(rows, definition, fields, path, type_) if may_misfit else iter(())
            if need not in self._fitted:
                yield from faults
            elif first := next(faults, None):
                self._warned_of.add(need)
                warn(first.describe(self._name, "row or line"))


def _faults(rows: Rows, definition: Definition, fields: Fields, path: Path, type_: str) -> Iterator[BadRow]:
    wanted, values, name = _TYPES[type_], fields.values(path), ".".join(["row", *path])
    if not (converted := wanted.convert(values.where(~values.has(*wanted.kinds)))).has().any():
        return
    matters = _differences(definition, fields, path, values, converted)
    remedies = [f"write {wanted.function.format(name)} in the map"]
    for line, value in zip(rows.lines[matters].tolist(), values.filter(matters).array().to_pylist(), strict=True):
        cause = f"the map takes {name} for {type_}, but it is {TYPE_OF.get(type(value), 'a date')}, {show(value)}"
        yield BadRow(line, cause, None, remedies)


def _differences(definition: Definition, fields: Fields, path: Path, values: Values, converted: Values) -> Mask:
    """The rows whose edges would be others if the field had both readings, as a cell of a CSV file has."""
    added = {kind: pc.coalesce(values.part(kind), part) for kind, part in converted.parts.items()}
    both, count = Values(len(values), values.parts | added, values.lists), len(values)
    strict = fields.evaluator()
    loose = Evaluator(count, lambda leaf: both if leaf.path == path else fields.values(leaf.path), fields.shapes)

    def differ(expression: Expression) -> Mask:
        one, other = (evaluator.values(expression).texts().fill_null("") for evaluator in (strict, loose))
        return np.asarray(pc.not_equal(one, other), bool)

    found = np.zeros(count, bool)
    for rule in definition.rules:
        holds = strict.holds(rule.condition)
        found |= holds != loose.holds(rule.condition)
        for expression in rule.made if holds.any() else ():
            found |= holds & differ(expression)
    return found & converted.has()
