"""The two decorators that make compiled code, and so the one home of numba's options.

Both take their types from the annotations. A `@kernel` is called from Python and runs without the GIL; a `@routine`
is called from compiled code only. Neither may raise or allocate: they report through return values and structs.
"""

import ctypes
import hashlib
import inspect
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding

from .structs import Struct, array_address, native_type

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_loading = threading.Lock()
LOADERS: dict[str, Callable[[], Any]] = {}  # compiles a kernel, or reads it from the cache


@cache
def cache_folder() -> Path:
    """numba's cache misses changes in other files than a kernel's own, so the folder is named by all of them."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    stamps = [(str(path), path.stat().st_mtime_ns, path.stat().st_size) for path in sources]
    platform = (sys.version, numba.__version__, binding.get_host_cpu_name())
    name = hashlib.sha256(repr((stamps, platform)).encode()).hexdigest()[:16]
    try:
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(os.environ.get("MNEMONIC_STORE_CACHE") or caches / "mnemonic-store") / name
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return Path(tempfile.mkdtemp(prefix="mnemonic-store-"))
    return folder


def _signature(function: Callable[..., Any]) -> Any:
    declared = inspect.signature(function)
    arguments = [native_type(parameter.annotation) for parameter in declared.parameters.values()]
    return native_type(declared.return_annotation)(*arguments)


def _compile_once(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS, **options)(function)
    resolve = dispatcher.get_call_template

    # Left alone, numba would compile a copy for each width of integer and each constant that a caller passes.
    def resolve_declared(arguments: Any, keywords: Any) -> Any:
        if not dispatcher.overloads:
            dispatcher.compile(_signature(function))
            dispatcher.disable_compile()
        return resolve(arguments, keywords)

    dispatcher.get_call_template = resolve_declared
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    return _compile_once(function, forceinline=False)  # unless it is said, numba takes the first caller's choice


def inline(function: Function) -> Function:
    """A routine that is always compiled into its callers."""
    return _compile_once(function, forceinline=True)


def _converter(annotation: Any) -> Callable[[Any], int]:
    if annotation is int:
        return int
    if isinstance(annotation, type) and issubclass(annotation, Struct):
        return lambda struct: struct.address
    return lambda array: array_address(array, annotation)


def kernel(function: Function) -> Function:
    """Takes integers, arrays and structs, and returns an integer or nothing."""
    converters = [_converter(parameter.annotation) for parameter in inspect.signature(function).parameters.values()]
    result = None if function.__annotations__["return"] is None else ctypes.c_int64

    @cache
    def load() -> Any:
        with _loading:
            usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
            try:
                compiled = numba.cfunc(_signature(function), cache=True, **_OPTIONS)(function)
            finally:
                numba.config.CACHE_DIR = usual
        return compiled, ctypes.CFUNCTYPE(result, *[ctypes.c_int64] * len(converters))(compiled.address)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return load()[1](*[convert(value) for convert, value in zip(converters, arguments, strict=True)])

    LOADERS[f"{function.__module__}.{function.__name__}"] = load
    return cast(Function, call)
