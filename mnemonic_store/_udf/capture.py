"""Takes a function as it is now, with every constant and helper that it uses, and fingerprints all of that.

The copy shares nothing that can change with the original. So what gets compiled is exactly what the fingerprint
covers, and an edge gets the same verdict when it leaves as when it came.
"""

import builtins
import hashlib
import sys
from dataclasses import dataclass
from enum import Enum
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from mnemonic_store._base.errors import FunctionError

from .decorators import EDGE_MATCHER, Function, describe
from .source_text import codes_in, global_names, text_of, uses_parameter

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "numba"}
jit = numba.njit(boundscheck=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@dataclass(frozen=True)
class Captured:
    kind: str
    name: str
    fingerprint: str
    reads_position: bool
    copy: Any  # for numba to compile
    files: frozenset[str]  # that its code is in


def capture(function: Function) -> Captured:
    kind, plain = function.kind, function.plain
    copier = _Copier(describe(kind, plain.__name__))
    copy = copier.function(plain)
    fingerprint = hashlib.sha256("\n".join([kind, *copier.seen]).encode()).hexdigest()[:32]
    reads_position = kind == EDGE_MATCHER and uses_parameter(plain.__code__, 1)
    files = frozenset(original.__code__.co_filename for original in copier.copies)
    return Captured(kind, plain.__name__, fingerprint, reads_position, copy, files)


class _Copier:
    def __init__(self, owner: str) -> None:
        self._owner = owner
        self.copies: dict[FunctionType, Any] = {}
        self.seen: list[str] = []

    def function(self, original: FunctionType) -> Any:
        if original in self.copies:
            self.seen.append(f"function {list(self.copies).index(original)}")
            return self.copies[original]
        # numba cannot link a recursive function whose module is not imported, so the copy belongs to this one.
        code, namespace = original.__code__, {"__builtins__": builtins, "__name__": __name__}
        cells = tuple(CellType() for _ in code.co_freevars)
        copy = FunctionType(_without_sets(code), namespace, original.__name__, None, cells)
        attributes = sorted({name for part in codes_in(code) for name in part.co_names})
        self.seen.append(text_of(code))
        copy.__defaults__ = self._value("a default", original.__defaults__, attributes)
        keywords = sorted((original.__kwdefaults__ or {}).items())
        copy.__kwdefaults__ = {name: self._value(name, value, attributes) for name, value in keywords} or None
        self.copies[original] = jit(copy)

        for name in global_names(code):
            if name in original.__globals__:
                namespace[name] = self._value(name, original.__globals__[name], attributes)
            elif not hasattr(builtins, name):
                raise self._refusal(f"{name!r}, which is not defined: define it before the query is made")
        for name, cell, source in zip(code.co_freevars, cells, original.__closure__ or (), strict=True):
            if source == CellType():
                raise self._refusal(f"{name!r}, which has no value yet: give it one before the query is made")
            cell.cell_contents = self._value(name, source.cell_contents, attributes)
        return self.copies[original]

    def _value(self, name: str, value: Any, attributes: list[str]) -> Any:
        """`attributes` are the names that the code might look up in a module."""
        value = value.plain if isinstance(value, Function) else value
        value = value.py_func if numba.extending.is_jitted(value) else value
        if isinstance(value, Enum):
            self.seen.append(ascii(value))
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            self.seen.append(f"{value.dtype.descr} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}")
            return value.copy()
        elif value is None or isinstance(value, int | float | complex | str | bytes):
            self.seen.append(ascii(value))
        elif isinstance(value, tuple | list | set | frozenset):
            fields = getattr(value, "_fields", None)
            self.seen.append(f"{len(value)} items {fields}")
            ordered = value if isinstance(value, tuple | list) else sorted(value, key=ascii)
            items = [self._value(name, item, attributes) for item in ordered]
            return type(value)(*items) if fields else tuple(items)
        elif library_name := _library_name(value):
            self.seen.append(library_name)
        elif isinstance(value, FunctionType):
            return self.function(value)
        elif isinstance(value, ModuleType):
            return self._module(value, attributes)
        elif isinstance(value, type) and issubclass(value, Enum | Exception):
            self.seen.append(ascii(list(value) if issubclass(value, Enum) else value.__name__))
        else:
            raise self._refusal(
                f"{name!r}, a {type(value).__name__}: compiled code can use numbers, texts, tuples, lists, sets, "
                "numpy arrays, modules and functions"
            )
        return value

    def _module(self, original: ModuleType, attributes: list[str]) -> ModuleType:
        copy = ModuleType(original.__name__)
        for name in attributes:
            if name in vars(original):
                self.seen.append(name)
                setattr(copy, name, self._value(name, vars(original)[name], [a for a in attributes if a != name]))
        return copy

    def _refusal(self, what: str) -> FunctionError:
        return FunctionError(f"{self._owner} uses {what}")


def _library_name(value: Any) -> str | None:
    """For what numba knows by itself. The name leaves out the inner modules, which move between versions."""
    if isinstance(value, np.ufunc):
        return f"numpy {value.__name__}"
    if isinstance(value, ModuleType):
        home = value.__name__
    elif callable(value) and hasattr(value, "__name__"):
        home = getattr(value, "__module__", None) or ""
    else:
        return None
    library = home.partition(".")[0]
    return f"{library} {value.__name__}" if library in _LIBRARIES else None


def _without_sets(code: CodeType) -> CodeType:
    """Python makes `port in {22, 3389}` a constant of a type that numba lacks."""

    def changed(constant: Any) -> Any:
        if isinstance(constant, frozenset):
            return tuple(sorted(constant, key=ascii))
        return _without_sets(constant) if isinstance(constant, CodeType) else constant

    return code.replace(co_consts=tuple(map(changed, code.co_consts)))
