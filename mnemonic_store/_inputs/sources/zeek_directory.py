"""Of the logs that Zeek writes side by side, those that hold connections. The others tell of the same ones again."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import PurePath

from mnemonic_store._base.errors import InputError
from mnemonic_store._base.warn import warn

from ..model.options import option_name
from ..model.rows import Unreadable
from ..model.zeek_names import log_named
from ..text.compression import expanded
from ..text.streams import OpenFile, up_to

_HEAD_BYTES = 2048
_CONNECTIONS = "conn"
_NO_ROWS = re.compile(r"conn-summary|prof|stderr|stdout")
# Logs that do not say what they are, as JSON or as plain text.
_UNMARKED = re.compile(
    r"analyzer|broker|capture_loss|cluster|config|conn-summary|dhcp|files|intel|known_\w+|loaded_scripts|netcontrol\w*"
    r"|notice\w*|ocsp|packet_filter|pe|print|prof|reporter|signatures|software|stats|stderr|stdout|telemetry\w*"
    r"|traceroute|unknown_protocols|weird\w*|x509"
)


def local_head(path: str) -> bytes:
    with suppress(OSError, Unreadable), OpenFile(path) as file:  # reading it proper reports that
        return b"".join(up_to(_HEAD_BYTES, expanded(file.stream(0, 1 << 20)))) if file.can_reread else b"?"
    return b"?"


class ZeekDirectory:
    def __init__(self, has_map: bool, head_of: Callable[[str], bytes] = local_head) -> None:
        """`head_of` gives a file's first bytes, expanded."""
        self.passed_over: set[str] = set()  # kinds of log
        self._has_map, self._head_of = has_map, head_of
        self._kinds: dict[str, str | None] = {}

    def connection_logs(self, name: str, paths: Sequence[str], must_exist: bool = True) -> list[str]:
        """Of the `paths` that `name` stands for, all but Zeek's other logs. A name such as dns.* chooses for itself."""
        last = PurePath(name).name
        if list(paths) == [name] or (
            not last.startswith("*") and all(fnmatch(path.rpartition("/")[2], last) for path in paths)
        ):
            return list(paths)
        named = {path: stem for path in paths if (stem := log_named(path.rpartition("/")[2]))}
        if self._has_map:  # which chooses among the logs itself
            plain = [path for path, stem in named.items() if _NO_ROWS.fullmatch(stem)]
            is_zeek = plain and any(self._kind_of(path, stem) for path, stem in named.items())
            return [path for path in paths if not (is_zeek and path in plain)]
        kinds = {path: self._kind_of(path, stem) for path, stem in named.items()}
        if any(kinds.values()):
            kinds |= {path: stem for path, stem in named.items() if not kinds[path] and _UNMARKED.fullmatch(stem)}
        others = {kind for kind in kinds.values() if kind and kind != _CONNECTIONS}
        self.passed_over |= others
        # An empty one may be of any kind by the time it is read.
        kept = [path for path in paths if path not in named or (path in self._kinds and kinds[path] not in others)]
        if others and not kept and must_exist:
            raise InputError(f"{name} has Zeek's {', '.join(sorted(others))} and no conn log: name the files to read")
        return kept

    def _kind_of(self, path: str, stem: str) -> str | None:
        """None if it is no Zeek log, as far as its content tells."""
        if path not in self._kinds and (head := self._head_of(path)):
            self._kinds[path] = _kind_in(head, stem)
        return self._kinds.get(path)


def warn_of_other_logs(kinds: Sequence[str]) -> None:
    remedy = f"Name such a file to read it, or give {option_name('mapping', 'zeek')}"
    warn(f"of Zeek's logs only conn is read. Passed over: {', '.join(kinds)}. {remedy}")


def _kind_in(head: bytes, stem: str) -> str | None:
    first = head.partition(b"\n")[0]
    declared = re.search(rb"(?m)^#path\W(\w+)", head) if head.startswith(b"#separator") else None
    if declared := declared or re.match(rb'\{.*"_path":\s*"(\w+)"', first):
        return declared[1].decode()
    if first.startswith(b"{") and b'"id.orig_h"' in first and b'"uid"' in first:
        return _CONNECTIONS if b'"conn_state"' in first or stem.startswith(_CONNECTIONS) else stem
    return None
