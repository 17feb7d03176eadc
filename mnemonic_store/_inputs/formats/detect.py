"""Recognising a text format by its first lines."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol

import pyarrow as pa

from ..mapping.edge_mapping import EdgeMapping
from ..mapping.flow_mapping import FlowMapping, mapping_for
from ..model.arrays import matches
from ..model.options import Options
from ..model.rows import ByOption, ParsedRows, Rows, Unreadable
from ..text.dialect import comment_pattern
from ..text.line_blocks import Text
from . import exported_csv, zeek
from .csv_header import Subject, sniff
from .delimited import Delimited
from .directives import W3C_SIGNATURE, W3CLog
from .graph_file import Graph, LSBench, looks_like_graph
from .jsonl import NO_FLOWS, JsonLines

if TYPE_CHECKING:
    from ..mapping.row_mapping import RowMapping

_SAMPLE_LINES = 50
_HEAD_BYTES = 1 << 14
_OTHER_FILES = {
    rb"PK\x03\x04": "a zip archive or a workbook: unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\n\r\r\n": "a packet capture: make flows of it, with zeek -r",
    rb"\x0c\xa5[\x01\x02]\0": "a binary nfdump file: convert it with nfdump -r FILE -o csv",
    rb"(?i)%%?MatrixMarket +matrix +array": "a dense matrix: save it in Matrix Market's coordinate format",
    rb"(Date (first|flow) (seen|start)|Event time) +(Duration|Event) ": "nfdump's listing: run it with -o csv",
    rb'(.*\n)?[^,\n]*,"?2 \w+ eni-': "a CSV with an AWS flow record in each cell of a column: save that column alone",
    rb"(?i)\*(Vertices +\d|Network )": "a Pajek network: save its edges as CSV",
    rb"ElfFile\0": "a Windows event log: convert it with evtx_dump -o jsonl, and give --map windows",
    rb"SQLite format 3\0": "an SQLite database: export the table as CSV",
    rb"(?s).{257}ustar": "a tar archive: unpack it",
    rb"\x04\x22\x4d\x18": "compressed with lz4: expand it first",
    rb"\s*<(\?xml|!DOCTYPE|!doctype|html|graphml)": "XML or HTML: convert it to CSV",
    rb'\s*\{\s*\n\s*"': "JSON with an object over several lines: write one a line, as jq -c . or jq -c '.edges[]' does",
}


class _Format(Protocol):
    @property
    def stateless(self) -> bool:
        """Whether any block can be read without those before it."""

    @property
    def csv_separator(self) -> str | None:
        """Of a table whose quoted cells may span lines."""


class Parser(_Format, Protocol):
    def rows(self, text: Text, types: Mapping[str, pa.DataType]) -> Iterator[Rows]:
        """At least once, the last time with the text's last line as `end`."""


class Reader(_Format, Protocol):
    def batches(self, text: Text) -> Iterator[ParsedRows]: ...


class TableReader:
    def __init__(self, parser: Parser, options: Options) -> None:
        self.parser, self.csv_separator = parser, parser.csv_separator
        self._options = options
        self.mapping: EdgeMapping | RowMapping | None = None

    @property
    def stateless(self) -> bool:
        # In other tables, earlier rows settle how later ones are read.
        return self.parser.stateless and isinstance(self.mapping, FlowMapping) and bool(self.mapping.log.layouts)

    def batches(self, text: Text) -> Iterator[ParsedRows]:
        for rows in self.parser.rows(text, self.mapping.plain_types() if self.mapping else {}):
            yield self.edges(rows)

    def edges(self, rows: Rows) -> ParsedRows:
        if self.mapping is None and len(rows):
            self.mapping = mapping_for(rows.columns, self._options)
        return self.mapping.edges(rows) if self.mapping else rows.no_edges()


def refuse_other_files(head: bytes) -> None:
    for magic, what in _OTHER_FILES.items():
        if re.match(magic, head[:1024]):
            raise Unreadable(f"it is {what}")


def recognise(text: Text, subject: Subject) -> Reader | None:
    """None if the text does not tell yet."""
    options = subject.options
    format, named = options.format, bool(options.column_names)
    if format == "lsbench":
        return LSBench()
    if format in (None, "zeek") and zeek.SIGNATURE.match(text.data):
        return TableReader(zeek.Zeek(options.mapping), replace(options, format="zeek"))
    if format in (None, "csv") and not named and W3C_SIGNATURE.match(text.data[:_HEAD_BYTES]):
        return TableReader(W3CLog(options.mapping), options)
    if format in (None, "csv") and not named and text.data.startswith(exported_csv.SIGNATURE):
        return TableReader(exported_csv.ExportedCsv(), options)
    comment = comment_pattern(options.hash_lines)
    lines = text.lines.filter(~matches(text.lines, rf"\s*|{comment}"))[:_SAMPLE_LINES].to_pylist()
    if not lines:
        return None
    if format == "graph" or (format is None and not named and not options.mapping and looks_like_graph(lines)):
        return Graph()
    objects = [line for line in lines if re.match(r'\s*\{\s*["}]', line)]
    is_json = 2 * len(objects) >= len(lines) or re.fullmatch(NO_FLOWS, lines[0])
    if format in ("jsonl", "suricata") or (format != "csv" and is_json):
        if named:
            raise Unreadable(
                "JSON has names and no order", remedies=[ByOption("write {}", "columns", "src=KEY,dst=KEY")]
            )
        if options.mapping:
            from .json_objects import JsonObjects  # imports the parser and the evaluator

            return TableReader(JsonObjects(options.mapping), options)
        if format is None and not options.column_map and any(map(_is_suricata, objects)):
            options = replace(options, format="suricata")
        return TableReader(JsonLines(only_flows=options.format == "suricata"), options)
    header = sniff(text, subject)
    return header and TableReader(Delimited(header, subject), options)


def _is_suricata(line: str) -> bool:
    has_ends = '"dest_ip"' in line and bool(re.search(r'"flow(_id)?"', line))
    return '"event_type"' in line and (has_ends or bool(re.search(r'"event_type"\s*:\s*"(stats|engine)"', line)))
