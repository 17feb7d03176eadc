"""A slice's rows as parts of the output, in the encodings of `run`."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import pyarrow as pa

from mnemonic_store._outputs.csv_lines import CsvLines
from mnemonic_store._outputs.json_lines import JsonLines
from mnemonic_store._outputs.parquet import ParquetSink
from mnemonic_store._outputs.rows import Tally
from mnemonic_store._outputs.schema import OutputSchema, format_of
from mnemonic_store._outputs.sinks import Sink, TextSink, lines_for

from .staging import Staging


@dataclass(frozen=True)
class Format:
    """All parts have the columns that the queries have at the end of the input, so that they fit together."""

    staging: Staging
    layout: OutputSchema
    schemas: Mapping[str, pa.Schema]

    @property
    def is_parquet(self) -> bool:
        return format_of(self.staging.target.name) == "parquet"

    def writer(self, number: int, parts: list[str]) -> Sink:
        """It adds the names of its files to `parts`."""
        new_part = partial(self.staging.new_part, number, parts)
        if self.is_parquet:
            sink = ParquetSink(self.layout, new_part)
            sink.expect(self.schemas)
            return sink
        encoding = self._encoding()
        encoding.header()  # left out here, since `publish` puts it before all the parts
        return TextSink(encoding, new_part(), pages_ahead=0)

    def write_tallies(self, tallies: Sequence[Tally]) -> list[str]:
        parts: list[str] = []
        with closing(self.writer(0, parts)) as sink:
            sink.write_notes(tallies)
        return parts

    def publish(self, parts: Sequence[str]) -> None:
        if self.is_parquet:
            self.staging.publish_each(parts, ".parquet")
        else:
            self.staging.publish_joined(parts, self._encoding().header().encode())

    def _encoding(self) -> JsonLines | CsvLines:
        encoding = lines_for(self.staging.target.name, self.layout)
        encoding.expect(self.schemas.values())
        return encoding
