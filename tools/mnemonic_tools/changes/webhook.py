"""Posts batches of changes. A URL's path may be a token too, so a message names only its host."""

import base64
import os
import time
from contextlib import suppress
from typing import Any, Self
from urllib.parse import unquote

import urllib3
from urllib3.exceptions import HTTPError, InvalidHeader, MaxRetryError

from mnemonic_store import Error, UsageError
from mnemonic_tools.common.terminal import warn

AUTHORIZATION = "MNEMONIC_STORE_AUTHORIZATION"
RETRIES = 8
FIRST_PAUSE, LONGEST_PAUSE = 0.25, 30  # seconds
TIMEOUT = urllib3.Timeout(connect=10, read=30)


class _Retry(urllib3.Retry):
    """Says why it tries again. A redirect is a failure too, since following it would turn the POST into a GET."""

    def increment(self, *arguments: Any, **given: Any) -> Self:
        cause = f"it answered {given['response'].status}" if given.get("response") else _cause(given["error"])
        warn(f"{given['_pool'].host}:{given['_pool'].port} did not take the changes: {cause}")
        return super().increment(*arguments, **given)

    def is_retry(self, method: str, status_code: int, has_retry_after: bool = False) -> bool:
        return not 200 <= status_code < 300

    def sleep(self, response: Any = None) -> None:
        with suppress(InvalidHeader):
            return super().sleep(response)
        return super().sleep()


class Webhook:
    def __init__(self, address: str, *, never_gives_up: bool) -> None:
        try:
            url = urllib3.util.parse_url(address)
        except HTTPError:
            url = urllib3.util.Url()
        if url.scheme not in ("http", "https") or not url.host:
            raise UsageError("--post needs a URL such as https://alerts.example.org/hook")
        self._headers = {"Content-Type": "application/x-ndjson"}
        if (authorization := os.environ.get(AUTHORIZATION, "").strip()) or url.auth:
            if not (authorization.isascii() and authorization.isprintable()):
                raise UsageError(f"{AUTHORIZATION} is no header's value: give one line, such as 'Bearer TOKEN'")
            basic = base64.b64encode(unquote(url.auth or "").encode()).decode()
            self._headers["Authorization"] = authorization or f"Basic {basic}"
        self._pool = urllib3.connection_from_url(url._replace(auth=None).url, timeout=TIMEOUT)
        self._path, self._never_gives_up = url.request_uri, never_gives_up

    def close(self) -> None:
        self._pool.close()

    def send(self, batch: bytes) -> None:
        """Returns only after an answer of 2xx."""
        retry = _Retry(RETRIES, allowed_methods=None, backoff_factor=FIRST_PAUSE, backoff_max=LONGEST_PAUSE)
        while True:
            try:
                self._pool.urlopen(
                    "POST", self._path, batch, self._headers, retries=retry, redirect=False, decode_content=False
                )
                return
            except MaxRetryError:
                if not self._never_gives_up:
                    raise Error(
                        f"{self._pool.host}:{self._pool.port} did not take the changes in {RETRIES + 1} tries: check "
                        f"the service, the URL and {AUTHORIZATION}, and repeat the command. --follow never gives up"
                    ) from None
                time.sleep(LONGEST_PAUSE)


def _cause(error: BaseException) -> str:
    """The innermost error says it most plainly, and has no URL."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    return getattr(error, "strerror", None) or (
        "it did not answer in time" if isinstance(error, TimeoutError) else "its answer broke off"
    )
