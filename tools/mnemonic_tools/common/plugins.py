"""Loads the edge matchers and enumerators of the files that `--plugin` names."""

import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

import mnemonic_store as ms
from mnemonic_store._api.control import Function


def read_plugins(paths: Sequence[Path] | None) -> list[Function]:
    return [function for number, path in enumerate(paths or []) for function in _functions_of(path, number)]


def _functions_of(path: Path, number: int) -> list[Function]:
    if not path.is_file():
        raise ms.UsageError(f"--plugin {path} is not a file: name the Python file that has the functions")
    place, module = path.resolve(), ModuleType(f"mnemonic_plugin_{number}")
    module.__file__, sys.modules[module.__name__] = str(place), module
    sys.path.append(str(place.parent))  # so that it can import its neighbours
    try:
        # Not `import`, whose cache misses an edit that keeps the file's size and second.
        exec(compile(place.read_bytes(), place, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(place)]
        where = f", line {lines[-1]}" if lines else ""
        raise ms.FunctionError(f"--plugin {path}{where}: {type(error).__name__}: {error}. Mend the file") from error
    finally:
        sys.path.remove(str(place.parent))
    if functions := [value for value in vars(module).values() if isinstance(value, Function)]:
        return functions
    raise ms.UsageError(f"--plugin {path} has no function to offer: mark one with @ms.edge_matcher or @ms.enumerator")
