"""The files that `--query` names."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mnemonic_store import LimitError, PatternError, UsageError
from mnemonic_store._api.control import spec_of
from mnemonic_store._base import limits
from mnemonic_store._inputs.text.encodings import decoded
from mnemonic_store._outputs.schema import OutputSchema
from mnemonic_store._patterns import parse
from mnemonic_store._patterns.ast import Pattern

from .options import Semantics
from .params import read_params
from .plugins import read_plugins
from .without_pandas import keep_pandas_out

if TYPE_CHECKING:
    from mnemonic_store._api.control import QuerySpec

_SIMULATION_COLUMNS: dict[str | None, list[str]] = {
    Semantics.DUAL_SIMULATION: ["variable", "vertex"],
    Semantics.STRONG_SIMULATION: ["centre", "variable", "vertex"],
}


@dataclass(frozen=True)
class QueryFile:
    path: Path
    text: str
    pattern: Pattern

    @property
    def name(self) -> str:
        return self.path.stem


class Queries:
    """What a command's flags say of queries. `options` are the keywords for `Store.watch` or `Store.match`."""

    def __init__(
        self,
        paths: Sequence[Path] | None,
        plugins: Sequence[Path] | None,
        param: Sequence[str] | None,
        encoding: str | None = None,
        **options: Any,
    ) -> None:
        if not plugins:  # which might give Arrow a pandas object
            keep_pandas_out()
        # Plain texts in place of the enumerations, which a replay's workers could not import.
        self.options: dict[str, Any] = {name: getattr(value, "value", value) for name, value in options.items()}
        self.options |= {"params": read_params(param or [], encoding)}
        self.functions = read_plugins(plugins)
        self.files = read_queries(paths or [], self.options["params"])
        self.paths = [*(paths or []), *(plugins or [])]
        self.texts = {file.name: file.text for file in self.files}
        self.patterns = [(file.pattern, options["semantics"]) for file in self.files]

    def specs(self) -> dict[str, "QuerySpec"]:
        return specs_of(self.files, self.options["semantics"], self.options["unique"], self.functions)


def specs_of(
    files: Sequence[QueryFile], semantics: str | None, unique: bool, functions: Sequence[Any]
) -> dict[str, "QuerySpec"]:
    """Refuses options that do not go with a pattern, without a store."""
    specs = {}
    for file in files:
        with blaming(file.path):
            specs[file.name] = spec_of(file.pattern, file.text, semantics, unique, functions)
    return specs


def read_queries(paths: Sequence[Path], params: dict[str, Any]) -> list[QueryFile]:
    first: dict[str, Path] = {}
    for path in paths:
        if path.stem in first:
            raise UsageError(
                f"{first[path.stem]} and {path} would both be the query {path.stem!r}: "
                "a query is named after its file, so rename one"
            )
        first[path.stem] = path
    return [_read_query(path, params) for path in paths]


def schema_of(queries: Sequence[tuple[Pattern | None, str | None]], count: bool, limit: int | None) -> OutputSchema:
    """Takes each query's pattern and semantics. None stands for a pattern whose columns are not known."""
    returned, open_ended = [], False
    for pattern, semantics in queries:
        if semantics in _SIMULATION_COLUMNS:
            returned += _SIMULATION_COLUMNS[semantics]
        else:
            returned += [column.name for column in pattern.columns] if pattern else []
            open_ended |= not count and (pattern is None or pattern.all_fields)
    return OutputSchema(returned, open_ended, count, limit)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Says which file an error in a pattern is about."""
    try:
        yield
    except (PatternError, LimitError) as error:
        raise type(error)(f"{path}: {error}") from None


def _read_query(path: Path, params: dict[str, Any]) -> QueryFile:
    if not os.path.exists(path) or path.is_dir():  # noqa: PTH110  (a pattern may be too long for a file's name)
        raise UsageError(f"--query {path} is not a file: save the pattern in a .cypher or .graph file, and name that")
    with path.open("rb") as file:
        # Enough to pass the limit in any encoding, so that a huge file is refused without being read.
        text = decoded(file.read(4 * limits.PATTERN_BYTES + 8))
    if "\0" in text[: limits.PATTERN_BYTES]:
        raise UsageError(f"--query {path} is not text: save it as UTF-8")
    with blaming(path):
        return QueryFile(path, text, parse(text, params=params))
