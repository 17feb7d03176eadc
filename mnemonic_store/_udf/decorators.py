"""The decorators that mark a user's functions. Nothing is compiled until a query uses one."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType
from typing import Any

from mnemonic_store._base.errors import UsageError

EDGE_MATCHER, ENUMERATOR = KINDS = "edge_matcher", "enumerator"
_PARAMETERS = {EDGE_MATCHER: ("edge", "position"), ENUMERATOR: ("embedding",)}


@dataclass(frozen=True)
class Function:
    kind: str
    plain: FunctionType

    def __call__(self, *arguments: Any) -> Any:
        """Runs it as plain Python, as a test of it might."""
        return self.plain(*arguments)


def edge_matcher(function: Callable[..., Any]) -> Function:
    """Marks `function(edge, position)`, which says whether an edge may fill the pattern edge with that number."""
    return _marked(EDGE_MATCHER, function)


def enumerator(function: Callable[..., Any]) -> Function:
    """Marks `function(embedding)`, which extends an embedding of one edge to whole matches, and saves those."""
    return _marked(ENUMERATOR, function)


def describe(kind: str, name: str) -> str:
    return f"the {kind.replace('_', ' ')} {name!r}"


def _marked(kind: str, function: Any) -> Function:
    plain, wanted = getattr(function, "py_func", function), _PARAMETERS[kind]
    example = f"def name({', '.join(wanted)})"
    if not isinstance(plain, FunctionType):
        raise UsageError(f"@ms.{kind} was given {function!r}: put it on a plain function, `{example}`")
    if inspect.isgeneratorfunction(plain) or inspect.iscoroutinefunction(plain):
        raise UsageError(f"{describe(kind, plain.__name__)} has `yield` or `async`: write a plain function")
    try:
        inspect.signature(plain, follow_wrapped=False).bind(*wanted)
    except TypeError:
        raise UsageError(f"{describe(kind, plain.__name__)} has the wrong parameters: write `{example}`") from None
    return Function(kind, plain)
