"""The files that `--query` names, and the values of `--param`."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mnemonic_store import LimitError, PatternError, UsageError
from mnemonic_store._api.control import spec_of
from mnemonic_store._base import limits
from mnemonic_store._outputs.schema import OutputSchema
from mnemonic_store._patterns import parse
from mnemonic_store._patterns.ast import Pattern

from .options import Semantics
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
        self, paths: Sequence[Path] | None, plugins: Sequence[Path] | None, param: Sequence[str] | None, **options: Any
    ) -> None:
        if not plugins:  # which might give Arrow a pandas object
            keep_pandas_out()
        # Plain texts in place of the enumerations, which a replay's workers could not import.
        self.options: dict[str, Any] = {name: getattr(value, "value", value) for name, value in options.items()}
        self.options |= {"params": read_params(param or [])}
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


def read_params(settings: Sequence[str]) -> dict[str, Any]:
    params: dict[str, Any] = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        name = name.strip().removeprefix("$")
        if not name or not equals:
            raise UsageError(f"--param {setting} has no name or no value: write NAME=VALUE or NAME=@FILE")
        if name in params:
            raise UsageError(f"--param {name} is given twice: for several values, write a JSON list or NAME=@FILE")
        params[name] = _read_list(Path(value[1:])) if value.startswith("@") else _value(value)
    return params


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Says which file an error in a pattern is about."""
    try:
        yield
    except (PatternError, LimitError) as error:
        raise type(error)(f"{path}: {error}") from None


def _read_query(path: Path, params: dict[str, Any]) -> QueryFile:
    if not path.name or not _exists(path):
        raise UsageError(f"--query {path} is not a file: save the pattern in a .cypher or .graph file, and name that")
    # Enough to pass the limit in any encoding, so that a huge file is refused without being read.
    text = _read_text("--query", path, most=4 * limits.PATTERN_BYTES)
    with blaming(path):
        return QueryFile(path, text, parse(text, params=params))


def _read_list(path: Path) -> list[Any]:
    """One value a line: numbers if all are, and otherwise all text."""
    if not _exists(path):
        raise UsageError(f"--param names {path}, which is not a file: give one with a value on each line")
    lines = [line.strip() for line in _read_text("--param", path).splitlines()]
    texts = [line for line in lines if line and not line.startswith("#")]
    numbers = list(takewhile(lambda value: type(value) in (int, float), map(_value, texts)))
    return numbers if len(numbers) == len(texts) else texts


def _value(text: str) -> Any:
    """What the text is in JSON, or else the text itself."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return text
    return text if isinstance(value, float) and not math.isfinite(value) else value


def _exists(path: Path) -> bool:
    try:
        return path.exists() and not path.is_dir()
    except OSError:  # a whole pattern in place of a file's name may be too long for one
        return False


def _read_text(option: str, path: Path, most: int = -1) -> str:
    with path.open("rb") as file:
        data = file.read(most)
    try:
        encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return data.decode(encoding, "replace" if len(data) == most else "strict")
    except UnicodeDecodeError:
        raise UsageError(f"{option} {path} is not text: save it as UTF-8") from None
