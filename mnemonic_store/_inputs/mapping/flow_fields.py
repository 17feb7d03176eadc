"""Ports and addresses, as the various flow logs write them."""

import re
import socket

import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._base.arrays import signed_bytes

from ..model.arrays import is_text, matches, only, per_distinct, trimmed

_HIDDEN_PORTS = 100_000  # LANL writes a port that it hides as Port01234


def without_hidden_ports(ports: pa.Array) -> pa.Array:
    hidden = pc.and_(pc.starts_with(ports, "Port"), pc.equal(pc.binary_length(ports), len("Port01234")))
    return pc.if_else(hidden, pc.binary_replace_slice(ports, 0, len("Port"), "1"), ports)


def port_number(text: str) -> int | None:
    if found := re.fullmatch(r"(?i)(Port)?([0-9]{1,9})", text):
        return int(found[2]) + (_HIDDEN_PORTS if found[1] else 0)
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", text):
        return int(text, 16)
    try:
        return socket.getservbyname(text.lower()) if text[0].isalpha() else None  # Argus names ports unless told -n
    except (OSError, ValueError):
        return None


def icmp_port(text: str) -> int | None:
    """nfdump writes an ICMP message's type and code as 3.1 or, in its old layout, as this number."""
    found = re.fullmatch(r"([0-9]{1,3})\.([0-9]{1,3})", text)
    return int(found[1]) * 256 + int(found[2]) if found and int(found[1]) < 256 else None


def short_addresses(names: pa.Array) -> pa.Array:
    """IPv6 addresses as RFC 5952 writes them, so that a host is one vertex in all logs. Suricata writes every zero."""
    if not is_text(names) or ord(":") not in signed_bytes(names):
        return names
    longer = only(names, matches(names, r".*:.*") & matches(names, r"(.*[: ])?0.*|.*[A-F].*|::ffff:.*"))
    return pc.coalesce(per_distinct(trimmed(longer), _short_address, pa.string()), names)


def _short_address(name: str) -> str:
    try:
        return socket.inet_ntop(socket.AF_INET6, socket.inet_pton(socket.AF_INET6, name))
    except (OSError, ValueError):
        return name
