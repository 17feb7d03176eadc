"""The decorators that make compiled code, and so the one home of numba's options.

All take their types from the annotations. A `@kernel` is called from Python and runs without the GIL; a `@routine`
is called from compiled code only. Neither may raise or allocate: they report through return values and structs.
"""

import ctypes
import inspect
import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba
from numba.core.ccallback import CFunc

from .callbacks import FAILURES, raise_failure
from .code_cache import KernelCache, compiling_alone
from .linking import RoutineCompiler
from .structs import Struct, array_address, native_type

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_loading = threading.Lock()
LOADERS: dict[str, Callable[[], Any]] = {}  # compiles a kernel, or reads it from the cache


def _signature(function: Callable[..., Any]) -> Any:
    declared = inspect.signature(function)
    arguments = [native_type(parameter.annotation) for parameter in declared.parameters.values()]
    return native_type(declared.return_annotation)(*arguments)


def _compile_once(function: Function, **options: bool) -> Function:
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(pipeline_class=RoutineCompiler, **wrappers, **_OPTIONS, **options)(function)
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
        with _loading, compiling_alone(function):
            signature = _signature(function)
            compiled = CFunc(function, (signature.args, signature.return_type), {}, _OPTIONS)
            compiled._cache = KernelCache(function)
            compiled.compile()
        return compiled, ctypes.CFUNCTYPE(result, *[ctypes.c_int64] * len(converters))(compiled.address)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        returned = load()[1](*[convert(value) for convert, value in zip(converters, arguments, strict=True)])
        if FAILURES:
            raise_failure()
        return returned

    LOADERS[f"{function.__module__}.{function.__name__}"] = load
    return cast(Function, call)
