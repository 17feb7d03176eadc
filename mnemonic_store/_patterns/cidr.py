"""The address ranges of `cidr()`, as numbers."""

import socket

from .ast import Constants
from .errors import SyntaxProblem, quoted
from .literals import once_per_list

Bounds = list[tuple[int, int]]  # the first and the last address of each range
_HOST_BITS = {width: {str(prefix): width - prefix for prefix in range(width + 1)} for width in (32, 128)}


@once_per_list
def read_ranges(written: Constants) -> tuple[Bounds, Bounds]:
    """Those of IPv4 and those of IPv6: sorted, and merged where they overlap or touch."""
    bounds: dict[int, Bounds] = {32: [], 128: []}
    for text in written.items:
        try:
            address, slash, prefix = text.partition("/")  # type: ignore[union-attr]
            family, width = (socket.AF_INET6, 128) if ":" in address else (socket.AF_INET, 32)
            hosts = (1 << _HOST_BITS[width][prefix]) - 1 if slash else 0
            last = int.from_bytes(socket.inet_pton(family, address)) | hosts
        except (AttributeError, KeyError, OSError, ValueError):
            raise SyntaxProblem(
                f"{quoted('null' if text is None else str(text))} is not an address or a range: "
                "write it like '10.1.2.3', '10.0.0.0/8' or '2001:db8::/32'"
            ) from None
        bounds[width].append((last - hosts, last))
    return _merged(bounds[32]), _merged(bounds[128])


def _merged(bounds: Bounds) -> Bounds:
    merged: Bounds = []
    for first, last in sorted(bounds):
        if not merged or first > merged[-1][1] + 1:
            merged.append((first, last))
        elif last > merged[-1][1]:
            merged[-1] = merged[-1][0], last
    return merged
