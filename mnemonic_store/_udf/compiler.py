"""Compiles a captured function, with the loop that calls it, and says in plain words why if that fails."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numba
from numba.core import types
from numba.extending import intrinsic

from mnemonic_engine.native.structs import Struct
from mnemonic_store._base.errors import FunctionError

from .capture import Captured
from .decorators import EDGE_MATCHER, describe
from .numba_edges import Fields, Offer, matcher_loop

_compiled: dict[str, "Compiled"] = {}  # by fingerprint; numba never frees machine code anyway
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_PLACE = re.compile(r'File "(.+)", line (\d+):\n(?:.*\n){0,2}?(?:\s*<source elided>\n)?(.*)\n\s*\^')
_NO_IMPLEMENTATION = re.compile(r">>> (\w+)\((.*)\)")
_TYPE_WORDS = {r"Literal\[(\w+)\]\([^)]*\)": r"\1", "unicode_type": "str", r"\b(u?int|float)\d+": r"\1"}


@dataclass(frozen=True)
class Compiled:
    edge_fields: tuple[str, ...]
    vertex_fields: tuple[str, ...]
    loop: Callable[[int, int], None]  # takes a struct's address, runs without the GIL, and raises the user's errors


def compiled(captured: Captured, edge_fields: tuple[str, ...] = (), vertex_fields: tuple[str, ...] = ()) -> Compiled:
    """The fields that are given keep their places: an index may include them in that order."""
    code = _compiled.get(captured.fingerprint)
    if not code or edge_fields not in ((), code.edge_fields) or vertex_fields not in ((), code.vertex_fields):
        code = _compiled[captured.fingerprint] = _compile(captured, Fields(edge_fields, vertex_fields))
    return code


def _compile(captured: Captured, fields: Fields) -> Compiled:
    struct: type[Struct]
    if captured.kind == EDGE_MATCHER:
        struct, loop = Offer, matcher_loop(captured.copy, fields)
    else:
        from .embedding_kernels import Embedding
        from .numba_embedding import enumerator_loop

        struct, loop = Embedding, enumerator_loop(captured.copy, fields)
    try:
        with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
            entry = _entry(struct, loop)
    except Exception as error:  # numba raises many kinds, not all of them its own
        raise FunctionError(
            f"{describe(captured.kind, captured.name)} does not compile: {_explained(error, captured.files)}\n"
            "Keep to the Python that numba compiles: numbers, texts, tuples, loops, `math`, and your own functions"
        ) from error
    return Compiled(tuple(fields.of_edges), tuple(fields.of_vertices), entry)


def _entry(struct: type[Struct], loop: Callable[..., None]) -> Any:
    inner = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=False)(loop)

    @intrinsic
    def at(_: Any, start: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, parts: Any) -> Any:
            return builder.inttoptr(parts[0], context.get_value_type(struct.native))

        return struct.native(types.int64), generate

    signature = types.none(types.int64, types.int64)
    return numba.njit(signature, nogil=True, no_cfunc_wrapper=True)(lambda start, number: inner(at(start), number))


def _explained(error: Exception, files: frozenset[str]) -> str:
    """numba's message runs to pages. Its first cause and the user's line in it are what helps."""
    text = _COLOUR.sub("", str(error))
    lines = (line.strip() for line in text.splitlines())
    cause = next((line for line in lines if line and not line.startswith("Failed in")), type(error).__name__)
    if cause.startswith("No implementation") and (call := _NO_IMPLEMENTATION.search(text)):
        cause = f"`{call[1]}` does not take ({call[2]})"
    for written, plain in _TYPE_WORDS.items():
        cause = re.sub(written, plain, cause)
    names = {Path(file).name for file in files}
    for file, line, source in _PLACE.findall(text):
        if Path(file).name in names:
            return f"{cause}\n  {file}, line {line}: {source.strip()}"
    return cause
