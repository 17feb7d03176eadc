"""The names of Zeek's log files, such as dns.log and dns.09:00:00-10:00:00.log.gz."""

import re

_NAME = re.compile(r"(?:json_streaming_)?([a-z][\w-]*?)(?:[-._]\d[^a-z]*)?\.(?:log|json|tsv)\b.*")


def log_named(file_name: str | None) -> str | None:
    """Such as `dns`."""
    return found[1] if (found := _NAME.fullmatch(file_name or "")) else None
