"""Logs that name their own fields in lines that start with #, and may name others further down."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from ..model.arrays import mask
from ..model.column_names import distinct_names
from ..model.rows import Rows, Unreadable
from ..text.dialect import SPREADSHEET_ERROR, WHITESPACE, Dialect
from ..text.line_blocks import Text
from .wanted_columns import split_fields

W3C_SIGNATURE = re.compile(rb"(?=\s*#(Version|Software|Date|Fields: date))(\s*#.*\n)*?\s*#Fields:[^,;\n]*\n")


class DirectiveLog:
    stateless = False
    csv_separator = None
    _dialect: Dialect
    _log: str | None = None

    def __init__(self, mapping: str | None) -> None:
        self._mapping = mapping

    def rows(self, text: Text, types: Mapping[str, pa.DataType]) -> Iterator[Rows]:
        directives = text.numbers[mask(pc.starts_with(text.raw_lines, "#"))].tolist() if b"#" in text.data else []
        done = text.first - 1
        for line in directives:
            if not re.match(SPREADSHEET_ERROR, directive := text.line(line)):
                if line > done + 1:
                    yield self._split(text.between(done, line - 1), types)
                self._obey(directive.rstrip(), line)
                done = line
        yield self._split(text.between(done, text.last), types)

    def _split(self, text: Text, types: Mapping[str, pa.DataType]) -> Rows:
        if not self._dialect.names and text.data.strip():
            raise Unreadable("comes before any #fields line, so the log has lost its header", text.first)
        return replace(split_fields(text, self._dialect, types, self._mapping), log=self._log)

    def _obey(self, directive: str, line: int) -> None:
        raise NotImplementedError


class W3CLog(DirectiveLog):
    """The extended log format of Windows Firewall, IIS and CloudFront."""

    _dialect = Dialect(WHITESPACE, (), unset=("-",))

    def _obey(self, directive: str, line: int) -> None:
        if directive.startswith("#Fields:"):
            names = distinct_names(directive.removeprefix("#Fields:").split())
            self._dialect = replace(self._dialect, names=tuple(names))
