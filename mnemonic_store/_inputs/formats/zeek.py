"""Zeek's tab-separated logs, which describe themselves in lines that start with #."""

import re
from dataclasses import replace

from ..model.column_names import distinct_names
from ..model.options import Kind
from ..model.rows import Unreadable
from ..text.dialect import Dialect
from .directives import DirectiveLog

SIGNATURE = re.compile(rb"\s*#(separator[ \t]|fields\t)")
_KINDS = {
    **dict.fromkeys(("count", "int", "port"), Kind.INTEGER),
    **dict.fromkeys(("double", "interval", "time"), Kind.FLOAT),
    "bool": Kind.BOOLEAN,
}


class Zeek(DirectiveLog):
    def __init__(self, mapping: str | None) -> None:
        super().__init__(mapping)
        self._unset = {"#unset_field": "-", "#empty_field": "(empty)"}
        self._dialect = Dialect("\t", (), quoting=False, unset=tuple(self._unset.values()), escapes=True)

    def _obey(self, directive: str, line: int) -> None:
        name, *values = directive.split(self._dialect.separator)
        if directive.startswith("#separator "):
            separator = re.sub(r"\\x([0-9a-fA-F]{2})", lambda code: chr(int(code[1], 16)), directive[11:])
            if not re.fullmatch(r"[\t\x1f -/:-@|~]", separator):
                raise Unreadable("has a separator that is not one ASCII mark: have Zeek write tabs", line)
            self._dialect = replace(self._dialect, separator=separator)
        elif name in self._unset and values:
            self._unset[name] = values[0]
            self._dialect = replace(self._dialect, unset=tuple(self._unset.values()))
        elif name == "#path" and values:
            self._log = values[0]
        elif name == "#fields":
            self._dialect = replace(self._dialect, names=tuple(distinct_names(values)), kinds={})
        elif name == "#types":
            kinds = {
                field: Kind.LIST if kind.endswith("]") else _KINDS.get(kind, Kind.TEXT)
                for field, kind in zip(self._dialect.names, values, strict=False)
            }
            self._dialect = replace(self._dialect, kinds=kinds)
