"""What the types that numba sees in a user's function have in common: each is two words."""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic, make_attribute_wrapper, models, overload, overload_method, register_model

from mnemonic_engine.native.code_cache import code_files, folder_for
from mnemonic_engine.native.jit import LOADERS

_INLINED = {"jit_options": {"forceinline": True}, "strict": False}
# Naming the target puts these before numba's own, some of which take any type: `x == None` would always be false.
function = partial(overload, target="cpu", **_INLINED)
method = partial(overload_method, **_INLINED)


def as_pair(kind: type, **members: Any) -> None:
    """Gives a type its two members. Their names start with an underscore, to leave the others to users' attributes."""

    @register_model(kind)
    class Model(models.StructModel):
        def __init__(self, manager: Any, instance: Any) -> None:
            super().__init__(manager, instance, [(name.lstrip("_"), member) for name, member in members.items()])

    for name in members:
        make_attribute_wrapper(kind, name.lstrip("_"), name)


@intrinsic
def make(_: Any, kind: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        model = context.data_model_manager[kind.instance_type]
        parts = zip(arguments[1:], signature.args[1:], map(model.get_type, (0, 1)), strict=True)
        return cgutils.make_anonymous_struct(builder, [context.cast(builder, *part) for part in parts])

    return kind.instance_type(kind, first, second), generate


@intrinsic
def spare_word(_: Any) -> Any:
    """A word on the stack."""
    return types.CPointer(types.int64)(), lambda context, builder, *_: cgutils.alloca_once(builder, cgutils.intp_t)


def entry_of(kernel: Callable[..., Any]) -> int:
    """The address at which to call a kernel. Calling it by name would compile it again for each user's function."""
    plain = inspect.unwrap(kernel)
    if not any(folder_for([Path(inspect.getfile(plain))], code_files(plain)).glob(code_files(plain))):
        print("mnemonic-store: compiling for users' functions. This takes up to a minute, once.", file=sys.stderr)
    return int(LOADERS[f"{kernel.__module__}.{kernel.__name__}"]()[0].address)
