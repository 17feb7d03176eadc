"""Has LLVM optimise a routine only as a part of its kernel.

Left alone, numba optimises each function and makes its machine code, and does both again in every caller up to the
kernel. Nothing calls a routine but compiled code, so most of that work is thrown away.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedOnly(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class RoutineCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        key = function.__sizeof__  # callers find a function by its entry point, which may be any built-in of its own
        result.target_context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)
