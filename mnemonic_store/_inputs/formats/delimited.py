"""Text tables: CSV with any usual separator, and edge lists."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..mapping.flow_logs import LANL, ZEEK, flow_log_of
from ..model.arrays import matches
from ..model.column_names import distinct_names, key, unnamed
from ..model.rows import Rows
from ..text.csv import split_line
from ..text.dialect import WHITESPACE, Dialect
from ..text.line_blocks import Text
from .csv_header import CsvHeader, Subject
from .wanted_columns import split_fields


class Delimited:
    def __init__(self, header: CsvHeader, subject: Subject) -> None:
        self.header = header
        self._subject = subject
        self._renamed = bool(subject.options.column_names)
        self._dialect = self._dialect_for(header.names, from_header=bool(header.cells) and not self._renamed)
        # Joined files repeat their header. One-letter names would be taken for vertices, and are not looked for.
        keys = header.cells[:2] if self._renamed else subject.key_columns(header.cells)
        self._header_signs = list(keys) if keys and min(map(len, keys)) > 1 else []
        self.stateless = not header.cells
        self.csv_separator = header.separator

    def rows(self, text: Text, types: Mapping[str, pa.DataType]) -> Iterator[Rows]:
        text = text.between(self.header.line, text.last)
        done = 0
        for line, cells in self._later_headers(text):
            yield self._split(text.between(done, line - 1), types)
            done = line
            if not self._renamed and cells != self.header.cells:
                self.header = self.header._replace(cells=cells)
                self._dialect = self._dialect_for(cells, from_header=True)
        yield self._split(text.between(done, text.last), types)

    def _dialect_for(self, names: Sequence[str], from_header: bool) -> Dialect:
        options, separator = self._subject.options, self.header.separator
        distinct = tuple(distinct_names(names) if from_header else names)
        dialect = Dialect(separator, distinct, row_like=self.header.row_like, hash_lines=options.hash_lines)
        if (log := flow_log_of(names, options.format)) is None:
            return dialect
        if log is LANL and not options.column_map and not options.mapping:
            return replace(dialect, lanl_ports=tuple(name for name in distinct if key(name) in ("srcport", "dstport")))
        noise = log.noise and log.noise.replace(",", re.escape(separator))
        return replace(dialect, unset=log.unset, noise=noise, escapes=log is ZEEK and separator == "\t")

    def _split(self, text: Text, types: Mapping[str, pa.DataType]) -> Rows:
        rows = split_fields(text, self._dialect, types, self._subject.options.mapping)
        for name in map(unnamed, range(1, len(self._dialect.names) + 1)):
            if name in rows.columns and rows.columns[name].null_count == len(rows):
                del rows.columns[name]
        for name, pattern, replacement in self.header.rewrites:
            if name in rows.columns:
                rows.columns[name] = pc.replace_substring_regex(rows.columns[name], pattern, replacement)
        return rows

    def _later_headers(self, text: Text) -> Iterator[tuple[int, list[str]]]:
        signs = [sign.encode() for sign in self._header_signs]
        # Single bytes are far quicker to look for, and rows often lack one of them.
        if not signs or not all(part in text.data for part in (*b"".join(signs), *signs)):
            return
        separator = r"\s" if self.header.separator == WHITESPACE else re.escape(self.header.separator)
        suspects = np.ones(text.count, bool)
        for sign in self._header_signs:
            suspects &= matches(text.lines, rf'(.*{separator})? *"?\Q{sign.replace(chr(92), "")}\E"? *({separator}.*)?')
        for line in text.numbers[suspects].tolist():
            cells = split_line(text.line(line), self.header.separator)
            is_other = not self._renamed and all(re.fullmatch(r"[^\W\d].*|", cell) for cell in cells)
            if cells == self.header.cells or (is_other and self._shares_names(cells)):
                yield line, cells

    def _shares_names(self, cells: list[str]) -> bool:
        return 3 * len(set(cells) & set(self.header.cells)) > 2 * min(len(cells), len(self.header.cells))
