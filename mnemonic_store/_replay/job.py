"""What is to be replayed: the arguments, checked once on the client."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from inspect import signature
from typing import Any, Self

from mnemonic_store._base import arguments, limits
from mnemonic_store._base.errors import LimitError, UsageError
from mnemonic_store._graph.budget import Budget
from mnemonic_store._inputs import checked_options, read
from mnemonic_store._inputs.model.options import Options, option_name
from mnemonic_store._inputs.text.paths import STANDARD_INPUT, PathName, flatten
from mnemonic_store._outputs.schema import OutputSchema
from mnemonic_store._patterns import parse
from mnemonic_store._storage.manifest import Settings
from mnemonic_store._udf.decorators import KINDS, Function

from .admission import Admission, Moment, Verdicts
from .cluster import require_dask
from .locations import Location
from .ship_functions import packed

_NOT_DIVISIBLE = {
    "sort": "a row's place in time order depends on every file",
    "follow": "a slice needs to know where the input ends",
}


@dataclass(frozen=True)
class Job:
    inputs: list[Location]
    reading: Options
    vertices: Location | None
    settings: Settings
    queries: dict[str, str]
    watching: dict[str, Any]  # for `Store.watch`
    code: bytes  # the functions for `open`, and those for `Store.watch`
    layout: OutputSchema
    output: Location | None
    overwrite: bool
    rejects: Location | None
    verdicts: Verdicts = field(default_factory=Verdicts)

    @classmethod
    def checked(
        cls,
        files: PathName | Iterable[PathName],
        queries: Mapping[str, str],
        *,
        output: PathName | None,
        overwrite: bool = False,
        count: bool,
        vertices: PathName | None,
        settings: Mapping[str, Any],
        watching: Mapping[str, Any],
        functions: Iterable[Function],
        reading: Mapping[str, Any],
    ) -> Self:
        require_dask()
        if settings.get("window") is None:
            raise UsageError(
                f"a replay needs {option_name('window')}: without one no edge expires, so each slice would need "
                "all the input before it. Give a window, or use `run`"
            )
        if (semantics := watching["semantics"]) is not None and "simulation" in arguments.semantics_from(semantics):
            raise UsageError(
                f"{semantics} cannot be divided: it reports only the net change of a whole run or stride, and a slice "
                "is neither. Use `run`"
            )
        checked, options = Settings(**arguments.settings_from(**settings)), _reading_options(reading)
        Budget(checked)
        named, own = _listed(functions), {kind: watching.get(kind) for kind in KINDS}
        return cls(
            inputs=_inputs(files),
            reading=options,
            vertices=None if vertices is None else Location.of(vertices),
            settings=checked,
            layout=replace(_layout(queries, watching.get("params"), count), evidence=bool(watching.get("evidence"))),
            queries=dict(queries),
            watching={name: value for name, value in watching.items() if name not in own},
            code=packed((named, own), [*named, *own.values()]),
            output=None if output is None else Location.of(output),
            overwrite=arguments.flag(overwrite, "overwrite"),
            rejects=None if options.rejects is None else Location.of(options.rejects),
        )

    def admission(self, start: Moment) -> Admission:
        return Admission(self.settings, start, self.verdicts, may_skip=self.reading.on_error == "skip")


def _listed(functions: Iterable[Function]) -> list[Function]:
    if not isinstance(functions, Iterable) or isinstance(functions, str):
        raise UsageError(f"functions is {functions!r}: give a list, as in functions=[fits]")
    return list(functions)


def _inputs(files: PathName | Iterable[PathName]) -> list[Location]:
    if not (names := flatten([files])):
        raise UsageError("there is nothing to replay: name a file, a directory, a glob or a URL")
    if STANDARD_INPUT in names:
        raise UsageError("standard input cannot be divided, since the workers read for themselves: save it in a file")
    return list(map(Location.of, names))


def _reading_options(given: Mapping[str, Any]) -> Options:
    defaults = {name: item.default for name, item in signature(read).parameters.items() if name != "paths"}
    if unknown := sorted(given.keys() - defaults):
        raise UsageError(f"replay has no argument {unknown[0]!r}: see help(ms.replay)")
    for name, reason in _NOT_DIVISIBLE.items():
        if given.get(name):
            raise UsageError(f"{option_name(name)} cannot be divided, since {reason}: use `run`")
    return checked_options(**defaults | dict(given))


def _layout(queries: Mapping[str, str], params: Mapping[str, object] | None, count: bool) -> OutputSchema:
    if not isinstance(queries, Mapping) or not queries:
        raise UsageError('a replay needs a query: give --query FILE, or a dict such as {"relay": "MATCH ..."}')
    if len(queries) > limits.STANDING_QUERIES:
        raise LimitError(f"a replay takes at most {limits.STANDING_QUERIES:,} queries: divide them among several")
    patterns = {arguments.query_name(name): parse(text, params) for name, text in queries.items()}.values()
    returned = [column.name for pattern in patterns for column in pattern.columns]
    return OutputSchema(returned, not count and any(pattern.all_fields for pattern in patterns), count)
