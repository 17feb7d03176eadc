"""Zeek's tab-separated logs, which describe themselves in lines that start with #."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from ..model.arrays import mask
from ..model.column_names import distinct_names
from ..model.options import Kind
from ..model.rows import Rows, Unreadable
from ..text.csv import split
from ..text.dialect import Dialect
from ..text.line_blocks import Text

SIGNATURE = re.compile(rb"\s*#(separator |fields\t)")
_KINDS = {
    **dict.fromkeys(("count", "int", "port"), Kind.INTEGER),
    **dict.fromkeys(("double", "interval", "time"), Kind.FLOAT),
    "bool": Kind.BOOLEAN,
}


class Zeek:
    stateless = False
    csv_separator = None

    def __init__(self) -> None:
        self._unset = {"#unset_field": "-", "#empty_field": "(empty)"}
        self._dialect = Dialect("\t", (), quoting=False)

    def rows(self, text: Text, types: Mapping[str, pa.DataType]) -> Iterator[Rows]:
        directives = text.numbers[mask(pc.starts_with(text.raw_lines, "#"))].tolist() if b"#" in text.data else []
        done = text.first - 1
        for line in directives:
            if line > done + 1:
                yield self._split(text.between(done, line - 1), types)
            self._obey(text.line(line), line)
            done = line
        yield self._split(text.between(done, text.last), types)

    def _split(self, text: Text, types: Mapping[str, pa.DataType]) -> Rows:
        if not self._dialect.names and text.data.strip():
            raise Unreadable("comes before any #fields line, so the log has lost its header", text.first)
        return split(text, replace(self._dialect, unset=tuple(self._unset.values())), types)

    def _obey(self, directive: str, line: int) -> None:
        name, *values = directive.split(self._dialect.separator)
        if directive.startswith("#separator "):
            separator = re.sub(r"\\x([0-9a-fA-F]{2})", lambda code: chr(int(code[1], 16)), directive[11:])
            if not re.fullmatch(r"[\t\x1f -/:-@|~]", separator):
                raise Unreadable("has a separator that is not one ASCII mark: have Zeek write tabs", line)
            self._dialect = replace(self._dialect, separator=separator)
        elif name in self._unset and values:
            self._unset[name] = values[0]
        elif name == "#fields":
            self._dialect = replace(self._dialect, names=tuple(distinct_names(values)), kinds={})
        elif name == "#types":
            kinds = {
                field: _KINDS.get(kind, Kind.TEXT) for field, kind in zip(self._dialect.names, values, strict=False)
            }
            self._dialect = replace(self._dialect, kinds=kinds)
