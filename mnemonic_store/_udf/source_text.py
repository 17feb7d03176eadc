"""What a function's code says, as text that changes with its meaning and with little else.

That is its syntax tree, which is the same in every version of Python. Where the source is gone, or has been edited
since it was loaded, the bytecode stands in.
"""

import ast
import dis
import linecache
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

_WITHOUT_EFFECT = ("decorator_list", "annotation", "returns", "type_comment", "kind", "ctx")


def text_of(code: CodeType) -> str:
    codes, definitions = _parsed("".join(linecache.getlines(code.co_filename)))
    nodes = definitions.get((code.co_firstlineno, code.co_name), [])
    if len(nodes) == 1 and code in codes:
        return _dump([nodes[0].args, nodes[0].body])
    return _bytecode(code)


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """Itself, and the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def global_names(code: CodeType) -> list[str]:
    steps = (step for part in codes_in(code) for step in dis.get_instructions(part))
    return sorted({step.argval for step in steps if step.opname == "LOAD_GLOBAL"})


def uses_parameter(code: CodeType, number: int) -> bool:
    if number >= code.co_argcount:  # it is among the *arguments
        return True
    name = code.co_varnames[number]
    steps = (step for step in dis.get_instructions(code) if step.opcode in dis.haslocal or step.opcode in dis.hasfree)
    return any(name in step.argval if isinstance(step.argval, tuple) else name == step.argval for step in steps)


@lru_cache(8)
def _parsed(source: str) -> tuple[list[CodeType], dict[tuple[int, str], list[ast.FunctionDef | ast.Lambda]]]:
    """A file's compiled functions, and their definitions by first line and name."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source)
            codes = list(codes_in(compile(tree, "", "exec", dont_inherit=True)))
    except (SyntaxError, ValueError):
        return [], {}
    definitions: dict[tuple[int, str], list[ast.FunctionDef | ast.Lambda]] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            first_line = min([node.lineno, *(line.lineno for line in node.decorator_list)])
            definitions.setdefault((first_line, node.name), []).append(node)
        elif isinstance(node, ast.Lambda):
            definitions.setdefault((node.lineno, "<lambda>"), []).append(node)
    return codes, definitions


def _dump(node: Any) -> str:
    """Leaves out docstrings, and empty fields, of which each version of Python has more."""
    if isinstance(node, list):
        kept = (item for item in node if not (isinstance(item, ast.Expr) and isinstance(item.value, ast.Constant)))
        return f"[{', '.join(map(_dump, kept))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = [(name, value) for name, value in ast.iter_fields(node) if name not in _WITHOUT_EFFECT]
    shown = sorted(f"{name}={_dump(value)}" for name, value in fields if value not in (None, []))
    return f"{type(node).__name__}({', '.join(shown)})"


def _bytecode(constant: Any) -> str:
    if isinstance(constant, frozenset):  # its order differs between processes
        return ascii(sorted(map(ascii, constant)))
    if not isinstance(constant, CodeType):
        return ascii(constant)
    names = constant.co_names, constant.co_varnames, constant.co_freevars
    return ascii((constant.co_code, constant.co_exceptiontable, names, list(map(_bytecode, constant.co_consts))))
