"""JSON lines for a map: each line is checked, and nothing in it is decoded until the map asks for it."""

from collections.abc import Iterator, Mapping

import pyarrow as pa

from ..maps.definition import definition_of
from ..maps.json_values import JsonValues
from ..model.arrays import matches
from ..model.rows import Rows
from ..text.line_blocks import Text
from .jsonl import NO_RECORD, fault_in


class JsonObjects:
    stateless = False
    csv_separator = None

    def __init__(self, mapping: str) -> None:
        self._mapping = mapping

    def rows(self, text: Text, types: Mapping[str, pa.DataType]) -> Iterator[Rows]:
        objects = JsonValues.of(text.raw_lines, definition_of(self._mapping).keys)
        if (good := objects.are_objects).all():
            yield Rows({}, text.numbers, text.last, objects=objects)
            return
        bad = text.numbers[~good][~matches(text.lines.filter(~good), NO_RECORD)]
        faults = [fault_in(line, text.line(line)) for line in bad.tolist()]
        yield Rows({}, text.numbers[good], text.last, faults, objects=objects.filter(good))
