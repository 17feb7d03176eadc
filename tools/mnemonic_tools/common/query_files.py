"""The patterns that `--query` names: files, directories of them, standard input, or its own text."""

import hashlib
import os
import re
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from mnemonic_store import LimitError, PatternError, UsageError
from mnemonic_store._api.control import spec_of
from mnemonic_store._base import arguments, limits
from mnemonic_store._inputs.text.encodings import decoded
from mnemonic_store._outputs.schema import OutputSchema
from mnemonic_store._patterns import parse
from mnemonic_store._patterns.ast import Pattern

from .argument_checks import check_local
from .options import Semantics
from .params import read_params
from .plugins import read_plugins
from .without_pandas import keep_pandas_out

if TYPE_CHECKING:
    from mnemonic_store._api.control import QuerySpec

SUFFIXES = (".cypher", ".graph")
_INLINE = re.compile(r"(?:\s|//.*\n)*+MATCH[\s(]", re.IGNORECASE)
_SIMULATION_COLUMNS: dict[str | None, list[str]] = {
    Semantics.DUAL_SIMULATION: ["variable", "vertex"],
    Semantics.STRONG_SIMULATION: ["centre", "variable", "vertex"],
}


@dataclass(frozen=True)
class QueryFile:
    name: str
    path: Path | None  # None for a pattern from the command line or standard input
    text: str
    pattern: Pattern


class Queries:
    """What a command's flags say of queries. `options` are the keywords for `Store.watch` or `Store.match`."""

    def __init__(
        self,
        given: Sequence[str] | None,
        plugins: Sequence[Path] | None,
        param: Sequence[str] | None,
        encoding: str | None = None,
        **options: Any,
    ) -> None:
        if not plugins:  # which might give Arrow a pandas object
            keep_pandas_out()
        # Plain texts in place of the enumerations, which a replay's workers could not import.
        self.options: dict[str, Any] = {name: getattr(value, "value", value) for name, value in options.items()}
        self.time_limit = arguments.time_limit(self.options.get("time_limit"), "--time-limit")
        self.read_at, self.encoding = time.time(), encoding
        self.options |= {"params": read_params(param or [], encoding)}
        self.written_params = dict(
            zip(self.options["params"], (own.partition("=")[2] for own in param or []), strict=True)
        )
        self.functions = read_plugins(plugins)
        self.files = read_queries(given or [], self.options["params"])
        self.paths = [*(file.path for file in self.files if file.path), *(plugins or [])]
        self.texts = {file.name: file.text for file in self.files}
        self.patterns = [(file.pattern, options["semantics"]) for file in self.files]

    def specs(self) -> dict[str, "QuerySpec"]:
        given = {name: self.options.get(name) for name in ("unique", "lateness")}
        return specs_of(self.files, self.options["semantics"], self.functions, **given)


def specs_of(
    files: Sequence[QueryFile], semantics: str | None, functions: Sequence[Any], **options: object
) -> dict[str, "QuerySpec"]:
    """Refuses options that do not go with a pattern, without a store."""
    specs = {}
    for file in files:
        with blaming(file.path):
            specs[file.name] = spec_of(file.pattern, file.text, semantics, functions, **options)
    return specs


def read_queries(given: Sequence[str], params: dict[str, Any]) -> list[QueryFile]:
    sources: dict[str, Path | str] = {}
    for name, source in (pair for argument in given for pair in _sources(argument)):
        if name in sources:
            raise UsageError(
                f"{sources[name]} and {source} would both be the query {name!r}: "
                "a query is named after its file, so rename one"
            )
        sources[name] = source
    return [_read_query(name, source, params) for name, source in sources.items()]


def is_inline(argument: str) -> bool:
    """Whether it is a pattern, and not the name of a file."""
    return bool(_INLINE.match(argument)) and not os.path.exists(argument)  # noqa: PTH110  (it may be too long a name)


def read_pattern(path: Path) -> str:
    with path.open("rb") as file:
        return _text_of(file, path)


def schema_of(
    queries: Sequence[tuple[Pattern | None, str | None]],
    count: bool,
    limit: int | None,
    evidence: bool = False,
    may_suspend: bool = False,
) -> OutputSchema:
    """Takes each query's pattern and semantics. None stands for a pattern whose columns are not known."""
    returned, open_ended = [], False
    for pattern, semantics in queries:
        if semantics in _SIMULATION_COLUMNS:
            returned += _SIMULATION_COLUMNS[semantics]
        else:
            returned += [column.name for column in pattern.columns] if pattern else []
            open_ended |= not count and (pattern is None or pattern.all_fields)
    return OutputSchema(returned, open_ended, count, limit, evidence, may_suspend)


@contextmanager
def blaming(path: Path | None) -> Iterator[None]:
    """Says which file an error in a pattern is about."""
    try:
        yield
    except (PatternError, LimitError) as error:
        raise type(error)(f"{path or '--query'}: {error}") from None


def _sources(argument: str) -> list[tuple[str, Path | str]]:
    """The name of each query, and its file or its text."""
    if argument == "-" or is_inline(argument):
        text = _text_of(sys.stdin.buffer, argument) if argument == "-" else argument
        # Named after its words, so that it replaces no other standing query, and the same command may be repeated.
        digest = hashlib.sha256(" ".join(text.split()).encode(errors="replace")).hexdigest()
        return [(f"match-{digest[:8]}", text)]
    check_local(argument)
    paths = [Path(argument)]
    if os.path.isdir(argument):  # noqa: PTH112
        paths = sorted(path for path in paths[0].glob("[!.]*") if path.suffix in SUFFIXES and not path.is_dir())
    if not paths:
        raise UsageError(f"--query {argument} is a directory with no .cypher or .graph file: name one that has some")
    return [(path.stem, path) for path in paths]


def _read_query(name: str, source: Path | str, params: dict[str, Any]) -> QueryFile:
    if isinstance(source, Path) and not os.path.exists(source):  # noqa: PTH110
        raise UsageError(
            f"--query {source} is not a file: name a .cypher or .graph file or a directory of them, or give a "
            "pattern that starts with MATCH"
        )
    path, text = (source, read_pattern(source)) if isinstance(source, Path) else (None, source)
    with blaming(path):
        return QueryFile(name, path, text, parse(text, params=params))


def _text_of(file: IO[bytes], name: Path | str) -> str:
    # Enough to pass the limit in any encoding, so that a huge file is refused without being read.
    text = decoded(file.read(4 * limits.PATTERN_BYTES + 8))
    if "\0" in text[: limits.PATTERN_BYTES]:
        raise UsageError(f"{name} is not text: save the pattern as UTF-8")
    return text
