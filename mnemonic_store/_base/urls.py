"""URLs, which may hold a password or a token that no message or file must repeat."""

import re

HIDDEN = "***"

# `Path` makes one slash of the two. A password may hold any character, so the credentials end at the last @.
_AFTER_SCHEME = r"(?<=\w\w:)/"
_CREDENTIALS = re.compile(rf"({_AFTER_SCHEME}/?)(?:[^/:]*:.*|[^/]*)@", re.DOTALL)
_QUERY = re.compile(r"\?[^=]*=")


def is_url(name: str) -> bool:
    return "://" in name


def redacted(name: str) -> str:
    """A file's name or URL, without the URL's user, password and query string."""
    if not (scheme := re.search(_AFTER_SCHEME, name)):
        return name
    credentials, query = _CREDENTIALS.search(name), _QUERY.search(name, scheme.end())
    if query and credentials and query.start() < credentials.end():  # either may be a part of the other
        return name[: min(query.start(), credentials.end(1))] + HIDDEN
    if query:
        name = f"{name[: query.start()]}?{HIDDEN}"
    return _CREDENTIALS.sub(rf"\1{HIDDEN}@", name, count=1)


def without_secrets(message: str) -> str:
    return re.sub(r"\S+", lambda word: redacted(word[0]), message) if ":/" in message else message
